//! Points a query's patterns at the derived properties.
//!
//! ```text
//! mapping    dc:title(B, T) :- shop:name(B, T) .
//! query      ?(T) :- dc:title(_, T) .
//! result     title(B, T) :- qel:s(B, dc:title, T) .
//!            title(B, T) :- qel:s(B, shop:name, T) .
//!            ?(T) :- title(_, T) .
//! ```

use std::collections::BTreeMap;

use qel_model::oxrdf::{NamedNode, NamedNodeRef, Term};
use qel_model::{Arg, Atom, Literal, Predicate, Query, Rule, Variable};
use qel_rules::Names;

use crate::Mapping;

/// The fourth term of `qel:quad` for a triple that is derived and not stated.
const DERIVED: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.edutella.org/qel#derived");

impl Mapping {
    /// The query that asks of the source what `query` asks of the mapped source. Both are in normal form.
    pub(crate) fn rewrite(&self, query: &Query) -> Query {
        let mut query = query.clone();
        let mut names = Names::of(&query);
        let mut added = self.rules_apart(&mut names);
        let mut unions = BTreeMap::new();
        for literal in query.bodies_mut().flatten() {
            literal.walk_mut(&mut |literal| {
                let (Literal::Atom(atom) | Literal::Optional(atom)) = literal else { return };
                let (Predicate::Triple | Predicate::Quad) = atom.predicate else { return };
                let property = match &atom.args[1] {
                    Arg::Term(Term::NamedNode(iri)) if self.properties.contains(iri) => {
                        Some(iri.clone())
                    }
                    Arg::Term(_) => return,
                    Arg::Variable(_) | Arg::Any => None,
                };
                atom.predicate = match (atom.predicate.clone(), property) {
                    (Predicate::Triple, Some(property)) => {
                        atom.args.remove(1);
                        Predicate::Iri(property)
                    }
                    key => Predicate::clone(
                        unions.entry(key).or_insert_with(|| names.predicate("mapped")),
                    ),
                };
            });
        }
        for ((data, property), name) in unions {
            added.extend(self.union(&name, data, property.as_ref()));
        }
        query.rules.extend(added);
        qel_rules::normalize(&query)
    }

    /// The rules, with names for the private ones that the query does not use.
    fn rules_apart(&self, names: &mut Names) -> Vec<Rule> {
        let mut renamed = BTreeMap::new();
        let mut rename = |predicate: &mut Predicate| {
            if let Predicate::Name(name) = predicate.clone() {
                let fresh = renamed.entry(name).or_insert_with_key(|name| names.predicate(name));
                *predicate = fresh.clone();
            }
        };
        let mut rules = self.rules.clone();
        for rule in &mut rules {
            rename(&mut rule.predicate);
            for literal in &mut rule.body {
                literal.walk_mut(&mut |literal| {
                    if let Literal::Atom(atom) | Literal::Optional(atom) = literal {
                        rename(&mut atom.predicate);
                    }
                });
            }
        }
        rules
    }

    /// Defines `name` as what `data` matches and what is derived, for `only` one property or for all.
    fn union(&self, name: &Predicate, data: Predicate, only: Option<&NamedNode>) -> Vec<Rule> {
        let [s, p, o, g] = ["S", "P", "O", "G"].map(|name| Arg::from(Variable::new(name)));
        let has_graph = data == Predicate::Quad;
        let args = |property: Arg, graph: Arg| -> Vec<_> {
            [s.clone(), property, o.clone()].into_iter().chain(has_graph.then_some(graph)).collect()
        };
        let stated = args(only.map_or(p, |property| property.clone().into()), g);
        let mut rules =
            vec![Rule::new(name.clone(), stated.clone(), vec![Atom::new(data, stated).into()])];
        for property in self.properties.iter().filter(|it| only.is_none_or(|only| only == *it)) {
            let pair = Atom::new(Predicate::Iri(property.clone()), [s.clone(), o.clone()]);
            let mut body = vec![pair.into()];
            if has_graph {
                let stated = Atom::triple(s.clone(), property.clone(), o.clone());
                body.push(Literal::Not(vec![stated.into()]));
            }
            rules.push(Rule::new(
                name.clone(),
                args(property.clone().into(), DERIVED.into()),
                body,
            ));
        }
        rules
    }
}
