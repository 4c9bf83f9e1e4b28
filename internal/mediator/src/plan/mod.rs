//! The planner, and the programs that it makes.
//!
//! One splitter runs twice. Over all sources it cuts a query into *parts* where a join may leave a
//! source, as if every backend could do everything. Then, for each part and source, it cuts again
//! into *pieces* where that backend's abilities end.
//!
//! ```text
//! ?(N, C) :- :name(T, N), :alma(T, S), :city(S, C) .
//!
//! engine          ?(N, C) :- part1(N, S), part2(S, C) .
//! part1 at a      ?(N, S) :- :name(T, N), :alma(T, S) .
//! part1 at c      ?(N, S) :- piece1(T, N), piece2(T, S) .     c takes only single patterns
//! part2 at b      ?(S, C) :- :city(S, C) .
//! ```
//!
//! `tests/plans` has more examples.

mod goal;
mod group;
mod implied;
mod lower;
mod positions;
mod pushdown;
mod split;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use positions::reads_data_non_monotonically;
use qel_backend::Profiler;
use qel_engine::Estimate;
use qel_model::{Feature, Predicate, Query, Signature};
use qel_rules::{Dependencies, inline};

use self::goal::SplitGoal;
use self::pushdown::PushdownCheck;
use self::split::{Splitter, UnroutedPart};
use crate::Source;
use crate::explain::Usage;
use crate::locality::{Catalog, ColumnEstimate, Locality, RelationEstimate, RowEstimate};
use crate::pattern::{Pattern, atoms};
use crate::profile::{DownloadReason, EngineProfile, FetchProfile, Shared};

/// What a request costs, where receiving a row costs 1.
pub(crate) const REQUEST_COST: f64 = 200.0;

/// How a query is answered.
#[derive(Debug)]
pub(crate) enum Program {
    /// The sources' rows are the answer, after `skip` of them and up to `take`. No two sources share a row.
    Concat { part: Part, skip: u64, take: Option<u64> },
    /// The engine finishes the query.
    Split(Arc<Split>),
}

/// A program for the engine, and the parts that it calls.
#[derive(Debug)]
pub(crate) struct Split {
    pub residual: Query,
    pub parts: Vec<(Signature, Part)>,
    pub profile: Shared<EngineProfile>,
    /// The engine's plans for it, if the query is explained.
    pub operators: Profiler,
}

/// The union of one sub-query's rows at some sources.
#[derive(Debug)]
pub(crate) struct Part {
    pub targets: Vec<Arc<Target>>,
    /// Whether missing rows of this part can make rows of the answer wrong.
    pub non_monotonic: bool,
    /// Whether the engine will want all of it.
    pub needs_all_rows: bool,
}

/// What one source contributes to a part.
#[derive(Debug)]
pub(crate) struct Target {
    /// The source's index.
    pub source: usize,
    pub estimate: RowEstimate<Vec<ColumnEstimate>>,
    /// See [`Contents::download_penalty`](crate::locality::Contents::download_penalty).
    pub download_penalty: f64,
    pub route: Route,
    pub profile: Shared<FetchProfile>,
}

/// How one source answers a sub-query.
#[derive(Debug)]
pub(crate) enum Route {
    /// Its backend takes all of it.
    Direct(Arc<Request>),
    /// Its backend takes the parts.
    Split(Arc<Split>),
}

/// A query that a backend takes.
#[derive(Debug)]
pub(crate) struct Request {
    pub query: Query,
    /// False when the source's summary rules out blank nodes in all that the query reads.
    pub may_return_blanks: bool,
    /// See [`Contents::is_open_ended`](crate::locality::Contents::is_open_ended).
    pub is_open_ended: bool,
    pub usage: Shared<Usage>,
    /// The backend's own plans for it, if the query is explained.
    pub operators: Profiler,
}

/// Plans checked queries in normal form.
pub(crate) struct Planner<'a> {
    pub sources: &'a [Source],
    /// The sources that are available, and what they hold.
    pub catalog: &'a Catalog,
}

impl Program {
    /// The source that answers the whole query alone, if one does.
    pub(crate) fn only_source(&self) -> Option<usize> {
        match self {
            Self::Concat { part: Part { targets, .. }, .. } if targets.len() == 1 => {
                Some(targets[0].source)
            }
            _ => None,
        }
    }

    /// The targets of the outermost parts, without those of the pieces inside them.
    pub(crate) fn targets(&self) -> Vec<&Arc<Target>> {
        match self {
            Self::Concat { part, .. } => part.targets.iter().collect(),
            Self::Split(split) => split.targets().collect(),
        }
    }
}

impl Split {
    /// Whether the engine may leave a part half read, because it has enough rows.
    pub(crate) fn may_stop_early(&self) -> bool {
        positions::may_stop_early(&self.residual.goal)
    }

