//! The ways in which RQL's interpreters differ.

use qel_backend::model::{Builtin, Capabilities, Feature, Level, Support};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// ICS-FORTH's interpreter for RSSDB.
    Rssdb,
    /// Its version 2.0, whose parser refuses the last bracket of a `seq` of several queries when
    /// the last condition is negated.
    Rssdb2,
    /// Sesame 1.2.
    Sesame,
}

impl Dialect {
    pub(crate) fn capabilities(self) -> Capabilities {
        use Builtin::{Equals, GreaterOrEqual, GreaterThan, LessOrEqual, LessThan, Like};
        let shared = Capabilities::default()
            .with_level(Level::Relational)
            .with_features([Feature::Negation])
            .with_builtins([Equals, Like], Support::Exact);
        if self.is_sesame() {
            // Its `<` misses decimals, and a recheck can only drop rows, so comparisons stay here.
            return shared;
        }
        shared
            .with_outer_joins(Level::Relational)
            .with_builtins([LessThan, GreaterThan, LessOrEqual, GreaterOrEqual], Support::Exact)
    }

    pub(crate) fn is_sesame(self) -> bool {
        self == Self::Sesame
    }

    /// The most branches in one query. Sesame's `union` takes two selects, and does not nest.
    pub(crate) fn max_branches(self) -> usize {
        if self.is_sesame() { 2 } else { 64 }
    }

    /// `iri` as a constant, unless the interpreter's lexer would end it early.
    pub(crate) fn iri(self, iri: &str) -> Option<String> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/:#.-_~%?=@+".contains(c);
        iri.chars().all(is_plain).then(|| match self {
            // Only a space ends an IRI in Sesame.
            Self::Sesame => format!("{iri} "),
            Self::Rssdb | Self::Rssdb2 => format!("&{iri}"),
        })
    }

    /// Whether a string can hold `c`. RQL has no escapes.
    pub(crate) fn can_quote(self, c: char) -> bool {
        // Sesame's `like` folds case by context, which can lose a match beyond ASCII.
        !matches!(c, '"' | '\\') && !c.is_control() && (c.is_ascii() || !self.is_sesame())
    }

    pub(crate) fn negate(self, condition: &str) -> String {
        if self.is_sesame() { format!("not ({condition})") } else { format!("!({condition})") }
    }
}
