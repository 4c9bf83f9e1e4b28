//! Recursive rules that are closures, as property paths.
//!
//! ```text
//! above(X, Y) :- skos:broader(X, Y) .                    ?X skos:broader+ ?Y
//! above(X, Z) :- above(X, Y), skos:broader(Y, Z) .
//! ```

use std::collections::BTreeSet;

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Literal, Output, Predicate, Rule, Signature};

use super::{Translator, decline};

const NOT_A_CLOSURE: &str = "recursion other than a closure over properties";

/// One link of a chain, and whether it is followed from its second argument to its first.
type Edge<'a> = (&'a Atom, bool);

impl Translator<'_> {
    /// The path that `signature` stands for: some steps before, a base, and some steps after.
    pub(super) fn path(&mut self, signature: &Signature, depth: usize) -> Result<String> {
        let component = self.dependencies.component(signature).filter(|it| it.members.len() == 1);
        let Some(component) = component else { return decline(NOT_A_CLOSURE) };
        let [mut before, mut base, mut after] = [(); 3].map(|()| BTreeSet::new());
        let mut is_transitive = false;
        for rule in &component.rules {
            self.grow(rule.body.len(), depth)?;
            let Some(path_edges) = chain(rule) else { return decline(NOT_A_CLOSURE) };
            let recurs =
                |(atom, backwards): &Edge<'_>| atom.signature() == *signature && !backwards;
            let (alternatives, path_edges) = match &path_edges[..] {
                [first, last] if recurs(first) && recurs(last) => {
                    is_transitive = true;
                    continue;
                }
                [only] if recurs(only) => continue,
                [first, rest @ ..] if recurs(first) => (&mut after, rest),
                [rest @ .., last] if recurs(last) => (&mut before, rest),
                all => (&mut base, all),
            };
            let steps = path_edges.iter().map(|edge| self.step(edge, signature, depth));
            alternatives.insert(steps.collect::<Result<Vec<_>>>()?.join("/"));
        }

        let mut repeated =
            [&before, &after].into_iter().filter(|steps| !steps.is_empty()).peekable();
        let is_recursive = is_transitive || repeated.peek().is_some();
        if base.is_empty() {
            decline(NOT_A_CLOSURE)
        } else if repeated.all(|steps| *steps == base) {
            Ok(either(&base) + if is_recursive { "+" } else { "" })
        } else if is_transitive {
            decline(NOT_A_CLOSURE)
        } else {
            let any_number = |steps: &BTreeSet<_>| (!steps.is_empty()).then(|| either(steps) + "*");
            let parts = [any_number(&before), Some(either(&base)), any_number(&after)];
            Ok(parts.into_iter().flatten().collect::<Vec<_>>().join("/"))
        }
    }

    fn step(
        &mut self,
        &(atom, backwards): &Edge<'_>,
        caller: &Signature,
        depth: usize,
    ) -> Result<String> {
        let step = match (&atom.predicate, atom.args[1].term()) {
            (Predicate::Triple, Some(Term::NamedNode(property))) => self.terms.spelling(property),
            (Predicate::Name(_), _) if atom.signature() != *caller => {
                Some(format!("({})", self.path(&atom.signature(), depth + 1)?))
            }
            _ => None,
        };
        let Some(step) = step else { return decline(NOT_A_CLOSURE) };
        Ok(if backwards { format!("^{step}") } else { step })
    }
}

/// The body of `rule` in order from the first variable of its head to the second, if it is such a chain.
fn chain(rule: &Rule) -> Option<Vec<Edge<'_>>> {
    let [Output::Arg(start), Output::Arg(end)] = &rule.head[..] else { return None };
    let mut edges = (rule.body.iter())
        .map(|literal| match literal {
            Literal::Atom(atom) => match (&atom.predicate, &atom.args[..]) {
                (Predicate::Triple, [from, _, to]) | (Predicate::Name(_), [from, to]) => {
                    Some((atom, from, to))
                }
                _ => None,
            },
            _ => None,
        })
        .collect::<Option<Vec<_>>>()?;
    let (mut visited, mut here, mut path_edges) =
        (BTreeSet::from([start.variable()?]), start, Vec::new());
    while !edges.is_empty() {
        let next = edges.iter().position(|(_, from, to)| [from, to].contains(&&here))?;
        let (atom, from, to): (_, &Arg, _) = edges.swap_remove(next);
        path_edges.push((atom, from != here));
        here = if from == here { to } else { from };
        visited.insert(here.variable()?).then_some(())?;
    }
    (here == end && !path_edges.is_empty()).then_some(path_edges)
}

/// The alternatives as one path, to which `+` or `*` may be added.
fn either(alternatives: &BTreeSet<String>) -> String {
    let text = alternatives.iter().map(String::as_str).collect::<Vec<_>>().join("|");
    let is_one_iri = text.starts_with('<') && text.find('>') == Some(text.len() - 1);
    if is_one_iri || !text.contains(['|', '/', '^']) { text } else { format!("({text})") }
}
