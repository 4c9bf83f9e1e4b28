//! Defines by rules the data predicates that a backend lacks.
//!
//! ```text
//! before    ?(T, G) :- qel:quad(_, dc:title, T, G) .
//! after     quad(S, P, O, <urn:source:books>) :- qel:s(S, P, O) .
//!           ?(T, G) :- quad(_, dc:title, T, G) .
//! ```

use std::collections::BTreeMap;

use qel_model::oxrdf::Literal as Text;
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Feature, Literal, Predicate, Query, Rule, Signature, Variable,
    vocab,
};
use qel_rules::Names;

use crate::Source;
use crate::pattern::untraced;

/// Rewrites `query` so that it reads only data predicates that `source` has.
pub(super) fn lower(mut query: Query, source: &Source) -> Query {
    let mut names = Names::of(&query);
    replace(&mut query, |signature| {
        let data = untraced(&signature.predicate)?;
        let args = &variables(["S", "P", "O", "G"])[..signature.arity - 1];
        let head = args.iter().cloned().chain([Text::from(source.name()).into()]);
        Some(Rule::new(names.predicate("held"), head, vec![Atom::new(data, args.to_vec()).into()]))
    });
    replace(&mut query, |signature| match signature.predicate {
        Predicate::Member if !source.has(Feature::Member) => {
            Some(member(names.predicate("member")))
        }
        Predicate::Quad if !source.has(Feature::Quads) => {
            let triple = variables(["S", "P", "O"]);
            let head = triple.iter().cloned().chain([source.iri().into()]);
            let body = vec![Atom::new(Predicate::Triple, triple.clone()).into()];
            Some(Rule::new(names.predicate("quad"), head, body))
        }
        _ => None,
    });
    query
}

/// Has each atom call the rule, if any, that `define` gives for its predicate.
fn replace(query: &mut Query, mut define: impl FnMut(&Signature) -> Option<Rule>) {
    let mut definitions = BTreeMap::new();
    for literal in query.bodies_mut().flatten() {
        literal.walk_mut(&mut |literal| {
            if let Literal::Atom(atom) | Literal::Optional(atom) = literal
                && let Some(rule) =
                    definitions.entry(atom.signature()).or_insert_with_key(&mut define)
            {
                atom.predicate = rule.predicate.clone();
            }
        });
    }
    query.rules.extend(definitions.into_values().flatten());
}

/// The `like` adds nothing to the `regex`, but more backends can test it.
fn member(predicate: Predicate) -> Rule {
    let [container, property, member] = variables(["C", "P", "M"]);
    let test =
        |builtin, text: String| BuiltinCall::new(builtin, property.clone(), Text::from(text));
    let body = vec![
        Atom::triple(container.clone(), property.clone(), member.clone()).into(),
        test(Builtin::Like, format!("{}_%", vocab::RDF)).into(),
        test(Builtin::Regex, vocab::MEMBER_PATTERN.to_owned()).into(),
    ];
    Rule::new(predicate, [container, member], body)
}

fn variables<const N: usize>(names: [&str; N]) -> [Arg; N] {
    names.map(|name| Variable::new(name).into())
}
