//! What a mapped source holds, from what the source itself does.
//!
//! With `dc:title(B, T) :- shop:name(B, T) .` the summary gains `dc:title`, with the count, the
//! subjects and the objects of `shop:name`. It gains nothing if the source lacks `shop:name`.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::rdf;
use qel_model::{
    Arg, Atom, Literal, NodeSummary, Output, Predicate, PropertySummary, Rule, Summary, encode_term,
};

use crate::Mapping;
use crate::mapping::property;

impl Mapping {
    /// `stated`, widened to cover all that the rules can derive from it.
    pub(crate) fn describe(&self, stated: Summary) -> Summary {
        let mut mapped = stated.clone();
        for rule in self.rules_with_rows(&stated) {
            let Some(iri) = property(rule) else { continue };
            let counts = atoms(rule).filter_map(|atom| Some(read(atom, &stated)?.triples));
            let all = || stated.properties.values().map(|it| it.triples).max();
            let mut derived = PropertySummary::default();
            derived.triples = counts.max().or_else(all).unwrap_or(0).max(1);
            derived.subjects = values(&rule.head[0], rule, &stated);
            derived.objects = values(&rule.head[1], rule, &stated);
            let mut added = Summary::empty();
            if *iri == rdf::TYPE {
                added.classes = match &rule.head[1] {
                    Output::Arg(Arg::Term(Term::NamedNode(class))) => {
                        Some(BTreeMap::from([(class.as_str().to_owned(), derived.triples)]))
                    }
                    _ => None,
                };
            }
            added.properties.insert(iri.as_str().to_owned(), derived);
            mapped.merge(&added);
        }
        mapped
    }

    /// The rules, apart from those that need something which the source does not hold.
    fn rules_with_rows(&self, stated: &Summary) -> Vec<&Rule> {
        let mut with_rows = BTreeSet::new();
        loop {
            let may_match = |atom: &Atom| match (&atom.predicate, &atom.args[..]) {
                (Predicate::Triple | Predicate::Quad, [_, Arg::Term(property), object, ..]) => {
                    read(atom, stated).is_some() && !lacks_class(property, object, stated)
                }
                (Predicate::Triple | Predicate::Quad | Predicate::Member, _) => true,
                (Predicate::Iri(iri), _) if stated.properties.contains_key(iri.as_str()) => true,
                _ => with_rows.contains(&atom.signature()),
            };
            // A count over nothing is still a row.
            let holds = |rule: &&Rule| rule.aggregates() || atoms(rule).all(may_match);
            let rules: Vec<_> = self.rules.iter().filter(holds).collect();
            let defined: BTreeSet<_> = rules.iter().map(|rule| rule.signature()).collect();
            if defined == with_rows {
                return rules;
            }
            with_rows = defined;
        }
    }
}

/// The atoms that every row of `rule` rests on.
fn atoms(rule: &Rule) -> impl Iterator<Item = &Atom> {
    rule.body.iter().filter_map(|literal| match literal {
        Literal::Atom(atom) => Some(atom),
        _ => None,
    })
}

/// The one stated property that `atom` reads, if the source has it.
fn read<'a>(atom: &Atom, stated: &'a Summary) -> Option<&'a PropertySummary> {
    match (&atom.predicate, atom.args.get(1)?) {
        (Predicate::Triple | Predicate::Quad, Arg::Term(Term::NamedNode(property))) => {
            stated.properties.get(property.as_str())
        }
        _ => None,
    }
}

fn lacks_class(property: &Term, object: &Arg, stated: &Summary) -> bool {
    matches!((property, object, &stated.classes),
        (Term::NamedNode(property), Arg::Term(Term::NamedNode(class)), Some(classes))
            if *property == rdf::TYPE && !classes.contains_key(class.as_str()))
}

/// The terms that `output` can take in the head of `rule`.
fn values(output: &Output, rule: &Rule, stated: &Summary) -> NodeSummary {
    let Output::Arg(arg) = output else { return NodeSummary::default() };
    if let Some(term) = arg.term() {
        let mut one = NodeSummary::listing();
        one.add(encode_term(term, &mut String::new()));
        return one;
    }
    let bound_by = |atom: &Atom| {
        let property = read(atom, stated)?;
        let places = [(&atom.args[0], &property.subjects), (&atom.args[2], &property.objects)];
        places.into_iter().find(|(place, _)| *place == arg).map(|(_, nodes)| nodes.clone())
    };
    atoms(rule).find_map(bound_by).unwrap_or_default()
}
