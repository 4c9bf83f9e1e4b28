//! Bringing the cache up to date.
//!
//! A *pass* is one run through the repository's lists, either full or from a date on:
//!
//! ```text
//! Identify                                   the server's clock and date granularity
//! ListRecords&metadataPrefix=oai_dc&from=D   page 1 and token t1, staged
//! ListRecords&resumptionToken=t1             page 2 and no token, staged, then all published
//! ```

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use qel_backend::{Context, Error, ErrorKind, Result};

use crate::cache::{Cache, Writer};
use crate::http::Client;
use crate::offer;
use crate::options::Settings;
use crate::response::{Body, NO_RECORDS, Page, Reply};
use crate::state::{Harvest, List, Pass, time_left};

/// How often a pass starts again because a token was refused.
const MAX_RESTARTS: u32 = 3;

/// A server that filters its pages may send empty ones, but not for ever.
const MAX_EMPTY_PAGES: u32 = 1000;

/// How far a window reaches back into the last, for records that were dated before they showed.
const OVERLAP_WITH_SECOND_GRANULARITY: Duration = Duration::from_secs(60 * 60);
const OVERLAP_WITH_DAY_GRANULARITY: Duration = Duration::from_secs(24 * 60 * 60);

const DAY_LENGTH: usize = "YYYY-MM-DD".len();

/// Harvests what is due. Another process that is at it is waited for only if `must_wait`.
pub(crate) async fn update(
    settings: &Settings,
    cache: &Cache,
    must_wait: bool,
    context: &Context,
) -> Result<()> {
    let writer = loop {
        match cache.try_writer()? {
            Some(writer) => break writer,
            None if must_wait => {}
            None => {
                return Err(Error::new(ErrorKind::Unavailable, "another process is harvesting"));
            }
        }
        context.report_progress(&format!("Waiting for another harvest of {}", settings.name));
        tokio::time::sleep(Duration::from_millis(100)).await;
        context.check()?;
    };
    let client = Client::new(settings, context).await?;
    let harvester = Harvester { settings, cache, writer, client, context };
    // A pass that was interrupted long ago is out of date as soon as it is finished.
    if let Some(pass) = cache.state(context).await?.pass {
        harvester.finish(pass).await?;
    }
    let last = cache.state(context).await?.complete;
    if last.is_none_or(|last| is_due(settings, &last)) {
        harvester.finish(harvester.begin().await?).await?;
    }
    Ok(())
}

pub(crate) fn is_due(settings: &Settings, last: &Harvest) -> bool {
    time_left(last.started, settings.options.refresh).is_zero() || last.may_be_garbled()
}

struct Harvester<'a> {
    settings: &'a Settings,
    cache: &'a Cache,
    writer: Writer,
    client: Client,
    context: &'a Context,
}

/// Why a pass did not reach its end.
enum PassError {
    /// The server no longer knows the resumption token. A new pass may succeed.
    TokenExpired(Error),
    /// The pages repeat, so the list would never end.
    Loop,
    /// A later try can go on from here.
    Failed(Error),
}

