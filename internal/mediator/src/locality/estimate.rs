//! Which sources have rows for a predicate or a conjunction, and what those rows can hold.

use std::collections::BTreeMap;

use qel_model::{Arg, Atom, Output, Variable};

use super::Domain;

/// Estimates stop here, so that no product of them overflows.
const MAX_ROWS: f64 = 1e15;

/// What one source has for each column of a predicate, by the source's index.
pub(crate) type RelationEstimate = BTreeMap<usize, RowEstimate<Vec<ColumnEstimate>>>;

/// The terms that can stand for some variables in any row.
pub(crate) type Bounds = BTreeMap<Variable, Domain>;

/// An estimate of one source's rows.
#[derive(Debug, Clone)]
pub(crate) struct RowEstimate<Columns> {
    /// An estimate of their number.
    pub rows: f64,
    pub columns: Columns,
}

/// The terms in one column.
#[derive(Debug, Clone)]
pub(crate) struct ColumnEstimate {
    pub domain: Domain,
    /// An estimate of their number: one at least.
    pub distinct: f64,
    /// Whether each is a subject at this source, and so at no other source of which this is true.
    pub is_own_subject: bool,
}

/// The rows of a conjunction at each source that can have some.
#[derive(Debug, Clone, Default)]
pub(crate) struct BodyEstimate {
    shares: BTreeMap<usize, RowEstimate<BTreeMap<Variable, ColumnEstimate>>>,
}

impl ColumnEstimate {
    pub(crate) fn new(domain: Domain, distinct: f64) -> Self {
        Self { domain, distinct: distinct.clamp(1.0, MAX_ROWS), is_own_subject: false }
    }

    fn join(&self, other: &Self) -> Option<Self> {
        let domain = self.domain.intersection(&other.domain);
        let is_own_subject = self.is_own_subject || other.is_own_subject;
        (!domain.is_empty()).then(|| Self {
            domain,
            distinct: self.distinct.min(other.distinct),
            is_own_subject,
        })
    }
}

impl RowEstimate<Vec<ColumnEstimate>> {
    /// Rows of which nothing is known.
    pub(crate) fn unknown(width: usize) -> Self {
        Self { rows: 1e5, columns: vec![ColumnEstimate::new(Domain::anything(), 1e4); width] }
    }

    /// The rows of all `shares`, which have one width.
    pub(crate) fn union(shares: &[Self]) -> Option<Self> {
        let column = |index: usize| {
            let values = shares.iter().map(|share| &share.columns[index]);
            let distinct = values.clone().map(|values| values.distinct).sum();
            let is_own_subject = values.clone().all(|values| values.is_own_subject);
            let domain = Domain::union(values.map(|values| &values.domain));
            ColumnEstimate { is_own_subject, ..ColumnEstimate::new(domain, distinct) }
        };
        let columns = (0..shares.first()?.columns.len()).map(column).collect();
        Some(Self { rows: shares.iter().map(|s| s.rows).sum::<f64>().min(MAX_ROWS), columns })
    }

    fn bind(&self, atom: &Atom) -> Option<RowEstimate<BTreeMap<Variable, ColumnEstimate>>> {
        let mut bound = RowEstimate { rows: self.rows, columns: BTreeMap::new() };
        for (arg, values) in atom.args.iter().zip(&self.columns) {
            match arg {
                Arg::Term(term) if values.domain.contains_term(term) => {
                    bound.rows /= values.distinct;
                }
                Arg::Term(_) => return None,
                Arg::Variable(variable) => bound.join_on(variable, values)?,
                Arg::Any => {}
            }
        }
        Some(bound.clamped())
    }
}

impl RowEstimate<BTreeMap<Variable, ColumnEstimate>> {
    fn join(&self, other: &Self) -> Option<Self> {
        let mut joined = Self { rows: self.rows * other.rows, columns: self.columns.clone() };
        for (variable, values) in &other.columns {
            joined.join_on(variable, values)?;
        }
        Some(joined.clamped())
    }

