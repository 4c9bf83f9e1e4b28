//! The rows with blank nodes, from a source whose labels mean nothing across requests.
//!
//! An ordinary reply gives only its rows without blank nodes. The others are asked for again, as a
//! *selection*. A blank node cannot be sent as a key, so its selection joins the request with the
//! selection that the node came from:
//!
//! ```text
//! selection 0    ?(B, A) :- B in {<b3>}, :author(B, A) .                gives (<b3>, _:x)
//! selection 1    ?(A, N) :- selection0(_, A), :name(A, N) .             for the key _:x
//! ```
//!
//! Each round sends all selections so far in one request, so that its labels agree. The rows of
//! the earlier ones show which new label is which old one: see [`labels`].

mod labels;
mod together;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use qel_backend::{Error, ErrorKind, Result};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, EncodedTerm, NodeType, Predicate, Query, RowBatch, Rule,
};

use super::FetchContext;
use super::keys::Keys;
use super::session::SourceSession;
use crate::Source;
use crate::plan::Request;

/// With more selections, or a longer chain of them, each request's are fetched whole instead.
const MAX_SELECTIONS: usize = 24;
const MAX_DEPTH: usize = 6;

/// The rows with blank nodes that one query has fetched from one source.
#[derive(Default)]
pub(super) struct BlankRows(tokio::sync::Mutex<State>);

/// The rows with blank nodes that a fetch still needs.
#[derive(Default)]
pub(super) struct Wanted {
    /// Those that have one of some keys, or all.
    pub ground: Option<Option<Keys>>,
    /// Those that have one of these keys, each of which holds a blank node.
    pub blank_keys: Option<Keys>,
}

#[derive(Default)]
struct State {
    selections: Vec<Selection>,
    /// Where each label was first seen.
    origins: HashMap<String, Origin>,
}

/// A column of a selection.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Origin {
    selection: usize,
    column: usize,
}

/// Some of a request's rows with blank nodes.
struct Selection {
    request: Arc<Request>,
    kind: Kind,
    query: Query,
    /// The length of the chain of selections that it joins with.
    depth: usize,
    rows: RowBatch,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    All,
    WithKeys,
    /// Those whose `column` has a blank node of `origin`.
    Joined {
        column: usize,
        origin: Origin,
    },
}

impl Wanted {
    pub(super) fn is_empty(&self) -> bool {
        self.ground.is_none() && self.blank_keys.as_ref().is_none_or(|keys| keys.rows.is_empty())
    }
}

impl BlankRows {
    /// At least the `wanted` rows of `request`, with labels that last for the whole query.
    pub(super) async fn fetch(
        &self,
        session: &SourceSession,
        request: &Arc<Request>,
        wanted: &Wanted,
        fetch_context: &FetchContext,
    ) -> Result<Vec<RowBatch>> {
        let mut state = self.0.lock().await;
        let added = match state.missing_selections(request, wanted, session.source()) {
            _ if state.has(request, Kind::All) => Vec::new(),
            Some(added) => added,
            None => {
                let lacking = session
                    .requests
                    .iter()
                    .filter(|it| it.may_return_blanks && !state.has(it, Kind::All));
                lacking.map(|request| Selection::all(request, session.source())).collect()
            }
        };
        if !added.is_empty() {
            let queries =
                state.selections.iter().chain(&added).map(|it| it.query.clone()).collect();
            let replies = together::blank_rows(session, queries, fetch_context).await?;
            state.add(added, &replies)?;
        }
        let own = state.selections.iter().filter(|it| Arc::ptr_eq(&it.request, request));
        Ok(own.map(|selection| selection.rows.clone()).collect())
    }
}

impl State {
    fn has(&self, request: &Arc<Request>, kind: Kind) -> bool {
        self.selections.iter().any(|it| Arc::ptr_eq(&it.request, request) && it.kind == kind)
    }

