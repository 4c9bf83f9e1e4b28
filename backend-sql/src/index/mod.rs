//! The index of a SQLite store: a copy of its statements in the engine's memory.
//!
//! The engine joins far faster than SQLite, but loading the copy takes longer than a small lookup.
//! So a query starts as SQL, and the copy is loaded on another thread once that seems to pay:
//!
//! ```text
//! a lookup          SQL ─ rows
//! a slow query      SQL ───────────────────────╳ engine ─ rows
//!                       └ 20 ms ─ load ────────┘
//! any later query                                engine ─ rows
//! ```
//!
//! The database is the truth. Before each use, a [`Fingerprint`] shows that nobody has written to it.

mod fingerprint;
mod snapshot;

use std::cell::OnceCell;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use qel_backend::{Context, Notice, Result, SourceConfig};
use qel_model::Limit;
use tokio::task::AbortHandle;

use self::fingerprint::Fingerprint;
pub(crate) use self::snapshot::Snapshot;
use crate::database::SqliteFile;
use crate::options::IndexMode;

/// A query that SQL has not answered in this time starts a load.
const SLOW_QUERY: Duration = Duration::from_millis(20);
/// This many queries show that more will come, and start a load too.
const QUERIES_BEFORE_LOAD: u64 = 3;
/// The pause after a load, in units of its duration. However often the store is written to, loads
/// take at most a fifth of one core.
const PAUSE_FACTOR: u32 = 4;
/// How often a query that waits for a load checks its deadline.
const CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// Dropping it stops a load that is under way.
pub(crate) struct Index(Arc<Shared>);

struct Shared {
    file: SqliteFile,
    mode: IndexMode,
    state_dir: Option<PathBuf>,
    memory_limit: u64,
    /// The context of loads in the background.
    background: Context,
    state: Mutex<State>,
    load_ended: Condvar,
}

#[derive(Default)]
struct State {
    snapshot: Option<Arc<Snapshot>>,
    loader: Option<JoinHandle<()>>,
    is_loading: bool,
    paused_until: Option<Instant>,
    /// How many queries have started as SQL.
    race_count: u64,
    /// Those of them that the index may still take over, by their number.
    races: HashMap<u64, Entrant>,
    /// What a load in the background has to tell the user.
    warnings: Vec<Notice>,
}

struct Entrant {
    sql_context: Context,
    winner: Option<Arc<Snapshot>>,
}

impl Index {
    pub(crate) fn new(
        file: SqliteFile,
        mode: IndexMode,
        config: &SourceConfig,
        context: &Context,
    ) -> Option<Self> {
        let shared = Shared {
            file,
            mode,
            state_dir: config.state_dir.clone(),
            memory_limit: context.limits().get(Limit::Memory) as u64,
            background: Context::default(),
            state: Mutex::default(),
            load_ended: Condvar::new(),
        };
        (mode != IndexMode::Never).then(|| Self(Arc::new(shared)))
    }

    /// Whether a copy of the store, as large as it is now, fits beside those of other stores.
    pub(crate) fn fits_in_memory(&self) -> bool {
        let own = self.0.state().snapshot.as_ref().map_or(0, |snapshot| snapshot.size());
        let others = Snapshot::total_size().saturating_sub(own);
        self.0.mode == IndexMode::Always || self.0.file.size() + others <= self.0.memory_limit
    }

    /// Whether even a query that SQL could answer goes to the engine.
    pub(crate) fn answers_everything(&self) -> bool {
        self.0.mode == IndexMode::Always || self.0.state().snapshot.is_some()
    }

    /// Whether a query that SQL cannot express should wait for a load, rather than be split.
    pub(crate) fn may_load(&self) -> bool {
        !self.0.state().is_paused()
    }

    pub(crate) fn unload(&self) {
        self.0.state().snapshot = None;
    }

    /// The loaded copy, unless the database has changed since.
    pub(crate) fn current(&self, context: &Context) -> Option<Arc<Snapshot>> {
        let snapshot = {
            let mut state = self.0.state();
            state.warnings.drain(..).for_each(|warning| context.notify(warning));
            state.snapshot.clone()?
        };
        if snapshot.is_current(&self.0.file) {
            return Some(snapshot);
        }
        self.0.state().snapshot.take_if(|loaded| Arc::ptr_eq(loaded, &snapshot));
        None
    }

    /// Like [`current`](Self::current), if that can be told without waiting and has no warning to give.
    pub(crate) fn current_at_once(&self) -> Option<Arc<Snapshot>> {
        let state = self.0.state();
        let snapshot = state.snapshot.clone().filter(|_| state.warnings.is_empty());
        drop(state);
        snapshot.filter(|it| it.is_quick_to_check() && it.is_current(&self.0.file))
    }