impl From<Error> for PassError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl Harvester<'_> {
    async fn begin(&self) -> Result<Pass> {
        let started = SystemTime::now();
        let reply = self.client.request(&[("verb", "Identify")], self.context).await?;
        let Body::Identity { has_seconds } = reply.body else {
            return Err(reply.body.unexpected());
        };
        let (options, mut harvest, mut since) =
            (&self.settings.options, Harvest::new(started, reply.time), None);
        if let Some(last) = self.cache.state(self.context).await?.complete
            && !time_left(last.reconciled, options.reconcile).is_zero()
            && !last.may_be_garbled()
            && let Some(server_time) = last.server_time
        {
            // The protocol wants `from` and `until` in one granularity.
            since = Some(window_start(server_time, has_seconds && options.until.is_none()));
            harvest = Harvest { started, server_time: reply.time, ..last };
        } else if options.metadata_prefix == offer::RICHEST {
            harvest.chosen_prefix = Some(offer::richest_format(&self.client, self.context).await?);
        }
        let is_past_the_end = options.until.is_some() && since > options.until;
        let lists_done = if is_past_the_end { usize::MAX } else { 0 };
        Ok(Pass { harvest, since, lists_done, list: List::default(), is_short: false })
    }

    /// Takes `pass` to its end, or another in its place, and publishes it.
    async fn finish(&self, mut pass: Pass) -> Result<()> {
        let mut restarts = 0;
        loop {
            let why = match self.fetch_pages(&mut pass).await {
                Ok(()) => return self.publish(&pass).await,
                Err(PassError::Failed(error)) => return Err(self.interrupted(&pass.list, error)),
                Err(PassError::TokenExpired(error)) if restarts < MAX_RESTARTS => {
                    // Lists come in no order, so there is no later date to go on from.
                    self.writer.abandon(self.context).await?;
                    tracing::warn!(repository = self.settings.name, "starting again: {error}");
                    (pass, restarts) = (self.begin().await?, restarts + 1);
                    continue;
                }
                Err(PassError::TokenExpired(error)) => {
                    format!("{error} (in {} tries)", MAX_RESTARTS + 1)
                }
                Err(PassError::Loop) => "the resumption tokens go round in a loop".to_owned(),
            };
            self.writer.abandon(self.context).await?;
            let message = format!("the list of records cannot be read to its end: {why}");
            return Err(Error::new(ErrorKind::Truncated, message));
        }
    }

    /// A repository that suddenly lists nothing, not even deletions, is more often broken than empty.
    async fn publish(&self, pass: &Pass) -> Result<()> {
        if pass.since.is_none()
            && let (kept @ 1.., 0) = self.cache.sizes(self.context).await?
        {
            self.writer.abandon(self.context).await?;
            let remedy =
                self.cache.path().map(|path| format!("; delete {} to drop them", path.display()));
            let message = format!(
                "the repository now lists no record at all, so the {kept} of the last harvest are kept{}",
                remedy.unwrap_or_default()
            );
            return Err(Error::new(ErrorKind::Data, message));
        }
        self.writer.publish(self.context).await
    }

    async fn fetch_pages(&self, pass: &mut Pass) -> Result<(), PassError> {
        let mut is_resuming = pass.list.token.is_some();
        let mut loop_detector = LoopDetector::default();
        while pass.lists_done < self.settings.options.sets.len().max(1) {
            let page = match self.next_page(pass, is_resuming).await {
                // Some servers crash on an old token, which would block every later try as well.
                Err(PassError::Failed(error))
                    if is_resuming
                        && matches!(error.kind(), ErrorKind::Failed | ErrorKind::Data) =>
                {
                    return Err(PassError::TokenExpired(error));
                }
                page => page?,
            };
            is_resuming = false;
            if loop_detector.is_looping(&page) {
                return Err(PassError::Loop);
            }
            let mut next = pass.clone();
            self.advance(&mut next, &page);
            self.writer.stage(page.records, next.clone(), self.context).await?;
            *pass = next;
        }
        Ok(())
    }

    /// `is_resuming` says that the token is from an earlier try, and so may be long out of date.
    async fn next_page(&self, pass: &mut Pass, is_resuming: bool) -> Result<Page, PassError> {
        let mut reply = self.list_records(pass).await;
        // Some servers announce seconds, and then take only days.
        let is_refused = match &reply {
            Ok(Reply { body: Body::Error { code, .. }, .. }) => code == "badArgument",
            other => {
                other.as_ref().is_err_and(|error| error.to_string().contains("400 Bad Request"))
            }
        };
        if is_refused
            && pass.list.token.is_none()
            && let Some(since) = pass.since.as_mut().filter(|it| it.len() > DAY_LENGTH)
        {
            since.truncate(DAY_LENGTH);
            reply = self.list_records(pass).await;
        }
        let reply = reply?;
        pass.harvest.warn(reply.warnings);
        match reply.body {
            Body::Page(page) => Ok(page),
            // A server that has forgotten a token may find no records for it.
            Body::Error { code, .. }
                if code == NO_RECORDS && !pass.list.is_short() && !is_resuming =>
            {
                Ok(Page::default())
            }
            error @ Body::Error { .. } if pass.list.token.is_some() => {
                Err(PassError::TokenExpired(error.unexpected()))
            }
            other => Err(other.unexpected().into()),
        }
    }

    async fn list_records(&self, pass: &Pass) -> Result<Reply> {
        let options = &self.settings.options;
        let mut arguments = vec![("verb", "ListRecords")];
        if let Some(token) = &pass.list.token {
            arguments.push(("resumptionToken", token));
        } else {
            arguments.push((
                "metadataPrefix",
                pass.harvest.chosen_prefix.as_ref().unwrap_or(&options.metadata_prefix),
            ));
            let from = pass.since.as_deref().max(options.from.as_deref());
            arguments.extend(from.map(|from| ("from", from)));
            arguments.extend(options.until.as_deref().map(|until| ("until", until)));
            arguments.extend(options.sets.get(pass.lists_done).map(|set| ("set", set.as_str())));
        }
        self.client.request(&arguments, self.context).await
    }

    fn advance(&self, pass: &mut Pass, page: &Page) {
        let list = &mut pass.list;
        list.received += page.records.len() as u64 + page.skipped;
        pass.harvest.skipped += page.skipped;
        list.announced = page.announced.or(list.announced);
        list.token.clone_from(&page.token);
        let (name, progress) = (&self.settings.name, progress(list));
        self.context.report_progress(&format!("Harvesting {name}: {progress}"));
        tracing::info!(repository = name, "harvested {progress}");
        if list.token.is_none() {
            let sets = &self.settings.options.sets;
            if list.is_short() {
                pass.is_short = true;
                pass.harvest
                    .warnings
                    .insert(format!("the repository ended its list after {progress}"));
            } else if list.received == 0 && pass.since.is_none() && sets.len() > 1 {
                pass.harvest.warnings.insert(format!(
                    "the set `{}` had no records at the last full harvest",
                    sets[pass.lists_done]
                ));
            }
            pass.lists_done += 1;
            pass.list = List::default();
        }
    }

    fn interrupted(&self, list: &List, error: Error) -> Error {
        if list.token.is_none() {
            return error;
        }
        let kept = if self.cache.is_persistent() { ", and will go on from there" } else { "" };
        error.context(format_args!("the harvest stopped after {}{kept}", progress(list)))
    }
}

