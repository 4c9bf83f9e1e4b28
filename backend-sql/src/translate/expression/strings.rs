//! SPARQL's functions on strings.

use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Builtin, Expression};

use super::{Expressions, FALSE, all, any, call, holds, regex};
use crate::dialect::SqlTerm;
use crate::parameter;
use crate::term::{Constant, STRING};
use crate::translate::Value;
use crate::translate::builtin::{accessor, is_literal};

impl Expressions<'_> {
    /// `STR`, `LANG`, `DATATYPE` or `STRLEN`.
    pub(super) fn string_function(
        &mut self,
        function: &str,
        operand: &Expression,
    ) -> Option<Value> {
        let (is_present, term) = self.term(operand)?;
        let (is_defined, value) = match function {
            "STRLEN" => (
                is_string(&term),
                Value::integer(format!("CHAR_LENGTH({})", self.unescaped(&term.text))),
            ),
            "LANG" => {
                let tag =
                    format!("CASE WHEN {0} LIKE '@%' THEN SUBSTR({0}, 2) ELSE '' END", term.suffix);
                (holds(is_literal(&term)), Value::text(tag, STRING))
            }
            _ => {
                let builtin =
                    if function == "STR" { Builtin::StringValue } else { Builtin::DataType };
                let Some((conditions, value)) = accessor(builtin, &term) else {
                    return Some(Value::NULL);
                };
                (all(conditions), value)
            }
        };
        let condition = all([is_present, is_defined]);
        Some(if condition == all([]) { value } else { self.first_of(vec![(condition, value)]) })
    }

    /// For a test of a string against a constant: the condition that it is no error, and the test.
    pub(super) fn string_test(
        &mut self,
        function: &str,
        args: &[Expression],
    ) -> Option<(String, String)> {
        let (subject, pattern, flags) = match args {
            [subject, pattern] => (subject, constant_string(pattern)?, ""),
            [subject, pattern, flags] if function == "REGEX" => {
                (subject, constant_string(pattern)?, constant_string(flags)?)
            }
            _ => return None,
        };
        let (subject, builtin) = match call(subject) {
            ("LCASE", [inner]) if function != "REGEX" && pattern == pattern.to_lowercase() => {
                (inner, Builtin::Ilike)
            }
            _ => (subject, Builtin::Like),
        };
        let (is_present, term) = self.term(subject)?;
        let (dialect, escaped) =
            (self.target.dialect, pattern.replace('\\', r"\\").replace('%', r"\%"));
        let like = |text: &str, pattern: String| {
            dialect.matches(
                text,
                builtin,
                &SqlTerm::of_constant(&Constant::from_parts(&pattern, STRING)),
            )
        };
        let is_match = match function {
            "STRSTARTS" => like(&term.text, format!("{escaped}%"))?,
            "STRENDS" => like(&term.text, format!("%{escaped}"))?,
            "CONTAINS" => like(&term.text, format!("%{escaped}%"))?,
            "REGEX" => {
                dialect.has_shape(&self.unescaped(&term.text), &regex::shape(pattern, flags)?)
            }
            _ if builtin == Builtin::Ilike => return None,
            _ => {
                let is_plain = match term.fixed_suffix() {
                    Some(suffix) => holds(suffix.is_empty().then(Vec::new)),
                    None => format!("{} = ''", term.suffix),
                };
                return Some((
                    all([is_present, is_plain]),
                    self.language_matches(&term.text, pattern)?,
                ));
            }
        };
        Some((all([is_present, is_string(&term)]), is_match))
    }

    fn language_matches(&self, tag: &str, range: &str) -> Option<String> {
        if range == "*" {
            return Some(format!("{tag} <> ''"));
        }
        let letter = |it: char| match it {
            _ if it.is_ascii_alphabetic() => {
                Some(format!("[{}{}]", it.to_ascii_lowercase(), it.to_ascii_uppercase()))
            }
            _ => (it.is_ascii_digit() || it == '-').then(|| it.to_string()),
        };
        let letters: String = range.chars().map(letter).collect::<Option<_>>()?;
        Some(self.target.dialect.has_shape(tag, &format!("{letters}(-%)?")))
    }

    /// `text` with one character for each that the store has had to escape as two.
    fn unescaped(&self, text: &str) -> String {
        if !self.target.escapes_nul {
            return text.to_owned();
        }
        let replace = |text, character| {
            format!("REPLACE({text}, {}, {})", parameter(character), parameter("\u{2}"))
        };
        ["\0", "\u{1}"].into_iter().fold(text.to_owned(), replace)
    }
}

/// The condition that `term` is a string, with or without a language.
fn is_string(term: &SqlTerm) -> String {
    match term.fixed_suffix() {
        Some(suffix) if suffix.is_empty() || suffix.starts_with('@') => all([]),
        Some(_) => FALSE.to_owned(),
        None => any([format!("{} = ''", term.suffix), format!("{} LIKE '@%'", term.suffix)]),
    }
}

fn constant_string(expression: &Expression) -> Option<&str> {
    match expression {
        Expression::Term(Term::Literal(it)) if it.datatype() == xsd::STRING => Some(it.value()),
        _ => None,
    }
}
