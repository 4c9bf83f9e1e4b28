//! `qel:year(D)` as a side of a comparison. It becomes an expression, as in SPARQL:
//!
//! ```text
//! qel:year(D) > Last        =>  filter(qel:year(D) > xsd:decimal(Last))
//! Y = qel:year(D), Y != 0   =>  Y := qel:year(D), filter(BOUND(Y)), filter(!(xsd:decimal(Y) = xsd:decimal(0)))
//! ```

use std::collections::BTreeSet;

use qel_model::oxrdf::vocab::xsd;
use qel_model::{Arg, BuiltinCall, Diagnostic, Expression, Function, Literal, Variable};

use super::body::{COMPARISONS, arg};
use crate::scan::{Result, Scanner};

/// How far into a literal the function's name is looked for, so that no other literal is parsed twice.
const LOOKAHEAD_BYTES: usize = 200;

/// The comparison that is next, if one of its sides is a call of `qel:year`.
pub(super) fn comparison(scanner: &mut Scanner<'_>) -> Result<Option<Literal>> {
    let (start, ahead) = (scanner.mark(), scanner.rest());
    if ahead[..ahead.floor_char_boundary(LOOKAHEAD_BYTES)].contains("year")
        && let Ok(left) = side(scanner)
    {
        let symbol =
            COMPARISONS.into_iter().map(|(symbol, _)| symbol).find(|symbol| scanner.eat(symbol));
        match (symbol, symbol.map(|_| side(scanner))) {
            (Some(symbol), Some(Ok(right))) if is_call(&left) || is_call(&right) => {
                return Ok(Some(Literal::Condition(compare(symbol, [left, right]))));
            }
            (_, Some(Err(error))) if is_call(&left) => return Err(error),
            (None, _) if is_call(&left) => {
                return Err(scanner
                    .expected("a comparison")
                    .with_hint("write `qel:year(D) > 2000`, or `Y = qel:year(D)`"));
            }
            _ => {}
        }
    }
    scanner.rewind(start);
    Ok(None)
}

/// Makes `Y = qel:year(D)` bind `Y` if nothing else does, and lets other comparisons test it.
pub(super) fn bind(body: Vec<Literal>) -> Result<Vec<Literal>> {
    if !body.iter().any(|literal| matches!(literal, Literal::Condition(_))) {
        return Ok(body);
    }
    let binding = body.iter().flat_map(|literal| match literal {
        Literal::Atom(_) | Literal::Optional(_) => literal.variables(),
        Literal::Builtin(call) => call.output().into_iter().collect(),
        _ => Vec::new(),
    });
    let mut bound: BTreeSet<Variable> = binding.cloned().collect();
    let (mut others, mut assignments, mut conditions) = (Vec::new(), Vec::new(), Vec::new());
    for literal in body {
        match literal {
            Literal::Condition(condition) => match assignment(&condition, &bound) {
                Some((variable, value)) => {
                    bound.insert(variable.clone());
                    conditions.push(Expression::keyword(
                        "BOUND",
                        [Expression::Variable(variable.clone())],
                    ));
                    assignments.push((variable, value));
                }
                None => conditions.push(condition),
            },
            other => others.push(other),
        }
    }
    let is_assigned = |variable: &&Variable| assignments.iter().any(|(it, _)| it == *variable);
    others.retain(|literal| {
        let condition =
            literal.variables().iter().any(is_assigned).then(|| as_condition(literal)).flatten();
        condition.map(|it| conditions.push(it)).is_none()
    });
    let used = assignments
        .iter()
        .map(|(_, value)| value)
        .chain(&conditions)
        .flat_map(Expression::variables);
    if let Some(variable) = used.into_iter().find(|variable| !bound.contains(*variable)) {
        return Err(Diagnostic::new(
            format!("`{variable}` is unbound: no positive literal binds it"),
            variable.span(),
        ));
    }
    others
        .extend(assignments.into_iter().map(|(variable, value)| Literal::Assign(variable, value)));
    others.extend(conditions.into_iter().map(Literal::Condition));
    Ok(others)
}

fn side(scanner: &mut Scanner<'_>) -> Result<Expression> {
    let start = scanner.mark();
    let Some(function) =
        scanner.iri()?.map(Function::Iri).filter(|it| it.is_year() && scanner.eat("("))
    else {
        scanner.rewind(start);
        return value(scanner);
    };
    let call = Expression::Call(function, vec![value(scanner)?]);
    scanner.expect(")").map(|()| call)
}

fn value(scanner: &mut Scanner<'_>) -> Result<Expression> {
    expression(&arg(scanner)?).ok_or_else(|| scanner.error("`_` has no value to compare"))
}

fn expression(arg: &Arg) -> Option<Expression> {
    match arg {
        Arg::Variable(variable) => Some(Expression::Variable(variable.clone())),
        Arg::Term(term) => Some(Expression::Term(term.clone())),
        Arg::Any => None,
    }
}

fn is_call(side: &Expression) -> bool {
    matches!(side, Expression::Call(function, _) if function.is_year())
}

/// A year is a number, and QEL also takes a string such as `"2004"` for one when it is compared with that.
fn compare(symbol: &str, sides: [Expression; 2]) -> Expression {
    let number = |side| {
        if is_call(&side) {
            side
        } else {
            Expression::Call(Function::Iri(xsd::DECIMAL.into()), vec![side])
        }
    };
    match symbol {
        "!=" => Expression::keyword("!", [compare("=", sides)]),
        _ => Expression::keyword(symbol, sides.map(number)),
    }
}

/// The variable that `condition` gives a year, if it is an equation and the variable is not `bound`.
fn assignment(
    condition: &Expression,
    bound: &BTreeSet<Variable>,
) -> Option<(Variable, Expression)> {
    let ("=", [left, right]) = condition.as_keyword()? else { return None };
    let (year, other) = if is_call(left) { (left, right) } else { (right, left) };
    let variable = other.variables().pop().filter(|it| !is_call(other) && !bound.contains(*it))?;
    Some((variable.clone(), year.clone()))
}

/// A comparison of two plain sides as an expression, which alone can see an assigned variable.
fn as_condition(literal: &Literal) -> Option<Expression> {
    let sides =
        |call: &BuiltinCall| Some([expression(call.left.arg()?)?, expression(call.right.arg()?)?]);
    match literal {
        Literal::Builtin(call) => {
            let (symbol, _) =
                COMPARISONS.into_iter().find(|(_, builtin)| *builtin == call.builtin)?;
            Some(compare(symbol, sides(call)?))
        }
        Literal::Not(inner) if let [only] = &inner[..] => {
            Some(Expression::keyword("!", [as_condition(only)?]))
        }
        _ => None,
    }
}
