//! Numbers and dates in binary, so that each is parsed once in the life of a store.

use std::cmp::Ordering;
use std::fmt::Write;
use std::sync::OnceLock;

use oxsdatatypes::{Date, DateTime, Decimal, Double, Float};
use qel_model::oxrdf::TermRef;
use qel_model::value::{SortClass, SortKey};
use qel_model::{EncodedTerm, vocab};

use crate::rows::Id;
use crate::store::Dictionary;

/// The terms that are parsed together. Related terms have close ids.
const PAGE: usize = 64;

/// A cell's kind, with its value if that has a fixed size.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Typed {
    Null,
    Iri,
    Blank,
    String,
    Tagged,
    Boolean(bool),
    Integer(i64),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    DateTime(DateTime),
    Date(Date),
    /// A literal whose datatype is not XSD's.
    Opaque,
    /// Any other literal: of a rare type, ill-formed, or too large for the variants above.
    Other,
}

/// What is known of a term without reading its text.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Parsed {
    pub(crate) typed: Typed,
    /// With `number`, the term's [`SortKey::abbreviation`].
    pub(crate) class: SortClass,
    pub(crate) number: f64,
}

/// The kinds of term that have nothing to parse.
static PLAIN: [Parsed; 6] = [
    Parsed::plain(Typed::Null, SortClass::Null),
    Parsed::plain(Typed::Iri, SortClass::Iri),
    Parsed::plain(Typed::Blank, SortClass::Blank),
    Parsed::plain(Typed::String, SortClass::String),
    Parsed::plain(Typed::Tagged, SortClass::String),
    Parsed::plain(Typed::Opaque, SortClass::OtherLiteral),
];

impl Parsed {
    pub(super) fn null() -> &'static Self {
        &PLAIN[0]
    }

    /// The shared value for `term`, unless it needs one of its own.
    pub(super) fn shared(term: EncodedTerm<'_>) -> Option<&'static Self> {
        plain_kind(term).map(|kind| &PLAIN[kind])
    }

    /// Parses a literal of an XSD type.
    pub(super) fn new(term: EncodedTerm<'_>) -> Self {
        let (class, number) = SortKey::new(Some(term)).abbreviation();
        let text = term.text().unwrap_or_default();
        let typed = match class {
            SortClass::Number => match xsd_type(term) {
                Some("decimal") => text.parse().ok().map(Typed::Decimal),
                Some("float") => text.parse().ok().map(Typed::Float),
                Some("double") => text.parse().ok().map(Typed::Double),
                _ => text.parse().ok().map(Typed::Integer),
            },
            SortClass::DateTime => text.parse().ok().map(Typed::DateTime),
            SortClass::Date => text.parse().ok().map(Typed::Date),
            SortClass::Boolean => Some(Typed::Boolean(number > 0.0)),
            _ => None,
        };
        Self { typed: typed.unwrap_or(Typed::Other), class, number }
    }

    const fn plain(typed: Typed, class: SortClass) -> Self {
        Self { typed, class, number: 0.0 }
    }
}

impl Typed {
    /// Two numbers in the wider of their types, as SPARQL promotes them.
    #[inline]
    pub(crate) fn promote(&self, other: &Self) -> Option<(Self, Self)> {
        Some(match (self, other) {
            (Self::Integer(_), Self::Integer(_)) => (*self, *other),
            (Self::Double(_), _) | (_, Self::Double(_)) => {
                (Self::Double(self.to_f64()?), Self::Double(other.to_f64()?))
            }
            (Self::Float(_), _) | (_, Self::Float(_)) => {
                (Self::Float(self.to_f32()?), Self::Float(other.to_f32()?))
            }
            _ => (Self::Decimal(self.to_decimal()?), Self::Decimal(other.to_decimal()?)),
        })
    }

