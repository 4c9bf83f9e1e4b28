//! Local copies of data on the web, which are fetched again only if the server says that they changed.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use qel_backend::{Context, Error, ErrorKind, Notice, Result, redact};
use qel_cache::Cache;
use reqwest::blocking::{Client, Response};
use reqwest::header::{ACCEPT, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED};
use reqwest::{StatusCode, Url};
use serde::{Deserialize, Serialize};

use crate::fetch::USER_AGENT;

/// Each download is two files: its [`Validators`], and its bytes under the same name with `.data`.
const DOWNLOADS: Cache =
    Cache { format: "qel-download", version: 1, folder: "downloads", max_files: 64 };

/// For the connection, and for each block.
const TIMEOUT: Duration = Duration::from_secs(60);
const FORMATS: &str = "text/turtle, application/n-triples, application/trig, application/n-quads, \
                       application/rdf+xml, application/ld+json, */*;q=0.5";

#[derive(Debug, Clone)]
pub(crate) struct Download {
    pub(crate) file: PathBuf,
    /// The URL without a user or a password, and with a hash in place of its query, which may hold a key.
    pub(crate) iri: String,
}

#[derive(Default, Serialize, Deserialize)]
struct Validators {
    etag: Option<String>,
    last_modified: Option<String>,
    /// Tells whether the bytes are still those that the validators are for.
    size: u64,
}

impl Download {
    /// If the server cannot be reached, an earlier copy is used, with a warning.
    pub(crate) fn refresh(written: &str, state_dir: &Path, context: &Context) -> Result<Self> {
        let name = redact(written);
        let mut url = Url::parse(written).map_err(|why| Error::config(format!("{name}: {why}")))?;
        url.set_fragment(None);
        let path = DOWNLOADS.path(state_dir, url.as_str());
        let query = url.query().and(path.file_name()).map(|hash| format!("?{}", hash.display()));
        let iri = format!(
            "{}{}{}",
            url.origin().ascii_serialization(),
            url.path(),
            query.unwrap_or_default()
        );
        let download = Self { file: path.with_extension("data"), iri };
        let kept =
            DOWNLOADS.read::<Validators>(&path).ok().flatten().map(|(validators, _)| validators);
        let kept =
            kept.filter(|it| fs::metadata(&download.file).is_ok_and(|file| file.len() == it.size));
        let fetched = request(url, kept.as_ref()).and_then(|response| match response.status() {
            StatusCode::NOT_MODIFIED if kept.is_some() => Ok(()),
            StatusCode::OK => download.save(response, &path, &name, context),
            status if status.is_server_error() => {
                Err(Error::new(ErrorKind::Unavailable, format!("the server answered {status}")))
            }
            status => Err(Error::new(ErrorKind::Failed, format!("the server answered {status}"))),
        });
        match fetched {
            Err(error) if error.kind() == ErrorKind::Unavailable && kept.is_some() => {
                context.notify(Notice::Warning(format!(
                    "{name}: an earlier copy was read, because {error}"
                )));
            }
            fetched => fetched.map_err(|error| error.context(&name))?,
        }
        Ok(download)
    }

    fn save(
        &self,
        mut response: Response,
        path: &Path,
        name: &str,
        context: &Context,
    ) -> Result<()> {
        let failed = |cause: io::Error| Error::caused_by(ErrorKind::Unavailable, &cause);
        let header = |name| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
        let mut validators =
            Validators { etag: header(ETAG), last_modified: header(LAST_MODIFIED), size: 0 };
        let folder = path.parent().unwrap_or(path);
        let mut draft = fs::create_dir_all(folder)
            .and_then(|()| tempfile::NamedTempFile::new_in(folder))
            .map_err(failed)?;
        let mut block = vec![0; 64 << 10];
        // The error of a broken body would repeat the URL with its secrets.
        let broken = |_| Error::new(ErrorKind::Unavailable, "the download broke off");
        while let count @ 1.. = response.read(&mut block).map_err(broken)? {
            context.check()?;
            draft.write_all(&block[..count]).map_err(failed)?;
            validators.size += count as u64;
            context.report_progress(&format!(
                "Downloading {name}: {} MB",
                validators.size / 1_000_000
            ));
        }
        draft.persist(&self.file).map_err(|error| failed(error.error))?;
        DOWNLOADS.write(path, &validators, |_| Ok(())).map_err(failed)
    }
}

fn request(url: Url, kept: Option<&Validators>) -> Result<Response> {
    let send = || {
        // Compressed data is unpacked when it is read, within the limit on its ratio.
        let mut client =
            Client::builder().timeout(TIMEOUT).user_agent(USER_AGENT).referer(false).no_gzip();
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            client = client.no_proxy();
        }
        let mut request = client.build()?.get(url).header(ACCEPT, FORMATS);
        let conditions = kept
            .into_iter()
            .flat_map(|it| [(IF_NONE_MATCH, &it.etag), (IF_MODIFIED_SINCE, &it.last_modified)]);
        for (name, value) in conditions.filter_map(|(name, value)| Some((name, value.as_ref()?))) {
            request = request.header(name, value);
        }
        request.send()
    };
    send().map_err(|cause| Error::caused_by(ErrorKind::Unavailable, &cause.without_url()))
}