    /// The selections that `wanted` needs beyond those there are. `None` if it is better, or
    /// necessary, to fetch every request's rows whole, which ends all further rounds.
    fn missing_selections(
        &self,
        request: &Arc<Request>,
        wanted: &Wanted,
        source: &Source,
    ) -> Option<Vec<Selection>> {
        request.is_open_ended.then_some(())?;
        let mut added = Vec::from_iter(wanted.ground.as_ref().map(|keys| match keys {
            None => Selection::all(request, source),
            Some(keys) => {
                let all = Selection::all(request, source);
                let query = keys.joined_with(&all.query, 0..keys.rows.len());
                Selection { kind: Kind::WithKeys, query, ..all }
            }
        }));
        let mut joins = BTreeSet::new();
        for keys in wanted.blank_keys.iter() {
            for key in keys.rows.rows() {
                let (node, &column) =
                    key.cells().flatten().zip(&keys.columns).find(|(term, _)| term.is_blank())?;
                joins.insert((column, *self.origins.get(node.as_str())?));
            }
        }
        for (column, origin) in joins {
            if !self.has(request, Kind::Joined { column, origin }) {
                added.push(self.joined(request, column, origin, source)?);
            }
        }
        let queries: Vec<_> =
            self.selections.iter().chain(&added).map(|it| it.query.clone()).collect();
        let is_small =
            queries.len() <= MAX_SELECTIONS && added.iter().all(|it| it.depth <= MAX_DEPTH);
        (added.is_empty() || (is_small && together::union(&queries, source).is_some()))
            .then_some(added)
    }

    fn joined(
        &self,
        request: &Arc<Request>,
        column: usize,
        origin: Origin,
        source: &Source,
    ) -> Option<Selection> {
        let earlier = &self.selections[origin.selection];
        let all = Selection::all(request, source);
        let mut query = together::with_numbered_predicates(&all.query, 0);
        let Query { rules, goal, .. } = together::with_numbered_predicates(&earlier.query, 1);
        let node = query.goal.columns[column].value.variable()?.clone();
        let arg = |place| if place == origin.column { node.clone().into() } else { Arg::Any };
        let call = Atom::new(Predicate::named("origin"), (0..goal.columns.len()).map(arg));
        query.rules.extend(rules);
        query.rules.push(Rule::new(
            call.predicate.clone(),
            goal.outputs().cloned(),
            goal.body.clone(),
        ));
        let is_blank = BuiltinCall::new(Builtin::NodeType, node, NodeType::AnonymousResource.iri());
        query.goal.body.splice(0..0, [call.into(), is_blank.into()]);
        let (kind, depth) = (Kind::Joined { column, origin }, earlier.depth + 1);
        Some(Selection { kind, query, depth, ..all })
    }

    /// Keeps the selections `added`. `replies` has the rows of those there were, and then theirs.
    fn add(&mut self, added: Vec<Selection>, replies: &[RowBatch]) -> Result<()> {
        let (repeated, new) = replies.split_at(self.selections.len());
        let earlier: Vec<_> = self.selections.iter().map(|selection| &selection.rows).collect();
        let mut lasting =
            labels::correspondence(&Vec::from_iter(repeated), &earlier).ok_or_else(|| {
                Error::new(ErrorKind::Data, "its rows with blank nodes changed while the query ran")
            })?;
        for (mut selection, reply) in added.into_iter().zip(new) {
            for row in reply.rows() {
                for (column, cell) in row.cells().enumerate() {
                    if let Some(node) =
                        cell.filter(|term| term.is_blank() && !lasting.contains_key(term))
                    {
                        let label = format!("_:n{}", self.origins.len());
                        self.origins.insert(
                            label.clone(),
                            Origin { selection: self.selections.len(), column },
                        );
                        lasting.insert(node, label);
                    }
                }
                let relabel =
                    |term| lasting.get(&term).map_or(term, |it| EncodedTerm::new_unchecked(it));
                selection.rows.push(row.cells().map(|cell| cell.map(relabel)));
            }
            self.selections.push(selection);
        }
        Ok(())
    }
}

impl Selection {
    fn all(request: &Arc<Request>, source: &Source) -> Self {
        let mut query = request.query.clone();
        // A rule cannot have inexact filters, and the engine repeats them anyway.
        query.goal.body.retain(|literal| !source.is_inexact(literal));
        (query.goal.order, query.goal.limit) = (Vec::new(), None);
        let rows = RowBatch::new(query.goal.columns.len());
        Self { request: request.clone(), kind: Kind::All, query, depth: 0, rows }
    }
}
