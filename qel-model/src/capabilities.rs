//! What a backend can do, and what a query needs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Builtin, Expression, Function};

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
    /// The functions of SPARQL's expressions, for a backend that has only some of them. See
    /// [`with_functions`](Self::with_functions).
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub functions: BTreeMap<String, Support>,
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

    /// What qel's own engine can do: all of QEL, and all that SPARQL adds to it.
    #[doc(hidden)]
    pub fn of_engine() -> Self {
        Self::all().with_features(Feature::BEYOND_QEL.iter().copied())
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

    /// Adds functions and operators of SPARQL, each by its upper-case keyword or by its IRI.
    ///
    /// A backend that lists any is sent the conditions and assignments that call only those, and
    /// null in a head. [`Feature::Expressions`] instead stands for every function, exactly.
    ///
    /// A condition that calls an [inexact](Support::Inexact) function may let extra rows through,
    /// wherever in it the call is, even under a `!`. An assignment never has such a call.
    ///
    /// ```
    /// use qel_model::{Capabilities, Expression, Support, Variable};
    ///
    /// let store = Capabilities::default()
    ///     .with_functions(["&&", "BOUND"], Support::Exact)
    ///     .with_functions(["<"], Support::Inexact);
    /// let [a, b] = ["A", "B"].map(|name| Expression::Variable(Variable::new(name)));
    /// let support = |name| store.expression_support(&Expression::keyword(name, [a.clone(), b.clone()]));
    /// assert_eq!(["&&", "<", "+"].map(support), [Some(Support::Exact), Some(Support::Inexact), None]);
    /// ```
    #[must_use]
    pub fn with_functions(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
        support: Support,
    ) -> Self {
        self.functions.extend(names.into_iter().map(|name| (name.into(), support)));
        self
    }

    /// Adds every function that `expression` calls, as exact.
    pub fn add_functions_of(&mut self, expression: &Expression) {
        if let Expression::Call(function, args) = expression {
            self.functions.insert(function_name(function).to_owned(), Support::Exact);
            args.iter().for_each(|arg| self.add_functions_of(arg));
        }
    }

    /// Whether `feature` is there.
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// How well `builtin` is supported, if at all.
    pub fn support(&self, builtin: Builtin) -> Option<Support> {
        self.builtins.get(&builtin).copied()
    }

    /// How well `expression` is supported, if at all: as well as the weakest of its calls.
    pub fn expression_support(&self, expression: &Expression) -> Option<Support> {
        let Expression::Call(function, args) = expression else {
            return self.takes_expressions().then_some(Support::Exact);
        };
        let own = self.function_support(function_name(function))?;
        args.iter().try_fold(own, |weakest, arg| Some(weakest.min(self.expression_support(arg)?)))
    }

    /// What both can do.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        let shared = |(&builtin, &support): (&Builtin, &Support)| {
            Some((builtin, support.min(other.support(builtin)?)))
        };
        let shared_function = |name: &String| {
            Some((name.clone(), self.function_support(name)?.min(other.function_support(name)?)))
        };
        let listed = self.functions.keys().chain(other.functions.keys());
        Self {
            functions: listed.filter_map(shared_function).collect(),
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
        for &feature in needs.features.difference(&self.features) {
            if feature != Feature::Expressions || !self.takes_expressions() {
                missing.push(feature.name().to_owned());
            }
        }
        // Without any expressions, naming each function would add nothing.
        let is_covered = needs.has(Feature::Expressions) && !self.takes_expressions();
        for (name, &needed) in needs.functions.iter().filter(|_| !is_covered) {
            match self.function_support(name) {
                None => missing.push(format!("`{name}`")),
                Some(offered) if offered < needed => missing.push(format!("exact `{name}`")),
                Some(_) => {}
            }
        }
        missing
    }

    fn takes_expressions(&self) -> bool {
        self.has(Feature::Expressions) || !self.functions.is_empty()
    }

    fn function_support(&self, name: &str) -> Option<Support> {
        let has_all = self.has(Feature::Expressions);
        has_all.then_some(Support::Exact).or_else(|| self.functions.get(name).copied())
    }
}

fn function_name(function: &Function) -> &str {
    match function {
        Function::Keyword(keyword) => keyword,
        Function::Iri(iri) => iri.as_str(),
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

/// How faithfully a backend evaluates a built-in or a function.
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
    /// SPARQL conditions and assignments with any function, and null in a head. A backend that
    /// has only some functions [lists them](Capabilities::with_functions) instead.
    Expressions,
    /// A goal that keeps duplicate rows.
    Duplicates,
    /// A blank node keeps its label from one request to the next, and may be sent back as a constant.
    StableBlankNodes,
    /// A rule with a [`Slice`](crate::Slice): a subquery with a limit.
    RuleSlices,
    /// A rule with an [`ExtendedAggregate`](crate::ExtendedAggregate).
    ExtendedAggregates,
    /// Casts to XSD's derived types, `IRI` with a base for a second argument, and `BNODE` with the
    /// values that tell solutions apart for further ones.
    ExtendedFunctions,
}

impl Feature {
    /// The features that only SPARQL needs. A backend has them only if it names them.
    #[doc(hidden)]
    pub const BEYOND_QEL: &[Self] =
        &[Self::RuleSlices, Self::ExtendedAggregates, Self::ExtendedFunctions];

    /// The features of [`Capabilities::all`]. The list never grows, so that a backend which claims
    /// them all is not sent what it does not know.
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
            Self::RuleSlices => "rule-slices",
            Self::ExtendedAggregates => "extended-aggregates",
            Self::ExtendedFunctions => "extended-functions",
        }
    }
}