    /// Waits for a copy that has every write which ended before this call.
    pub(crate) fn load(&self, context: &Context) -> Result<Arc<Snapshot>> {
        // In the background, the load outlasts a short deadline and serves the next query.
        let mut state = self.0.state();
        self.0.start_load(&mut state);
        while state.is_loading {
            context.check()?;
            let woken = self.0.load_ended.wait_timeout(state, CHECK_INTERVAL);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        drop(state);
        match self.current(context) {
            Some(snapshot) => Ok(snapshot),
            // A write came in between, or the load has failed and this attempt will say why.
            None => Snapshot::for_one_query(&self.0.file, context).map(Arc::new),
        }
    }

    /// Announces a query that starts as SQL, and starts a load if it is time to.
    pub(crate) fn start_race(&self, context: &Context) -> Race<'_> {
        let (sql_context, mut state) = (context.child(), self.0.state());
        state.race_count += 1;
        let number = state.race_count;
        state.races.insert(number, Entrant { sql_context: sql_context.clone(), winner: None });
        if number >= QUERIES_BEFORE_LOAD && !state.is_paused() {
            self.0.start_load(&mut state);
        }
        let start = state.paused_until.into_iter().fold(Instant::now() + SLOW_QUERY, Instant::max);
        let shared = Arc::clone(&self.0);
        let timer = tokio::spawn(async move {
            tokio::time::sleep_until(start.into()).await;
            let mut state = shared.state();
            if !state.is_paused() {
                shared.start_load(&mut state);
            }
        });
        let timer = timer.abort_handle();
        Race { shared: &self.0, number, sql_context, timer, winner: OnceCell::new() }
    }
}

impl Drop for Index {
    /// Waits for the loader, so that the process does not end with its connection still open.
    fn drop(&mut self) {
        self.0.background.cancel();
        let loader = self.0.state().loader.take();
        loader.map(JoinHandle::join);
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start_load(self: &Arc<Self>, state: &mut State) {
        if state.is_loading || state.snapshot.is_some() || self.background.check().is_err() {
            return;
        }
        let shared = Arc::clone(self);
        let thread = std::thread::Builder::new().name("sqlite-index".to_owned());
        state.loader = thread.spawn(move || shared.load_in_background()).ok();
        state.is_loading = state.loader.is_some();
    }

    fn load_in_background(&self) {
        let (started, context) = (Instant::now(), self.background.clone().with_own_notices());
        let load = || Snapshot::load(&self.file, self.state_dir.as_deref(), &context);
        // After a failure, SQL goes on answering, and reports whatever is wrong with the database.
        let loaded = std::panic::catch_unwind(std::panic::AssertUnwindSafe(load));
        let loaded = loaded.ok().and_then(Result::ok).flatten();
        let mut state = self.state();
        // Under the lock, so that every query in the race has started before this check.
        state.snapshot = loaded.filter(|snapshot| snapshot.is_current(&self.file)).map(Arc::new);
        if let Some(snapshot) = state.snapshot.clone() {
            for entrant in state.races.values_mut() {
                entrant.winner = Some(Arc::clone(&snapshot));
                entrant.sql_context.cancel();
            }
        }
        state.warnings = context.notices();
        state.paused_until = Some(Instant::now() + started.elapsed() * PAUSE_FACTOR);
        state.is_loading = false;
        self.load_ended.notify_all();
    }
}

impl State {
    fn is_paused(&self) -> bool {
        self.paused_until.is_some_and(|end| Instant::now() < end)
    }
}

/// A query that runs as SQL while the index may be loading.
pub(crate) struct Race<'a> {
    shared: &'a Shared,
    number: u64,
    sql_context: Context,
    timer: AbortHandle,
    winner: OnceCell<Option<Arc<Snapshot>>>,
}

impl Race<'_> {
    /// The context for the SQL. It is cancelled if the index becomes ready first.
    pub(crate) fn context(&self) -> &Context {
        &self.sql_context
    }

    /// Ends the race, and gives the index if that has won. Otherwise the SQL now runs to its end.
    pub(crate) fn finish(&self) -> Option<&Arc<Snapshot>> {
        let leave = || self.shared.state().races.remove(&self.number)?.winner;
        self.winner.get_or_init(leave).as_ref()
    }
}

impl Drop for Race<'_> {
    fn drop(&mut self) {
        self.timer.abort();
        self.finish();
    }
}
