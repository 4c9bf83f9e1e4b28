//! The planner, and the programs that it makes.
//!
//! One splitter runs twice. Over all sources it cuts a query where a join may leave a source, as
//! if every backend could do everything. Then, for each part and source, it cuts again where that
//! backend's abilities end.

mod goal;
mod group;
mod judge;
mod lower;
mod positions;
mod split;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use positions::reads_fragilely;
use qel_model::{Predicate, Query, Signature};
use qel_rules::{Dependencies, inline};

use self::goal::Lifted;
use self::judge::Judge;
use self::split::{Draft, Splitter};
use crate::Source;
use crate::locality::{Locality, Relation, Scope, Share, Values};
use crate::pattern::{Pattern, atoms};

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
}

/// The union of one sub-query's rows at some sources.
#[derive(Debug)]
pub(crate) struct Part {
    pub targets: Vec<Arc<Target>>,
    /// Whether missing rows of this part can make rows of the answer wrong.
    pub fragile: bool,
    /// Whether the engine will want all of it.
    pub wanted_whole: bool,
}

/// One source's share of a part.
#[derive(Debug)]
pub(crate) struct Target {
    /// The source's index.
    pub source: usize,
    pub share: Share<Vec<Values>>,
    pub route: Route,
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
}

/// Plans checked queries in normal form.
pub(crate) struct Planner<'a> {
    pub sources: &'a [Source],
    /// The sources that are available, and what they hold.
    pub scope: &'a Scope,
}

impl Program {
    /// The targets that no other one is around.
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

    /// Whether a part that is asked for whole is never asked again. The engine can come back to
    /// one that it has left half read.
    pub(crate) fn asks_once(&self) -> bool {
        !self.may_stop_early() || atoms(&self.residual).count() <= self.parts.len()
    }

    fn targets(&self) -> impl Iterator<Item = &Arc<Target>> {
        self.parts.iter().flat_map(|(_, part)| &part.targets)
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
        if let [(&only, contents)] = self.scope.iter().take(2).collect::<Vec<_>>()[..]
            && contents.summary().is_none()
        {
            return self.concat(query, unknown_shares(query, [only]));
        }
        let inlined = inline(query);
        let dependencies = Dependencies::of(&inlined.rules);
        let locality = Locality::of(&dependencies, self.scope);
        let goal = &inlined.goal;
        match (locality.whole(&goal.body), locality.reads(&goal.body)) {
            (Some(extent), _) if extent.is_empty() => {}
            (Some(extent), _) if goal::concatenates(goal, &extent) => {
                return self.concat(query, extent.project(goal.outputs()));
            }
            (_, reads) if reads.len() == 1 => {
                return self.concat(query, unknown_shares(query, reads));
            }
            _ => {}
        }
        let judge = Judge::new(&inlined, &dependencies, &locality, None);
        let (residual, drafts) = Splitter::new(&judge).split();
        Program::Split(self.assemble(residual, drafts, Self::route))
    }

    /// Lets each source answer `query` alone, and merges the rows.
    pub(crate) fn each(&self, query: &Query) -> Program {
        let dependencies = Dependencies::of(&query.rules);
        let goal = &query.goal;
        let may_answer = |&source: &usize| {
            let alone = self.alone(source);
            let (seeds, _) =
                Locality::of(&dependencies, &alone).seeds(&goal.body, &Default::default());
            goal::always_has_a_row(goal) || !seeds.values().any(|seed| seed.is_empty())
        };
        let answering: BTreeSet<_> = self.scope.keys().copied().filter(may_answer).collect();
        let predicate = qel_rules::Names::of(query).predicate("each");
        let Lifted { pushed, rest, .. } = goal::lift(goal, &predicate, true);
        let mut pushed_query = query.clone();
        pushed_query.goal = pushed;
        let relation = unknown_shares(&pushed_query, answering);
        let draft = Draft { predicate, query: pushed_query, relation, names_source: false };
        let mut residual = Query::new(Vec::new(), rest);
        residual.prefixes = query.prefixes.clone();
        Program::Split(self.assemble(residual, vec![draft], Self::route))
    }

    /// Sends `query` to the sources of `relation`, which share no row.
    fn concat(&self, query: &Query, relation: Relation) -> Program {
        let goal = &query.goal;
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
        let targets = relation.into_iter().map(|(source, share)| {
            Arc::new(Target { source, share, route: self.route(sent(source), source) })
        });
        let part = Part { targets: targets.collect(), fragile: false, wanted_whole: true };
        let (skip, take) = if window_stays_here { (goal.offset, goal.limit) } else { (0, None) };
        Program::Concat { part, skip, take }
    }

    /// Has one source answer `query`, with the engine's help if it needs it.
    fn route(&self, query: Query, index: usize) -> Route {
        let source = &self.sources[index];
        if source.answers(&query) {
            return self.direct(query, index);
        }
        let query = inline(&lower::lower(query, source));
        if source.answers(&query) {
            return self.direct(query, index);
        }
        let (alone, dependencies) = (self.alone(index), Dependencies::of(&query.rules));
        let locality = Locality::of(&dependencies, &alone);
        let judge = Judge::new(&query, &dependencies, &locality, Some(source));
        let (residual, drafts) = Splitter::new(&judge).split();
        Route::Split(self.assemble(residual, drafts, Self::direct))
    }

    fn direct(&self, query: Query, source: usize) -> Route {
        let may_return_blanks = atoms(&query).any(|atom| {
            let triples = Pattern::of(atom).and_then(|p| self.scope.get(&source)?.triples(&p));
            atom.predicate == Predicate::Quad
                || triples.is_some_and(|found| found.columns.iter().any(|c| c.domain.blank))
        });
        Route::Direct(Arc::new(Request { query, may_return_blanks }))
    }

    fn assemble(
        &self,
        residual: Query,
        drafts: Vec<Draft>,
        route: fn(&Self, Query, usize) -> Route,
    ) -> Arc<Split> {
        let (fragile, whole) = (positions::fragile(&residual), positions::wanted_whole(&residual));
        let parts = drafts.into_iter().map(|draft| {
            let signature = draft.signature();
            let target = |(&source, share): (&usize, &Share<Vec<Values>>)| {
                let (query, share) = draft.at(source, share);
                Arc::new(Target { source, share, route: route(self, query, source) })
            };
            let part = Part {
                targets: draft.relation.iter().map(target).collect(),
                fragile: fragile.contains(&signature),
                wanted_whole: whole.contains(&signature),
            };
            (signature, part)
        });
        Arc::new(Split { parts: parts.collect(), residual })
    }

    fn alone(&self, source: usize) -> Scope {
        self.scope.get(&source).map(|contents| (source, contents.clone())).into_iter().collect()
    }
}

fn unknown_shares(query: &Query, sources: impl IntoIterator<Item = usize>) -> Relation {
    sources.into_iter().map(|source| (source, Share::unknown(query.goal.columns.len()))).collect()
}
