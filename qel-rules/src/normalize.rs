//! The normal form that backends, the mediator and the engine work on.
//!
//! ```text
//! unused(X) :- dc:creator(X, _) .
//! ?(T) :- dc:title(B, T) .
//!
//! ?(T) :- qel:s(B, dc:title, T) .
//! ```

use std::collections::BTreeMap;

use qel_model::oxrdf::vocab::rdf;
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Literal, NodeType, Predicate, Query, Rule, Signature, Variable,
};

use crate::names::stem;
use crate::{Names, prune};

/// Rewrites a checked query into one that means the same, in which:
///
/// - no predicate is an IRI: a property is a `qel:s` pattern, and one that rules extend is a name
///   with one more rule for the data's triples;
/// - `qel:nodeType(_, qel:Container)`, the one built-in that reads the data, is a rule call;
/// - no starred literal is under a `not`, where it could not fail;
/// - the goal reaches every rule.
///
/// A query in normal form is left as it is.
pub fn normalize(query: &Query) -> Query {
    let mut query = query.clone();
    prune(&mut query);
    let mut names = Names::of(&query);
    let mut renamed = BTreeMap::new();
    let mut added = Vec::new();
    for rule in &mut query.rules {
        if let Predicate::Iri(property) = &rule.predicate {
            let name = renamed.entry(rule.signature()).or_insert_with(|| {
                let name = names.predicate(stem(&rule.predicate));
                if rule.head.len() == 2 {
                    let (subject, object) = (Variable::new("S"), Variable::new("O"));
                    let triple = Atom::triple(subject.clone(), property.clone(), object.clone());
                    added.push(
                        Rule::new(name.clone(), [subject, object], vec![triple.into()])
                            .at(rule.span.clone()),
                    );
                }
                name
            });
            rule.predicate = name.clone();
        }
    }
    let mut container = None;
    for literal in query.bodies_mut().flatten() {
        literal.walk_mut(&mut |literal| match literal {
            Literal::Atom(atom) | Literal::Optional(atom) => resolve_iri(atom, &renamed),
            Literal::Not(body) => body.retain(|literal| !matches!(literal, Literal::Optional(_))),
            Literal::Builtin(call) => {
                if let Some(subject) = container_subject(call) {
                    let predicate = container.get_or_insert_with(|| names.predicate("container"));
                    *literal = Atom::new(predicate.clone(), [subject.clone()])
                        .at(call.span.clone())
                        .into();
                }
            }
            _ => {}
        });
    }
    added.extend(container.into_iter().flat_map(container_rules));
    added.append(&mut query.rules);
    query.rules = added;
    prune(&mut query);
    query
}

fn resolve_iri(atom: &mut Atom, renamed: &BTreeMap<Signature, Predicate>) {
    let Predicate::Iri(property) = &atom.predicate else { return };
    if let Some(name) = renamed.get(&atom.signature()) {
        atom.predicate = name.clone();
    } else if atom.args.len() == 2 {
        atom.args.insert(1, property.clone().into());
        atom.predicate = Predicate::Triple;
    }
}

fn container_subject(call: &BuiltinCall) -> Option<&Arg> {
    call.left.arg().filter(|_| {
        call.builtin == Builtin::NodeType && NodeType::of(&call.right) == Some(NodeType::Container)
    })
}

fn container_rules(predicate: Predicate) -> [Rule; 3] {
    let container = Variable::new("C");
    [rdf::SEQ, rdf::BAG, rdf::ALT].map(|class| {
        let typed = Atom::triple(container.clone(), rdf::TYPE, class);
        Rule::new(predicate.clone(), [container.clone()], vec![typed.into()])
    })
}
