//! Restricts a query to some schemas and properties, by making it read views instead of the data.
//!
//! With the schema `dc` and the pattern `edu:level(X, "BA")`:
//!
//! ```text
//! ?(P) :- dc:title(B, _), qel:s(B, P, _) .
//!
//! ?(P) :- dc:title(B, _), offered(B, P, _) .
//! offered(S, edu:level, "BA") :- edu:level(S, "BA") .
//! offered(S, P, O) :- qel:s(S, P, O), qel:like(P, "http://purl.org/dc/elements/1.1/%") .
//! offered(S, rdf:type, O) :- rdf:type(S, O), qel:like(O, "http://purl.org/dc/elements/1.1/%") .
//! ```
//!
//! A pattern whose property is selected whole, like `dc:title` here, stays as it is.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{self, NamedNode, Term};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Literal, NodeSummary, NodeType, Predicate, PropertySummary,
    Query, Rule, Summary, Variable, encode_term, vocab,
};
use qel_rules::Names;

/// The triples of some schemas and properties. It must name at least one.
#[derive(Debug, Clone)]
pub struct Subset {
    /// Namespaces. Each stands for the triples with its properties, and for `rdf:type` with its classes.
    pub schemas: Vec<String>,
    /// Further triples.
    pub patterns: Vec<PropertyPattern>,
}

/// The triples with one property, or with one value of it.
#[derive(Debug, Clone)]
pub struct PropertyPattern {
    /// The property.
    pub property: NamedNode,
    /// The only object, if there is one.
    pub value: Option<Term>,
}

impl Subset {
    /// Rewrites a query in normal form so that it sees the selected triples only.
    pub(crate) fn rewrite(&self, query: &Query) -> Query {
        let mut query = query.clone();
        let mut names = Names::of(&query);
        let views = ["offered", "offered_quad", "offered_member"].map(|name| names.predicate(name));
        for literal in query.bodies_mut().flatten() {
            literal.walk_mut(&mut |literal| {
                let (Literal::Atom(atom) | Literal::Optional(atom)) = literal else { return };
                let is_offered = matches!(atom.args.get(1), Some(Arg::Term(Term::NamedNode(property)))
                    if self.has_all_of(property.as_str()));
                atom.predicate = match atom.predicate {
                    Predicate::Triple if !is_offered => views[0].clone(),
                    Predicate::Quad if !is_offered => views[1].clone(),
                    Predicate::Member => views[2].clone(),
                    _ => return,
                };
            });
        }
        query.rules.extend(self.views(views));
        qel_rules::normalize(&query)
    }

    /// The summary of the selected triples, from that of all. It says nothing about the others.
    ///
    /// So an entry is kept only if its property is selected whole, and the entry is exact. That of a
    /// property which is `filtered` by a rule describes the triples that the rule reads.
    pub(crate) fn describe(&self, all: Summary, filtered: &BTreeSet<NamedNode>) -> Summary {
        let is_filtered = |iri: &str| filtered.contains(&NamedNode::new_unchecked(iri));
        let types = rdf::TYPE.as_str();
        let mut summary = Summary::default();
        summary.classes = all.classes.filter(|_| !is_filtered(types)).map(|mut classes| {
            let is_named = |class: &str| {
                self.values(types)
                    .any(|value| matches!(value, Term::NamedNode(iri) if iri == class))
            };
            classes.retain(|class, _| {
                self.has_all_of(types) || self.in_schema(class) || is_named(class)
            });
            classes
        });
        summary.properties = all.properties;
        summary.properties.retain(|iri, _| self.has_all_of(iri) && !is_filtered(iri));

        let named = filtered.iter().chain(self.patterns().map(|pattern| &pattern.property));
        for iri in named.map(NamedNode::as_str).chain([types]) {
            let is_exact = self.has_all_of(iri) && !is_filtered(iri);
            let classes = summary.classes.as_ref().filter(|_| iri == types);
            if let Some(bound) = self.upper_bound(iri, classes).filter(|_| !is_exact) {
                summary.properties.insert(iri.to_owned(), bound);
            }
        }
        summary
    }

