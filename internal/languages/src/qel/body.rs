//! Parses bodies: literals, comparisons and their arguments.

use qel_model::{
    Arg, Arithmetic, Atom, Builtin, BuiltinCall, Diagnostic, Limit, Literal, Operand, Predicate,
    Span, Variable,
};

use super::year;
use crate::scan::{Mark, Result, Scanner, number_at};
use crate::words::{self, Callee};

/// Longer symbols come before those that they start with. `!=` is negated `=`.
pub(super) const COMPARISONS: [(&str, Builtin); 6] = [
    ("<=", Builtin::LessOrEqual),
    (">=", Builtin::GreaterOrEqual),
    ("=", Builtin::Equals),
    ("!=", Builtin::Equals),
    ("<", Builtin::LessThan),
    (">", Builtin::GreaterThan),
];

/// The operators, from the loosest binding to the tightest.
pub(super) const PRECEDENCE: [[Arithmetic; 2]; 2] =
    [[Arithmetic::Add, Arithmetic::Subtract], [Arithmetic::Multiply, Arithmetic::Divide]];

pub(super) fn body(scanner: &mut Scanner<'_>) -> Result<Vec<Literal>> {
    year::bind(separated(scanner, |scanner| literal(scanner, 0))?)
}

/// Reads `(item, ...)`.
pub(super) fn list<T>(
    scanner: &mut Scanner<'_>,
    item: impl FnMut(&mut Scanner<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    scanner.expect("(")?;
    let items = if scanner.sees(")") { Vec::new() } else { separated(scanner, item)? };
    if scanner.eat(")") { Ok(items) } else { Err(scanner.expected("`,` or `)`")) }
}

/// A name or an IRI, if one is next.
pub(super) fn predicate(scanner: &mut Scanner<'_>) -> Result<Option<Predicate>> {
    Ok(match scanner.iri()? {
        Some(iri) => Some(Predicate::Iri(iri)),
        None => scanner.name().map(Predicate::named),
    })
}

pub(super) fn arg(scanner: &mut Scanner<'_>) -> Result<Arg> {
    let start = scanner.mark();
    if let Some(term) = scanner.constant()? {
        return Ok(Arg::Term(term));
    }
    if scanner.sees("_:") || scanner.sees("[") {
        return Err(scanner
            .error("a query cannot name a blank node")
            .with_hint("use a variable, or `_` for anything"));
    }
    match scanner.name() {
        Some("_") => Ok(Arg::Any),
        Some(name) => Ok(Variable::new(name).at(scanner.span_from(start)).into()),
        None => {
            let error = scanner.expected("a variable or a constant");
            Err(match scanner.rest().chars().next() {
                Some('?' | '$') => error.with_hint("a variable is a bare name, such as `X`"),
                Some('“' | '”' | '‘' | '’' | '„') => {
                    error.with_hint("use straight quotes: \"...\"")
                }
                _ => error,
            })
        }
    }
}

fn separated<T>(
    scanner: &mut Scanner<'_>,
    mut item: impl FnMut(&mut Scanner<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    let mut items = vec![item(scanner)?];
    while scanner.eat(",") {
        scanner.check(Limit::Clause, items.len() + 1)?;
        items.push(item(scanner)?);
    }
    Ok(items)
}

fn literal(scanner: &mut Scanner<'_>, depth: usize) -> Result<Literal> {
    scanner.check(Limit::Nesting, depth)?;
    let start = scanner.mark();
    if scanner.peek_name() == Some("not") && scanner.eat("not") {
        return negation(scanner, start, depth + 1);
    }
    if number_at(scanner.rest()).is_none() && scanner.eat("-") {
        // `-X < 3` must not be read as `not X < 3`.
        if starts_comparison(scanner, depth) {
            return Err(Diagnostic::new(
                "a minus sign is ambiguous here",
                &scanner.span_from(start),
            )
            .with_hint("write `not X < Y` to negate the comparison, or `0 - X` for the number"));
        }
        return negation(scanner, start, depth + 1);
    }
    if scanner.rest().is_empty() || scanner.rest().starts_with([',', ')']) || sees_dot(scanner) {
        return Err(scanner.expected("a literal"));
    }
    if let Some(comparison) = year::comparison(scanner)? {
        return Ok(comparison);
    }
    // `X * (Y) > 1` starts as the starred call `X*(Y)` does.
    if !starts_comparison(scanner, depth)
        && let Some(predicate) = predicate(scanner)?
    {
        let starred = scanner.eat("*");
        if scanner.sees("(") {
            return call(scanner, start, predicate, starred, depth);
        }
        scanner.rewind(start);
    }
    comparison(scanner, depth)
}

fn sees_dot(scanner: &Scanner<'_>) -> bool {
    scanner.sees(".") && number_at(scanner.rest()).is_none()
}

fn negation(scanner: &mut Scanner<'_>, start: Mark, depth: usize) -> Result<Literal> {
    if scanner.sees("(") && !starts_comparison(scanner, depth) {
        return Ok(Literal::Not(list(scanner, |scanner| literal(scanner, depth))?));
    }
    if scanner.eat("*") {
        return Err(words::starred_negation(&scanner.span_from(start)));
    }
    match literal(scanner, depth)? {
        Literal::Optional(_) => Err(words::starred_negation(&scanner.span_from(start))),
        literal => Ok(Literal::Not(vec![literal])),
    }
}

fn call(
    scanner: &mut Scanner<'_>,
    start: Mark,
    predicate: Predicate,
    starred: bool,
    depth: usize,
) -> Result<Literal> {
    let operands = list(scanner, |scanner| operand(scanner, depth))?;
    let span = scanner.span_from(start);
    match words::callee(predicate, operands.len()) {
        Callee::Builtin(builtin) if starred => Err(words::starred_builtin(builtin, &span)),
        Callee::Builtin(builtin) => words::builtin_call(builtin, operands, span),
        Callee::Predicate(predicate) => {
            let atom = Atom::new(predicate, plain_args(operands, &span)?).at(span);
            Ok(if starred { Literal::Optional(atom) } else { Literal::Atom(atom) })
        }
    }
}

fn plain_args(operands: Vec<Operand>, span: &Span) -> Result<Vec<Arg>> {
    let plain = |operand| match operand {
        Operand::Arg(arg) => Ok(arg),
        Operand::Arithmetic(..) => Err(words::misplaced_arithmetic(span)),
    };
    operands.into_iter().map(plain).collect()
}

fn starts_comparison(scanner: &mut Scanner<'_>, depth: usize) -> bool {
    let start = scanner.mark();
    let found = operand(scanner, depth).is_ok()
        && COMPARISONS.iter().any(|(symbol, _)| scanner.sees(symbol));
    scanner.rewind(start);
    found
}

fn comparison(scanner: &mut Scanner<'_>, depth: usize) -> Result<Literal> {
    let start = scanner.mark();
    let left = operand(scanner, depth)?;
    if let Some((slip, meant)) = [("==", "="), ("<>", "!="), ("=<", "<="), ("=>", ">=")]
        .into_iter()
        .find(|(slip, _)| scanner.sees(slip))
    {
        let error = scanner.error(format!("`{slip}` is not a comparison"));
        return Err(error.with_hint(format!("write `{meant}`")));
    }
    let Some((symbol, builtin)) = COMPARISONS.into_iter().find(|(symbol, _)| scanner.eat(symbol))
    else {
        return Err(scanner.expected("`(` or a comparison").with_hint(
            "a literal looks like `dc:title(X, T)`, `not dc:date(X, _)` or `Year > 2000`",
        ));
    };
    let right = operand(scanner, depth)?;
    let call = BuiltinCall::new(builtin, left, right).at(scanner.span_from(start)).into();
    Ok(if symbol == "!=" { Literal::Not(vec![call]) } else { call })
}

fn operand(scanner: &mut Scanner<'_>, depth: usize) -> Result<Operand> {
    Ok(arithmetic(scanner, 0, depth)?.0)
}

/// Reads operators of `level` and tighter. Also returns the height of the tree, which a long
/// chain raises without any bracket.
fn arithmetic(scanner: &mut Scanner<'_>, level: usize, depth: usize) -> Result<(Operand, usize)> {
    scanner.check(Limit::Nesting, depth)?;
    let Some(operators) = PRECEDENCE.get(level) else {
        if !scanner.eat("(") {
            return Ok((Operand::Arg(arg(scanner)?), 0));
        }
        let inner = arithmetic(scanner, 0, depth + 1)?;
        scanner.expect(")")?;
        return Ok(inner);
    };
    let (mut left, mut height) = arithmetic(scanner, level + 1, depth)?;
    while let Some(&operator) = operators.iter().find(|it| scanner.rest().starts_with(it.symbol()))
    {
        scanner.advance(1);
        let (right, right_height) = arithmetic(scanner, level + 1, depth)?;
        height = height.max(right_height) + 1;
        scanner.check(Limit::Nesting, height)?;
        left = Operand::Arithmetic(operator, Box::new(left), Box::new(right));
    }
    Ok((left, height))
}
