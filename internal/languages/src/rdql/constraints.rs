//! Lowers the expressions after `AND`.
//!
//! Tests become QEL's built-ins, which sources can take. Arithmetic over variables cannot: it must
//! read untyped text as a number, so it becomes a SPARQL expression.

use std::collections::BTreeSet;

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{self, NamedNodeRef, Term};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Diagnostic, Expression, Function, Limit, Literal, Operand,
    Predicate, Rule, Span,
};

use super::lower::Names;
use super::parse::symbol;
use super::tree::{Expr, Kind, Operator, Value};
use crate::growth::bytes;
use crate::scan::Result;
use crate::words::{self};

pub(super) struct Constraints<'a> {
    patterns: &'a [Literal],
    names: &'a mut Names,
    rules: Vec<Rule>,
    /// The tests lowered so far. Comparing truth values lowers each of them twice.
    tests: usize,
}

impl<'a> Constraints<'a> {
    /// The literals that hold when all `constraints` do, and the rules that they call.
    pub(super) fn lower(
        constraints: &[Expr],
        patterns: &'a [Literal],
        names: &'a mut Names,
    ) -> Result<(Vec<Literal>, Vec<Rule>)> {
        let mut lowering = Self { patterns, names, rules: Vec::new(), tests: 0 };
        Ok((lowering.all(constraints, true)?, lowering.rules))
    }

    /// The literals that hold when each of `exprs` has the `wanted` truth.
    fn all(&mut self, exprs: &[Expr], wanted: bool) -> Result<Vec<Literal>> {
        let each = exprs.iter().map(|expr| self.test(expr, wanted));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }

    fn test(&mut self, expr: &Expr, wanted: bool) -> Result<Vec<Literal>> {
        self.tests += 1;
        expr.span.check(Limit::Clause, self.tests)?;
        let rules_before = self.rules.len();
        let literals = self.lower_test(expr, wanted)?;
        // Each new rule holds all the patterns.
        let copied = if self.rules.len() > rules_before { bytes(self.patterns) } else { 0 };
        self.names.growth.add(bytes(&literals) + copied, &expr.span)?;
        Ok(literals)
    }

    fn lower_test(&mut self, expr: &Expr, wanted: bool) -> Result<Vec<Literal>> {
        let (literals, truth) = match &expr.kind {
            Kind::Not(operand) => return self.test(operand, !wanted),
            Kind::All(operands) => (self.all(operands, true)?, true),
            Kind::Any(operands) => (self.all(operands, false)?, false),
            Kind::Binary(Operator::SameText | Operator::Compare(Builtin::Equals), sides)
                if sides.iter().any(Expr::is_test) =>
            {
                let cases = [self.all(&sides[..], true)?, self.all(&sides[..], false)?];
                (cases.map(|case| self.not(case)).concat(), false)
            }
            _ => (self.simple(expr)?, true),
        };
        Ok(if truth == wanted { literals } else { self.not(literals) })
    }

    fn simple(&mut self, expr: &Expr) -> Result<Vec<Literal>> {
        let span = &expr.span;
        match &expr.kind {
            Kind::Value(Value::Boolean(value)) => Ok(constant(*value)),
            Kind::Value(Value::Variable(_)) => {
                self.text_test(Builtin::StringValue, expr, "true", span)
            }
            Kind::Matches(subject, pattern) => {
                self.text_test(Builtin::Regex, subject, pattern, span)
            }
            Kind::Binary(Operator::HasLanguage, sides) => self.has_language(sides, span),
            Kind::Binary(Operator::Compare(builtin), sides) => self.compare(*builtin, sides, span),
            Kind::Binary(Operator::SameText, sides) => {
                let [left, right] = &**sides;
                let against_text = [(left, right), (right, left)]
                    .into_iter()
                    .find_map(|(subject, other)| Some((subject, plain_text(other)?)))
                    .filter(|(subject, _)| matches!(subject.kind, Kind::Value(_)));
                match against_text {
                    Some((subject, text)) => {
                        self.text_test(Builtin::StringValue, subject, text, span)
                    }
                    None => self.compare(Builtin::Equals, sides, span),
                }
            }
            _ => Err(Diagnostic::new("this is neither true nor false", span)
                .with_hint("compare it with something, as in `?n + 1 > 3`")),
        }
    }