    /// What the selected triples of `property` can be, whatever the data is. For `rdf:type`, the
    /// selected `classes` tell more if they are known.
    fn upper_bound(
        &self,
        property: &str,
        classes: Option<&BTreeMap<String, u64>>,
    ) -> Option<PropertySummary> {
        let mut bound = PropertySummary::default();
        bound.triples = classes.map_or(1, |classes| classes.values().sum::<u64>().max(1));
        if self.has_all_of(property) {
            return Some(bound);
        }
        bound.objects = NodeSummary::listing();
        let listed = classes.into_iter().flat_map(BTreeMap::keys).map(NamedNode::new_unchecked);
        for value in listed.map(Term::from).chain(self.values(property).cloned()) {
            bound.objects.add(encode_term(&value, &mut String::new()));
        }
        let schemas =
            self.schemas().filter(|_| property == rdf::TYPE.as_str() && classes.is_none());
        let prefixes = schemas.map(|schema| bound.objects.add_prefix(schema)).count();
        (prefixes > 0 || bound.objects.distinct > 0).then_some(bound)
    }

    fn schemas(&self) -> impl Iterator<Item = &str> {
        self.schemas.iter().map(String::as_str)
    }

    fn patterns(&self) -> impl Iterator<Item = &PropertyPattern> {
        self.patterns.iter()
    }

    fn in_schema(&self, iri: &str) -> bool {
        self.schemas().any(|schema| iri.starts_with(schema))
    }

    fn has_all_of(&self, property: &str) -> bool {
        self.in_schema(property)
            || self
                .patterns()
                .any(|pattern| pattern.property == property && pattern.value.is_none())
    }

    fn values(&self, property: &str) -> impl Iterator<Item = &Term> {
        self.patterns()
            .filter(move |pattern| pattern.property == property)
            .flat_map(|pattern| &pattern.value)
    }

    /// The rules that stand in for `qel:s`, `qel:quad` and `qel:member`.
    fn views(&self, [triples, quads, members]: [Predicate; 3]) -> Vec<Rule> {
        let [s, p, o, g] = &["S", "P", "O", "G"].map(|name| Arg::from(Variable::new(name)));
        let atom = |predicate: &Predicate, args: &[&Arg]| {
            Literal::from(Atom::new(predicate.clone(), args.iter().copied().cloned()))
        };
        let rule = |predicate: &Predicate, head: &[&Arg], body| {
            Rule::new(predicate.clone(), head.iter().copied().cloned(), body)
        };
        let triples_where = |head: &[&Arg], tests: Vec<Literal>| {
            rule(&triples, head, [vec![atom(&Predicate::Triple, head)], tests].concat())
        };
        let test = |builtin, subject: &Arg, operand: Term| {
            Literal::from(BuiltinCall::new(builtin, subject.clone(), Arg::Term(operand)))
        };
        let text = |text: String| Term::from(oxrdf::Literal::from(text));

        let offered = atom(&triples, &[s, p, o]);
        let is_member = vocab::MEMBER_PATTERN.to_owned();
        let mut rules = vec![
            rule(
                &quads,
                &[s, p, o, g],
                vec![atom(&Predicate::Quad, &[s, p, o, g]), offered.clone()],
            ),
            rule(&members, &[s, o], vec![offered, test(Builtin::Regex, p, text(is_member))]),
        ];
        for PropertyPattern { property, value } in self.patterns() {
            let object = value.clone().map_or_else(|| o.clone(), Arg::Term);
            rules.push(triples_where(&[s, &property.clone().into(), &object], Vec::new()));
        }
        for schema in self.schemas() {
            let within = |term| test(Builtin::Like, term, text(schema.replace('%', "\\%") + "%"));
            let is_iri = test(Builtin::NodeType, o, NodeType::NonAnonymousResource.iri().into());
            rules.push(triples_where(&[s, p, o], vec![within(p)]));
            rules.push(triples_where(&[s, &rdf::TYPE.into(), o], vec![within(o), is_iri]));
        }
        rules
    }
}
