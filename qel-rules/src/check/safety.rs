//! Variables that are used without being bound.

use std::collections::BTreeSet;

use qel_model::{Arg, Diagnostic, Literal, Output, Variable, closest};

use super::Clause;
use crate::scope::{bound_variables, required_variables, shared_variables};

type Variables<'a> = BTreeSet<&'a Variable>;

pub(super) fn check(clause: &Clause<'_>, errors: &mut Vec<Diagnostic>) {
    let mut safety =
        Safety { clause, bound: bound_variables(clause.body), reported: BTreeSet::new(), errors };
    for output in &clause.head {
        if **output == Output::Arg(Arg::Any) {
            safety
                .errors
                .push(Diagnostic::new("`_` is unbound, so it cannot stand in a head", clause.span));
        }
        if let Some(variable) =
            output.variable().filter(|variable| !safety.bound.contains(variable))
        {
            safety.report(variable, "the head");
        }
    }
    safety.check_body(clause.body, &BTreeSet::new());
    safety.check_assignments();
}

struct Safety<'a> {
    clause: &'a Clause<'a>,
    /// What any literal of the clause binds, starred or not.
    bound: Variables<'a>,
    reported: Variables<'a>,
    errors: &'a mut Vec<Diagnostic>,
}

impl<'a> Safety<'a> {
    fn check_body(&mut self, body: &'a [Literal], outer: &Variables<'a>) {
        let required = required_variables(body, outer);
        for (index, literal) in body.iter().enumerate() {
            match literal {
                Literal::Builtin(call) => {
                    for input in call.inputs().into_iter().filter(|input| !required.contains(input))
                    {
                        self.report(input, &format!("`{}`", call.builtin));
                    }
                }
                Literal::Not(inner) => {
                    for shared in shared_variables(body, index)
                        .into_iter()
                        .filter(|shared| !required.contains(shared))
                    {
                        self.report(shared, "a `not`");
                    }
                    if inner.iter().any(|literal| {
                        matches!(literal, Literal::Assign(..) | Literal::Condition(_))
                    }) {
                        self.errors.push(Diagnostic::new(
                            "an expression cannot stand under a `not`",
                            self.clause.span,
                        ));
                    }
                    self.check_body(inner, &required);
                }
                Literal::Table(table) => {
                    let distinct: Variables<'_> = table.variables.iter().collect();
                    let has_null =
                        table.rows.rows().any(|row| row.cells().any(|cell| cell.is_none()));
                    if distinct.len() != table.variables.len()
                        || distinct.len() != table.rows.width()
                        || has_null
                    {
                        self.errors.push(Diagnostic::new("passed-in bindings need one value for each of their distinct variables", self.clause.span));
                    }
                }
                _ => {}
            }
        }
    }

    fn check_assignments(&mut self) {
        let mut bound = required_variables(self.clause.body, &BTreeSet::new());
        for literal in self.clause.body {
            match literal {
                Literal::Optional(atom) => bound.extend(atom.variables()),
                Literal::Assign(variable, _) if !bound.insert(variable) => {
                    let message = format!("`{variable}` is assigned, but already has a value");
                    self.errors
                        .push(Diagnostic::new(message, variable.span().or(self.clause.span)));
                }
                _ => {}
            }
        }
    }

    fn report(&mut self, variable: &'a Variable, place: &str) {
        if !self.reported.insert(variable) {
            return;
        }
        let span = variable.span().or(self.clause.span);
        let error = if self.bound.contains(variable) {
            Diagnostic::new(format!("`{variable}` in {place} is bound only by a starred literal, so it may be null"), span)
                .with_hint("to keep the condition optional, put it with that literal in a rule, and star the rule's call")
        } else {
            let names =
                self.bound.iter().map(|known| known.name()).filter(|_| variable.name().len() > 2);
            let hint = match closest(variable.name(), names) {
                Some(known) => format!("did you mean `{known}`?"),
                None if self.clause.body.is_empty() => {
                    "a bare name is a variable: a fact takes IRIs, strings and numbers".to_owned()
                }
                None => {
                    "use it in a literal that is not a built-in and not under a `not`".to_owned()
                }
            };
            Diagnostic::new(
                format!("`{variable}` in {place} is unbound: no positive literal binds it"),
                span,
            )
            .with_hint(hint)
        };
        self.errors.push(error);
    }
}
