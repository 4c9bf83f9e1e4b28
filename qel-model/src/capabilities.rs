//! What a backend can do, and what a query needs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Builtin;

/// A set of abilities. The default is the least: matching one triple pattern.
///
/// The same type says what a query needs, so [`lacks`](Self::lacks) compares the two.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capabilities {
    /// The shapes of rules.
    pub level: Level,
    /// The shapes of rules that a starred literal may call, or `None` without outer joins.
    pub outer_join_level: Option<Level>,
    /// The built-ins. One that is absent is unsupported.
    pub builtins: BTreeMap<Builtin, Support>,
    /// Everything that is simply there or not.
    pub features: BTreeSet<Feature>,
}

impl Capabilities {
    /// All of QEL, exactly.
    pub fn all() -> Self {
        Self::default()
            .with_level(Level::Recursive)
            .with_outer_joins(Level::Recursive)
            .with_builtins(Builtin::ALL, Support::Exact)
            .with_features(Feature::ALL.iter().copied())
    }

    /// Sets the level.
    #[must_use]
    pub fn with_level(mut self, level: Level) -> Self {
        self.level = level;
        self
    }

    /// Adds outer joins on rules up to `level`.
    #[must_use]
    pub fn with_outer_joins(mut self, level: Level) -> Self {
        self.outer_join_level = Some(level);
        self
    }

    /// Adds built-ins.
    #[must_use]
    pub fn with_builtins(
        mut self,
        builtins: impl IntoIterator<Item = Builtin>,
        support: Support,
    ) -> Self {
        self.builtins.extend(builtins.into_iter().map(|builtin| (builtin, support)));
        self
    }

    /// Adds features.
    #[must_use]
    pub fn with_features(mut self, features: impl IntoIterator<Item = Feature>) -> Self {
        self.features.extend(features);
        self
    }

    /// Whether `feature` is there.
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// How well `builtin` is supported, if at all.
    pub fn support(&self, builtin: Builtin) -> Option<Support> {
        self.builtins.get(&builtin).copied()
    }

    /// What both can do.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        let shared = |(&builtin, &support): (&Builtin, &Support)| {
            Some((builtin, support.min(other.support(builtin)?)))
        };
        Self {
            level: self.level.min(other.level),
            outer_join_level: self.outer_join_level.min(other.outer_join_level),
            builtins: self.builtins.iter().filter_map(shared).collect(),
            features: &self.features & &other.features,
        }
    }

    /// Each part of `needs` that is missing here, in words. Empty when all are met.
    pub fn lacks(&self, needs: &Self) -> Vec<String> {
        let mut missing = Vec::new();
        if needs.level > self.level {
            missing.push(needs.level.to_string());
        }
        match (needs.outer_join_level, self.outer_join_level) {
            (Some(_), None) => missing.push("outer joins".to_owned()),
            (Some(needed), Some(offered)) if needed > offered => {
                missing.push(format!("outer joins on {needed}"))
            }
            _ => {}
        }
        for (&builtin, &needed) in &needs.builtins {
            match self.support(builtin) {
                None => missing.push(builtin.to_string()),
                Some(offered) if offered < needed => missing.push(format!("exact {builtin}")),
                Some(_) => {}
            }
        }
        missing.extend(
            needs.features.difference(&self.features).map(|feature| feature.name().to_owned()),
        );
        missing
    }
}

/// The levels of QEL, each holding those before it. They serialise as their number.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(into = "u8", try_from = "u8")]
pub enum Level {
    /// 0: no rule, and a goal of one triple pattern whose columns are its variables, each used once.
    #[default]
    Pattern,
    /// 1: conjunction, and predicates with one rule each.
    Conjunctive,
    /// 2: several rules for one head.
    Disjunctive,
    /// 3: negation and outer joins, each also declared on its own.
    Relational,
    /// 4: recursion with one recursive call in a rule.
    LinearRecursive,
    /// 5: any recursion.
    Recursive,
}

impl From<Level> for u8 {
    fn from(level: Level) -> Self {
        level as Self
    }
}

impl TryFrom<u8> for Level {
    type Error = String;

    fn try_from(number: u8) -> Result<Self, String> {
        [
            Self::Pattern,
            Self::Conjunctive,
            Self::Disjunctive,
            Self::Relational,
            Self::LinearRecursive,
            Self::Recursive,
        ]
        .get(usize::from(number))
        .copied()
        .ok_or_else(|| format!("there is no level {number}: levels run from 0 to 5"))
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let adds = match self {
            Self::Pattern => "single triple patterns",
            Self::Conjunctive => "conjunction",
            Self::Disjunctive => "disjunction",
            Self::Relational => "negation, outer joins",
            Self::LinearRecursive => "linear recursion",
            Self::Recursive => "any recursion",
        };
        write!(f, "level {} ({adds})", u8::from(*self))
    }
}

/// How faithfully a backend evaluates a built-in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Support {
    /// It may let extra rows through, and loses none. The engine checks its rows again, and it is
    /// never sent one under a negation, an outer join, an aggregate or a limit.
    Inexact,
    /// It gives QEL's answer on every term.
    Exact,
}

/// An ability that a backend has or lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Feature {
    /// `not`, outside recursion.
    Negation,
    /// Recursion through `not`.
    WellFounded,
    /// Aggregates.
    Aggregates,
    /// `order by`.
    Ordering,
    /// `limit` and `offset`.
    Limit,
    /// Passed-in bindings: a [`Table`](crate::Table) in a body. It does not raise the level.
    Bindings,
    /// Arithmetic in comparisons.
    Arithmetic,
    /// `qel:member`.
    Member,
    /// `qel:quad`.
    Quads,
    /// SPARQL conditions and assignments, and null in a head.
    Expressions,
    /// A goal that keeps duplicate rows.
    Duplicates,
    /// A blank node keeps its label from one request to the next, and may be sent back as a constant.
    StableBlankNodes,
}

impl Feature {
    /// Every feature.
    pub const ALL: &[Self] = &[
        Self::Negation,
        Self::WellFounded,
        Self::Aggregates,
        Self::Ordering,
        Self::Limit,
        Self::Bindings,
        Self::Arithmetic,
        Self::Member,
        Self::Quads,
        Self::Expressions,
        Self::Duplicates,
        Self::StableBlankNodes,
    ];

    /// The name in configuration files and messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Negation => "negation",
            Self::WellFounded => "well-founded",
            Self::Aggregates => "aggregates",
            Self::Ordering => "ordering",
            Self::Limit => "limit",
            Self::Bindings => "bindings",
            Self::Arithmetic => "arithmetic",
            Self::Member => "member",
            Self::Quads => "quads",
            Self::Expressions => "expressions",
            Self::Duplicates => "duplicates",
            Self::StableBlankNodes => "stable-blank-nodes",
        }
    }
}
