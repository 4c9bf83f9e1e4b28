//! Parses the clauses and their expressions.

use qel_model::{Arithmetic, Builtin, Diagnostic, Limit, Variable};

use super::tokens::{self, eat_keyword};
use super::tree::{Expr, Kind, Operator, Pattern, Select, Value};
use crate::scan::{Mark, Result, Scanner, number_at};

/// A spelling, its operator, and whether it negates that.
type Spelling = (&'static str, Operator, bool);

/// The binary operators below `&&`, from the loosest binding to the tightest.
const LEVELS: [&[Spelling]; 5] = [
    &[
        ("eq", Operator::SameText, false),
        ("ne", Operator::SameText, true),
        ("langeq", Operator::HasLanguage, false),
    ],
    &[
        ("==", Operator::Compare(Builtin::Equals), false),
        ("!=", Operator::Compare(Builtin::Equals), true),
    ],
    &[
        ("<=", Operator::Compare(Builtin::LessOrEqual), false),
        (">=", Operator::Compare(Builtin::GreaterOrEqual), false),
        ("<", Operator::Compare(Builtin::LessThan), false),
        (">", Operator::Compare(Builtin::GreaterThan), false),
    ],
    &[
        ("+", Operator::Compute(Arithmetic::Add), false),
        ("-", Operator::Compute(Arithmetic::Subtract), false),
    ],
    &[
        ("*", Operator::Compute(Arithmetic::Multiply), false),
        ("/", Operator::Compute(Arithmetic::Divide), false),
        ("%", Operator::Remainder, false),
    ],
];

/// How RDQL spells a comparison.
pub(super) fn symbol(comparison: Builtin) -> Option<&'static str> {
    let mut spellings = LEVELS.into_iter().flatten();
    spellings.find(|(_, operator, _)| *operator == Operator::Compare(comparison)).map(|it| it.0)
}

/// Reads a whole query. Its prefixes go into the scanner's.
pub(super) fn select(scanner: &mut Scanner<'_>) -> Result<Select> {
    let start = scanner.mark();
    if !eat_keyword(scanner, "select") {
        return Err(scanner.expected("`SELECT`"));
    }
    let variables = if scanner.eat("*") { None } else { Some(variables(scanner)?) };
    let has_source = eat_keyword(scanner, "from") || eat_keyword(scanner, "source");
    let documents = if has_source { list(scanner, "a file in `<...>`", document)? } else { vec![] };
    let span = scanner.span_from(start);
    if !eat_keyword(scanner, "where") {
        return Err(scanner.expected("`WHERE`"));
    }
    let patterns = list(scanner, "a pattern such as `(?x, <dc:title>, ?t)`", pattern)?;
    let mut constraints = Vec::new();
    while eat_keyword(scanner, "and") || (!constraints.is_empty() && scanner.eat(",")) {
        scanner.check(Limit::Clause, constraints.len())?;
        constraints.push(disjunction(scanner, 0)?);
    }
    if eat_keyword(scanner, "using") {
        list(scanner, "a prefix", prefix)?;
    }
    if !scanner.at_end() {
        let error = scanner.expected("`AND`, `USING` or the end of the query");
        return Err(if scanner.sees("=") { error.with_hint("write `==` or `eq`") } else { error });
    }
    Ok(Select { variables, documents, patterns, constraints, span })
}

fn variables(scanner: &mut Scanner<'_>) -> Result<Vec<Variable>> {
    list(scanner, "`*` or a variable such as `?x`", tokens::variable)
}

