//! How files are read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use qel_backend::{Context, Error, Result, redact};
use qel_formats::rdf::{self, Contexts, Format, Input, Reader};
use qel_model::Limits;
use qel_records::Records;
use serde::Deserialize;

use crate::download::Download;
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
    /// Whether files that go bad are answered for with their last good data, and a warning.
    pub keep_last_good: bool,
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
    /// Whether the files in a folder that are not RDF are read too, and not only named in a warning.
    pub all_formats: bool,
    /// A mapping of XML records or of tables, or CSVW metadata.
    pub mapping: Option<PathBuf>,
    /// Whether the warning about elements that no mapping reads names all of them.
    pub list_unread: bool,
    /// The limits on reading these files. Those that are not set here are the peer's.
    pub limits: Limits,
    /// Where to keep an index of large files, which spares parsing them while they stay unchanged.
    #[serde(skip)]
    pub state_dir: Option<PathBuf>,
    /// Where to keep copies of the `paths` that are URLs. Without this folder, a URL is refused.
    #[serde(skip)]
    pub download_dir: Option<PathBuf>,
    /// The local copy of each URL, once [`download`](Self::download) has run.
    #[serde(skip)]
    downloads: BTreeMap<PathBuf, Download>,
}

impl Options {
    /// The default options for `paths`.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// The name of these files in messages, without the secrets of a URL.
    #[doc(hidden)]
    pub fn name(&self) -> String {
        let shown = |path: &PathBuf| redact(&path.display().to_string());
        match &self.paths[..] {
            [] => "no files".to_owned(),
            [only] => shown(only),
            [first, others @ ..] => format!("{} and {} more", shown(first), others.len()),
        }
    }

    /// Brings the copy of each URL up to date, if URLs are allowed. This blocks.
    ///
    /// # Errors
    /// When a URL cannot be fetched, and there is no earlier copy.
    #[doc(hidden)]
    pub fn download(&mut self, context: &Context) -> Result<()> {
        let Some(folder) = &self.download_dir else { return Ok(()) };
        for path in &self.paths {
            if let Some(url) =
                path.to_str().filter(|it| it.starts_with("http://") || it.starts_with("https://"))
            {
                self.downloads.insert(path.clone(), Download::refresh(url, folder, context)?);
            }
        }
        Ok(())
    }

    /// The documents at `paths`, as they are now.
    ///
    /// # Errors
    /// When a path does not exist.
    #[doc(hidden)]
    pub fn inputs(&self) -> std::result::Result<Vec<Input>, rdf::Error> {
        let mut inputs =
            Input::find(self.paths.iter().filter(|path| !self.downloads.contains_key(*path)))?;
        for Download { file, iri } in self.downloads.values() {
            inputs.push(Input::file(file)?.downloaded_from(iri));
        }
        Ok(inputs)
    }

    /// The files that say how to read `inputs`, so that a change in them changes the triples.
    pub(crate) fn mapping_files(&self, inputs: &[Input]) -> Vec<Input> {
        let is_table = |path: &&Path| {
            matches!(Format::suggested_by(path), Some(Format::Csv | Format::Workbook))
        };
        let metadata = inputs
            .iter()
            .filter_map(Input::path)
            .filter(is_table)
            .flat_map(qel_records::metadata_paths);
        metadata.chain(self.mapping.clone()).filter_map(|path| Input::file(path).ok()).collect()
    }

    /// A reader with these options.
    ///
    /// # Errors
    /// Names an option that is not valid.
    #[doc(hidden)]
    pub fn reader<'a>(&self) -> Result<Reader<'a>> {
        let mut records = Records::default().listing_all_unread(self.list_unread);
        if let Some(path) = &self.mapping {
            records = records.with_mapping(path).map_err(|why| Error::in_option("mapping", why))?;
        }
        let mut reader = Reader::new()
            .with_importer(records)
            .all_formats(self.all_formats)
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
