//! Terms that are made of fixed text and column values, such as `<x:book/{id}>`.
//!
//! Such a term is compared through its columns, so that the tables' own indexes serve:
//!
//! | `<x:book/{id}>` is compared with | Condition |
//! | --- | --- |
//! | `<x:book/7>` | `id = 7` |
//! | `<x:book/{sequel}>` | `id = sequel` |
//! | `<x:film/{id}>`, `<x:book/07>` | never true |

use percent_encoding::percent_decode_str;
use qel_model::EncodedTerm;
use qel_model::value::Number;

use crate::dialect::{Dialect, SqlTerm, SqlType, TermInfo, TypedValue};
use crate::parameter;
use crate::term::{self, BLANK};

/// Makes a term of column values. Different values always give different terms.
///
/// A blank node's label is `b` and the spelling in hexadecimal, because a label cannot be any text.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Template {
    pub(crate) suffix: String,
    /// The text before, between and after the columns.
    pub(crate) texts: Vec<String>,
    pub(crate) columns: Vec<SqlType>,
    /// Whether the columns' values are percent-encoded.
    pub(crate) encodes: bool,
}

impl Template {
    /// The term whose text is one column.
    pub(crate) fn of_column(sql_type: SqlType, suffix: &str) -> Self {
        let texts = vec![String::new(); 2];
        Self { suffix: suffix.to_owned(), texts, columns: vec![sql_type], encodes: false }
    }

    /// This template and its `values`, or, if different values could spell the same term, one that
    /// takes all from the first column to the last as a single value.
    pub(crate) fn unambiguous(
        mut self,
        values: Vec<String>,
        dialect: &dyn Dialect,
    ) -> (Self, Vec<String>) {
        if (1..self.columns.len()).all(|index| self.boundary(index).is_some()) {
            return (self, values);
        }
        let ends = [0, self.columns.len()].map(|index| std::mem::take(&mut self.texts[index]));
        let middle = self.text_expression(&values, dialect);
        (Self { texts: ends.into(), ..Self::of_column(SqlType::Text, &self.suffix) }, vec![middle])
    }

    /// The type of the one column that the term is the natural literal of.
    pub(crate) fn natural_type(&self) -> Option<SqlType> {
        let sql_type = *self.columns.first()?;
        (*self == Self::of_column(sql_type, &sql_type.natural_suffix())).then_some(sql_type)
    }

    pub(crate) fn as_term(&self, values: &[String], dialect: &dyn Dialect) -> SqlTerm {
        let mut text = self.text_expression(values, dialect);
        if self.suffix == BLANK {
            text = dialect.concat(&["'b'".to_owned(), dialect.hexadecimal(&text)]);
        }
        let mut term = SqlTerm::with_suffix(text, &self.suffix);
        if let Some(sql_type) = self.natural_type().filter(|_| !term::is_untyped(&self.suffix)) {
            let suffix = self.suffix.clone();
            term.known = TermInfo::Column { value: values[0].clone(), sql_type, suffix };
        }
        term
    }

    /// The pairs of expressions that are equal when two templates give the same term, or `None` if they never do.
    pub(crate) fn equality(
        (a, a_values): (&Self, &[String]),
        (b, b_values): (&Self, &[String]),
        dialect: &dyn Dialect,
    ) -> Option<Vec<[String; 2]>> {
        if !a.may_overlap(b) {
            return None;
        }
        if a.texts != b.texts || a.encodes != b.encodes {
            let (x, y) =
                (a.text_expression(a_values, dialect), b.text_expression(b_values, dialect));
            return Some(vec![[x, y]]);
        }
        let pairs = a_values.iter().zip(&a.columns).zip(b_values.iter().zip(&b.columns));
        let equal = pairs.map(|((x, &x_type), (y, &y_type))| {
            if x_type == y_type {
                [x.clone(), y.clone()]
            } else {
                [dialect.lexical(x, x_type), dialect.lexical(y, y_type)]
            }
        });
        Some(equal.collect())
    }

