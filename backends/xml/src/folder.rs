//! XML files, with no server.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use qel_backend::{
    Backend, Budget, Context, Error, ErrorKind, Result, RowStream, SourceConfig, Translation,
    async_trait, blocking_stream,
};
use qel_engine::{Store, StoreBuilder};
use qel_formats::decode;
use qel_formats::rdf::{Input, decompressed};
use qel_model::{Capabilities, Feature, Query, Summary};
use qel_xml_mapping::Mapping;
use qel_xml_mapping::catalogue::{self, Catalogue, Origin, Reader};
use serde::Deserialize;
use walkdir::{DirEntry, WalkDir};

use crate::options::{read_mapping, warn, with_mapping_option};

const EXTENSIONS: [&str; 5] = [".xml", ".xml.gz", ".xml.xz", ".xml.bz2", ".xml.zst"];
/// The fourth term of every statement. No query sees it, because the files are one source.
const SOURCE: &str = "urn:qel:xml";
/// How many warnings about single files an answer comes with.
const MAX_WARNINGS: usize = 10;

/// An XML file, or the `.xml` files under a folder, as one source. They are read again when they change.
pub struct Folder(Arc<Watcher>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Options {
    mapping: Option<PathBuf>,
    #[serde(default)]
    lenient: bool,
    #[serde(default)]
    list_unread: bool,
}

struct Watcher {
    root: PathBuf,
    mapping: Mapping,
    options: Options,
    latest: Mutex<Option<Arc<Snapshot>>>,
}

struct Snapshot {
    files: Vec<FileVersion>,
    store: Store,
    summary: OnceLock<Summary>,
    warnings: Vec<String>,
}

#[derive(PartialEq)]
struct FileVersion {
    path: PathBuf,
    bytes: u64,
    modified: Option<SystemTime>,
}

pub(crate) fn capabilities() -> Capabilities {
    let mut all = Capabilities::of_engine();
    // The files are one source, as the documents of a database are.
    all.features.remove(&Feature::Quads);
    all
}

impl Folder {
    /// Reads the files at `xml:PATH`.
    ///
    /// # Errors
    /// When the mapping is wrong, or a file is missing or is not well-formed.
    pub async fn open(source: &SourceConfig, context: &Context) -> Result<Self> {
        let source = with_mapping_option(source);
        let options: Options = source.parse_options()?;
        let root = match source.url.split_once(':') {
            Some((_, path)) if !path.is_empty() => source.resolve(path),
            _ => return Err(Error::config("`xml:` needs a path, as in `xml:records`")),
        };
        let open = move |context: &Context| {
            let mapping = read_mapping(options.mapping.as_deref(), &source)?;
            let watcher = Watcher { root, mapping, options, latest: Mutex::default() };
            watcher.current(context)?;
            Ok(Self(Arc::new(watcher)))
        };
        context.run_blocking(open).await
    }
}

#[async_trait]
impl Backend for Folder {
    fn capabilities(&self) -> Capabilities {
        capabilities()
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(Translation::new("qel", qel_languages::qel::write(query)))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (watcher, query) = (Arc::clone(&self.0), query.clone());
        Ok(blocking_stream(context, move |sender| {
            watcher.current(sender.context())?.store.answer(&query, sender)
        }))
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let watcher = Arc::clone(&self.0);
        let describe = move |context: &Context| {
            let snapshot = watcher.current(context)?;
            Ok(Some(snapshot.summary.get_or_init(|| snapshot.store.summary()).clone()))
        };
        context.run_blocking(describe).await
    }
}

impl Watcher {
    /// The files as they are now. Their warnings go to `context`. This blocks.
    fn current(&self, context: &Context) -> Result<Arc<Snapshot>> {
        let files = list(&self.root)?;
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let without_deadline = Context::default().with_budget(&Budget::new(*context.limits()));
        // A reload outlives the query that caused it. Otherwise queries with short timeouts would
        // each start one and never finish it.
        let reading = if latest.is_some() { &without_deadline } else { context };
        let snapshot = match latest.take().filter(|snapshot| snapshot.files == files) {
            Some(snapshot) => snapshot,
            None => Arc::new(self.load(files, reading)?),
        };
        warn(&snapshot.warnings, context);
        Ok(Arc::clone(latest.insert(snapshot)))
    }

    fn load(&self, files: Vec<FileVersion>, context: &Context) -> Result<Snapshot> {
        let (mut builder, mut catalogue) = (StoreBuilder::default(), Catalogue::default());
        let (mut warnings, mut without_records) = (Vec::new(), Vec::new());
        for (index, FileVersion { path, .. }) in files.iter().enumerate() {
            context.check()?;
            context.report_progress(&format!("Reading XML file {} of {}", index + 1, files.len()));
            let (name, plain) = (path.display(), self.plain_xml(path, context)?);
            let iri = Input::file(path)
                .map_err(|why| Error::new(ErrorKind::Unavailable, why.to_string()))?;
            let mut origin = Origin::new(iri.iri(), &format!("r{index}"));
            (origin.source, origin.position, origin.limits) =
                (SOURCE.to_owned(), index, *context.limits());
            let mut reader = Reader::new(&self.mapping, origin);
            reader
                .read(&plain.text, |batch| catalogue.add(batch, &mut builder))
                .map_err(|why| Error::new(ErrorKind::Data, format!("{name}: {why}")))?;
            warnings.extend(plain.warnings.iter().map(|problem| format!("{name}:{problem}")));
            warnings.extend(reader.warnings().iter().map(|warning| format!("{name}: {warning}")));
            without_records
                .extend(reader.unknown_root().map(|root| format!("the root {root} of {name}")));
        }
        if let Some(more @ 1..) = warnings.len().checked_sub(MAX_WARNINGS) {
            warnings.truncate(MAX_WARNINGS);
            warnings.push(format!("{more} more warnings about the files are not shown"));
        }
        let root = self.root.display();
        if files.is_empty() {
            warnings.push(format!("{root} holds no .xml file"));
        } else if let Some((first, others)) = without_records.split_first() {
            let others = if others.is_empty() {
                String::new()
            } else {
                format!(" and {} more", others.len())
            };
            warnings.push(format!("under {first}{others}: no record fits the mapping"));
        }
        let omissions = catalogue.finish(&mut builder).warnings(self.options.list_unread);
        warnings.extend(omissions.iter().map(|warning| format!("{root}: {warning}")));
        warnings.extend_from_slice(self.mapping.warnings());
        let store = Store::build(vec![builder]).map_err(|error| error.in_call(context))?;
        Ok(Snapshot { files, store, summary: OnceLock::new(), warnings })
    }

    fn plain_xml(&self, path: &Path, context: &Context) -> Result<decode::Decoded> {
        let (name, limits, mut bytes) = (path.display(), *context.limits(), Vec::new());
        let read =
            File::open(path).and_then(|file| decompressed(file, limits)?.read_to_end(&mut bytes));
        let plain = read
            .map_err(decode::Error::from)
            .and_then(|_| catalogue::normalize(&bytes, limits, self.options.lenient));
        plain.map_err(|error| match error {
            decode::Error::Io(why) => unreadable(path, why),
            decode::Error::Limit(problem) => {
                Error::new(ErrorKind::Limit, format!("{name}:{problem}"))
            }
            other => Error::new(ErrorKind::Data, format!("{name}:{other}")),
        })
    }
}

fn list(root: &Path) -> Result<Vec<FileVersion>> {
    let is_wanted = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy().to_ascii_lowercase();
        let is_xml = EXTENSIONS.iter().any(|extension| name.ends_with(extension));
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        entry.depth() == 0 || (!is_hidden && (is_xml || entry.file_type().is_dir()))
    };
    let failed = |error: walkdir::Error| {
        let why = error.io_error().map_or_else(|| error.to_string(), ToString::to_string);
        unreadable(error.path().unwrap_or(root), why)
    };
    let mut files = Vec::new();
    let walk = WalkDir::new(root).follow_links(true).sort_by_file_name();
    for entry in walk.into_iter().filter_entry(is_wanted) {
        let entry = entry.map_err(failed)?;
        let about = entry.metadata().map_err(failed)?;
        if !about.is_dir() {
            let (bytes, modified) = (about.len(), about.modified().ok());
            files.push(FileVersion { path: entry.into_path(), bytes, modified });
        }
    }
    Ok(files)
}

fn unreadable(path: &Path, why: impl Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("{}: {why}", path.display()))
}