    fn text_test(
        &self,
        builtin: Builtin,
        subject: &Expr,
        text: &str,
        span: &Span,
    ) -> Result<Vec<Literal>> {
        let Some(subject) = self.arg(subject)? else { return Ok(constant(false)) };
        Ok(vec![call(builtin, subject, oxrdf::Literal::from(text), span)])
    }

    /// `en` is also the language of `en-gb`.
    fn has_language(&mut self, [subject, range]: &[Expr; 2], span: &Span) -> Result<Vec<Literal>> {
        let range = plain_text(range)
            .ok_or_else(|| Diagnostic::new("expected a language, such as \"en\"", &range.span))?;
        let Some(subject) = self.arg(subject)? else { return Ok(constant(false)) };
        let mut pattern = "^".to_owned();
        range.to_lowercase().chars().for_each(|c| words::push_regex_char(&mut pattern, c));
        let tag = self.names.fresh_variable();
        Ok(vec![
            call(Builtin::Language, subject, tag.clone(), span),
            call(Builtin::Regex, tag, oxrdf::Literal::from(pattern + "(-|$)"), span),
        ])
    }

    fn compare(
        &mut self,
        builtin: Builtin,
        sides: &[Expr; 2],
        span: &Span,
    ) -> Result<Vec<Literal>> {
        let nulls = sides.iter().filter(|it| matches!(it.kind, Kind::Value(Value::Null))).count();
        if nulls > 0 {
            return Ok(constant(nulls == 2 && builtin == Builtin::Equals));
        }
        if let (Some(left), Some(right)) = (self.operand(&sides[0])?, self.operand(&sides[1])?) {
            return Ok(vec![call(builtin, left, right, span)]);
        }
        let mut steps = Vec::new();
        let sides = [self.number(&sides[0], &mut steps)?, self.number(&sides[1], &mut steps)?];
        let keyword = symbol(builtin).filter(|_| builtin != Builtin::Equals).unwrap_or("=");
        steps.push(Literal::Condition(Expression::keyword(keyword, sides)));
        Ok(steps)
    }

    /// `expr` as the operand of a built-in: a term, a variable, or arithmetic on numeric constants.
    fn operand(&self, expr: &Expr) -> Result<Option<Operand>> {
        match expr.kind {
            Kind::Value(_) => Ok(self.arg(expr)?.map(Operand::Arg)),
            _ => Ok(constant_arithmetic(expr)),
        }
    }

    /// `expr` as a numeric expression. A value that is used twice gets an assignment in `steps`.
    fn number(&mut self, expr: &Expr, steps: &mut Vec<Literal>) -> Result<Expression> {
        match &expr.kind {
            Kind::Value(Value::Number(number)) => Ok(Expression::Term(number.clone().into())),
            Kind::Binary(Operator::Compute(operator), sides) => {
                let sides = [self.number(&sides[0], steps)?, self.number(&sides[1], steps)?];
                Ok(Expression::keyword(&operator.symbol().to_string(), sides))
            }
            Kind::Binary(Operator::Remainder, sides) => {
                let (a, b) = (self.assigned(&sides[0], steps)?, self.assigned(&sides[1], steps)?);
                let quotient = cast(xsd::INTEGER, Expression::keyword("/", [a.clone(), b.clone()]));
                Ok(Expression::keyword("-", [a, Expression::keyword("*", [b, quotient])]))
            }
            _ => match self.arg(expr)? {
                Some(Arg::Variable(variable)) => Ok(as_number(Expression::Variable(variable))),
                Some(Arg::Term(term @ Term::Literal(_))) => Ok(as_number(Expression::Term(term))),
                _ => Err(Diagnostic::new("this is not a number", &expr.span)),
            },
        }
    }

