//! The kinds of server that queries are written for, and what each can evaluate.

use qel_model::{Builtin, Capabilities, Feature, Level, Support};
use serde::{Deserialize, Serialize};

/// The functions of SPARQL 1.1 whose value follows from their arguments alone. The casts are
/// left out because Jena casts literals of any datatype, and `TZ` and `TIMEZONE` because it fails on an IRI.
const KEYWORDS: &str = "! && || = < > <= >= + - * / IN IF COALESCE BOUND SAMETERM
    ISIRI ISBLANK ISLITERAL ISNUMERIC STR LANG LANGMATCHES DATATYPE STRLANG STRDT
    STRLEN SUBSTR UCASE LCASE STRSTARTS STRENDS CONTAINS STRBEFORE STRAFTER CONCAT ENCODE_FOR_URI
    REGEX REPLACE ABS ROUND CEIL FLOOR YEAR MONTH DAY HOURS MINUTES SECONDS
    MD5 SHA1 SHA256 SHA384 SHA512";

/// The order of the variants is stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Dialect {
    /// A server that follows SPARQL 1.1, though it may respell values and bound their size.
    Standard,
    /// Virtuoso matches numbers, booleans and dates by value across types, tells `"a"` from
    /// `"a"^^xsd:string`, has no type errors, and loses rows of a path on a cycle.
    Virtuoso,
    /// A reader of `qel translate`. SPARQL's own operators stand in where no server is exact.
    #[serde(skip)]
    Document,
}

impl Dialect {
    pub(crate) fn capabilities(self) -> Capabilities {
        use Builtin::*;
        let shared = Capabilities::default()
            .with_builtins([Equals, Like, NodeType, Language], Support::Exact)
            .with_builtins([LessThan, GreaterThan, LessOrEqual, GreaterOrEqual], Support::Inexact)
            .with_builtins([Regex], Support::Inexact)
            .with_features([Feature::Negation, Feature::Aggregates])
            .with_features([Feature::Bindings, Feature::Member, Feature::Quads, Feature::Limit]);
        if self == Self::Virtuoso {
            shared
                .with_level(Level::Relational)
                .with_outer_joins(Level::Relational)
                .with_builtins([Ilike], Support::Inexact)
                .with_features([Feature::StableBlankNodes])
                .with_functions(["&&", "||", "=", "<", ">", "<=", ">="], Support::Inexact)
        } else {
            shared
                .with_level(Level::Recursive)
                .with_outer_joins(Level::Recursive)
                .with_builtins([Ilike, DataType, StringValue], Support::Exact)
                .with_features([Feature::Ordering, Feature::Duplicates])
                .with_functions(KEYWORDS.split_whitespace(), Support::Exact)
        }
    }
}