    /// The spelling of each column's value in `term`, or `None` if no values give it.
    pub(crate) fn decompose(&self, term: EncodedTerm<'_>) -> Option<Vec<String>> {
        let (text, suffix) = term::split(term);
        let text = match suffix {
            _ if suffix != self.suffix => return None,
            BLANK => String::from_utf8(from_hexadecimal(text.strip_prefix('b')?)?).ok()?,
            _ => text.to_owned(),
        };
        let mut rest = text.strip_prefix(self.texts.first()?)?.strip_suffix(self.texts.last()?)?;
        let mut values = Vec::new();
        for index in 1..self.columns.len() {
            let (value, after) = rest.split_at_checked(self.boundary(index)?.find(rest)?)?;
            values.push(value);
            rest = after.strip_prefix(&self.texts[index])?;
        }
        values.push(rest);
        let read = |(value, &sql_type): (&str, &SqlType)| {
            let value = if self.encodes { from_iri_safe(value)? } else { value.to_owned() };
            is_canonical(&value, sql_type).unwrap_or(true).then_some(value)
        };
        values.into_iter().zip(&self.columns).map(read).collect()
    }

    /// The template and values for what [`decompose`](Self::decompose) gave, as expressions.
    pub(crate) fn compose(
        &self,
        mut lexical_forms: Vec<String>,
        dialect: &dyn Dialect,
    ) -> (Self, Vec<String>) {
        let mut template = self.clone();
        for (value, sql_type) in lexical_forms.iter_mut().zip(&mut template.columns) {
            // Only a checked spelling is safe to parse. Any other is compared as text.
            match is_canonical("", *sql_type) {
                Some(_) => *value = dialect.parse(value, *sql_type),
                None => *sql_type = SqlType::Text,
            }
        }
        (template, lexical_forms)
    }

    pub(crate) fn text_expression(&self, values: &[String], dialect: &dyn Dialect) -> String {
        let mut columns = values.iter().zip(&self.columns).map(|(value, &sql_type)| {
            use SqlType::{Binary, Decimal, Double, Integer, Uuid};
            let text = dialect.lexical(value, sql_type);
            let is_safe = matches!(sql_type, Integer | Decimal | Double | Uuid | Binary);
            if self.encodes && !is_safe { dialect.iri_safe(&text) } else { text }
        });
        let fixed = |text: &String| (!text.is_empty()).then(|| parameter(text));
        let pieces: Vec<_> =
            self.texts.iter().flat_map(|text| [fixed(text), columns.next()]).flatten().collect();
        match &pieces[..] {
            [piece] => piece.clone(),
            _ => dialect.concat(&pieces),
        }
    }

    fn may_overlap(&self, other: &Self) -> bool {
        let ends = |template: &Self| {
            [0, template.columns.len()].map(|index| template.texts[index].clone())
        };
        let ([a_start, a_end], [b_start, b_end]) = (ends(self), ends(other));
        // An encoded value has no reserved character, so the fixed text has them all.
        let reserved = |template: &Self| template.texts.concat().replace(|c| !is_reserved(c), "");
        self.suffix == other.suffix
            && (a_start.starts_with(&b_start) || b_start.starts_with(&a_start))
            && (a_end.ends_with(&b_end) || b_end.ends_with(&a_end))
            && !(self.encodes && other.encodes && reserved(self) != reserved(other))
    }

    /// How to tell where the column before `self.texts[index]` ends.
    fn boundary(&self, index: usize) -> Option<Boundary> {
        let separator = &self.texts[index];
        match separator.find(is_reserved) {
            Some(offset) if self.encodes => Some(Boundary::BeforeReserved(offset)),
            _ => (self.columns[index - 1] == SqlType::Integer
                && separator.starts_with(|c: char| !c.is_ascii_digit()))
            .then_some(Boundary::AfterDigits),
        }
    }
}

enum Boundary {
    /// This many bytes before the next reserved character.
    BeforeReserved(usize),
    AfterDigits,
}

impl Boundary {
    fn find(&self, text: &str) -> Option<usize> {
        match self {
            Self::BeforeReserved(offset) => text.find(is_reserved)?.checked_sub(*offset),
            // The first character may be a sign.
            Self::AfterDigits => Some(1 + text.get(1..)?.find(|c: char| !c.is_ascii_digit())?),
        }
    }
}

/// `text` with all but the unreserved characters of RFC 3987 percent-encoded.
pub(crate) fn iri_safe(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unreserved(c) {
            safe.push(c);
        } else {
            safe.extend(
                c.encode_utf8(&mut [0; 4]).bytes().map(percent_encoding::percent_encode_byte),
            );
        }
    }
    safe
}

