//! Which arguments of a body's calls are known, and from which of its other literals.

use std::collections::{BTreeSet, HashMap};

use qel_model::{Arg, Atom, Builtin, Literal, Signature, Variable};

use super::Rewriter;
use crate::{Dependencies, Use};

/// Past this many rows, passing a literal's values on costs about what it saves.
const FEW_ROWS: f64 = 10_000.0;

/// The rows assumed for a call with a constant argument.
const ROWS_OF_CONSTANT_CALL: f64 = 50.0;

/// The rows assumed for a pattern whose variable a built-in matches against a constant.
const ROWS_OF_SEARCH: f64 = 1000.0;

/// Knows which literals have few rows before any variable is known.
pub(super) struct Sizes<'a> {
    estimate: &'a dyn Fn(&Atom) -> Option<f64>,
    derived: HashMap<Signature, Option<f64>>,
}

impl<'a> Sizes<'a> {
    pub(super) fn new(
        dependencies: &Dependencies<'_>,
        estimate: &'a dyn Fn(&Atom) -> Option<f64>,
    ) -> Self {
        let mut sizes = Self { estimate, derived: HashMap::new() };
        for component in dependencies.components() {
            // A rule is taken to have as many rows as its smallest literal.
            let of_body = |body: &[Literal]| {
                body.iter()
                    .filter_map(|literal| sizes.few(literal, body))
                    .reduce(f64::min)
                    .or(body.is_empty().then_some(1.0))
            };
            let rows = if component.is_recursive() {
                None
            } else {
                component.rules.iter().map(|rule| of_body(&rule.body)).sum()
            };
            sizes.derived.extend(component.members.iter().map(|member| (member.clone(), rows)));
        }
        sizes
    }

    /// The rows of `literal` in `body`, if they are few.
    fn few(&self, literal: &Literal, body: &[Literal]) -> Option<f64> {
        let rows = match literal {
            Literal::Table(table) => Some(table.rows.len() as f64),
            Literal::Atom(atom) => {
                self.derived.get(&atom.signature()).copied().unwrap_or_else(|| {
                    let searched = atom.variables().any(|variable| is_searched(variable, body));
                    (self.estimate)(atom)
                        .into_iter()
                        .chain(searched.then_some(ROWS_OF_SEARCH))
                        .reduce(f64::min)
                })
            }
            _ => None,
        };
        rows.filter(|&rows| rows <= FEW_ROWS)
    }
}

fn is_searched(variable: &Variable, body: &[Literal]) -> bool {
    body.iter().any(|literal| {
        matches!(literal, Literal::Builtin(call)
            if matches!(call.builtin, Builtin::Equals | Builtin::Like | Builtin::Ilike | Builtin::Regex) && call.variables() == [variable])
    })
}

/// The literals taken so far, and the variables that they bind.
#[derive(Clone, Default)]
struct Known {
    literals: Vec<Literal>,
    variables: BTreeSet<Variable>,
}

impl Known {
    fn add(&mut self, literal: Literal) {
        self.variables.extend(literal.variables().into_iter().cloned());
        self.literals.push(literal);
    }

    fn has(&self, arg: &Arg) -> bool {
        arg.term().is_some()
            || arg.variable().is_some_and(|variable| self.variables.contains(variable))
    }

    /// The literals that are connected to `args` by shared variables.
    fn binding<'a>(&'a self, args: impl Iterator<Item = &'a Arg>) -> Vec<Literal> {
        let mut variables: BTreeSet<_> = args.filter_map(Arg::variable).collect();
        let mut apart: Vec<_> = self.literals.iter().collect();
        let mut connected = Vec::new();
        while let Some(position) = apart.iter().position(|literal| {
            literal.variables().iter().any(|variable| variables.contains(variable))
        }) {
            let literal = apart.remove(position);
            variables.extend(literal.variables());
            connected.push(literal.clone());
        }
        connected
    }
}

impl Rewriter<'_, '_> {
    /// `body` behind `guard`, with its calls redirected.
    pub(super) fn body(&mut self, body: &[Literal], guard: Option<Atom>) -> Vec<Literal> {
        let mut known = Known::default();
        guard.iter().for_each(|guard| known.add(guard.clone().into()));
        let mut body = body.to_vec();
        self.pass_sideways(&mut body, known, Use::Positive);
        guard.map(Literal::from).into_iter().chain(body).collect()
    }

    fn pass_sideways(&mut self, body: &mut [Literal], mut known: Known, used: Use) {
        let mut open: Vec<_> = (0..body.len()).collect();
        while let Some(position) = self.next_literal(body, &open, &known, used) {
            let literal = &mut body[open.remove(position)];
            let only_checks =
                literal.variables().iter().all(|variable| known.variables.contains(*variable));
            let is_call = matches!(literal, Literal::Atom(atom) if self.has_rules(atom));
            if let Literal::Atom(atom) = literal {
                self.call(atom, &known, used);
            }
            // A call that binds nothing would narrow the guards a little, but make them recursive.
            if !(is_call && only_checks) {
                known.add(literal.clone());
            }
        }
        for index in open {
            match &mut body[index] {
                Literal::Atom(atom) => self.call(atom, &known, used),
                Literal::Optional(atom) => self.call(atom, &known, Use::Optional),
                Literal::Not(inner) => self.pass_sideways(inner, known.clone(), Use::Negated),
                _ => {}
            }
        }
    }

    /// The position in `open` of the literal to take next: one connected to what is known, or else one with few rows.
    fn next_literal(
        &mut self,
        body: &[Literal],
        open: &[usize],
        known: &Known,
        used: Use,
    ) -> Option<usize> {
        let mut rank = |literal: &Literal| {
            let is_known = |variable: &&Variable| known.variables.contains(*variable);
            let is_connected = literal.variables().iter().any(is_known);
            match literal {
                Literal::Builtin(call) => call.inputs().iter().all(is_known).then_some((0, 0.0)),
                Literal::Atom(atom) if self.has_rules(atom) => {
                    let is_asked = self
                        .passable(atom, used)
                        .iter()
                        .any(|&column| known.has(&atom.args[column]));
                    let rows = is_asked
                        .then_some(ROWS_OF_CONSTANT_CALL)
                        .or_else(|| self.sizes.few(literal, body));
                    if is_connected { Some((2, 0.0)) } else { Some((3, rows?)) }
                }
                Literal::Atom(_) | Literal::Table(_) if is_connected => Some((1, 0.0)),
                _ => Some((3, self.sizes.few(literal, body)?)),
            }
        };
        let ranked = open
            .iter()
            .enumerate()
            .filter_map(|(position, &index)| Some((rank(&body[index])?, position)));
        ranked
            .min_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))
            .map(|(_, position)| position)
    }

    fn call(&mut self, atom: &mut Atom, known: &Known, used: Use) {
        if self.has_rules(atom) {
            let columns: Vec<_> = self
                .passable(atom, used)
                .iter()
                .copied()
                .filter(|&column| known.has(&atom.args[column]))
                .collect();
            let context = known.binding(columns.iter().map(|&column| &atom.args[column]));
            self.redirect(atom, columns, context);
        }
    }

    fn has_rules(&self, atom: &Atom) -> bool {
        !self.dependencies.rules(&atom.signature()).is_empty()
    }
}