/// Reads one item or more. The commas between them may be left out.
fn list<T>(
    scanner: &mut Scanner<'_>,
    what: &str,
    item: fn(&mut Scanner<'_>) -> Result<Option<T>>,
) -> Result<Vec<T>> {
    let mut items = Vec::new();
    loop {
        let is_due = items.is_empty() || scanner.eat(",");
        match item(scanner)? {
            Some(item) => items.push(item),
            None if !is_due => return Ok(items),
            None if scanner.sees("{") => {
                return Err(scanner.expected(what).with_hint("braces are SPARQL's, not RDQL's"));
            }
            None => return Err(scanner.expected(what)),
        }
        scanner.check(Limit::Clause, items.len())?;
    }
}

fn document(scanner: &mut Scanner<'_>) -> Result<Option<String>> {
    Ok(tokens::uri(scanner)?.map(|uri| uri.text))
}

fn prefix(scanner: &mut Scanner<'_>) -> Result<Option<()>> {
    let Some(prefix) = tokens::identifier(scanner) else { return Ok(None) };
    if !eat_keyword(scanner, "for") {
        return Err(scanner.expected("`FOR`").with_hint("write `USING ex FOR <http://...>`"));
    }
    let missing = scanner.expected("a namespace in `<...>`");
    let namespace = tokens::uri(scanner)?.filter(|uri| uri.is_quoted).ok_or(missing)?;
    scanner.prefixes.insert(prefix, namespace.text);
    Ok(Some(()))
}

fn pattern(scanner: &mut Scanner<'_>) -> Result<Option<Pattern>> {
    let start = scanner.mark();
    if !scanner.eat("(") {
        return Ok(None);
    }
    let (subject, property) = (resource(scanner, "subject")?, resource(scanner, "property")?);
    let object = value(scanner)?;
    scanner.expect(")")?;
    Ok(Some(Pattern { values: [subject, property, object], span: scanner.span_from(start) }))
}

fn resource(scanner: &mut Scanner<'_>, place: &str) -> Result<Value> {
    let start = scanner.mark();
    let value = value(scanner)?;
    if !matches!(value, Value::Variable(_) | Value::Uri(_)) {
        let message = format!("the {place} of a pattern is a variable or a URI");
        return Err(Diagnostic::new(message, &scanner.span_from(start)));
    }
    scanner.eat(",");
    Ok(value)
}

fn value(scanner: &mut Scanner<'_>) -> Result<Value> {
    tokens::value(scanner)?.ok_or_else(|| scanner.expected("a variable, a URI or a constant"))
}

fn disjunction(scanner: &mut Scanner<'_>, depth: usize) -> Result<Expr> {
    joined(scanner, "||", Kind::Any, |scanner| {
        joined(scanner, "&&", Kind::All, |scanner| binary(scanner, 0, depth))
    })
}

fn joined(
    scanner: &mut Scanner<'_>,
    symbol: &str,
    join: fn(Vec<Expr>) -> Kind,
    operand: impl Fn(&mut Scanner<'_>) -> Result<Expr>,
) -> Result<Expr> {
    let start = scanner.mark();
    let first = operand(scanner)?;
    if !scanner.sees(symbol) {
        return Ok(first);
    }
    let mut operands = vec![first];
    while scanner.eat(symbol) {
        scanner.check(Limit::Clause, operands.len())?;
        operands.push(operand(scanner)?);
    }
    node(scanner, start, join(operands))
}

/// Reads an operand and the operators of `least_level` and tighter that follow it.
fn binary(scanner: &mut Scanner<'_>, least_level: usize, depth: usize) -> Result<Expr> {
    let start = scanner.mark();
    let mut left = unary(scanner, depth)?;
    loop {
        let matching = ["=~", "~~", "!~"].into_iter().find(|symbol| scanner.sees(symbol));
        let (kind, negates) = if let Some(symbol) = matching.filter(|_| least_level == 0) {
            (Kind::Matches(left.into(), tokens::pattern(scanner)?), symbol == "!~")
        } else if let Some((level, (_, operator, negates))) = operator(scanner, least_level) {
            let right = binary(scanner, level + 1, depth + 1)?;
            (Kind::Binary(operator, [left, right].into()), negates)
        } else {
            return Ok(left);
        };
        left = node(scanner, start, kind)?;
        if negates {
            left = node(scanner, start, Kind::Not(left.into()))?;
        }
    }
}

fn operator(scanner: &mut Scanner<'_>, least_level: usize) -> Option<(usize, Spelling)> {
    if scanner.sees("/*") {
        return None;
    }
    let levels = LEVELS.into_iter().enumerate().skip(least_level);
    let mut spellings = levels.flat_map(|(level, all)| all.iter().map(move |it| (level, *it)));
    spellings.find(
        |&(level, (text, ..))| {
            if level == 0 { eat_keyword(scanner, text) } else { scanner.eat(text) }
        },
    )
}

fn unary(scanner: &mut Scanner<'_>, depth: usize) -> Result<Expr> {
    scanner.check(Limit::Nesting, depth)?;
    let start = scanner.mark();
    if scanner.eat("(") {
        let inner = disjunction(scanner, depth + 1)?;
        scanner.expect(")")?;
        return Ok(inner);
    }
    let kind = if scanner.eat("!") || scanner.eat("~") {
        Kind::Not(unary(scanner, depth + 1)?.into())
    } else if number_at(scanner.rest()).is_none()
        && let Some((_, sign, _)) = LEVELS[3].iter().find(|(text, ..)| scanner.eat(text))
    {
        let zero = node(scanner, start, Kind::Value(Value::Number(0.into())))?;
        Kind::Binary(*sign, [zero, unary(scanner, depth + 1)?].into())
    } else {
        Kind::Value(value(scanner)?)
    };
    node(scanner, start, kind)
}

fn node(scanner: &Scanner<'_>, start: Mark, kind: Kind) -> Result<Expr> {
    let expr = Expr::new(kind, scanner.span_from(start));
    scanner.check(Limit::Nesting, expr.height)?;
    Ok(expr)
}
