//! XML files, with no server.

use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use qel_backend::{
    Backend, Budget, Context, Error, ErrorKind, Result, RowStream, SourceConfig, Translation,
    async_trait, blocking_stream,
};
use qel_engine::{Store, StoreBuilder};
use qel_formats::decode;
use qel_formats::xml::Normalizer;
use qel_model::oxrdf::BlankNode;
use qel_model::{Capabilities, Feature, Limits, Query, Summary};
use qel_xml_mapping::Mapping;
use serde::Deserialize;
use walkdir::{DirEntry, WalkDir};

use crate::options::{read_mapping, warn, with_mapping_option};

/// An XML file, or the `.xml` files under a folder, as one source. They are read again when they change.
pub struct Folder(Arc<Watcher>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    mapping: Option<PathBuf>,
}

struct Watcher {
    root: PathBuf,
    mapping: Mapping,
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
    let mut all = Capabilities::all();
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
        let Options { mapping } = source.parse_options()?;
        let root = match source.url.split_once(':') {
            Some((_, path)) if !path.is_empty() => source.resolve(path),
            _ => return Err(Error::config("`xml:` needs a path, as in `xml:records`")),
        };
        let open = move |context: &Context| {
            let mapping = read_mapping(mapping.as_deref(), &source)?;
            let watcher = Watcher { root, mapping, latest: Mutex::default() };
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
        let (mut builder, mut without_records) = (StoreBuilder::default(), Vec::new());
        let mut warnings = self.mapping.warnings().to_vec();
        for (index, FileVersion { path, .. }) in files.iter().enumerate() {
            context.check()?;
            context.report_progress(&format!("Reading XML file {} of {}", index + 1, files.len()));
            if read(path, index, &self.mapping, *context.limits(), &mut builder, &mut warnings)?
                == 0
            {
                without_records.push(path.display());
            }
        }
        if files.is_empty() {
            warnings.push(format!("{} holds no .xml file", self.root.display()));
        } else if let Some(first) = without_records.first() {
            let others = if without_records.len() > 1 {
                format!(" and {} more", without_records.len() - 1)
            } else {
                String::new()
            };
            warnings.push(format!("{first}{others}: no record fits the mapping"));
        }
        let store = Store::build(vec![builder]).map_err(|error| error.in_call(context))?;
        Ok(Snapshot { files, store, summary: OnceLock::new(), warnings })
    }
}

/// Adds the records of the file at `path`, which is number `index`, and counts them.
fn read(
    path: &Path,
    index: usize,
    mapping: &Mapping,
    limits: Limits,
    builder: &mut StoreBuilder,
    warnings: &mut Vec<String>,
) -> Result<usize> {
    let name = path.display();
    let plain = File::open(path).map_err(decode::Error::Io);
    let plain = plain.and_then(|file| Normalizer::with_limits(file, limits).into_text()).map_err(
        |error| match error {
            decode::Error::Io(why) => unreadable(path, why),
            decode::Error::Limit(problem) => {
                Error::new(ErrorKind::Limit, format!("{name}:{problem}"))
            }
            other => Error::new(ErrorKind::Data, format!("{name}:{other}")),
        },
    )?;
    warnings.extend(plain.warnings.iter().map(|problem| format!("{name}:{problem}")));
    let document = roxmltree::Document::parse(&plain.text)
        .map_err(|why| Error::new(ErrorKind::Data, format!("{name}: {why}")))?;
    let mut count = 0;
    for record in mapping.records(&document) {
        let subject = record.subject().unwrap_or_else(|| {
            BlankNode::new_unchecked(format!("r{index}_{}", record.element().id().get())).into()
        });
        for (property, value) in record.values() {
            builder.insert([subject.as_ref(), property.into(), value.as_ref()]);
        }
        count += 1;
    }
    Ok(count)
}

fn list(root: &Path) -> Result<Vec<FileVersion>> {
    let is_wanted = |entry: &DirEntry| {
        let is_xml = entry.path().extension().is_some_and(|end| end.eq_ignore_ascii_case("xml"));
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
