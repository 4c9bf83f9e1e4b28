//! SPARQL's expressions in SQL.
//!
//! An expression is true, false or an error, and SQL's own `NOT` would turn a missing match into
//! `TRUE`. So a condition is translated for the outcome that is wanted, and `!` asks for the other:
//!
//! | Expression | Is true when | Is false when |
//! | --- | --- | --- |
//! | `?t < "m"` | `k.suffix = '' AND k.text < 'm'` | `k.suffix = '' AND k.text >= 'm'` |
//! | `A && B` | `A` and `B` are true | `A` or `B` is false |
//!
//! As a value, an error is null. What has no counterpart is declined, unless the database can call
//! qel's own evaluator, as SQLite can.

mod compare;
mod regex;
mod strings;

use qel_model::oxrdf::vocab::xsd;
use qel_model::{Arg, Expression, Function, Variable};

use super::block::{Conditions, QueryBlock};
use super::builtin::has_suffix;
use super::{Form, Target, Value};
use crate::dialect::{Domain, SqlTerm};
use crate::parameter;
use crate::term::{self, BLANK, Constant, IRI};

/// The functions that need no help from the dialect.
pub(crate) const FUNCTIONS: [&str; 25] = [
    "!",
    "&&",
    "||",
    "=",
    "<",
    "<=",
    ">",
    ">=",
    "IN",
    "BOUND",
    "SAMETERM",
    "IF",
    "COALESCE",
    "ISIRI",
    "ISBLANK",
    "ISLITERAL",
    "STR",
    "LANG",
    "DATATYPE",
    "LANGMATCHES",
    "STRLEN",
    "STRSTARTS",
    "STRENDS",
    "CONTAINS",
    "REGEX",
];
/// `LCASE` is translated only as the text that is searched, as in `CONTAINS(LCASE(?t), "logic")`.
pub(crate) const FUNCTIONS_IN_SEARCHES: [&str; 1] = ["LCASE"];
/// The functions that may let extra rows through on qel's own tables: see [`compare`].
pub(crate) const INEXACT_ON_STORE: [&str; 4] = ["<", "<=", ">", ">="];

pub(super) const FALSE: &str = "FALSE";
const TRUE: &str = "TRUE";

/// A value repeats its arguments, so nesting can double the SQL at each level.
const MAX_LENGTH: usize = 200_000;
/// SQLite nests an expression 1,000 deep, and each `OR` is a level.
const MAX_NODES: usize = 300;
/// JSON is read to a depth of 128, and a call takes three levels of it.
const MAX_DEPTH: usize = 40;

/// The translation of one expression into a block. Each method gives `None` where it has none.
pub(super) struct Expressions<'a> {
    block: &'a mut QueryBlock,
    target: &'a Target<'a>,
    /// The variables that are never literals, because they are a triple's subject or property.
    nodes: &'a [&'a Variable],
    /// Whether a condition may hold for more rows than it should.
    may_be_inexact: bool,
}

