//! What a test implies for one variable, so that an index can find the candidates.
//!
//! | Test | Constraint on `X` |
//! | --- | --- |
//! | `filter(X = CONCAT(A, B))` | equal to `CONCAT(A, B)` |
//! | `filter(!BOUND(A) \|\| SAMETERM(A, X))` | compatible with `A` |
//! | `X < 2004` | at most `2004` |
//! | `qel:regex(X, "^Logi?c")` | with the prefix `Log` |
//!
//! A constraint may let extra rows through, because the test itself still runs.

use std::sync::Arc;

use qel_model::oxrdf::{Literal as Constant, Term};
use qel_model::{Arg, Builtin, BuiltinCall, Expression, Literal, Variable};

use super::Slot;
use crate::expression::Compiled;

#[derive(Clone)]
pub(crate) struct Constraint {
    pub(crate) slot: Slot,
    pub(crate) comparison: Comparison,
    pub(crate) operand: Arc<Compiled>,
    /// Whether the test is one of QEL's, for which `"5" < 7` holds.
    pub(crate) strings_are_numbers: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    /// Of equal value.
    Equal,
    SameTerm,
    /// The same term, or anything if the operand is null.
    Compatible,
    AtLeast,
    AtMost,
    /// Its text starts with that of the operand.
    Prefix,
}

impl Comparison {
    /// Whether the operand can be a key to look up.
    pub(crate) fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::SameTerm | Self::Compatible)
    }

    /// Whether the rows that it admits are adjacent in the order of values.
    pub(crate) fn is_range(self) -> bool {
        !matches!(self, Self::SameTerm | Self::Compatible)
    }

    fn reversed(self) -> Self {
        match self {
            Self::AtLeast => Self::AtMost,
            Self::AtMost => Self::AtLeast,
            symmetric => symmetric,
        }
    }
}

/// The variables that `literal` constrains, each with its comparison and the operand of that.
pub(super) fn implied(literal: &Literal) -> Vec<(Variable, Comparison, Expression)> {
    let found = match literal {
        Literal::Condition(condition) if !condition.is_volatile() => of_condition(condition),
        Literal::Builtin(call) => of_builtin(call),
        _ => None,
    };
    let Some((left, comparison, right)) = found else { return Vec::new() };
    let is_two_way = !matches!(comparison, Comparison::Compatible | Comparison::Prefix);
    let reversed = is_two_way.then_some((&right, comparison.reversed(), &left));
    let constrain = |(side, comparison, operand): (&Expression, _, &Expression)| match side {
        Expression::Variable(variable) if !operand.variables().contains(&variable) => {
            Some((variable.clone(), comparison, operand.clone()))
        }
        _ => None,
    };
    [(&left, comparison, &right)].into_iter().chain(reversed).filter_map(constrain).collect()
}

fn of_condition(condition: &Expression) -> Option<(Expression, Comparison, Expression)> {
    let (keyword, [left, right]) = condition.as_keyword()? else { return None };
    let comparison = match keyword {
        "=" => Comparison::Equal,
        "SAMETERM" => Comparison::SameTerm,
        "<" | "<=" => Comparison::AtMost,
        ">" | ">=" => Comparison::AtLeast,
        "||" => {
            let (("!", [is_bound]), ("SAMETERM", [key, other])) =
                (left.as_keyword()?, right.as_keyword()?)
            else {
                return None;
            };
            let tests_key = matches!(is_bound.as_keyword()?, ("BOUND", [tested]) if tested == key);
            return tests_key.then(|| (other.clone(), Comparison::Compatible, key.clone()));
        }
        _ => return None,
    };
    Some((left.clone(), comparison, right.clone()))
}

fn of_builtin(call: &BuiltinCall) -> Option<(Expression, Comparison, Expression)> {
    let expression = |arg: &Arg| match arg {
        Arg::Variable(variable) => Some(Expression::Variable(variable.clone())),
        Arg::Term(term) => Some(Expression::Term(term.clone())),
        Arg::Any => None,
    };
    let (left, right) = (expression(call.left.arg()?)?, expression(call.right.arg()?)?);
    let comparison = match (call.builtin, &right) {
        (Builtin::Equals, _) => Comparison::Equal,
        (Builtin::LessThan | Builtin::LessOrEqual, _) => Comparison::AtMost,
        (Builtin::GreaterThan | Builtin::GreaterOrEqual, _) => Comparison::AtLeast,
        (Builtin::Like | Builtin::Regex, Expression::Term(Term::Literal(pattern))) => {
            let prefix = prefix(call.builtin, pattern.value()).filter(|it| !it.is_empty())?;
            return Some((
                left,
                Comparison::Prefix,
                Expression::Term(Constant::from(prefix).into()),
            ));
        }
        _ => return None,
    };
    Some((left, comparison, right))
}

/// What every text that matches `pattern` starts with.
fn prefix(builtin: Builtin, pattern: &str) -> Option<&str> {
    if builtin == Builtin::Like {
        // With an escape, its `%` may be no wildcard. Such a pattern is found anywhere.
        return pattern.split_once('%').map(|(start, _)| start).filter(|it| !it.contains('\\'));
    }
    let anchored = pattern.strip_prefix('^').filter(|it| !it.contains('|'))?;
    let rest = anchored.trim_start_matches(|c: char| c.is_alphanumeric() || " :/-_,".contains(c));
    let mut literal = anchored[..anchored.len() - rest.len()].chars();
    if rest.starts_with(['?', '*', '{', '+', '(']) {
        literal.next_back();
    }
    Some(literal.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_one_that_every_match_has() {
        for (builtin, pattern, expected) in [
            (Builtin::Like, "Log%c%", Some("Log")),
            (Builtin::Like, "Log", None),
            (Builtin::Like, "100\\%", None),
            (Builtin::Regex, "^Logi?c", Some("Log")),
            (Builtin::Regex, "^Lo.ic", Some("Lo")),
            (Builtin::Regex, "^Logic|Math", None),
            (Builtin::Regex, "(?i)^Logic", None),
        ] {
            assert_eq!(prefix(builtin, pattern), expected, "{pattern}");
        }
    }
}