    /// The rows after which the engine stops, if it may leave a part half read.
    pub(crate) fn rows_wanted(&self) -> Option<u64> {
        let goal = &self.residual.goal;
        self.may_stop_early().then(|| goal.limit.unwrap_or(1).saturating_add(goal.offset))
    }

    /// Whether a part that is asked for whole is never asked again. The engine can come back to
    /// one that it has left half read.
    pub(crate) fn asks_once(&self) -> bool {
        !self.may_stop_early() || atoms(&self.residual).count() <= self.parts.len()
    }

    /// Why `part` is downloaded before the engine has any keys for it, if it is.
    pub(crate) fn early_download(&self, part: &Part, has_keys: bool) -> Option<DownloadReason> {
        let is_small = match &part.targets[..] {
            [only] => only.download_cost() <= REQUEST_COST,
            // Keys could spare one of several sources its request.
            targets => targets.iter().all(|target| target.estimate.columns.is_empty()),
        };
        if part.needs_all_rows && !has_keys {
            return Some(DownloadReason::AllRowsNeeded);
        }
        (is_small && !self.may_stop_early()).then_some(DownloadReason::Small)
    }

    fn targets(&self) -> impl Iterator<Item = &Arc<Target>> {
        self.parts.iter().flat_map(|(_, part)| &part.targets)
    }
}

impl Target {
    /// The rows that a download is charged with, in choosing a join order and between keys and a download.
    pub(crate) fn download_cost(&self) -> f64 {
        self.estimate.rows * self.download_penalty
    }
}

impl Part {
    /// Its size, as the engine is to see it.
    pub(crate) fn estimate(&self) -> Estimate {
        let targets = &self.targets;
        let width = targets.first().map_or(0, |target| target.estimate.columns.len());
        // Scaling both keeps the rows for each key, and makes the part a costly start of a join.
        let distinct = |column: usize| {
            targets
                .iter()
                .map(|it| it.estimate.columns[column].distinct * it.download_penalty)
                .sum()
        };
        Estimate {
            rows: targets.iter().map(|target| target.download_cost()).sum(),
            distinct: (0..width).map(distinct).collect(),
        }
    }
}

impl Route {
    /// The query whose rows this route gives.
    pub(crate) fn query(&self) -> &Query {
        match self {
            Self::Direct(request) => &request.query,
            Self::Split(split) => &split.residual,
        }
    }

    /// All that the backend may be asked on this route.
    pub(crate) fn requests(&self) -> Vec<Arc<Request>> {
        match self {
            Self::Direct(request) => vec![request.clone()],
            Self::Split(split) => split.targets().flat_map(|t| t.route.requests()).collect(),
        }
    }
}