    fn join_on(&mut self, variable: &Variable, values: &ColumnEstimate) -> Option<()> {
        let joined = match self.columns.get(variable) {
            Some(known) => {
                self.rows /= known.distinct.max(values.distinct);
                known.join(values)?
            }
            None => values.clone(),
        };
        self.columns.insert(variable.clone(), joined);
        Some(())
    }

    fn clamped(mut self) -> Self {
        self.rows = self.rows.clamp(1.0, MAX_ROWS);
        self.columns.values_mut().for_each(|v| v.distinct = v.distinct.min(self.rows));
        self
    }

    fn project<'a>(
        &self,
        outputs: impl Iterator<Item = &'a Output>,
    ) -> RowEstimate<Vec<ColumnEstimate>> {
        let unknown = || ColumnEstimate::new(Domain::anything(), self.rows);
        let of = |variable| self.columns.get(variable).cloned().unwrap_or_else(unknown);
        let columns: Vec<_> = outputs
            .map(|output| match output {
                Output::Arg(Arg::Variable(variable)) => of(variable),
                Output::Arg(Arg::Term(term)) => ColumnEstimate::new(Domain::of_term(term), 1.0),
                Output::Null => ColumnEstimate::new(Domain::null(), 1.0),
                // The least or greatest may be a blank node, if the variable can be one.
                Output::Aggregate(aggregate) => {
                    let blank = of(&aggregate.variable).domain.blank;
                    let mut values = unknown();
                    values.domain.blank = blank;
                    values
                }
                Output::Arg(Arg::Any) => unknown(),
            })
            .collect();
        let combinations: f64 = columns.iter().map(|values| values.distinct).product();
        RowEstimate { rows: self.rows.min(combinations), columns }
    }
}

impl BodyEstimate {
    /// The matches of `atom` in its predicate's `relation`.
    pub(crate) fn of(atom: &Atom, relation: &RelationEstimate) -> Self {
        let bound =
            relation.iter().filter_map(|(&source, share)| Some((source, share.bind(atom)?)));
        Self { shares: bound.collect() }
    }

    pub(crate) fn sources(&self) -> impl ExactSizeIterator<Item = usize> {
        self.shares.keys().copied()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.shares.is_empty()
    }

