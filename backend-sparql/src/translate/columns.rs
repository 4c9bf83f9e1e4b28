//! What each argument of a predicate can hold, and how its rules bind it.

use std::collections::HashMap;

use qel_model::{Arg, Atom, Literal, Output, Predicate, Rule, Signature};
use qel_rules::{Dependencies, Nulls};

#[derive(Debug, Clone, Copy)]
pub(super) struct Column {
    /// Every rule binds it through a triple pattern or to a constant. The caller's variable or
    /// constant can then be written straight into the rules.
    pub(super) anchored: bool,
    /// It is never a literal.
    pub(super) resource: bool,
}

pub(super) struct Columns {
    of_rules: HashMap<Signature, Vec<Column>>,
    pub(super) nulls: Nulls,
}

impl Columns {
    pub(super) fn of(dependencies: &Dependencies<'_>) -> Self {
        let mut columns = Self { of_rules: HashMap::new(), nulls: Nulls::of(dependencies) };
        // Recursion becomes a path or is declined, and a path's ends are like a triple's object.
        for component in dependencies.components().iter().filter(|it| !it.is_recursive()) {
            for signature in &component.members {
                let column = |index| {
                    let each = component.rules.iter().map(|rule| columns.in_rule(rule, index));
                    each.fold(Column { anchored: true, resource: true }, |a, b| Column {
                        anchored: a.anchored && b.anchored,
                        resource: a.resource && b.resource,
                    })
                };
                let found = (0..signature.arity).map(column).collect();
                columns.of_rules.insert(signature.clone(), found);
            }
        }
        columns
    }

    pub(super) fn get(&self, atom: &Atom, index: usize) -> Column {
        let resource = match atom.predicate {
            Predicate::Triple | Predicate::Quad => index != 2,
            Predicate::Member => index == 0,
            _ => false,
        };
        let of_rules = self.of_rules.get(&atom.signature());
        of_rules.map_or(Column { anchored: true, resource }, |columns| columns[index])
    }

    fn in_rule(&self, rule: &Rule, index: usize) -> Column {
        let output = &rule.head[index];
        let column = match output {
            Output::Arg(Arg::Term(term)) => Column { anchored: true, resource: !term.is_literal() },
            Output::Arg(arg) => {
                let uses = self.required_uses(arg, &rule.body);
                let is_first = !rule.head[..index].contains(output);
                Column {
                    anchored: is_first && uses.iter().any(|column| column.anchored),
                    resource: uses.iter().any(|column| column.resource),
                }
            }
            Output::Aggregate(_) | Output::Null => Column { anchored: false, resource: false },
        };
        Column { anchored: column.anchored && !rule.aggregates(), ..column }
    }

    fn required_uses(&self, arg: &Arg, body: &[Literal]) -> Vec<Column> {
        let uses = required_atoms(body).flat_map(|atom| {
            let places = (0..atom.args.len()).filter(|&index| atom.args[index] == *arg);
            places.map(|index| self.get(atom, index))
        });
        uses.collect()
    }
}

pub(super) fn required_atoms(body: &[Literal]) -> impl Iterator<Item = &Atom> {
    body.iter().filter_map(|literal| match literal {
        Literal::Atom(atom) => Some(atom),
        _ => None,
    })
}