fn from_iri_safe(safe: &str) -> Option<String> {
    let text = percent_decode_str(safe).decode_utf8().ok()?;
    (iri_safe(&text) == safe).then(|| text.into_owned())
}

fn is_unreserved(c: char) -> bool {
    c.is_ascii_alphanumeric()
        || matches!(c, '-' | '.' | '_' | '~' | '\u{a0}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{ffef}' | '\u{10000}'..='\u{efffd}')
}

fn is_reserved(c: char) -> bool {
    c != '%' && !is_unreserved(c)
}

fn from_hexadecimal(digits: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).filter(|_| !byte.is_ascii_lowercase());
    let byte = |pair: &[u8]| u8::try_from(digit(pair[0])? * 16 + digit(*pair.get(1)?)?).ok();
    digits.as_bytes().chunks(2).map(byte).collect()
}

/// Whether a value of `sql_type` is spelled `text`, or `None` for a type that is not checked here.
fn is_canonical(text: &str, sql_type: SqlType) -> Option<bool> {
    Some(match sql_type {
        SqlType::Char(length) => u32::try_from(text.chars().count()) == Ok(length),
        SqlType::Integer => text.parse::<i128>().is_ok_and(|value| {
            (i64::MIN.into()..=u64::MAX.into()).contains(&value) && value.to_string() == text
        }),
        SqlType::Decimal => {
            let number =
                Number::from_plain_text(text).filter(|_| text.len() <= TypedValue::MAX_DIGITS);
            number.is_some_and(|number| number.to_literal().value() == text)
                || matches!(text, "NaN" | "Infinity" | "-Infinity")
        }
        SqlType::Binary => from_hexadecimal(text).is_some(),
        SqlType::Uuid => {
            text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
                && text.bytes().all(|byte| matches!(byte, b'-' | b'0'..=b'9' | b'a'..=b'f'))
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Standard;
    use crate::term::IRI;

    fn template(pattern: &str, columns: &[SqlType]) -> Template {
        let texts = pattern.split("{}").map(str::to_owned).collect();
        Template { suffix: IRI.to_owned(), texts, columns: columns.to_vec(), encodes: true }
    }

    #[test]
    fn an_iri_gives_back_the_values_that_spell_it() {
        use SqlType::{Integer, Text};
        for (pattern, columns, iri, expected) in [
            ("x:{}/{}", &[Text, Text][..], "<x:a%2Fb/é>", Some(vec!["a/b", "é"])),
            ("x:{}v/{}.html", &[Text, Text], "<x:vv/.html>", Some(vec!["v", ""])),
            ("x:{}-{}", &[Integer, Integer], "<x:-1--2>", Some(vec!["-1", "-2"])),
            ("x:{}", &[Integer], "<x:01>", None),
            ("x:{}", &[Integer], "<x:99999999999999999999>", None),
            ("x:{}", &[Text], "<x:a/b>", None),
            ("x:{}", &[Text], "<x:%61>", None),
            ("x:{}", &[Text], "\"x:a\"", None),
        ] {
            let values = template(pattern, columns).decompose(EncodedTerm::new_unchecked(iri));
            let values: Option<Vec<_>> =
                values.as_ref().map(|all| all.iter().map(String::as_str).collect());
            assert_eq!(values, expected, "{iri} in {pattern}");
        }
    }

    #[test]
    fn columns_that_could_run_together_become_one() {
        let columns = |pattern| {
            let values = vec!["a".to_owned(), "b".to_owned()];
            template(pattern, &[SqlType::Text; 2]).unambiguous(values, &Standard).1.len()
        };
        assert_eq!([columns("x:{}/{}"), columns("x:{}-{}"), columns("x:{}{}")], [2, 1, 1]);
    }

    #[test]
    fn templates_meet_unless_their_fixed_text_rules_it_out() {
        let overlap =
            |a, b| template(a, &[SqlType::Text]).may_overlap(&template(b, &[SqlType::Text]));
        assert!(overlap("x:{}", "x:book{}"));
        assert!(!overlap("x:{}", "x:book/{}"));
        assert!(!overlap("x:a{}", "x:b{}"));
        assert!(!overlap("x:{}.a", "x:{}.b"));
    }
}