impl<'a> Expressions<'a> {
    pub(super) fn new(
        block: &'a mut QueryBlock,
        target: &'a Target<'a>,
        nodes: &'a [&'a Variable],
    ) -> Self {
        Self { block, target, nodes, may_be_inexact: false }
    }

    /// The SQL that keeps the rows for which `expression` is true.
    pub(super) fn filter(
        mut self,
        expression: &Expression,
        may_be_inexact: bool,
    ) -> Option<String> {
        self.may_be_inexact = may_be_inexact;
        (size(expression) <= MAX_NODES).then(|| self.condition(expression, true))?
    }

    /// The value that `expression` assigns.
    pub(super) fn assignment(mut self, expression: &Expression) -> Option<Value> {
        (size(expression) <= MAX_NODES).then(|| self.value(expression))?
    }

    /// The SQL that is true where the effective boolean value of `expression` is `wanted`.
    fn condition(&mut self, expression: &Expression, wanted: bool) -> Option<String> {
        let sql = self.native_condition(expression, wanted).or_else(|| {
            let negation = self.by_evaluator(&Expression::keyword("!", [expression.clone()]))?;
            Some(format!("{} = '{}'", negation.parts[0], !wanted))
        });
        sql.filter(|sql| sql.len() <= MAX_LENGTH)
    }

    fn native_condition(&mut self, expression: &Expression, wanted: bool) -> Option<String> {
        Some(match call(expression) {
            ("!", [operand]) => self.condition(operand, !wanted)?,
            (connective @ ("&&" | "||"), operands) => {
                let each = operands.iter().map(|it| self.condition(it, wanted));
                let each = each.collect::<Option<Vec<_>>>()?;
                if (connective == "&&") == wanted { all(each) } else { any(each) }
            }
            ("BOUND", [operand]) => {
                let is_bound = is_present(&self.value(operand)?);
                if wanted { is_bound } else { not(&is_bound) }
            }
            ("SAMETERM", [a, b]) => {
                let (a, b) = (self.value(a)?, self.value(b)?);
                self.same_term(&a, &b, wanted)
            }
            ("IN", [needle, list @ ..]) => {
                let each = list.iter().map(|item| self.comparison(needle, "=", item, wanted));
                let each = each.collect::<Option<Vec<_>>>()?;
                if wanted { any(each) } else { all(each) }
            }
            (operator @ ("=" | "<" | "<=" | ">" | ">="), [a, b]) => {
                self.comparison(a, operator, b, wanted)?
            }
            (test @ ("ISIRI" | "ISBLANK" | "ISLITERAL"), [operand]) => {
                let (is_present, term) = self.term(operand)?;
                let (suffixes, is_among): (&[_], _) = match test {
                    "ISIRI" => (&[IRI], wanted),
                    "ISBLANK" => (&[BLANK], wanted),
                    _ => (&[IRI, BLANK], !wanted),
                };
                all([is_present, holds(has_suffix(&term, suffixes, is_among))])
            }
            _ if self.target.has_evaluator => return None,
            (function @ ("LANGMATCHES" | "STRSTARTS" | "STRENDS" | "CONTAINS" | "REGEX"), args) => {
                let (is_defined, is_match) = self.string_test(function, args)?;
                all([is_defined, if wanted { is_match } else { not(&is_match) }])
            }
            _ => {
                let (is_present, term) = self.term(expression)?;
                all([is_present, effective_boolean_value(&term, wanted)?])
            }
        })
    }

    fn value(&mut self, expression: &Expression) -> Option<Value> {
        // A value is never approximate, whatever the condition around it.
        let may_be_inexact = std::mem::take(&mut self.may_be_inexact);
        let value = match expression {
            Expression::Variable(it) => {
                Some(self.block.value(&it.clone().into()).unwrap_or(Value::NULL))
            }
            Expression::Term(term) => self.block.value(&Arg::Term(term.clone())),
            Expression::Call(..) => {
                self.by_evaluator(expression).or_else(|| self.computed(expression))
            }
        };
        self.may_be_inexact = may_be_inexact;
        value.filter(|value| value.parts.iter().all(|part| part.len() <= MAX_LENGTH))
    }

    fn computed(&mut self, expression: &Expression) -> Option<Value> {
        let mut choices = Vec::new();
        match call(expression) {
            (function @ ("STR" | "LANG" | "DATATYPE" | "STRLEN"), [operand]) => {
                return self.string_function(function, operand);
            }
            ("COALESCE", options) => {
                for option in options {
                    let value = self.value(option)?;
                    choices.push((is_present(&value), value));
                }
            }
            ("IF", [test, then, otherwise]) => {
                for (wanted, result) in [(true, then), (false, otherwise)] {
                    choices.push((self.condition(test, wanted)?, self.value(result)?));
                }
            }
            ("STR" | "LANG" | "DATATYPE" | "STRLEN" | "IF", _) => return None,
            (function, _) if FUNCTIONS.contains(&function) => {
                let [yes, no] = [true, false].map(|wanted| self.condition(expression, wanted));
                let text = format!("CASE WHEN {} THEN 'true' WHEN {} THEN 'false' END", yes?, no?);
                return Some(Value {
                    nullable: true,
                    ..Value::text(text, &term::typed_suffix(xsd::BOOLEAN))
                });
            }
            _ => return None,
        }
        Some(self.first_of(choices))
    }

    /// The first value whose condition holds, or null.
    fn first_of(&mut self, mut choices: Vec<(String, Value)>) -> Value {
        choices.retain(|(condition, _)| condition != FALSE);
        // A constant takes the form of a column beside it, or else of an integer, so that the result stays typed.
        let column =
            choices.iter().map(|(_, it)| &it.form).find(|it| matches!(it, Form::Template(_)));
        let typed = column.cloned().unwrap_or(Value::integer(String::new()).form);
        for (_, value) in &mut choices {
            if let Form::Constant(constant) = &value.form
                && let Some(texts) = self.target.decompose(&typed, constant.term())
            {
                *value = typed
                    .compose(texts.iter().map(|it| parameter(it)).collect(), self.target.dialect);
            }
        }
        let form = choices.iter().fold(Form::Null, |form, (_, it)| form.widen(&it.form)).nullable();
        let mut parts = vec!["CASE".to_owned(); form.part_types().len()];
        for (condition, value) in &choices {
            for (part, result) in
                parts.iter_mut().zip(self.block.convert(self.target, value, &form))
            {
                *part += &format!(" WHEN {condition} THEN {result}");
            }
        }
        Value { form, parts: parts.into_iter().map(|part| part + " END").collect(), nullable: true }
    }

    /// The condition that `expression` is no error, and its term.
    fn term(&mut self, expression: &Expression) -> Option<(String, SqlTerm)> {
        let value = self.value(expression)?;
        Some((is_present(&value), self.block.as_term(self.target, &value)))
    }

    fn same_term(&mut self, a: &Value, b: &Value, wanted: bool) -> String {
        let is_same = holds(self.block.equality(self.target, a, b));
        if wanted { is_same } else { all([is_present(a), is_present(b), not(&is_same)]) }
    }

    fn by_evaluator(&mut self, expression: &Expression) -> Option<Value> {
        if !self.target.has_evaluator || is_volatile(expression) || depth(expression) > MAX_DEPTH {
            return None;
        }
        let mut variables = expression.variables();
        variables.sort();
        variables.dedup();
        let input =
            |variable: &Variable| Some(self.term(&Expression::Variable(variable.clone()))?.1);
        let inputs: Vec<_> = variables.into_iter().map(input).collect::<Option<_>>()?;
        let SqlTerm { text, suffix, .. } = self.target.dialect.evaluate(expression, &inputs)?;
        Some(Value { form: Form::Pair(Domain::Any), parts: vec![text, suffix], nullable: true })
    }
}