    /// The order of two numbers or two dates, in which `None` is "neither". `None` for other kinds.
    #[inline]
    pub(crate) fn compare(&self, other: &Self) -> Option<Option<Ordering>> {
        Some(match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Some(a.cmp(b)),
            (Self::DateTime(a), Self::DateTime(b)) => a.partial_cmp(b),
            (Self::Date(a), Self::Date(b)) => a.partial_cmp(b),
            _ => match self.promote(other)? {
                (Self::Decimal(a), Self::Decimal(b)) => Some(a.cmp(&b)),
                (Self::Float(a), Self::Float(b)) => a.partial_cmp(&b),
                (Self::Double(a), Self::Double(b)) => a.partial_cmp(&b),
                _ => return None,
            },
        })
    }

    pub(crate) fn is_number(&self) -> bool {
        matches!(self, Self::Integer(_) | Self::Decimal(_) | Self::Float(_) | Self::Double(_))
    }

    pub(crate) fn to_f64(self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(value as f64),
            Self::Decimal(value) => Some(Double::from(value).into()),
            Self::Float(value) => Some(value.into()),
            Self::Double(value) => Some(value),
            _ => None,
        }
    }

    pub(crate) fn to_f32(self) -> Option<f32> {
        match self {
            Self::Integer(value) => Some(value as f32),
            Self::Decimal(value) => Some(Float::from(value).into()),
            _ => Some(self.to_f64()? as f32),
        }
    }

    /// Appends the encoding of the canonical literal, if the variant has a value.
    pub(crate) fn encode<'b>(&self, buffer: &'b mut String) -> Option<EncodedTerm<'b>> {
        let (value, name): (&dyn std::fmt::Display, _) = match self {
            Self::Boolean(value) => (value, "boolean"),
            Self::Integer(value) => (value, "integer"),
            Self::Decimal(value) => (value, "decimal"),
            Self::Float(value) => (&Float::from(*value), "float"),
            Self::Double(value) => (&Double::from(*value), "double"),
            Self::DateTime(value) => (value, "dateTime"),
            Self::Date(value) => (value, "date"),
            _ => return None,
        };
        let start = buffer.len();
        buffer.reserve(64);
        write!(buffer, "\"{value}").ok()?;
        buffer.extend(["\"^^<", vocab::XSD, name, ">"]);
        Some(EncodedTerm::new_unchecked(&buffer[start..]))
    }

    fn to_decimal(self) -> Option<Decimal> {
        match self {
            Self::Integer(value) => Some(value.into()),
            Self::Decimal(value) => Some(value),
            _ => None,
        }
    }
}

/// A [`Parsed`] for each term of a dictionary, made when it is first asked for.
#[derive(Debug)]
pub(crate) struct ParsedTerms(Box<[OnceLock<Box<Page>>]>);

#[derive(Debug)]
struct Page {
    /// For each term, its place in [`PLAIN`] followed by `own`.
    places: [u8; PAGE],
    own: Vec<Parsed>,
}

impl ParsedTerms {
    pub(crate) fn for_ids(count: usize) -> Self {
        Self((0..count.div_ceil(PAGE)).map(|_| OnceLock::new()).collect())
    }

    /// `id` must be in `dictionary`.
    #[inline]
    pub(super) fn get(&self, id: Id, dictionary: &Dictionary) -> &Parsed {
        let number = id as usize / PAGE;
        let page = self.0[number].get_or_init(|| Page::read(number, dictionary));
        let place = usize::from(page.places[id as usize % PAGE]);
        PLAIN.get(place).unwrap_or_else(|| &page.own[place - PLAIN.len()])
    }
}

impl Page {
    #[cold]
    fn read(number: usize, dictionary: &Dictionary) -> Box<Self> {
        let mut own = Vec::new();
        let places = std::array::from_fn(|offset| {
            let Some(term) = dictionary.get((number * PAGE + offset) as Id) else { return 0 };
            plain_kind(term).unwrap_or_else(|| {
                own.push(Parsed::new(term));
                PLAIN.len() + own.len() - 1
            }) as u8
        });
        own.shrink_to_fit();
        Box::new(Self { places, own })
    }
}

/// The place in [`PLAIN`] of the kind of `term`.
fn plain_kind(term: EncodedTerm<'_>) -> Option<usize> {
    match term.as_str().as_bytes() {
        [b'<', ..] => Some(1),
        [b'"', .., b'"'] => Some(3),
        [b'"', .., b'>'] => xsd_type(term).is_none().then_some(5),
        [b'"', ..] => Some(4),
        _ => Some(2),
    }
}

/// The local name of a literal's datatype, if that is XSD's.
pub(super) fn xsd_type(term: EncodedTerm<'_>) -> Option<&str> {
    let TermRef::Literal(literal) = term.decode() else { return None };
    literal.datatype().as_str().strip_prefix(vocab::XSD)
}
