//! Comparisons.
//!
//! QEL reads untyped digits as numbers, takes a time without a zone as UTC, and has numbers of any
//! size. No server does all that, so `<` and its kin ask for a superset, and `=` is exact or declined.

use std::cmp::Ordering;

use oxsdatatypes::{Date, DateTime, DayTimeDuration};
use qel_backend::Result;
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{Literal, Term};
use qel_model::value::Number;
use qel_model::{Builtin, BuiltinCall, Operand};

use super::scope::{Node, Scope};
use super::terms::{is_string, quote};
use super::{Translator, decline};
use crate::dialect::Dialect;

/// Matches the untyped strings that are numbers. The second test stops `$` from passing a line end.
fn is_plain_number(x: &str) -> String {
    format!(r#"REGEX({x}, "^[+-]?[0-9]+([.][0-9]+)?$") && !CONTAINS({x}, "\n")"#)
}

impl Translator<'_> {
    /// The filter for a comparison, or none if every row must be let through.
    pub(super) fn comparison(
        &mut self,
        call: &BuiltinCall,
        scope: &mut Scope,
    ) -> Result<Option<String>> {
        let sides = self.operand(&call.left, scope).zip(self.operand(&call.right, scope));
        let exact = sides.as_ref().filter(|_| call.builtin == Builtin::Equals);
        if let Some(filter) = exact.and_then(|(left, right)| self.equals(left, right, scope)) {
            return Ok(Some(filter));
        }
        match sides {
            Some((left, right))
                if call.builtin != Builtin::Equals
                    && self.dialect != Dialect::Document
                    && !scope.negated =>
            {
                let is_less = matches!(call.builtin, Builtin::LessThan | Builtin::LessOrEqual);
                let (low, high) = if is_less { (left, right) } else { (right, left) };
                Ok(self.at_most(&low, &high))
            }
            _ => self.operator(call, scope).map(Some),
        }
    }

    /// The exact filter for `left = right`, if there is one.
    fn equals(&mut self, left: &Node, right: &Node, scope: &Scope) -> Option<String> {
        match (left, right) {
            (Node::Variable(x), Node::Variable(_)) => (scope.is_resource(left)
                || scope.is_resource(right))
            .then(|| match right {
                Node::Variable(y) if self.dialect == Dialect::Standard => format!("({x} = {y})"),
                _ => self.is_same(x, right),
            }),
            (Node::Variable(x), Node::Term(term)) | (Node::Term(term), Node::Variable(x)) => {
                match term {
                    Term::Literal(literal) if has_value(literal) => self.equals_number(x, literal),
                    _ => Some(self.terms.is_term(x, term)),
                }
            }
            (Node::Term(_), Node::Term(_)) => None,
        }
    }

    /// A short integer or decimal can only equal numbers that every server holds exactly.
    fn equals_number(&mut self, x: &str, number: &Literal) -> Option<String> {
        let value = number.value();
        let is_short = value.len() <= 15 && Number::from_plain_text(value).is_some();
        let untyped = match number.datatype() {
            _ if !is_short || self.dialect == Dialect::Virtuoso => return None,
            xsd::STRING => format!("{x} = {}", quote(value)),
            xsd::INTEGER | xsd::DECIMAL => {
                format!("{} && {}({x}) = {value}", is_plain_number(x), self.terms.iri(xsd::DECIMAL))
            }
            _ => return None,
        };
        Some(format!("COALESCE({x} = {value} || {untyped}, false)"))
    }

    /// A filter that passes at least the rows in which `low <= high`.
    fn at_most(&mut self, low: &Node, high: &Node) -> Option<String> {
        match (low, high) {
            (Node::Variable(a), Node::Variable(b)) => (self.dialect != Dialect::Virtuoso)
                .then(|| format!("!(isNumeric({a}) && isNumeric({b}) && {a} > {b})")),
            (Node::Variable(x), Node::Term(Term::Literal(bound))) => {
                self.bounded(x, Ordering::Less, bound)
            }
            (Node::Term(Term::Literal(bound)), Node::Variable(x)) => {
                self.bounded(x, Ordering::Greater, bound)
            }
            _ => None,
        }
    }

    /// A filter that passes at least the values of `x` that equal `bound` or are on its `side`.
    pub(super) fn bounded(&mut self, x: &str, side: Ordering, bound: &Literal) -> Option<String> {
        let operator = if side.is_lt() { "<=" } else { ">=" };
        if let Some(time) = widened_time(bound, side) {
            return Some(format!("COALESCE({x} {operator} {}, true)", self.terms.spelling(&time)?));
        }
        if is_string(bound.as_ref()) && Number::from_plain_text(bound.value()).is_none() {
            // Beyond ASCII, servers that sort by UTF-16 disagree with code points.
            return (bound.value().is_ascii())
                .then(|| format!("(STR({x}) {operator} {})", quote(bound.value())));
        }
        let number = Number::from_literal(bound.as_ref())?.to_f64();
        let limit = if number.fract() == 0.0 && number.abs() < 1e7 {
            number.to_string()
        } else {
            // The margin covers a comparison in single precision.
            let margin = number.abs() * 1e-6 + 1e-30;
            format!("{:.7e}", if side.is_lt() { number + margin } else { number - margin })
        };
        (number.abs() < 1e30).then(|| match self.dialect {
            Dialect::Virtuoso => format!("(!isNumeric({x}) || {x} {operator} {limit})"),
            _ => format!("COALESCE({}({x}) {operator} {limit}, true)", self.terms.iri(xsd::DOUBLE)),
        })
    }

    /// SPARQL's own operator, for a document.
    fn operator(&mut self, call: &BuiltinCall, scope: &mut Scope) -> Result<String> {
        self.approximate("comparing untyped numbers, tagged strings and times without a zone")?;
        let operator = match call.builtin {
            Builtin::LessThan => "<",
            Builtin::GreaterThan => ">",
            Builtin::LessOrEqual => "<=",
            Builtin::GreaterOrEqual => ">=",
            _ => "=",
        };
        let (left, right) =
            (self.arithmetic(&call.left, scope)?, self.arithmetic(&call.right, scope)?);
        let comparison = format!("{left} {operator} {right}");
        Ok(if scope.negated {
            format!("COALESCE({comparison}, false)")
        } else {
            format!("({comparison})")
        })
    }

    fn arithmetic(&mut self, operand: &Operand, scope: &mut Scope) -> Result<String> {
        if let Operand::Arithmetic(operator, left, right) = operand {
            let (left, right) = (self.arithmetic(left, scope)?, self.arithmetic(right, scope)?);
            return Ok(format!("({left} {} {right})", operator.symbol()));
        }
        self.operand(operand, scope)
            .map_or_else(|| decline("`_` in a comparison"), |node| self.value(&node))
    }
}

/// Whether `literal` may equal a term other than itself.
fn has_value(literal: &Literal) -> bool {
    match literal.datatype() {
        xsd::STRING => Number::from_plain_text(literal.value()).is_some(),
        xsd::DATE | xsd::DATE_TIME => true,
        _ => Number::from_literal(literal.as_ref()).is_some(),
    }
}

/// `time`, moved away from `side` by more than any two time zones differ.
fn widened_time(time: &Literal, side: Ordering) -> Option<Literal> {
    let shift = DayTimeDuration::new(-(side as i64) * 2 * 24 * 3600);
    let text = match time.datatype() {
        xsd::DATE => {
            time.value().parse::<Date>().ok()?.checked_add_day_time_duration(shift)?.to_string()
        }
        xsd::DATE_TIME => {
            time.value().parse::<DateTime>().ok()?.checked_add_day_time_duration(shift)?.to_string()
        }
        _ => return None,
    };
    Some(Literal::new_typed_literal(text, time.datatype()))
}
