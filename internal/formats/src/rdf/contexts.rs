//! Where the JSON-LD contexts that a document names by URL come from.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fs, io};

use percent_encoding::percent_decode_str;

use super::{Input, json_ld, schema_org};
use crate::decode;

type Fetch = dyn Fn(&str) -> io::Result<Vec<u8>> + Send + Sync;

/// The sources of remote JSON-LD contexts. By default, only files in or below the document's folder,
/// and a built-in copy of schema.org's.
///
/// Each context is loaded once, and clones share what was loaded.
#[derive(Clone, Default)]
pub struct Contexts {
    files: HashMap<String, PathBuf>,
    fetch: Option<Arc<Fetch>>,
    folder: Option<PathBuf>,
    loaded: Arc<Mutex<HashMap<String, String>>>,
}

impl Contexts {
    /// Reads the context `url` from the file at `path`. A final `/` of the URL does not matter.
    #[must_use]
    pub fn with_file(mut self, url: &str, path: impl Into<PathBuf>) -> Self {
        self.files.insert(url.trim_end_matches('/').to_owned(), path.into());
        self
    }

    /// Calls `fetch` for the `http` and `https` contexts that have no file.
    #[must_use]
    pub fn with_fetch(
        self,
        fetch: impl Fn(&str) -> io::Result<Vec<u8>> + Send + Sync + 'static,
    ) -> Self {
        Self { fetch: Some(Arc::new(fetch)), ..self }
    }

    /// These sources, and the folder of `input`.
    pub(super) fn for_input(&self, input: &Input) -> Self {
        Self { folder: input.path().and_then(Path::parent).map(Path::to_owned), ..self.clone() }
    }

    /// The text of the context `url`, or why there is none.
    pub(super) fn load(&self, url: &str) -> Result<String, String> {
        // The lock is held while fetching, so that a folder of documents asks a server once.
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        let path =
            self.files.get(url.trim_end_matches('/')).cloned().or_else(|| self.local_file(url));
        let is_web = url.starts_with("http://") || url.starts_with("https://");
        let bytes = match (path, self.fetch.as_ref().filter(|_| is_web), loaded.get(url)) {
            (None, None, _) if schema_org::is_context(url) => return Ok(schema_org::context()),
            (None, None, _) => {
                let remedy = "give one with `--context URL=FILE`, or allow `--fetch-contexts`";
                return Err(format!("it has no local copy; {remedy}"));
            }
            (.., Some(text)) => return Ok(text.clone()),
            (Some(path), ..) => {
                fs::read(&path).map_err(|cause| format!("{}: {cause}", path.display()))
            }
            (_, Some(fetch), _) => fetch(url).map_err(|cause| cause.to_string()),
        }?;
        let text = decode::text(&bytes).map_err(|cause| cause.to_string())?.text;
        json_ld::check(&text).map_err(|cause| format!("at {cause}"))?;
        loaded.insert(url.to_owned(), text.clone());
        Ok(text)
    }

    /// The file that `url` names, if it lies in the document's folder.
    fn local_file(&self, url: &str) -> Option<PathBuf> {
        let path = percent_decode_str(url.strip_prefix("file://")?).decode_utf8().ok()?;
        let path = fs::canonicalize(&*path).ok()?;
        (path.starts_with(self.folder.as_ref()?) && path.is_file()).then_some(path)
    }
}
