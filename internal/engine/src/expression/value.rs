//! What an expression evaluates to. It gets an id only if it ends up in a row.

use std::borrow::Cow;

use qel_model::EncodedTerm;
use qel_model::oxrdf::{LiteralRef, Term, TermRef};
use spareval::ExpressionTerm;

use crate::budget::SHORT_TEXT;
use crate::rows::{Id, NULL};
use crate::value::{Terms, Typed};

#[derive(Clone)]
pub(super) enum Value<'v> {
    /// A term, never null. It keeps its spelling.
    Cell(Id),
    /// A computed number, date or boolean.
    Scalar(Typed),
    /// A computed string, and its language tag.
    Text(Cow<'v, str>, Option<&'v str>),
}

impl<'v> Value<'v> {
    #[inline]
    pub(super) fn typed<'s>(&'s self, terms: &'s Terms<'_>) -> &'s Typed {
        match self {
            Self::Cell(id) => &terms.parsed(*id).typed,
            Self::Scalar(typed) => typed,
            Self::Text(_, None) => &Typed::String,
            Self::Text(_, Some(_)) => &Typed::Tagged,
        }
    }

    /// The text of a term or a computed string, unless the budget has no time to read it.
    #[inline]
    pub(super) fn text<'s>(&'s self, terms: &'s Terms<'_>) -> Option<&'s str> {
        let text = match self {
            Self::Cell(id) => terms.get(*id)?.text()?,
            Self::Scalar(_) => return None,
            Self::Text(text, _) => text,
        };
        terms.budget.allows_text(text.len()).then_some(text)
    }

    /// The text and the language tag, if this is a string.
    #[inline]
    pub(super) fn string<'s>(&'s self, terms: &'v Terms<'v>) -> Option<(&'s str, Option<&'v str>)> {
        let language = match (self, self.typed(terms)) {
            (Self::Text(_, language), _) => *language,
            (Self::Cell(_), Typed::String) => None,
            (Self::Cell(id), Typed::Tagged) => Some(terms.get(*id)?.as_str().rsplit_once('@')?.1),
            _ => return None,
        };
        Some((self.text(terms)?, language))
    }

    /// The text, if this is a string without a language tag.
    pub(super) fn plain_string<'s>(&'s self, terms: &'v Terms<'v>) -> Option<&'s str> {
        self.string(terms).filter(|(_, language)| language.is_none()).map(|(text, _)| text)
    }

    /// A part of the text, which is copied only if the text was computed.
    pub(super) fn part(
        &self,
        terms: &'v Terms<'v>,
        cut: impl for<'t> FnOnce(&'t str) -> &'t str,
    ) -> Option<Cow<'v, str>> {
        Some(match self {
            Self::Cell(id) => Cow::Borrowed(cut(terms.get(*id)?.text()?)),
            Self::Text(Cow::Borrowed(text), _) => Cow::Borrowed(cut(text)),
            _ => Cow::Owned(cut(self.text(terms)?).to_owned()),
        })
    }

    pub(super) fn owned_bytes(&self) -> usize {
        if let Self::Text(Cow::Owned(text), _) = self { text.capacity() } else { 0 }
    }

    pub(super) fn is_long(&self) -> bool {
        self.owned_bytes() > SHORT_TEXT
    }

    #[inline]
    pub(super) fn same_term(self, other: Self, terms: &'v Terms<'v>) -> bool {
        match (&self, &other) {
            (Self::Cell(a), Self::Cell(b)) => a == b,
            (Self::Text(..), _) | (_, Self::Text(..)) => self.string(terms) == other.string(terms),
            _ => self.intern(terms) == other.intern(terms),
        }
    }

    pub(super) fn effective_boolean_value(&self, terms: &Terms<'_>) -> Option<bool> {
        Some(match *self.typed(terms) {
            Typed::Boolean(value) => value,
            Typed::String => !self.text(terms)?.is_empty(),
            number if number.is_number() => {
                number.to_f64().is_some_and(|it| it != 0.0 && !it.is_nan())
            }
            Typed::Other => match ExpressionTerm::from(self.to_term(terms)?) {
                ExpressionTerm::IntegerLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
                ExpressionTerm::FloatLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
                ExpressionTerm::DoubleLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
                _ => return None,
            },
            _ => return None,
        })
    }

    /// Null if the value is past a limit.
    pub(super) fn intern(&self, terms: &Terms<'_>) -> Id {
        match self {
            Self::Cell(id) => *id,
            Self::Scalar(typed) => terms.intern_typed(typed),
            Self::Text(text, language) => match terms.budget.limits().check_digits(text) {
                Ok(()) => terms.intern_term(literal(text, *language)),
                Err(past) => {
                    terms.budget.fail(past);
                    NULL
                }
            },
        }
    }

    pub(super) fn to_term(&self, terms: &Terms<'_>) -> Option<Term> {
        match self {
            Self::Cell(id) => terms.get(*id).map(EncodedTerm::to_term),
            Self::Scalar(typed) => typed.encode(&mut String::new()).map(EncodedTerm::to_term),
            Self::Text(text, language) => {
                Some(TermRef::from(literal(text, *language)).into_owned())
            }
        }
    }
}

impl From<bool> for Value<'_> {
    fn from(truth: bool) -> Self {
        Self::Scalar(Typed::Boolean(truth))
    }
}

fn literal<'t>(text: &'t str, language: Option<&'t str>) -> LiteralRef<'t> {
    match language {
        Some(tag) => LiteralRef::new_language_tagged_literal_unchecked(text, tag),
        None => LiteralRef::new_simple_literal(text),
    }
}
