//! Where null can flow.

use std::collections::{BTreeSet, HashMap};

use qel_model::{AggregateFunction, Atom, Literal, Output, Signature, Variable};

use crate::Dependencies;

/// The columns of each predicate that may hold null. It errs on the side of "may".
#[derive(Debug)]
pub struct Nulls {
    columns: HashMap<Signature, BTreeSet<usize>>,
}

impl Nulls {
    /// Analyses the rules behind `dependencies`.
    pub fn of(dependencies: &Dependencies<'_>) -> Self {
        let columns = dependencies.defined().map(|defined| (defined.clone(), BTreeSet::new()));
        let mut nulls = Self { columns: columns.collect() };
        for component in dependencies.components() {
            let mut changed = true;
            while changed {
                changed = false;
                for rule in &component.rules {
                    let nullable: Vec<_> = (0..rule.head.len())
                        .filter(|&column| nulls.in_output(&rule.head[column], &rule.body))
                        .chain(rule.extended_aggregates.iter().map(|(column, _)| *column))
                        .collect();
                    let known = nulls.columns.entry(rule.signature()).or_default();
                    for column in nullable {
                        changed |= known.insert(column);
                    }
                }
            }
        }
        nulls
    }

    /// Whether argument `column` of `atom` may be null. Any of a name without rules may.
    pub fn in_column(&self, atom: &Atom, column: usize) -> bool {
        match self.columns.get(&atom.signature()) {
            Some(nullable) => nullable.contains(&column),
            None => matches!(atom.predicate, qel_model::Predicate::Name(_)),
        }
    }

    /// Whether a row of `body` may hold null for `variable`.
    pub(crate) fn in_variable(&self, variable: &Variable, body: &[Literal]) -> bool {
        let mut joins = body.iter().filter(|literal| is_joined(literal)).flat_map(|literal| {
            literal.variables().into_iter().filter(|other| *other == variable).map(move |_| literal)
        });
        match (joins.next(), joins.next()) {
            (None, _) => true,
            (Some(Literal::Atom(atom)), None) => (0..atom.args.len()).any(|column| {
                atom.args[column].variable() == Some(variable) && self.in_column(atom, column)
            }),
            _ => false,
        }
    }

    /// Whether `output`, in the head of `body`, may be null.
    pub fn in_output(&self, output: &Output, body: &[Literal]) -> bool {
        use AggregateFunction::{Avg, Max, Min};
        match output {
            Output::Arg(arg) => {
                arg.variable().is_some_and(|variable| self.in_variable(variable, body))
            }
            Output::Aggregate(aggregate) => matches!(aggregate.function, Avg | Min | Max),
            Output::Null => true,
        }
    }
}

/// Whether `literal` drops a row in which it meets a null that another literal bound.
pub(crate) fn is_joined(literal: &Literal) -> bool {
    matches!(literal, Literal::Atom(_) | Literal::Table(_) | Literal::Builtin(_))
}