impl Planner<'_> {
    /// Answers `query` over the union of the sources' triples.
    pub(crate) fn union(&self, query: &Query) -> Program {
        if let [(&only, contents)] = self.catalog.iter().take(2).collect::<Vec<_>>()[..]
            && contents.summary().is_none()
        {
            return self.concat(query, unknown_rows(query, [only]));
        }
        let inlined = inline(query);
        let dependencies = Dependencies::of(&inlined.rules);
        let locality = Locality::of(&dependencies, self.catalog);
        let goal = &inlined.goal;
        match (locality.local_estimate(&goal.body), locality.reads(&goal.body)) {
            (Some(estimate), _) if estimate.is_empty() => {}
            (Some(estimate), _) if goal::concatenates(goal, &estimate) => {
                return self.concat(query, estimate.project(goal.outputs()));
            }
            (_, reads) if reads.len() == 1 => {
                return self.concat(query, unknown_rows(query, reads));
            }
            _ => {}
        }
        let pushdown = PushdownCheck::new(&inlined, &dependencies, &locality, None);
        let (residual, parts) = Splitter::new(&pushdown).split();
        Program::Split(self.assemble(residual, parts, Self::route))
    }

    /// Lets each source answer `query` alone, and merges the rows.
    pub(crate) fn each(&self, query: &Query) -> Program {
        let dependencies = Dependencies::of(&query.rules);
        let goal = &query.goal;
        let may_answer = |&source: &usize| {
            let alone = self.alone(source);
            let (atom_estimates, _) =
                Locality::of(&dependencies, &alone).atom_estimates(&goal.body, &Default::default());
            goal::always_has_a_row(goal)
                || !atom_estimates.values().any(|atom_estimate| atom_estimate.is_empty())
        };
        let answering: BTreeSet<_> = self.catalog.keys().copied().filter(may_answer).collect();
        let predicate = qel_rules::Names::of(query).predicate("each");
        let SplitGoal { pushed, rest, .. } = goal::split_projection(goal, &predicate, true);
        let mut pushed_query = query.clone();
        pushed_query.goal = pushed;
        let relation = unknown_rows(&pushed_query, answering);
        let unrouted =
            UnroutedPart { predicate, query: pushed_query, relation, names_source: false };
        let mut residual = Query::new(Vec::new(), rest);
        residual.prefixes = query.prefixes.clone();
        Program::Split(self.assemble(residual, vec![unrouted], Self::route))
    }

    /// Sends `query` to the sources of `relation`, which share no row.
    fn concat(&self, query: &Query, relation: RelationEstimate) -> Program {
        let goal = &query.goal;
        // Each source applies `limit + offset`, and the exact window is cut from their merged rows.
        let window_stays_here = (goal.limit.is_some() || goal.offset > 0)
            && goal.order.is_empty()
            && (relation.len() > 1 || relation.keys().any(|&i| !self.sources[i].answers(query)));
        let sent = |source: usize| {
            let mut sent = query.clone();
            if window_stays_here {
                goal::cap(&mut sent.goal);
                let mut unlimited = sent.clone();
                unlimited.goal.limit = None;
                if !self.sources[source].answers(&sent) && self.sources[source].answers(&unlimited)
                {
                    return unlimited;
                }
            }
            sent
        };
        let targets = relation
            .into_iter()
            .map(|(source, estimate)| self.target(source, estimate, sent(source), Self::route));
        let part = Part { targets: targets.collect(), non_monotonic: false, needs_all_rows: true };
        let (skip, take) = if window_stays_here { (goal.offset, goal.limit) } else { (0, None) };
        Program::Concat { part, skip, take }
    }

    fn target(
        &self,
        source: usize,
        estimate: RowEstimate<Vec<ColumnEstimate>>,
        query: Query,
        route: fn(&Self, Query, usize) -> Route,
    ) -> Arc<Target> {
        // A request for each key would be worse than the scan that it avoids.
        let contents =
            self.catalog.get(&source).filter(|_| self.sources[source].has(Feature::Bindings));
        let download_penalty = contents.map_or(1.0, |contents| contents.download_penalty(&query));
        let route = route(self, query, source);
        Arc::new(Target { source, estimate, download_penalty, route, profile: Shared::default() })
    }

    /// Has one source answer `query`, with the engine's help if it needs it.
    fn route(&self, query: Query, index: usize) -> Route {
        let source = &self.sources[index];
        if source.answers(&query) {
            return self.direct(query, index);
        }
        let mut query = inline(&lower::lower(query, source));
        implied::drop_implied_builtins(&mut query, source);
        if source.answers(&query) {
            return self.direct(query, index);
        }
        let (alone, dependencies) = (self.alone(index), Dependencies::of(&query.rules));
        let locality = Locality::of(&dependencies, &alone);
        let pushdown = PushdownCheck::new(&query, &dependencies, &locality, Some(source));
        let (residual, parts) = Splitter::new(&pushdown).split();
        Route::Split(self.assemble(residual, parts, Self::direct))
    }

    fn direct(&self, query: Query, source: usize) -> Route {
        let is_open_ended = self.catalog.get(&source).is_some_and(|it| it.is_open_ended());
        let may_return_blanks = is_open_ended
            || atoms(&query).any(|atom| {
                let triples =
                    Pattern::of(atom).and_then(|p| self.catalog.get(&source)?.triples(&p));
                atom.predicate == Predicate::Quad
                    || triples.is_some_and(|found| found.columns.iter().any(|c| c.domain.blank))
            });
        Route::Direct(Arc::new(Request {
            operators: Profiler::default(),
            query,
            may_return_blanks,
            is_open_ended,
            usage: Shared::default(),
        }))
    }

    fn assemble(
        &self,
        residual: Query,
        parts: Vec<UnroutedPart>,
        route: fn(&Self, Query, usize) -> Route,
    ) -> Arc<Split> {
        let (non_monotonic, whole) =
            (positions::non_monotonic(&residual), positions::needs_all_rows(&residual));
        let parts = parts.into_iter().map(|unrouted| {
            let signature = unrouted.signature();
            let target = |(&source, estimate): (&usize, &RowEstimate<Vec<ColumnEstimate>>)| {
                let (query, estimate) = unrouted.at(source, estimate);
                self.target(source, estimate, query, route)
            };
            let part = Part {
                targets: unrouted.relation.iter().map(target).collect(),
                non_monotonic: non_monotonic.contains(&signature),
                needs_all_rows: whole.contains(&signature),
            };
            (signature, part)
        });
        Arc::new(Split {
            operators: Profiler::default(),
            parts: parts.collect(),
            residual,
            profile: Shared::default(),
        })
    }

    fn alone(&self, source: usize) -> Catalog {
        self.catalog.get(&source).map(|contents| (source, contents.clone())).into_iter().collect()
    }
}

fn unknown_rows(query: &Query, sources: impl IntoIterator<Item = usize>) -> RelationEstimate {
    sources
        .into_iter()
        .map(|source| (source, RowEstimate::unknown(query.goal.columns.len())))
        .collect()
}