    /// The variables that something is known of.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.shares.values().take(1).flat_map(|share| share.columns.keys())
    }

    /// The terms that `variable` takes at any source.
    pub(crate) fn domain(&self, variable: &Variable) -> Domain {
        Domain::union(self.domains(variable).into_iter().map(|(_, domain)| domain))
    }

    /// The domains of those of `variables` that something is known of.
    pub(crate) fn bounds(&self, variables: &[&Variable]) -> Bounds {
        let known = self.variables().filter(|variable| variables.contains(variable));
        known.map(|variable| (variable.clone(), self.domain(variable))).collect()
    }

    /// Whether two rows that join always come from one source.
    pub(crate) fn joins_locally_with(&self, other: &Self) -> bool {
        let parted = |variable: &Variable| {
            other.variables().any(|theirs| theirs == variable)
                && !self.meets_across_sources(other, variable)
        };
        self.is_empty()
            || other.is_empty()
            || (self.shares.len() == 1 && self.sources().eq(other.sources()))
            || self.variables().any(parted)
    }

    /// Whether rows that agree on `variables` always come from one source.
    pub(crate) fn is_partitioned_by<'a>(
        &self,
        variables: impl IntoIterator<Item = &'a Variable>,
    ) -> bool {
        let parts = |variable| {
            let domains = self.domains(variable);
            !domains.is_empty()
                && domains.iter().all(|(_, domain)| !domain.null)
                && !self.meets_across_sources(self, variable)
        };
        self.shares.len() <= 1 || variables.into_iter().any(parts)
    }

    /// The join within each source.
    pub(crate) fn join(&self, other: &Self) -> Self {
        let joined = self
            .shares
            .iter()
            .filter_map(|(source, ours)| Some((*source, ours.join(other.shares.get(source)?)?)));
        Self { shares: joined.collect() }
    }

    /// The outer join within each source with `other`, the estimate of `atom`.
    pub(crate) fn extend(&mut self, atom: &Atom, other: &Self) {
        for (source, share) in &mut self.shares {
            let matched = other.shares.get(source).and_then(|theirs| share.join(theirs));
            share.rows = share.rows.max(matched.as_ref().map_or(0.0, |matched| matched.rows));
            for variable in atom.variables() {
                share.columns.entry(variable.clone()).or_insert_with(|| {
                    let found = matched.as_ref().and_then(|matched| matched.columns.get(variable));
                    let mut values =
                        found.cloned().unwrap_or(ColumnEstimate::new(Domain::null(), 1.0));
                    values.domain.null = true;
                    values
                });
            }
        }
    }

    /// Lets those of `variables` that are new hold anything.
    pub(crate) fn widen<'a>(&mut self, variables: impl IntoIterator<Item = &'a Variable>) {
        for variable in variables {
            for share in self.shares.values_mut() {
                let unknown = || ColumnEstimate::new(Domain::anything(), share.rows);
                share.columns.entry(variable.clone()).or_insert_with(unknown);
            }
        }
    }

    /// Accounts for a filter, which is assumed to keep a third of the rows.
    pub(crate) fn filter(&mut self) {
        for share in self.shares.values_mut() {
            share.rows = (share.rows / 3.0).max(1.0);
        }
    }

    /// Keeps the rows that can join with `bounds`, and says whether a source was dropped.
    pub(crate) fn restrict(&mut self, bounds: &Bounds) -> bool {
        let before = self.shares.len();
        self.shares.retain(|_, share| {
            share.columns.iter_mut().all(|(variable, values)| {
                bounds.get(variable).is_none_or(|bound| {
                    values.domain = values.domain.intersection(bound);
                    !values.domain.is_empty()
                })
            })
        });
        self.shares.len() < before
    }

    /// The relation that a head makes of these rows.
    pub(crate) fn project<'a>(
        &self,
        outputs: impl IntoIterator<Item = &'a Output>,
    ) -> RelationEstimate {
        let outputs: Vec<_> = outputs.into_iter().collect();
        let shares = self.shares.iter();
        shares.map(|(&source, share)| (source, share.project(outputs.iter().copied()))).collect()
    }

    /// Whether `variable` can be one term here at one source, and in `other` at another.
    fn meets_across_sources(&self, other: &Self, variable: &Variable) -> bool {
        // Sources that share no subject cannot meet in their subjects, so there they count as one.
        let merged = [self, other].map(|side| {
            let columns = side
                .shares
                .iter()
                .filter_map(|(&source, it)| Some((source, it.columns.get(variable)?)));
            let entries = columns.map(|(source, it)| {
                (if it.is_own_subject { usize::MAX } else { source }, &it.domain)
            });
            entries.collect()
        });
        Domain::meet_across_sources([self.domains(variable), other.domains(variable)])
            && Domain::meet_across_sources(merged)
    }

    fn domains(&self, variable: &Variable) -> Vec<(usize, &Domain)> {
        let shares = self.shares.iter();
        shares.filter_map(|(&source, s)| Some((source, &s.columns.get(variable)?.domain))).collect()
    }
}

/// The rows of all `relations`, which have one width.
pub(crate) fn union(relations: impl IntoIterator<Item = RelationEstimate>) -> RelationEstimate {
    let mut by_source = BTreeMap::<_, Vec<_>>::new();
    for (source, share) in relations.into_iter().flatten() {
        by_source.entry(source).or_default().push(share);
    }
    by_source
        .into_iter()
        .filter_map(|(source, all)| Some((source, RowEstimate::union(&all)?)))
        .collect()
}
