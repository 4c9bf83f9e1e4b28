//! Parses directives, rules and the query.

use qel_model::{
    Aggregate, AggregateFunction, Arg, Column, Diagnostic, Goal, Limit, Literal, OrderKey, Output,
    Rule, closest,
};

use super::body::{arg, body, list};
use crate::scan::{Result, Scanner};
use crate::words::{self, Callee};

pub(super) fn document(scanner: &mut Scanner<'_>) -> Result<(Vec<Rule>, Option<Goal>)> {
    let (mut rules, mut goal) = (Vec::new(), None);
    while !scanner.at_end() {
        if directive(scanner)? {
            continue;
        }
        if !scanner.sees("?") {
            scanner.check(Limit::Expansion, rules.len() + 1)?;
            rules.push(rule(scanner)?);
        } else if goal.is_none() {
            goal = Some(query(scanner)?);
        } else {
            return Err(scanner.error("a second query: a file holds only one").with_hint(
                "for the rows of both, write two rules with one head and ask for that",
            ));
        }
    }
    Ok((rules, goal))
}

/// Reads `@prefix` or `@base`, or their SPARQL spellings, if one is next.
pub(super) fn directive(scanner: &mut Scanner<'_>) -> Result<bool> {
    let start = scanner.mark();
    let is_turtle = scanner.eat("@");
    if scanner.eat_keyword("prefix") && !scanner.sees("(") {
        scanner.declare_prefix()?;
    } else if scanner.eat_keyword("base") && !scanner.sees("(") {
        scanner.base = Some(scanner.bracketed_iri()?);
    } else {
        scanner.rewind(start);
        return if scanner.eat("@") {
            Err(scanner.expected("`prefix` or `base`"))
        } else {
            Ok(false)
        };
    }
    if !scanner.eat(".") && is_turtle {
        return Err(missing_dot(scanner));
    }
    Ok(true)
}

pub(super) fn rule(scanner: &mut Scanner<'_>) -> Result<Rule> {
    let start = scanner.mark();
    let predicate = super::body::predicate(scanner)?.ok_or_else(|| {
        let error = scanner.expected("a rule, a fact or a query");
        if scanner.sees("%") || scanner.sees("//") {
            error.with_hint("a comment starts with `#`")
        } else {
            error
        }
    })?;
    if !scanner.sees("(") {
        return Err(match predicate.to_string().to_ascii_uppercase().as_str() {
            "SELECT" | "ASK" | "CONSTRUCT" | "DESCRIBE" => {
                Diagnostic::new("this is not QEL", &scanner.span_from(start))
                    .with_hint("for SPARQL or RDQL, name the language or use its file extension")
            }
            _ => scanner.expected("`(`").with_hint("a rule is written `name(X) :- body .`"),
        });
    }
    let head = list(scanner, output)?;
    let span = scanner.span_from(start);
    let predicate = match words::callee(predicate, head.len()) {
        Callee::Predicate(predicate) => predicate,
        Callee::Builtin(builtin) => return Err(words::defined_builtin(builtin, &span)),
    };
    let body = if scanner.eat(":-") { body(scanner)? } else { Vec::new() };
    if body.is_empty() && scanner.sees(",") {
        return Err(scanner.expected("`:-` or `.`").with_hint("a query starts with `?-`"));
    }
    end_of_clause(scanner, &body)?;
    Ok(Rule::new(predicate, head, body).at(span))
}

fn query(scanner: &mut Scanner<'_>) -> Result<Goal> {
    let start = scanner.mark();
    scanner.expect("?")?;
    let mut position = 0;
    let numbered_column = |scanner: &mut Scanner<'_>| {
        position += 1;
        column(scanner, position)
    };
    let columns = scanner.sees("(").then(|| list(scanner, numbered_column)).transpose()?;
    let span = scanner.span_from(start);
    let has_body = scanner.eat(":-") || scanner.eat("-");
    let mut goal = match columns {
        Some(columns) if has_body => Goal::new(columns, body(scanner)?),
        Some(columns) => Goal::new(columns, Vec::new()),
        None if has_body => words::select_all(body(scanner)?),
        None => {
            return Err(scanner
                .expected("`(` or `-`")
                .with_hint("a query is written `?(X, Y) :- body .` or `?- body .`"));
        }
    };
    goal.span = span;
    modifiers(scanner, &mut goal)?;
    end_of_clause(scanner, &goal.body)?;
    Ok(goal)
}

fn column(scanner: &mut Scanner<'_>, position: usize) -> Result<Column> {
    let value = output(scanner)?;
    let name = if scanner.eat_keyword("as") {
        scanner.name().ok_or_else(|| scanner.expected("a column name"))?.to_owned()
    } else {
        words::column_name(&value, position)
    };
    Ok(Column { name, value })
}

