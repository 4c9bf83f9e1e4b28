//! Conditions and assignments, which came from SPARQL or RDQL, as `FILTER` and `BIND`.
//!
//! A standard server is sent them as they are, unless the result would show how that server spells
//! a computed number. Virtuoso has no type errors, so it is sent only a
//! superset of a condition's comparisons with numbers and times.

use std::cmp::Ordering;

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Expression, Function, Variable};

use super::scope::{Node, Scope};
use super::terms::is_string;
use super::{Translator, decline};
use crate::dialect::Dialect;

/// The functions whose value shows how an argument is spelled, which a server may not keep.
const SHOWS_SPELLING: [&str; 6] = ["COALESCE", "DATATYPE", "IF", "SAMETERM", "STR", "STRDT"];

/// The functions whose value is a number that servers spell differently: `2` or `2.0`, `7` or `07`.
const SPELLED_BY_SERVER: [&str; 13] = [
    "+", "-", "*", "/", "ABS", "CEIL", "FLOOR", "ROUND", "MONTH", "DAY", "HOURS", "MINUTES",
    "SECONDS",
];

impl Translator<'_> {
    /// The filter for `condition`, or none if every row must be let through. To a condition, a
    /// variable that is not bound yet stays unbound.
    pub(super) fn condition(
        &mut self,
        condition: &Expression,
        scope: &Scope,
    ) -> Result<Option<String>> {
        if self.dialect == Dialect::Virtuoso && scope.depth == 0 {
            return Ok(self.superset(condition, scope));
        }
        self.unless_virtuoso("a condition in a rule or under a `not`")?;
        let text = self.expression(condition, false, scope)?;
        Ok(Some(if scope.negated { format!("COALESCE(!(!({text})), false)") } else { text }))
    }

    /// The `BIND` that gives `variable` the `value`.
    pub(super) fn assignment(
        &mut self,
        variable: &Variable,
        value: &Expression,
        scope: &mut Scope,
    ) -> Result<String> {
        self.unless_virtuoso("a computed value")?;
        let value = self.expression(value, true, scope)?;
        match self.variable_node(variable, scope) {
            Node::Variable(name)
                if !scope.outside.contains(&name) && scope.bound.insert(name.clone()) =>
            {
                scope.nullable.insert(name.clone());
                Ok(format!("BIND ({value} AS {name})"))
            }
            _ => decline("an assignment to a variable that has a value"),
        }
    }

    /// Operators get their parentheses always, so that no precedence has to be known.
    fn expression(
        &mut self,
        expression: &Expression,
        shows_spelling: bool,
        scope: &Scope,
    ) -> Result<String> {
        let (function, args) = match expression {
            Expression::Call(function, args) => (function, args),
            Expression::Term(term) => return self.constant_operand(term, shows_spelling),
            Expression::Variable(variable) => {
                return match scope.nodes.get(variable) {
                    Some(Node::Term(term)) => self.constant_operand(term, shows_spelling),
                    Some(Node::Variable(name)) if scope.bound.contains(name) => Ok(name.clone()),
                    _ => Ok(self.fresh("unbound")),
                };
            }
        };
        let keyword = if let Function::Keyword(keyword) = function { &**keyword } else { "" };
        if shows_spelling
            && self.dialect != Dialect::Document
            && SPELLED_BY_SERVER.contains(&keyword)
        {
            return decline("the spelling of a computed number");
        }
        // What `IF` and `COALESCE` pass on shows its spelling only where they do.
        let passes_on = matches!(keyword, "IF" | "COALESCE");
        let args_show_spelling =
            SHOWS_SPELLING.contains(&keyword) && (shows_spelling || !passes_on);
        let args: Vec<_> = args
            .iter()
            .map(|arg| self.expression(arg, args_show_spelling, scope))
            .collect::<Result<_>>()?;
        Ok(match (function, keyword, &args[..]) {
            (Function::Iri(iri), ..) => {
                format!("{}({})", self.terms.iri(iri.as_ref()), args.join(", "))
            }
            (_, "BOUND", [constant]) if !constant.starts_with('?') => "(1 = 1)".to_owned(),
            (_, "IN", [needle, list @ ..]) => format!("({needle} IN ({}))", list.join(", ")),
            // Jena gives a blank node a text, where the standard has an error.
            (_, "STR", [x]) if self.dialect == Dialect::Standard && x.starts_with('?') => {
                format!("STR(IF(isBlank({x}), {}, {x}))", self.fresh("unbound"))
            }
            (_, "SAMETERM", [a, b]) => self.terms.are_same(a, b),
            _ if keyword.starts_with(char::is_alphabetic) => {
                format!("{keyword}({})", args.join(", "))
            }
            (.., [operand]) => format!("({keyword}({operand}))"),
            _ => format!("({})", args.join(&format!(" {keyword} "))),
        })
    }

    fn constant_operand(&mut self, term: &Term, shows_spelling: bool) -> Result<String> {
        if let Term::Literal(literal) = term
            && literal.datatype() == xsd::BOOLEAN
            && matches!(literal.value(), "true" | "false")
        {
            return Ok(literal.value().to_owned());
        }
        let is_safe = !shows_spelling || self.terms.is_kept(term.as_ref());
        match is_safe.then(|| self.terms.spelling(term)).flatten() {
            Some(text) => Ok(text),
            None => decline(&format!("the constant {term} in this expression")),
        }
    }

    /// A filter that passes at least the rows for which `condition` is true.
    fn superset(&mut self, condition: &Expression, scope: &Scope) -> Option<String> {
        let Expression::Call(Function::Keyword(keyword), args) = condition else { return None };
        if matches!(&**keyword, "&&" | "||") {
            let parts = args.iter().map(|arg| self.superset(arg, scope));
            let parts: Vec<_> = match &**keyword {
                "&&" => parts.flatten().collect(),
                _ => parts.collect::<Option<_>>()?,
            };
            return (!parts.is_empty())
                .then(|| format!("({})", parts.join(&format!(" {keyword} "))));
        }
        let (variable, bound, is_mirrored) = match &args[..] {
            [Expression::Variable(x), Expression::Term(Term::Literal(bound))] => (x, bound, false),
            [Expression::Term(Term::Literal(bound)), Expression::Variable(x)] => (x, bound, true),
            _ => return None,
        };
        let sides: &[Ordering] = match &**keyword {
            _ if is_string(bound.as_ref()) => return None,
            "<" | "<=" => &[Ordering::Less],
            ">" | ">=" => &[Ordering::Greater],
            "=" => &[Ordering::Less, Ordering::Greater],
            _ => return None,
        };
        let name =
            scope.nodes.get(variable)?.variable().filter(|name| scope.bound.contains(*name))?;
        let test = |&side: &Ordering| {
            self.bounded(name, if is_mirrored { side.reverse() } else { side }, bound)
        };
        let tests: Vec<_> = sides.iter().map(test).collect::<Option<_>>()?;
        Some(format!("({})", tests.join(" && ")))
    }
}
