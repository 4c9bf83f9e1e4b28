//! The backend over a repository's harvest.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use qel_backend::{
    Backend, Budget, Context, Error, Notice, Result, RowStream, SourceConfig, Translation,
    async_trait, blocking_stream,
};
use qel_model::{Capabilities, Feature, Query, Summary};
use qel_xml_mapping::Mapping;
use tokio::sync::watch;

use crate::cache::Cache;
use crate::harvest;
use crate::options::Settings;
use crate::snapshot::Snapshot;
use crate::state::time_left;

const MINUTE: Duration = Duration::from_secs(60);

/// The longest wait before a refresh that failed is tried again.
const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(10 * 60);

/// An OAI-PMH repository as a source. It answers from its last complete harvest, and says how old
/// that is in a notice. While it is open, it harvests again at its refresh interval.
pub struct Repository {
    name: String,
    opened: SystemTime,
    mapping_warnings: Vec<String>,
    /// Dropping this stops the background refresh.
    current: watch::Receiver<Current>,
}

#[derive(Clone)]
struct Current {
    snapshot: Arc<Snapshot>,
    /// Why it is not as fresh as it should be.
    failure: Option<Error>,
}

struct Refresher {
    settings: Settings,
    mapping: Mapping,
    cache: Cache,
    /// For the harvests that no query waits for.
    budget: Budget,
}

pub(crate) fn capabilities() -> Capabilities {
    let mut all = Capabilities::of_engine();
    // A repository has no graphs: it is one source.
    all.features.remove(&Feature::Quads);
    all
}

impl Repository {
    /// Harvests what is due, and reads the records into memory.
    ///
    /// # Errors
    /// When the configuration is wrong, or the harvest fails and no earlier one is complete.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let (opened, settings) = (SystemTime::now(), Settings::of(source)?);
        let mapping = match &settings.options.mapping {
            Some(path) => Mapping::read(&source.resolve(path))
                .map_err(|error| Error::in_option("mapping", error))?,
            None => Mapping::built_in(),
        };
        let mapping_warnings = mapping.warnings().to_vec();
        let file = format!("oai/{}.sqlite", settings.cache_name());
        let cache =
            Cache::open(source.state_dir.as_ref().map(|dir| dir.join(file)), context).await?;
        let (name, refresher) = (
            settings.name.clone(),
            Refresher { budget: Budget::new(*context.limits()), settings, mapping, cache },
        );
        let (sender, current) = watch::channel(refresher.update(None, context).await?);
        if !refresher.settings.options.refresh.is_zero() {
            tokio::spawn(async move {
                tokio::select! {
                    () = sender.closed() => {}
                    () = refresher.refresh_periodically(&sender) => {}
                }
            });
        }
        Ok(Self { name, opened, mapping_warnings, current })
    }

    /// The snapshot to answer from. What the user should know about it goes to `context`.
    fn current(&self, context: &Context) -> Arc<Snapshot> {
        let Current { snapshot, failure } = self.current.borrow().clone();
        let mut warnings = Vec::from_iter(snapshot.harvest.warnings.iter().cloned());
        let age = snapshot.harvest.started.elapsed().unwrap_or_default();
        if snapshot.harvest.started < self.opened || age >= MINUTE || failure.is_some() {
            let why = failure.map(|why| format!(", and not refreshed: {why}")).unwrap_or_default();
            warnings.push(format!("harvested {} ago{why}", format_age(age)));
        }
        warnings.extend_from_slice(&snapshot.warnings);
        let warnings = warnings.into_iter().map(|warning| format!("{}: {warning}", self.name));
        for warning in warnings.chain(self.mapping_warnings.iter().cloned()) {
            context.notify(Notice::Warning(warning));
        }
        snapshot
    }
}

#[async_trait]
impl Backend for Repository {
    fn capabilities(&self) -> Capabilities {
        capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (snapshot, query) = (self.current(context), query.clone());
        Ok(blocking_stream(context, move |sender| snapshot.store.answer(&query, sender)))
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        Ok(Some(self.current(context).summary.clone()))
    }
}

impl Refresher {
    /// Harvests what is due, and gives the last complete harvest. `loaded` is reused if it is that harvest.
    async fn update(&self, loaded: Option<Arc<Snapshot>>, context: &Context) -> Result<Current> {
        let Self { settings, mapping, cache, .. } = self;
        let share = |part: f64| match context.remaining() {
            Some(left) => context.clone().with_timeout(left.mul_f64(part)),
            None => context.clone(),
        };
        let failure = match cache.state(context).await?.complete {
            // It stops just before its caller would, so that the error can say how far it came.
            None => harvest::update(settings, cache, true, &share(0.95)).await.map(|()| None)?,
            // The rest of the time is for answering from the old harvest.
            Some(last) if harvest::is_due(settings, &last) => {
                harvest::update(settings, cache, false, &share(0.5)).await.err()
            }
            Some(_) => None,
        };
        let complete = cache.state(context).await?.complete;
        let snapshot = match loaded.filter(|loaded| Some(&loaded.harvest) == complete.as_ref()) {
            Some(loaded) => loaded,
            None => Arc::new(Snapshot::load(cache, mapping, settings, context).await?),
        };
        Ok(Current { snapshot, failure })
    }

    async fn refresh_periodically(&self, current: &watch::Sender<Current>) {
        let refresh = self.settings.options.refresh;
        loop {
            let loaded = Arc::clone(&current.borrow().snapshot);
            tokio::time::sleep(
                time_left(loaded.harvest.started, refresh).max(refresh.min(MAX_RETRY_INTERVAL)),
            )
            .await;
            let context = Context::default().with_budget(&self.budget);
            let outcome = self.update(Some(Arc::clone(&loaded)), &context).await;
            let next =
                outcome.unwrap_or_else(|error| Current { snapshot: loaded, failure: Some(error) });
            if let Some(error) = &next.failure {
                tracing::warn!(repository = self.settings.name, "not refreshed: {error}");
            }
            current.send_replace(next);
        }
    }
}

fn format_age(age: Duration) -> String {
    let minutes = age.as_secs() / 60;
    match minutes {
        0 => "less than a minute".to_owned(),
        1 => "a minute".to_owned(),
        2..120 => format!("{minutes} minutes"),
        120..2880 => format!("{} hours", minutes / 60),
        _ => format!("{} days", minutes / 1440),
    }
}
