//! Statements about any resource, kept as W3C Web Annotations in the annotator's own store.
//!
//! An annotation is two graphs. The one with its own name says who annotated what and when. The
//! other, its body, holds the statements, so that they join with the resource's description.

use std::collections::BTreeSet;
use std::time::SystemTime;

use humantime_serde::re::humantime::format_rfc3339_seconds;
use qel_backend::{Context, Error, ErrorKind};
use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{BlankNode, Literal, NamedNode, Term};
use qel_model::{Arg, Atom, Diagnostic, Output, Predicate, Rule, Span, vocab};

use crate::update::Operation;
use crate::{Answer, Input, Peer, Result, Update, UpdateLanguage};

const OA: &str = "http://www.w3.org/ns/oa#";

/// What one author says about some resources at one time.
#[derive(Debug, Clone)]
pub struct Annotation {
    author: NamedNode,
    statements: Vec<(NamedNode, NamedNode, Term)>,
    comment: Option<(NamedNode, String)>,
}

impl Annotation {
    /// An annotation that says nothing yet.
    pub fn by(author: NamedNode) -> Self {
        Self { author, statements: Vec::new(), comment: None }
    }

    /// Adds statements, written as QEL facts. Their subjects are its targets.
    ///
    /// # Errors
    /// The first fault in the text, or a clause that is not a fact about an IRI.
    pub fn stating(mut self, facts: impl Into<Input>) -> Result<Self> {
        let input = facts.into();
        for Rule { predicate, head, body, span, .. } in input.language.parse_rules(&input.text)? {
            let (Predicate::Iri(property), [subject, object], []) =
                (predicate, &head[..], &body[..])
            else {
                return Err(not_a_statement(&span).into());
            };
            let (Output::Arg(Arg::Term(Term::NamedNode(target))), Output::Arg(Arg::Term(value))) =
                (subject, object)
            else {
                return Err(not_a_statement(&span).into());
            };
            self.statements.push((target.clone(), property, value.clone()));
        }
        Ok(self)
    }

    /// Sets a remark in free text about `target`.
    #[must_use]
    pub fn commenting(mut self, target: NamedNode, text: impl Into<String>) -> Self {
        self.comment = Some((target, text.into()));
        self
    }

    fn quads(&self, id: &NamedNode, time: SystemTime) -> Vec<Atom> {
        let quad = |subject: &NamedNode, property: NamedNode, object: Term, graph: &NamedNode| {
            let terms = [subject.clone().into(), property.into(), object, graph.clone().into()];
            Atom::new(Predicate::Quad, terms)
        };
        let about = |subject, property, object| quad(subject, property, object, id);
        let (body, remark) = (part(id, "statements"), part(id, "comment"));
        let time = format_rfc3339_seconds(time).to_string();
        let created = Literal::new_typed_literal(time, xsd::DATE_TIME);
        let mut quads = vec![
            about(id, rdf::TYPE.into(), oa("Annotation").into()),
            about(id, iri(vocab::DCTERMS, "creator"), self.author.clone().into()),
            about(id, iri(vocab::DCTERMS, "created"), created.into()),
        ];
        let mut bodies = BTreeSet::new();
        for (target, property, value) in &self.statements {
            quads.push(quad(target, property.clone(), value.clone(), &body));
            bodies.insert((target, &body, "describing"));
        }
        if let Some((target, text)) = &self.comment {
            quads.push(about(&remark, rdf::TYPE.into(), oa("TextualBody").into()));
            quads.push(about(&remark, rdf::VALUE.into(), Literal::from(text.as_str()).into()));
            bodies.insert((target, &remark, "commenting"));
        }
        for (target, body, motivation) in bodies {
            quads.push(about(id, oa("hasTarget"), target.clone().into()));
            quads.push(about(id, oa("hasBody"), body.clone().into()));
            quads.push(about(id, oa("motivatedBy"), oa(motivation).into()));
        }
        quads
    }
}

impl Peer {
    /// Records `annotation` in the source called `name`, and returns its new IRI.
    ///
    /// # Errors
    /// Also when it says nothing, or the source is a SPARQL endpoint, where qel makes no new graphs.
    pub async fn annotate(
        &self,
        name: &str,
        annotation: &Annotation,
        context: &Context,
    ) -> Result<NamedNode> {
        if annotation.statements.is_empty() && annotation.comment.is_none() {
            return Err(Error::new(ErrorKind::Query, "the annotation says nothing").into());
        }
        if self.member(name)?.endpoint.is_some() {
            return Err(Error::unsupported("annotations need an SQLite or PostgreSQL store").into());
        }
        let id = new_id();
        let insert = annotation.quads(&id, SystemTime::now());
        let update = Operation { delete: Vec::new(), insert, query: None }.into();
        self.update(name, &update, context).await?;
        Ok(id)
    }

    /// What `author` has said in the source called `name`, oldest first: the annotation, its time,
    /// and a target with a property and a value. A comment has no property.
    pub async fn annotations(
        &self,
        name: &str,
        author: &NamedNode,
        context: &Context,
    ) -> Result<Answer> {
        let query = format!(
            "PREFIX oa: <{OA}>
             SELECT ?annotation ?created ?target ?property ?value {{
               ?annotation a oa:Annotation ; dcterms:creator {author} ; dcterms:created ?created .
               {{ ?annotation oa:hasBody ?body GRAPH ?body {{ ?target ?property ?value }} }} UNION
               {{ ?annotation oa:hasTarget ?target ; oa:hasBody [ a oa:TextualBody ; rdf:value ?value ] }}
             }} ORDER BY ?created ?annotation ?target ?property ?value"
        );
        self.alone(name)?.query(Input::new("annotations.rq", query), context).await
    }

    /// Removes the annotation `id` with its statements, and says whether `author` had one of that name.
    pub async fn withdraw(
        &self,
        name: &str,
        id: &NamedNode,
        author: &NamedNode,
        context: &Context,
    ) -> Result<bool> {
        let own = format!("qel:quad({id}, dcterms:creator, {author}, {id})");
        let clause = |graph: &NamedNode| {
            format!("delete qel:quad(S, P, O, {graph}) :- {own}, qel:quad(S, P, O, {graph}) .\n")
        };
        let text = clause(id) + &clause(&part(id, "statements"));
        let update = Update::parse(UpdateLanguage::Mel, Input::new("withdrawal", text))?;
        Ok(self.update(name, &update, context).await?.deleted.is_some_and(|count| count > 0))
    }
}

fn not_a_statement(span: &Span) -> Diagnostic {
    Diagnostic::new("an annotation holds only facts about IRIs", span)
        .with_hint("write `property(<resource>, value) .`")
}

/// A new blank node's label is 128 random bits in hexadecimal.
fn new_id() -> NamedNode {
    iri("urn:qel:annotation:", BlankNode::default().as_str())
}

fn part(id: &NamedNode, name: &str) -> NamedNode {
    iri(id.as_str(), &format!(":{name}"))
}

fn oa(name: &str) -> NamedNode {
    iri(OA, name)
}

fn iri(namespace: &str, name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{namespace}{name}"))
}