/// An argument of a head.
fn output(scanner: &mut Scanner<'_>) -> Result<Output> {
    let start = scanner.mark();
    let Some(name) = scanner.name().filter(|_| scanner.sees("(")) else {
        scanner.rewind(start);
        return Ok(Output::Arg(arg(scanner)?));
    };
    let mut function = words::aggregate(name).ok_or_else(|| {
        Diagnostic::new(format!("`{name}` is not an aggregate"), &scanner.span_from(start))
            .with_hint("there are `count`, `sum`, `avg`, `min` and `max`")
    })?;
    scanner.expect("(")?;
    let inside = scanner.mark();
    if scanner.eat_keyword("distinct") && !scanner.sees(")") {
        if function != AggregateFunction::Count {
            return Err(Diagnostic::new(
                "only `count` takes `distinct`",
                &scanner.span_from(inside),
            )
            .with_hint("aggregate over a rule whose head holds just the values"));
        }
        function = AggregateFunction::CountDistinct;
    } else {
        scanner.rewind(inside);
    }
    let not_a_variable =
        scanner.expected("a variable").with_hint("an aggregate takes a named variable of the body");
    let Ok(Arg::Variable(variable)) = arg(scanner) else { return Err(not_a_variable) };
    scanner.expect(")")?;
    Ok(Output::Aggregate(Aggregate { function, variable }))
}

/// Reads `order by`, `limit` and `offset`, each at most once.
fn modifiers(scanner: &mut Scanner<'_>, goal: &mut Goal) -> Result<()> {
    let mut offset = None;
    loop {
        if goal.order.is_empty() && scanner.eat_keyword("order") {
            if !scanner.eat_keyword("by") {
                return Err(scanner.expected("`by`"));
            }
            goal.order.push(order_key(scanner, &goal.columns)?);
            while scanner.eat(",") {
                goal.order.push(order_key(scanner, &goal.columns)?);
            }
        } else if goal.limit.is_none() && scanner.eat_keyword("limit") {
            goal.limit = Some(row_count(scanner)?);
        } else if offset.is_none() && scanner.eat_keyword("offset") {
            offset = Some(row_count(scanner)?);
        } else {
            goal.offset = offset.unwrap_or(0);
            return Ok(());
        }
    }
}

fn order_key(scanner: &mut Scanner<'_>, columns: &[Column]) -> Result<OrderKey> {
    let start = scanner.mark();
    let descending = scanner.eat_keyword("desc");
    if (descending || scanner.eat_keyword("asc")) && scanner.eat("(") {
        let column = ordered_column(scanner, columns)?;
        scanner.expect(")")?;
        return Ok(OrderKey { column, descending });
    }
    scanner.rewind(start);
    let column = ordered_column(scanner, columns)?;
    if scanner.peek_name().is_some_and(|name| name.eq_ignore_ascii_case("desc")) {
        let hint = format!("write `desc({})`", columns[column].name);
        return Err(scanner.error("`desc` goes around its column").with_hint(hint));
    }
    Ok(OrderKey { column, descending: false })
}

/// The column that is next, by its name or else by what fills it.
fn ordered_column(scanner: &mut Scanner<'_>, columns: &[Column]) -> Result<usize> {
    let start = scanner.mark();
    let key = output(scanner)?;
    let name = match &key {
        Output::Arg(Arg::Variable(variable)) => Some(variable.name()),
        _ => None,
    };
    let named = columns.iter().position(|column| Some(&*column.name) == name);
    named.or_else(|| columns.iter().position(|column| column.value == key)).ok_or_else(|| {
        let names = columns.iter().map(|column| &*column.name);
        let hint = match name.filter(|name| name.len() > 2).and_then(|name| closest(name, names)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => "add it to the columns in `?(...)`".to_owned(),
        };
        let what = name.map_or_else(|| "this".to_owned(), |name| format!("`{name}`"));
        let message = format!("cannot order by {what}: it is not a column of the answer");
        Diagnostic::new(message, &scanner.span_from(start)).with_hint(hint)
    })
}

fn row_count(scanner: &mut Scanner<'_>) -> Result<u64> {
    let digits = crate::scan::number_at(scanner.rest()).map_or("", |(text, _)| text);
    let count = digits.parse().map_err(|_| scanner.expected("a whole number of rows"))?;
    scanner.advance(digits.len());
    Ok(count)
}

pub(super) fn end_of_clause(scanner: &mut Scanner<'_>, body: &[Literal]) -> Result<()> {
    if scanner.eat(".") {
        return Ok(());
    }
    let word = scanner.peek_name().unwrap_or_default().to_ascii_lowercase();
    let error = scanner.expected(if body.is_empty() { "`:-` or `.`" } else { "`,` or `.`" });
    Err(match &*word {
        "order" | "limit" | "offset" => error
            .with_hint("`order by`, `limit` and `offset` go at the end of the query, once each"),
        "and" => error.with_hint("a comma joins the literals of a body"),
        _ if word == "or" || scanner.sees(";") || scanner.sees("|") => {
            error.with_hint("for alternatives, write several rules with the same head")
        }
        _ if scanner.at_end() || scanner.sees("?") => missing_dot(scanner),
        _ if scanner.at_new_line() => missing_dot(scanner)
            .with_hint("end each clause with a dot, and put a comma between its literals"),
        _ => error,
    })
}

fn missing_dot(scanner: &Scanner<'_>) -> Diagnostic {
    Diagnostic::new("missing `.` after this", &scanner.gap())
        .with_hint("every directive, rule and query ends with a dot")
}
