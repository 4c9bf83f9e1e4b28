//! The statements of a document, in written order and each with its place.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use qel_model::oxrdf::vocab::{rdf, rdfs};
use qel_model::oxrdf::{NamedNode, NamedNodeRef, Term};
use qel_model::{Diagnostic, Limit, Prefixes, SourceText, Span, closest, vocab};

use super::Result;
use crate::growth::Growth;
use qel_formats::decode::{self, Position};
use qel_formats::markup;
use qel_formats::rdf::rdf_xml;

pub(super) struct Graph {
    pub(super) statements: Vec<Statement>,
    pub(super) prefixes: Prefixes,
    by_subject: HashMap<Term, Vec<usize>>,
}

pub(super) struct Statement {
    pub(super) subject: Term,
    pub(super) property: NamedNode,
    pub(super) object: Term,
    pub(super) span: Span,
}

/// A term, and the place that mentions it.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    graph: &'a Graph,
    pub(super) term: &'a Term,
    pub(super) mention: &'a Span,
}

impl Graph {
    pub(super) fn parse(source: &Arc<SourceText>) -> Result<Self> {
        let mut places = SpanFinder { source, position: Position::START, offset: 0 };
        let (mut statements, mut seen) = (Vec::new(), HashSet::new());
        let limits = *source.limits();
        let (growth, whole) = (Growth::default(), Span::new(source, 0..0));
        let metadata =
            rdf_xml::parse_str(source.text(), limits, markup::BASE, |triple, position| {
                if growth.add(triple.to_string().len(), &whole).is_err() {
                    let refusal = limits.refusal(Limit::QuerySize).to_string();
                    return Err(decode::Error::limit(position, refusal));
                }
                if seen.insert(triple.clone()) {
                    let (subject, property) = (triple.subject.into(), triple.predicate);
                    statements.push(Statement {
                        subject,
                        property,
                        object: triple.object,
                        span: places.tag(position),
                    });
                }
                Ok(())
            })
            .map_err(|error| match error {
                decode::Error::Malformed(flaw) | decode::Error::Limit(flaw) => {
                    let message = flaw
                        .message
                        .replace("Invalid IRI code point '\"'", "it holds a stray quote");
                    Diagnostic::new(message, &places.tag(flaw.position))
                }
                other => Diagnostic::new(other.to_string(), &Span::new(source, 0..0)),
            })?;
        let mut prefixes = Prefixes::default();
        for (prefix, namespace) in metadata.prefixes {
            if prefixes.iter().all(|known| known.0 != prefix && known.1 != namespace) {
                prefixes.insert(prefix, namespace);
            }
        }
        let mut by_subject = HashMap::<_, Vec<_>>::new();
        for (index, statement) in statements.iter().enumerate() {
            by_subject.entry(statement.subject.clone()).or_default().push(index);
        }
        Ok(Self { statements, prefixes, by_subject })
    }

    pub(super) fn subject<'a>(&'a self, statement: &'a Statement) -> Node<'a> {
        Node { graph: self, term: &statement.subject, mention: &statement.span }
    }

    pub(super) fn object<'a>(&'a self, statement: &'a Statement) -> Node<'a> {
        Node { graph: self, term: &statement.object, mention: &statement.span }
    }

    /// The nodes of the Edutella classes that `is_wanted` accepts, each once.
    pub(super) fn instances(
        &self,
        is_wanted: impl Fn(&str) -> bool,
    ) -> impl Iterator<Item = Node<'_>> {
        let mut seen = HashSet::new();
        let typed = self.statements.iter().filter(move |it| it.class().is_some_and(&is_wanted));
        typed.filter(move |it| seen.insert(&it.subject)).map(|it| self.subject(it))
    }
}

impl Statement {
    /// The property's local name, if it is in one of Edutella's namespaces.
    pub(super) fn word(&self) -> Option<&str> {
        word(self.property.as_str())
    }

    /// The local name of the Edutella class that this gives its subject.
    pub(super) fn class(&self) -> Option<&str> {
        match &self.object {
            Term::NamedNode(class) if self.property == rdf::TYPE => word(class.as_str()),
            _ => None,
        }
    }
}

