//! Which functions there are, and which of them give another value each time.

use super::{Expression, Function};
use crate::vocab;

/// The XSD types that every evaluator of expressions can cast to.
const BASIC_CASTS: [&str; 17] = [
    "boolean",
    "date",
    "dateTime",
    "dayTimeDuration",
    "decimal",
    "double",
    "duration",
    "float",
    "gDay",
    "gMonth",
    "gMonthDay",
    "gYear",
    "gYearMonth",
    "integer",
    "string",
    "time",
    "yearMonthDuration",
];

/// XSD's derived types, each with the one of [`BASIC_CASTS`] that it restricts.
const DERIVED_CASTS: [(&str, &str); 17] = [
    ("anyURI", "string"),
    ("byte", "integer"),
    ("dateTimeStamp", "dateTime"),
    ("int", "integer"),
    ("language", "string"),
    ("long", "integer"),
    ("negativeInteger", "integer"),
    ("nonNegativeInteger", "integer"),
    ("nonPositiveInteger", "integer"),
    ("normalizedString", "string"),
    ("positiveInteger", "integer"),
    ("short", "integer"),
    ("token", "string"),
    ("unsignedByte", "integer"),
    ("unsignedInt", "integer"),
    ("unsignedLong", "integer"),
    ("unsignedShort", "integer"),
];

impl Function {
    /// Whether this is `qel:year`.
    #[doc(hidden)]
    pub fn is_year(&self) -> bool {
        matches!(self, Self::Iri(iri) if iri.as_str().strip_prefix(vocab::QEL) == Some("year"))
    }

    /// The local name of the XSD type that this casts to, and that of the basic type behind it.
    #[doc(hidden)]
    pub fn cast(&self) -> Option<(&'static str, &'static str)> {
        let Self::Iri(iri) = self else { return None };
        let name = iri.as_str().strip_prefix(vocab::XSD)?;
        let basic = BASIC_CASTS.into_iter().map(|basic| (basic, basic));
        basic.chain(DERIVED_CASTS).find(|(target, _)| *target == name)
    }
}

impl Expression {
    /// The keyword and the arguments, if this is a call of a [`Function::Keyword`].
    #[doc(hidden)]
    pub fn as_keyword(&self) -> Option<(&str, &[Self])> {
        match self {
            Self::Call(Function::Keyword(keyword), args) => Some((keyword, args)),
            _ => None,
        }
    }

    /// Whether it may have another value each time that it is evaluated on the same row.
    #[doc(hidden)]
    pub fn is_volatile(&self) -> bool {
        self.has_call(&|function, _| {
            matches!(function, Function::Keyword(name)
                if matches!(&**name, "BNODE" | "RAND" | "STRUUID" | "UUID"))
        })
    }

    /// Whether it needs [`Feature::ExtendedFunctions`](crate::Feature::ExtendedFunctions).
    #[doc(hidden)]
    pub fn has_extended_function(&self) -> bool {
        self.has_call(&|function, args| match function {
            Function::Keyword(name) => &**name == "BNODE" || (&**name == "IRI" && args.len() > 1),
            Function::Iri(_) => {
                function.is_year() || function.cast().is_some_and(|(target, basic)| target != basic)
            }
        })
    }

    fn has_call(&self, is_meant: &impl Fn(&Function, &[Self]) -> bool) -> bool {
        let Self::Call(function, args) = self else { return false };
        is_meant(function, args) || args.iter().any(|arg| arg.has_call(is_meant))
    }
}