/// Hashes of the pages of one list so far.
#[derive(Default)]
struct LoopDetector {
    hasher: RandomState,
    pages: HashSet<u64>,
    empty_in_a_row: u32,
}

impl LoopDetector {
    /// Tokens are no guide: some servers send the same for every page, or new ones for the same page.
    fn is_looping(&mut self, page: &Page) -> bool {
        if page.token.is_none() {
            *self = Self::default();
            false
        } else if page.records.is_empty() {
            self.empty_in_a_row += 1;
            self.empty_in_a_row > MAX_EMPTY_PAGES
        } else {
            self.empty_in_a_row = 0;
            !self.pages.insert(self.hasher.hash_one(&page.records))
        }
    }
}

/// The datestamp, in the server's granularity, from which to ask for changes after `time`.
fn window_start(time: SystemTime, has_seconds: bool) -> String {
    let overlap =
        if has_seconds { OVERLAP_WITH_SECOND_GRANULARITY } else { OVERLAP_WITH_DAY_GRANULARITY };
    let mut start =
        humantime::format_rfc3339_seconds((time - overlap).max(SystemTime::UNIX_EPOCH)).to_string();
    if !has_seconds {
        start.truncate(DAY_LENGTH);
    }
    start
}

fn progress(list: &List) -> String {
    let of = list.announced.map(|announced| format!(" of {announced}")).unwrap_or_default();
    format!("{}{of} records", list.received)
}
