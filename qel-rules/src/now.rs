//! `NOW()` as a constant, so that all sources see one time and can look it up.

use std::borrow::Cow;

use qel_model::oxrdf::Literal as Constant;
use qel_model::{Expression, Literal, Query};

/// `query`, with the value of `now` in the place of each `NOW()`.
pub fn with_now(query: &Query, now: impl FnOnce() -> Constant) -> Cow<'_, Query> {
    let reads_the_time = |literal: &Literal| matches!(literal, Literal::Condition(value) | Literal::Assign(_, value) if has_now(value));
    if !query.bodies().flatten().any(reads_the_time) {
        return Cow::Borrowed(query);
    }
    let (mut query, now) = (query.clone(), Expression::Term(now().into()));
    for literal in query.bodies_mut().flatten() {
        if let Literal::Condition(value) | Literal::Assign(_, value) = literal {
            replace(value, &now);
        }
    }
    Cow::Owned(query)
}

fn is_now(expression: &Expression) -> bool {
    matches!(expression.as_keyword(), Some(("NOW", [])))
}

fn has_now(expression: &Expression) -> bool {
    is_now(expression)
        || matches!(expression, Expression::Call(_, args) if args.iter().any(has_now))
}

fn replace(expression: &mut Expression, now: &Expression) {
    if is_now(expression) {
        expression.clone_from(now);
    } else if let Expression::Call(_, args) = expression {
        args.iter_mut().for_each(|arg| replace(arg, now));
    }
}