impl<'a> Node<'a> {
    pub(super) fn statements(self) -> impl Iterator<Item = &'a Statement> {
        let indexes = self.graph.by_subject.get(self.term).into_iter().flatten();
        indexes.map(|&index| &self.graph.statements[index])
    }

    /// Where the node is described, or else where it is mentioned.
    pub(super) fn span(self) -> &'a Span {
        self.statements().next().map_or(self.mention, |first| &first.span)
    }

    pub(super) fn error(self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message, self.span())
    }

    pub(super) fn is_a(self, class: &str) -> bool {
        self.statements().any(|statement| statement.class() == Some(class))
    }

    pub(super) fn iri(self) -> Option<&'a NamedNode> {
        match self.term {
            Term::NamedNode(iri) => Some(iri),
            _ => None,
        }
    }

    pub(super) fn text(self) -> Option<&'a str> {
        match self.term {
            Term::Literal(literal) => Some(literal.value()),
            _ => None,
        }
    }

    pub(super) fn label(self) -> Option<&'a str> {
        self.objects(|it| it.property == rdfs::LABEL).find_map(Node::text)
    }

    /// The values of the Edutella properties `words`, in document order.
    pub(super) fn all(self, words: &[&str]) -> impl Iterator<Item = Self> {
        self.objects(|statement| statement.word().is_some_and(|word| words.contains(&word)))
    }

    /// The one value of the Edutella properties `words`, which are spellings of the first.
    pub(super) fn optional(self, words: &[&str]) -> Result<Option<Self>> {
        at_most_one(self.all(words), &format!("qel:{}", words[0]))
    }

    pub(super) fn required(self, words: &[&str]) -> Result<Self> {
        self.optional(words)?.ok_or_else(|| self.lacks(&format!("qel:{}", words[0])))
    }

    /// The one value of a property of RDF itself.
    pub(super) fn rdf(self, property: NamedNodeRef<'_>) -> Result<Self> {
        let name = property.as_str().replace(vocab::RDF, "rdf:");
        at_most_one(self.objects(|it| it.property == property), &name)?
            .ok_or_else(|| self.lacks(&name))
    }

    /// Anything but `false` sets a flag: old files give `qel:negated` an IRI.
    pub(super) fn flag(self, word: &str) -> Result<bool> {
        let is_false = |text: &str| text.trim().eq_ignore_ascii_case("false");
        Ok(self.optional(&[word])?.is_some_and(|value| !value.text().is_some_and(is_false)))
    }

    /// The members of a container, with `None` where an `rdf:_n` is missing.
    pub(super) fn members(self) -> Result<Vec<Option<Self>>> {
        let mut members = BTreeMap::new();
        for statement in self.statements() {
            let Some(digits) = vocab::member_index(statement.property.as_str()) else { continue };
            let error = |message: String| Diagnostic::new(message, &statement.span);
            let index = digits.parse().unwrap_or(usize::MAX);
            statement.span.check(Limit::Clause, index)?;
            if members.insert(index, self.graph.object(statement)).is_some() {
                return Err(error(format!("this list has a second `rdf:_{index}`")));
            }
        }
        let is_seq = |it: &Statement| it.property == rdf::TYPE && it.object == rdf::SEQ.into();
        if members.is_empty() && !self.statements().any(is_seq) {
            return Err(self.error(format!("{} is not an `rdf:Seq`", self.name())));
        }
        let length = members.keys().next_back().copied().unwrap_or(0);
        Ok((1..=length).map(|index| members.remove(&index)).collect())
    }

    /// The members of a container that may have no gap.
    pub(super) fn sequence(self) -> Result<Vec<Self>> {
        let present = |(member, index): (Option<Self>, usize)| {
            member.ok_or_else(|| self.lacks(&format!("rdf:_{index}")))
        };
        self.members()?.into_iter().zip(1..).map(present).collect()
    }

    /// Refuses any other Edutella property than `known`: to skip it could change the answer.
    pub(super) fn only(self, known: &[&str]) -> Result<()> {
        for statement in self.statements() {
            if let Some(word) = statement.word().filter(|word| !known.contains(word)) {
                let error = Diagnostic::new(
                    format!("the property `{word}` has no meaning here"),
                    &statement.span,
                );
                return Err(match closest(word, known.iter().copied()) {
                    Some(near) => error.with_hint(format!("did you mean `{near}`?")),
                    None => error.with_hint(format!("this node takes {}", known.join(", "))),
                });
            }
        }
        Ok(())
    }

    /// The node as an error calls it.
    pub(super) fn name(self) -> String {
        match self.term {
            Term::NamedNode(iri) => format!("`{}`", iri.as_str().trim_start_matches(markup::BASE)),
            Term::BlankNode(_) => "this node".to_owned(),
            Term::Literal(_) => "this text".to_owned(),
        }
    }

    fn lacks(self, property: &str) -> Diagnostic {
        if self.statements().next().is_none() {
            return self.error(format!("{} is not described in this file", self.name()));
        }
        self.error(format!("{} has no `{property}`", self.name()))
    }

    fn objects(self, is_wanted: impl Fn(&Statement) -> bool) -> impl Iterator<Item = Self> {
        self.statements().filter(move |it| is_wanted(it)).map(|it| self.graph.object(it))
    }
}

/// The local name of an IRI in either of Edutella's namespaces, whose host some files capitalise.
pub(super) fn word(iri: &str) -> Option<&str> {
    [vocab::QEL, vocab::EDU].into_iter().find_map(|namespace| {
        let (start, local) = iri.split_at_checked(namespace.len())?;
        start.eq_ignore_ascii_case(namespace).then_some(local)
    })
}

fn at_most_one<'a>(
    mut values: impl Iterator<Item = Node<'a>>,
    name: &str,
) -> Result<Option<Node<'a>>> {
    match (values.next(), values.next()) {
        (_, Some(second)) => {
            Err(Diagnostic::new(format!("a second `{name}`, where one is allowed"), second.mention))
        }
        (only, None) => Ok(only),
    }
}

/// Converts the XML parser's lines and columns, which come in ascending order, into byte spans.
struct SpanFinder<'a> {
    source: &'a Arc<SourceText>,
    position: Position,
    offset: usize,
}

impl SpanFinder<'_> {
    /// The tag that starts at `position`, up to the end of its line.
    fn tag(&mut self, position: Position) -> Span {
        let text = self.source.text();
        while self.position < position
            && let Some(c) = text[self.offset..].chars().next()
        {
            let end = self.offset + c.len_utf8();
            self.position = self.position.after(&text[self.offset..end]);
            self.offset = end;
        }
        let rest = &text[self.offset..];
        let length =
            rest.find(['>', '\n']).map_or(0, |at| at + usize::from(rest[at..].starts_with('>')));
        Span::new(self.source, self.offset..self.offset + length)
    }
}