    fn assigned(&mut self, expr: &Expr, steps: &mut Vec<Literal>) -> Result<Expression> {
        let (value, variable) = (self.number(expr, steps)?, self.names.fresh_variable());
        steps.push(Literal::Assign(variable.clone(), value));
        Ok(Expression::Variable(variable))
    }

    fn arg(&self, expr: &Expr) -> Result<Option<Arg>> {
        match &expr.kind {
            Kind::Value(value) => self.names.arg(value),
            _ => Err(Diagnostic::new("expected a variable or a constant here", &expr.span)),
        }
    }

    /// The literals that hold when `literals` do not.
    fn not(&mut self, mut literals: Vec<Literal>) -> Vec<Literal> {
        let is_computed = |it: &Literal| matches!(it, Literal::Condition(_) | Literal::Assign(..));
        if let Some((Literal::Condition(condition), steps)) = literals.split_last_mut()
            && steps.iter().all(|step| matches!(step, Literal::Assign(..)))
        {
            let no = Expression::Term(oxrdf::Literal::from(false).into());
            let truth = Expression::keyword("COALESCE", [condition.clone(), no]);
            *condition = Expression::keyword("!", [truth]);
            return literals;
        }
        if literals.iter().any(is_computed) {
            literals = vec![self.as_call(literals)];
        }
        vec![Literal::Not(literals)]
    }

    /// An expression cannot stand under a `not`, but the call of a rule that holds it can.
    fn as_call(&mut self, literals: Vec<Literal>) -> Literal {
        let bound: BTreeSet<_> = self.patterns.iter().flat_map(Literal::variables).collect();
        let used: BTreeSet<_> = literals.iter().flat_map(Literal::variables).collect();
        let head: Vec<_> = bound.intersection(&used).map(|&it| it.clone()).collect();
        let predicate = Predicate::named(format!("constraint {}", self.rules.len() + 1));
        let body = [self.patterns, &literals].concat();
        self.rules.push(Rule::new(predicate.clone(), head.clone(), body));
        Atom::new(predicate, head).into()
    }
}

fn call(builtin: Builtin, a: impl Into<Operand>, b: impl Into<Operand>, span: &Span) -> Literal {
    BuiltinCall::new(builtin, a, b).at(span.clone()).into()
}

fn constant(truth: bool) -> Vec<Literal> {
    if truth { Vec::new() } else { vec![Literal::Not(Vec::new())] }
}

/// The text of a string without a tag, or of a bare boolean.
fn plain_text(expr: &Expr) -> Option<&str> {
    match &expr.kind {
        Kind::Value(Value::Text(text)) if text.language().is_none() => Some(text.value()),
        Kind::Value(Value::Boolean(value)) => Some(if *value { "true" } else { "false" }),
        _ => None,
    }
}

fn constant_arithmetic(expr: &Expr) -> Option<Operand> {
    match &expr.kind {
        Kind::Value(Value::Number(number)) => Some(number.clone().into()),
        Kind::Binary(Operator::Compute(operator), sides) => {
            let (left, right) = (constant_arithmetic(&sides[0])?, constant_arithmetic(&sides[1])?);
            Some(Operand::Arithmetic(*operator, left.into(), right.into()))
        }
        _ => None,
    }
}

/// `term` if it is a number, or else the number that its text spells.
fn as_number(term: Expression) -> Expression {
    let spelled = cast(xsd::DECIMAL, Expression::keyword("STR", [term.clone()]));
    Expression::keyword("IF", [Expression::keyword("ISNUMERIC", [term.clone()]), term, spelled])
}

fn cast(datatype: NamedNodeRef<'_>, value: Expression) -> Expression {
    Expression::Call(Function::Iri(datatype.into_owned()), vec![value])
}
