//! Drops the built-ins that a SPARQL condition implies, for a backend that takes the condition.
//!
//! ```text
//! before    ?(count(X)) :- :pages(X, N), N > 100, filter(N > 100) .
//! after     ?(count(X)) :- :pages(X, N), filter(N > 100) .
//! ```
//!
//! SPARQL is lowered to both, so that a backend without expressions can still thin out its rows.
//! Where the built-in is inexact, it would keep a count or a limit from being pushed.

use qel_model::oxrdf::Term;
use qel_model::value::Number;
use qel_model::{Arg, Builtin, BuiltinCall, Expression, Literal, Query, Support};

use crate::Source;

pub(super) fn drop_implied_builtins(query: &mut Query, source: &Source) {
    let exact = |literal: &Literal| match literal {
        Literal::Condition(condition) => Some(condition.clone())
            .filter(|it| source.capabilities().expression_support(it) == Some(Support::Exact)),
        _ => None,
    };
    for body in query.bodies_mut() {
        let conditions: Vec<_> = body.iter().filter_map(exact).collect();
        body.retain(|literal| match literal {
            Literal::Builtin(call) if source.is_inexact(literal) => {
                !conditions.iter().any(|it| implies(it, call))
            }
            _ => true,
        });
    }
}

fn implies(condition: &Expression, call: &BuiltinCall) -> bool {
    let (Some(Arg::Variable(tested)), Some(Arg::Term(Term::Literal(operand)))) =
        (call.left.arg(), call.right.arg())
    else {
        return false;
    };
    let Some((
        keyword,
        [Expression::Variable(variable), Expression::Term(Term::Literal(constant)), flags @ ..],
    )) = condition.as_keyword()
    else {
        return false;
    };
    let is_same_number =
        || constant == operand && Number::from_literal(constant.as_ref()).is_some();
    variable == tested
        && match (keyword, call.builtin, flags) {
            ("<", Builtin::LessThan, _)
            | (">", Builtin::GreaterThan, _)
            | ("<=", Builtin::LessOrEqual, _)
            | (">=", Builtin::GreaterOrEqual, _) => is_same_number(),
            ("REGEX", Builtin::Regex, []) => constant == operand,
            ("REGEX", Builtin::Regex, [Expression::Term(Term::Literal(flags))]) => {
                operand.value() == format!("(?{}){}", flags.value(), constant.value())
            }
            _ => false,
        }
}
