//! Substitution and unification.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_model::oxrdf::{self, Term};
use qel_model::{
    Arg, Expression, Function, Literal, Operand, Output, RowBatch, Rule, Table, Variable,
};

use crate::Names;

/// Variables, each with the variable or constant that replaces it.
#[derive(Debug, Clone, Default)]
pub struct Substitution {
    /// Chains are followed on lookup. They have no cycle and never end in `_`.
    bindings: BTreeMap<Variable, Arg>,
}

impl Substitution {
    /// Gives each of `variables` a name that is new to `names`.
    pub fn renaming<'a>(
        variables: impl IntoIterator<Item = &'a Variable>,
        names: &mut Names,
    ) -> Self {
        let mut bindings = BTreeMap::new();
        for variable in variables {
            bindings.entry(variable.clone()).or_insert_with(|| {
                // Without this, a name grows by a number each time its clause is copied.
                let stem = variable.name().trim_end_matches(|c: char| c.is_ascii_digit());
                names.variable(stem).at(variable.span().clone()).into()
            });
        }
        Self { bindings }
    }

    /// Makes the two arguments one, or returns false if they are different constants.
    ///
    /// Of two variables, `kept` stays. `_` unifies with anything and binds nothing.
    #[must_use]
    pub fn unify(&mut self, kept: &Arg, other: &Arg) -> bool {
        match (self.arg(kept), self.arg(other)) {
            (Arg::Any, _) | (_, Arg::Any) => true,
            (kept, other) if kept == other => true,
            (value, Arg::Variable(variable)) | (Arg::Variable(variable), value) => {
                self.bindings.insert(variable, value);
                true
            }
            (Arg::Term(_), Arg::Term(_)) => false,
        }
    }

    /// What replaces `arg`.
    pub fn arg(&self, arg: &Arg) -> Arg {
        let mut arg = arg;
        while let Some(next) = arg.variable().and_then(|variable| self.bindings.get(variable)) {
            arg = next;
        }
        arg.clone()
    }

    /// What replaces `variable`.
    pub fn variable(&self, variable: &Variable) -> Arg {
        self.arg(&variable.clone().into())
    }

    /// Rewrites a head's argument. An aggregate's variable is renamed, but never made a constant.
    pub fn apply_to_output(&self, output: &mut Output) {
        match output {
            Output::Arg(arg) => *arg = self.arg(arg),
            Output::Aggregate(aggregate) => self.rename(&mut aggregate.variable),
            Output::Null => {}
        }
    }

    /// Rewrites a literal. An assigned variable is renamed, but never made a constant.
    pub fn apply(&self, literal: &mut Literal) {
        literal.walk_mut(&mut |literal| match literal {
            Literal::Atom(atom) | Literal::Optional(atom) => {
                atom.args.iter_mut().for_each(|arg| *arg = self.arg(arg));
            }
            Literal::Table(table) => self.apply_to_table(table),
            Literal::Builtin(call) => {
                self.apply_to_operand(&mut call.left);
                self.apply_to_operand(&mut call.right);
            }
            Literal::Condition(expression) => self.apply_to_expression(expression),
            Literal::Assign(variable, expression) => {
                self.rename(variable);
                self.apply_to_expression(expression);
            }
            Literal::Not(_) => {}
        });
    }

    fn rename(&self, variable: &mut Variable) {
        if let Arg::Variable(renamed) = self.variable(variable) {
            *variable = renamed;
        }
    }

    fn apply_to_operand(&self, operand: &mut Operand) {
        match operand {
            Operand::Arg(arg) => *arg = self.arg(arg),
            Operand::Arithmetic(_, left, right) => {
                self.apply_to_operand(left);
                self.apply_to_operand(right);
            }
        }
    }

    fn apply_to_expression(&self, expression: &mut Expression) {
        match expression {
            Expression::Variable(variable) => match self.variable(variable) {
                Arg::Variable(renamed) => *variable = renamed,
                Arg::Term(term) => *expression = Expression::Term(term),
                Arg::Any => {}
            },
            Expression::Term(_) => {}
            Expression::Call(function, args) => {
                args.iter_mut().for_each(|arg| self.apply_to_expression(arg));
                // SPARQL's `BOUND` takes only a variable.
                if matches!(function, Function::Keyword(name) if &**name == "BOUND")
                    && matches!(args[..], [Expression::Term(_)])
                {
                    *expression = Expression::Term(oxrdf::Literal::from(true).into());
                }
            }
        }
    }

    /// A table holds only distinct variables, so a constant or a repeat selects among its rows.
    fn apply_to_table(&self, table: &mut Table) {
        let args: Vec<_> = table.variables.iter().map(|variable| self.variable(variable)).collect();
        let first = |column: usize| args.iter().position(|arg| *arg == args[column]);
        let kept: Vec<_> = (0..args.len())
            .filter(|&column| args[column].variable().is_some() && first(column) == Some(column))
            .collect();
        table.variables =
            kept.iter().filter_map(|&column| args[column].variable().cloned()).collect();
        if kept.len() == args.len() {
            return;
        }
        let mut rows = RowBatch::new(kept.len());
        for row in table.rows.rows() {
            let fits = |(column, arg): (usize, &Arg)| match arg {
                Arg::Term(term) => {
                    row.get(column).map(|cell| cell.to_term()).as_ref() == Some::<&Term>(term)
                }
                _ => first(column).is_some_and(|first| row.get(first) == row.get(column)),
            };
            if args.iter().enumerate().all(fits) {
                rows.push(kept.iter().map(|&column| row.get(column)));
            }
        }
        table.rows = Arc::new(rows);
    }
}

/// A copy of `rule` whose variables are all new to `names`, which must know the old ones.
pub(crate) fn rename_apart(rule: &Rule, names: &mut Names) -> Rule {
    let variables: BTreeSet<_> = rule.body.iter().flat_map(Literal::variables).collect();
    let renaming = Substitution::renaming(variables, names);
    let mut rule = rule.clone();
    rule.head.iter_mut().for_each(|output| renaming.apply_to_output(output));
    rule.body.iter_mut().for_each(|literal| renaming.apply(literal));
    rule
}