/// The keyword and the arguments of a call. Anything else has the empty keyword.
fn call(expression: &Expression) -> (&str, &[Expression]) {
    match expression {
        Expression::Call(Function::Keyword(keyword), args) => (keyword, args),
        _ => ("", &[]),
    }
}

fn size(expression: &Expression) -> usize {
    let Expression::Call(_, args) = expression else { return 1 };
    1 + args.iter().map(size).sum::<usize>()
}

fn depth(expression: &Expression) -> usize {
    let Expression::Call(_, args) = expression else { return 1 };
    1 + args.iter().map(depth).max().unwrap_or(0)
}

/// Whether its value depends on more than its arguments. SQL may evaluate it any number of times.
fn is_volatile(expression: &Expression) -> bool {
    let Expression::Call(_, args) = expression else { return false };
    matches!(call(expression).0, "RAND" | "NOW" | "UUID" | "STRUUID" | "BNODE")
        || args.iter().any(is_volatile)
}

/// For booleans and strings. A number's would need its value.
fn effective_boolean_value(term: &SqlTerm, wanted: bool) -> Option<String> {
    match term.fixed_suffix()? {
        term::STRING => Some(format!("{} {} ''", term.text, if wanted { "<>" } else { "=" })),
        suffix if suffix == term::typed_suffix(xsd::BOOLEAN) => Some(is_boolean(term, wanted)),
        suffix => term::is_untyped(suffix).then(|| FALSE.to_owned()),
    }
}

fn is_boolean(term: &SqlTerm, wanted: bool) -> String {
    let boolean =
        SqlTerm::of_constant(&Constant::from_parts("", &term::typed_suffix(xsd::BOOLEAN)));
    all([
        same_suffix(term, &boolean),
        format!("{} IN ('{wanted}', '{}')", term.text, u8::from(wanted)),
    ])
}

fn same_suffix(a: &SqlTerm, b: &SqlTerm) -> String {
    match a.fixed_suffix().zip(b.fixed_suffix()) {
        Some((a, b)) => (if a == b { TRUE } else { FALSE }).to_owned(),
        None => format!("{} = {}", a.suffix, b.suffix),
    }
}

fn is_present(value: &Value) -> String {
    holds((value.form != Form::Null).then(|| value.not_null().into_iter().collect()))
}

fn holds(conditions: Option<Conditions>) -> String {
    conditions.map_or(FALSE.to_owned(), all)
}

fn all(conditions: impl IntoIterator<Item = String>) -> String {
    connect(conditions, " AND ", TRUE, FALSE)
}

fn any(conditions: impl IntoIterator<Item = String>) -> String {
    connect(conditions, " OR ", FALSE, TRUE)
}

fn connect(
    conditions: impl IntoIterator<Item = String>,
    connective: &str,
    neutral: &str,
    decisive: &str,
) -> String {
    let conditions: Vec<_> = conditions.into_iter().filter(|it| it != neutral).collect();
    match &conditions[..] {
        _ if conditions.iter().any(|it| it == decisive) => decisive.to_owned(),
        [] => neutral.to_owned(),
        [only] => only.clone(),
        _ => format!("({})", conditions.join(connective)),
    }
}

/// True also where `condition` is null.
fn not(condition: &str) -> String {
    match condition {
        TRUE => FALSE.to_owned(),
        FALSE => TRUE.to_owned(),
        _ => format!("({condition}) IS NOT TRUE"),
    }
}
