//! Every limit, with its name and its default.

use std::fmt;

use super::text::Unit::{self, Bytes, Count, Time};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const NO_CEILING: usize = usize::MAX;

pub(super) struct Entry {
    pub(super) name: &'static str,
    pub(super) unit: Unit,
    pub(super) default: usize,
    ceiling: usize,
    /// What has happened when the limit is passed.
    pub(super) excess: &'static str,
}

macro_rules! limits {
    ($($(#[$doc:meta])* $limit:ident {
        $name:literal, $unit:expr, $default:expr, $ceiling:expr, $excess:literal $(,)?
    })*) => {
        /// One of the [`Limits`](super::Limits). It displays as its key in `peer.toml`.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Limit {
            $($(#[$doc])* $limit,)*
        }

        impl Limit {
            /// Every limit.
            pub const ALL: &[Self] = &[$(Self::$limit),*];

            pub(super) const NAMES: &[&str] = &[$($name),*];

            pub(super) fn entry(self) -> Entry {
                match self {$(
                    Self::$limit => Entry {
                        name: $name,
                        unit: $unit,
                        default: $default,
                        ceiling: $ceiling,
                        excess: $excess,
                    },
                )*}
            }
        }
    };
}

limits! {
    /// The bytes of a query, an update or a file of rules, as written and when spelled out in full.
    QuerySize {
        "query-size", Bytes, 16 * MIB, 256 * MIB,
        "the text is too long, as written or when spelled out in full",
    }
    /// The brackets, negations and operators inside one another.
    Nesting { "nesting", Count, 100, 200, "this is nested too deeply" }
    /// The literals of a body, the arguments of a literal or a head, and the operators of SPARQL.
    Clause {
        "clause", Count, 1000, 2000,
        "this clause has too many literals, arguments or operators",
    }
    /// The rules, facts and literals of a query, with its alternatives and its entailment written out.
    Expansion {
        "expansion", Count, 100_000, NO_CEILING,
        "the query comes to too many rules and literals",
    }
    /// The digits of a number that a query holds or makes.
    Digits { "digits", Count, 4000, NO_CEILING, "a number has too many digits" }
    /// The bytes of a query's regular expressions together, and of each one that it reads or makes.
    RegexSize {
        "regex-size", Bytes, 32 * KIB, NO_CEILING,
        "the regular expressions are too long",
    }
    /// The rows that rules derive in one evaluation.
    DerivedRows {
        "derived-rows", Count, 1_000_000_000, NO_CEILING,
        "the rules derive too many rows",
    }
    /// The bytes that a peer's running queries hold beside the data. Unless it is set, a peer takes
    /// a third of the memory that its process may use, where it can tell that.
    Memory { "memory", Bytes, 2048 * MIB, NO_CEILING, "the query needs too much memory" }
    /// The bytes of a line, a statement, an XML tag or text, a JSON-LD document or a source's row.
    RecordSize {
        "record-size", Bytes, 256 * MIB, NO_CEILING,
        "a line, statement or record is too long",
    }
    /// The XML elements inside one another.
    XmlDepth { "xml-depth", Count, 1024, 2048, "elements are nested too deeply" }
    /// The bytes that XML entities add for each byte of their document, after the first 4 MiB.
    EntityRatio {
        "entity-ratio", Count, 20, NO_CEILING,
        "entities expand to too many times the document's size",
    }
    /// The bytes that each byte of a gzip file unpacks to, after the first 16 MiB.
    GzipRatio {
        "gzip-ratio", Count, 250, NO_CEILING,
        "the file unpacks to too many times its size",
    }
    /// The milliseconds from the start of a caller's query to its last row.
    Time { "time", Time, 300_000, NO_CEILING, "the query takes too long" }
    /// The rows of the answer to a caller.
    Rows { "rows", Count, 100_000_000, NO_CEILING, "the answer has too many rows" }
    /// The requests that one IP address starts in a second.
    Rate { "rate", Count, 1000, 1_000_000_000, "this caller sends too many requests a second" }
    /// The queries that run at once, from all callers.
    Concurrency {
        "concurrency", Count, 64, 1_000_000,
        "this peer is busy with too many queries at once",
    }
    /// The bytes of a query, an update or a registration from another peer.
    Message { "message", Bytes, 16 * MIB, 1024 * MIB, "the message is too large" }
}

impl Limit {
    /// The largest value that it can be given.
    pub fn ceiling(self) -> usize {
        self.entry().ceiling
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.entry().name)
    }
}
