//! Queries, their rules and their goal.

use serde::{Deserialize, Serialize};

use crate::{
    Arg, ExtendedAggregate, Literal, Predicate, Prefixes, Signature, Slice, Span, Variable,
};

/// Rules and one goal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Query {
    /// Rules and facts, in written order.
    pub rules: Vec<Rule>,
    /// The question itself.
    pub goal: Goal,
    /// Abbreviations for display. They do not change the meaning.
    pub prefixes: Prefixes,
    /// The documents that the text names as its data, as RDQL's `FROM` does, each as it was written.
    /// Translators show them. Which sources are asked is the caller's choice.
    #[serde(skip)]
    pub documents: Vec<String>,
}

impl Query {
    /// A query with the predeclared prefixes.
    pub fn new(rules: Vec<Rule>, goal: Goal) -> Self {
        Self { rules, goal, prefixes: Prefixes::default(), documents: Vec::new() }
    }

    /// The names of the answer's columns.
    pub fn column_names(&self) -> Vec<String> {
        self.goal.columns.iter().map(|column| column.name.clone()).collect()
    }

    /// The body of each rule, then that of the goal.
    pub fn bodies(&self) -> impl Iterator<Item = &Vec<Literal>> {
        self.rules.iter().map(|rule| &rule.body).chain([&self.goal.body])
    }

    /// The same bodies, for rewriting.
    pub fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Vec<Literal>> {
        self.rules.iter_mut().map(|rule| &mut rule.body).chain([&mut self.goal.body])
    }
}

/// `predicate(head) :- body`. A fact has an empty body.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rule {
    /// What the rule derives: a name or an IRI.
    pub predicate: Predicate,
    /// The arguments of the head.
    pub head: Vec<Output>,
    /// The conditions.
    pub body: Vec<Literal>,
    /// Keeps only some of the rows. It needs [`Feature::RuleSlices`](crate::Feature::RuleSlices).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slice: Option<Slice>,
    /// Functions that replace a `count` in the head, each with the place of that argument.
    /// They need [`Feature::ExtendedAggregates`](crate::Feature::ExtendedAggregates).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extended_aggregates: Vec<(usize, ExtendedAggregate)>,
    /// The head in the user's text. Rewrites keep it.
    #[serde(skip)]
    pub span: Span,
}

impl Rule {
    /// A rule that no text stands behind.
    pub fn new(
        predicate: Predicate,
        head: impl IntoIterator<Item = impl Into<Output>>,
        body: Vec<Literal>,
    ) -> Self {
        Self {
            predicate,
            head: head.into_iter().map(Into::into).collect(),
            body,
            slice: None,
            extended_aggregates: Vec::new(),
            span: Span::default(),
        }
    }

    /// A rule that defines `predicate`, but never holds.
    pub fn without_rows(predicate: Predicate, arity: usize) -> Self {
        Self::new(
            predicate,
            vec![oxrdf::Literal::from(false); arity],
            vec![Literal::Not(Vec::new())],
        )
    }

    /// Says where the rule was written.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    /// The predicate and arity that the rule defines.
    pub fn signature(&self) -> Signature {
        Signature { predicate: self.predicate.clone(), arity: self.head.len() }
    }

    /// Whether the head holds an aggregate.
    pub fn aggregates(&self) -> bool {
        self.head.iter().any(Output::is_aggregate)
    }

    /// Whether a row that it derives depends on all matches of the body, by an aggregate or a slice.
    pub fn needs_all_rows(&self) -> bool {
        self.aggregates() || self.slice.is_some()
    }

    /// Whether it may derive other rows each time that it is evaluated on the same data.
    #[doc(hidden)]
    pub fn is_volatile(&self) -> bool {
        let picks_any = |slice: &Slice| slice.order.is_empty() && slice.partition.is_empty();
        self.slice.as_ref().is_some_and(picks_any) || self.body.iter().any(Literal::is_volatile)
    }
}

/// The clause whose rows are the answer.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Goal {
    /// The answer's columns. With none, the answer is one empty row or no row.
    pub columns: Vec<Column>,
    /// The conditions.
    pub body: Vec<Literal>,
    /// Sort keys, most significant first.
    pub order: Vec<OrderKey>,
    /// The most rows to return.
    pub limit: Option<u64>,
    /// The rows to skip first.
    pub offset: u64,
    /// Returns one row for each distinct binding of the body's variables, as SPARQL and RDQL do,
    /// even when the columns do not tell them apart. It changes nothing if a column aggregates.
    pub keep_duplicates: bool,
    /// The goal's head in the user's text.
    #[serde(skip)]
    pub span: Span,
}

impl Goal {
    /// An unordered, unlimited goal whose answer is a set.
    pub fn new(columns: Vec<Column>, body: Vec<Literal>) -> Self {
        Self {
            columns,
            body,
            order: Vec::new(),
            limit: None,
            offset: 0,
            keep_duplicates: false,
            span: Span::default(),
        }
    }

    /// A goal with one column for each of `variables`, named after it.
    pub fn select(variables: impl IntoIterator<Item = Variable>, body: Vec<Literal>) -> Self {
        Self::new(variables.into_iter().map(Column::from).collect(), body)
    }

    /// What fills each column.
    pub fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.columns.iter().map(|column| &column.value)
    }

    /// Whether a column holds an aggregate.
    pub fn aggregates(&self) -> bool {
        self.outputs().any(Output::is_aggregate)
    }
}

/// A column of the answer.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Column {
    /// The heading.
    pub name: String,
    /// What fills it.
    pub value: Output,
}

impl From<Variable> for Column {
    fn from(variable: Variable) -> Self {
        Self { name: variable.name().to_owned(), value: variable.into() }
    }
}

/// One key of `order by`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct OrderKey {
    /// An index into [`Goal::columns`].
    pub column: usize,
    /// Largest first, nulls last.
    pub descending: bool,
}

/// An argument of a head, or the value of a column.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Output {
    /// A variable of the body, or a constant.
    Arg(Arg),
    /// An aggregate, grouped by the head's other variables.
    Aggregate(Aggregate),
    /// Null, as in the branch of a SPARQL union that lacks a variable.
    Null,
}

impl Output {
    /// The variable that is returned or aggregated.
    pub fn variable(&self) -> Option<&Variable> {
        match self {
            Self::Arg(arg) => arg.variable(),
            Self::Aggregate(aggregate) => Some(&aggregate.variable),
            Self::Null => None,
        }
    }

    /// Whether this is an aggregate.
    pub fn is_aggregate(&self) -> bool {
        matches!(self, Self::Aggregate(_))
    }
}

impl<T: Into<Arg>> From<T> for Output {
    fn from(arg: T) -> Self {
        Self::Arg(arg.into())
    }
}

/// A function over the distinct bindings of the body's named variables.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Aggregate {
    /// Which function.
    pub function: AggregateFunction,
    /// The variable whose values it takes. Nulls are skipped.
    pub variable: Variable,
}

/// The aggregate functions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AggregateFunction {
    /// `count(V)`
    Count,
    /// `count(distinct V)`
    CountDistinct,
    /// `sum(V)`, over the numbers.
    Sum,
    /// `avg(V)`, over the numbers.
    Avg,
    /// `min(V)`, in the order of `order by`.
    Min,
    /// `max(V)`, in the order of `order by`.
    Max,
}
