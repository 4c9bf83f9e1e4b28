//! Which dialect an endpoint speaks.
//!
//! Asking costs a round trip, so the answer is cached in the state folder. A stale file does no
//! harm: each reply shows its server's dialect too, and is checked before any of its rows is used.

use std::path::{Path, PathBuf};
use std::{fs, io};

use qel_backend::{Context, Error, ErrorKind, Notice, Result, SourceConfig};
use qel_cache::Cache;

use crate::dialect::Dialect;
use crate::http::{Client, Reply, header};
use crate::select::Select;

/// A file's record is the [`Dialect`].
const DIALECT_CACHE: Cache =
    Cache { format: "qel-dialect", version: 1, folder: "dialects", max_files: 1000 };

pub(crate) struct DetectedDialect {
    pub(crate) dialect: Dialect,
    /// Whether the user named the dialect, and so overrules the replies.
    is_given: bool,
    cache_file: Option<PathBuf>,
}

impl DetectedDialect {
    pub(crate) async fn of(
        client: &Client,
        source: &SourceConfig,
        context: &Context,
    ) -> Result<Self> {
        if let Some(dialect) = client.settings.dialect {
            return Ok(Self { dialect, is_given: true, cache_file: None });
        }
        // The reply to a write comes too late to be checked, so a writer always asks.
        let folder = source.state_dir.as_ref().filter(|_| !source.writable);
        let cache_file =
            folder.map(|folder| DIALECT_CACHE.path(folder, client.settings.query_url.as_str()));
        let dialect = match &cache_file {
            Some(cache_file) => recall_or_ask(cache_file, client, context).await?,
            None => ask(client, context).await?,
        };
        Ok(Self { dialect, is_given: false, cache_file })
    }

    /// Refuses a reply from another kind of server than its query was written for. This blocks.
    pub(crate) fn confirm(&self, reply: Result<Reply>) -> Result<Reply> {
        match &reply {
            Ok(reply) if !self.is_given && shown_by(reply).is_some_and(|it| it != self.dialect) => {
                self.forget();
                let message = "another kind of server now answers at this URL: open it again";
                return Err(Error::new(ErrorKind::Unavailable, message));
            }
            // It may have refused the dialect.
            Err(error) if error.kind() == ErrorKind::Failed => self.forget(),
            _ => {}
        }
        reply
    }

    fn forget(&self) {
        // If the file cannot be removed, the next query fails with the same message.
        let _ = self.cache_file.as_ref().map(fs::remove_file);
    }
}

async fn recall_or_ask(cache_file: &Path, client: &Client, context: &Context) -> Result<Dialect> {
    if let Some(Some((dialect, _))) =
        on_file(cache_file, context, |cache_file| DIALECT_CACHE.read(cache_file)).await?
    {
        return Ok(dialect);
    }
    let dialect = ask(client, context).await?;
    on_file(cache_file, context, move |cache_file| {
        DIALECT_CACHE.write(cache_file, &dialect, |_| Ok(()))
    })
    .await?;
    Ok(dialect)
}

/// A file that cannot be read or written costs only a request, so its errors are warnings.
async fn on_file<T: Send + 'static>(
    cache_file: &Path,
    context: &Context,
    work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> Result<Option<T>> {
    let cache_file = cache_file.to_owned();
    let attempt = move |context: &Context| {
        let warn =
            |error| context.notify(Notice::Warning(format!("{}: {error}", cache_file.display())));
        Ok(work(&cache_file).map_err(warn).ok())
    };
    context.run_blocking(attempt).await
}

async fn ask(client: &Client, context: &Context) -> Result<Dialect> {
    let reply = client
        .query(&Select::plain("SELECT (1 AS ?one) WHERE {}".to_owned(), &["?one"]), context)
        .await?;
    Ok(shown_by(&reply).unwrap_or(Dialect::Standard))
}

/// A proxy may hide Virtuoso's name, but not that its JSON has the keys of an early draft.
fn shown_by(reply: &Reply) -> Option<Dialect> {
    let is_named = header(&reply.response, "server").is_some_and(|name| name.contains("Virtuoso"));
    let has = |key: &str| memchr::memmem::find(&reply.start, key.as_bytes()).is_some();
    if is_named || has("\"distinct\": false") {
        Some(Dialect::Virtuoso)
    } else {
        has("\"bindings\"").then_some(Dialect::Standard)
    }
}
