//! How files are read.

use std::collections::BTreeMap;
use std::path::PathBuf;

use qel_backend::{Error, Result};
use qel_formats::rdf::{Contexts, Format, Reader};
use qel_model::Limits;
use serde::Deserialize;

use crate::fetch;

/// The options of a `file:` source. In a configuration file their names have hyphens.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Options {
    /// The files and folders. `-` is standard input.
    pub paths: Vec<PathBuf>,
    /// Whether bad statements are skipped and counted.
    pub lenient: bool,
    /// The format of all the files, if their names and contents should not decide.
    pub format: Option<Format>,
    /// The encoding of files without a byte-order mark, if it should not be detected.
    pub encoding: Option<String>,
    /// What relative IRIs are resolved against, in place of each file's own IRI.
    pub base: Option<String>,
    /// The source of statements outside named graphs, in place of each file's own IRI.
    pub graph: Option<String>,
    /// A local file for each URL of a JSON-LD context.
    pub contexts: BTreeMap<String, PathBuf>,
    /// Whether a JSON-LD context without a local file is fetched.
    pub fetch_contexts: bool,
    /// The limits on reading these files. Those that are not set here are the peer's.
    pub limits: Limits,
    /// Where to keep an index of large files, which spares parsing them while they stay unchanged.
    #[serde(skip)]
    pub state_dir: Option<PathBuf>,
}

impl Options {
    /// The default options for `paths`.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// A reader with these options.
    ///
    /// # Errors
    /// Names an option that is not valid.
    #[doc(hidden)]
    pub fn reader<'a>(&self) -> Result<Reader<'a>> {
        let mut reader = Reader::new()
            .lenient(self.lenient)
            .with_limits(self.limits)
            .with_contexts(self.context_sources());
        if let Some(format) = self.format {
            reader = reader.with_format(format);
        }
        if let Some(label) = &self.encoding {
            reader =
                reader.with_encoding(label).map_err(|why| Error::in_option("encoding", why))?;
        }
        if let Some(iri) = &self.base {
            reader = reader.with_base(iri).map_err(|why| Error::in_option("base", why))?;
        }
        if let Some(iri) = &self.graph {
            reader = reader.with_source(iri).map_err(|why| Error::in_option("graph", why))?;
        }
        Ok(reader)
    }

    fn context_sources(&self) -> Contexts {
        let files = self.contexts.iter();
        let local = files.fold(Contexts::default(), |all, (url, path)| all.with_file(url, path));
        if self.fetch_contexts { local.with_fetch(fetch::context) } else { local }
    }
}
