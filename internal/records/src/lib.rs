#![doc = include_str!("../README.md")]

mod bibtex;
mod marc;
mod ris;
mod table;
mod xml;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use qel_formats::decode::{self, Error, Position, Problem};
use qel_formats::rdf::{Document, Format, Imported, Importer};
use qel_model::QuadSink;
use qel_xml_mapping::Mapping;
use qel_xml_mapping::catalogue::{self, Catalogue, Origin, Reader};

pub use crate::table::{metadata_paths, table_as_facts};

/// How many bad records of one file are reported one by one.
const MAX_REPORTED: usize = 5;

/// Reads the files of one source that are not RDF, by default with the built-in mappings.
#[derive(Default)]
pub struct Records {
    /// `None` stands for the built-in one, which takes some milliseconds to compile.
    mapping: Option<Mapping>,
    tables: Vec<table::Schema>,
    lists_all_unread: bool,
    mapping_warnings: Vec<String>,
    catalogue: Mutex<Catalogue>,
    /// The names of the files of records so far.
    names: Mutex<BTreeSet<String>>,
}

impl Records {
    /// Applies the file at `path`: a mapping of XML records, a mapping of tables, or CSVW metadata.
    ///
    /// # Errors
    /// Names the file, and the place of its mistake.
    pub fn with_mapping(mut self, path: &Path) -> Result<Self, String> {
        let name = path.display();
        let bytes = std::fs::read(path).map_err(|error| format!("{name}: {error}"))?;
        let decoded = decode::text(&bytes).map_err(|error| format!("{name}:{error}"))?;
        let (text, warnings) = (&decoded.text, &mut self.mapping_warnings);
        warnings.extend(decoded.warnings.iter().map(|problem| format!("{name}:{problem}")));
        if text.trim_start().starts_with('{') {
            let metadata = table::csvw::parse(text).map_err(|cause| format!("{name}: {cause}"))?;
            warnings.extend(metadata.warnings.iter().map(|warning| format!("{name}: {warning}")));
            self.tables = metadata.tables;
        } else if text.lines().any(|line| {
            line.trim_start().trim_start_matches('[').starts_with("table")
                && line.trim_start().starts_with('[')
        }) {
            self.tables = table::mapping::parse(text).map_err(|cause| format!("{name}:{cause}"))?;
        } else {
            self.mapping = Some(Mapping::parse(text).map_err(|cause| format!("{name}:{cause}"))?);
        }
        Ok(self)
    }

    /// Says whether the warning about unread elements names all of them, or the most frequent.
    #[must_use]
    pub fn listing_all_unread(self, lists_all_unread: bool) -> Self {
        Self { lists_all_unread, ..self }
    }

    fn read_records(
        &self,
        document: &mut Document<'_>,
        log: &mut Log,
        sink: &mut dyn QuadSink,
    ) -> Result<(), Error> {
        lock(&self.names).insert(document.name.to_owned());
        let mapping = self.mapping.clone().unwrap_or_else(Mapping::built_in);
        let mut origin = Origin::new(
            document.base.split('#').next().unwrap_or(document.base),
            &document.blank_prefix,
        );
        (origin.source, origin.position, origin.limits) =
            (document.source.to_owned(), document.position, document.limits);
        let mut reader = Reader::new(&mapping, origin);
        let mut take = |plain: &str| {
            reader.read(plain, |batch| lock(&self.catalogue).add(batch, sink)).map_err(|cause| {
                let position =
                    Position { line: cause.pos().row.into(), column: cause.pos().col.into() };
                Error::malformed(position, cause.to_string())
            })
        };
        match document.format {
            Format::Marc => marc::read(document, log, &mut take)?,
            Format::BibTex => take(&bibtex::to_xml(&log.text_of(document)?, log)?)?,
            Format::Ris => take(&ris::to_xml(&log.text_of(document)?, log)?)?,
            _ => take(&plain_xml(document, log)?)?,
        }
        reader.warnings().into_iter().for_each(|warning| log.warn(Position::START, warning));
        let Some(root) = reader.unknown_root() else { return Ok(()) };
        let cause = match document.format {
            Format::XmlRecords => format!(
                "this XML has the root {root}, and no record that fits the mapping; \
                 give one with `--mapping FILE`, or `--data-format rdfxml` if it is RDF"
            ),
            Format::Marc => {
                "this MARC has no bibliographic record that fits the mapping".to_owned()
            }
            _ => "this file has no record that fits the mapping".to_owned(),
        };
        if !document.is_incidental && log.skipped == 0 {
            return Err(Error::malformed(Position::START, cause));
        }
        log.warn(Position::START, cause);
        Ok(())
    }
}

impl Importer for Records {
    fn read(&self, mut document: Document<'_>, sink: &mut dyn QuadSink) -> Result<Imported, Error> {
        let mut log = Log::new(document.lenient);
        match document.format {
            Format::Csv | Format::Workbook => {
                table::read(&mut document, &self.tables, &mut log, sink)?
            }
            _ => self.read_records(&mut document, &mut log, sink)?,
        }
        Ok(Imported { warnings: log.finish() })
    }

    fn finish(&self, sink: &mut dyn QuadSink) -> Vec<String> {
        let omissions = std::mem::take(&mut *lock(&self.catalogue)).finish(sink);
        let mut names = std::mem::take(&mut *lock(&self.names));
        let first = names.pop_first().unwrap_or_default();
        let name =
            if names.is_empty() { first } else { format!("{first} and {} more", names.len()) };
        let warnings = omissions.warnings(self.lists_all_unread).into_iter();
        self.mapping_warnings
            .iter()
            .cloned()
            .chain(warnings.map(|it| format!("{name}: {it}")))
            .collect()
    }
}

fn plain_xml(document: &mut Document<'_>, log: &mut Log) -> Result<String, Error> {
    let mut bytes = Vec::new();
    if document.encoding.is_some() {
        // The mark overrides the encoding that the document declares.
        bytes = format!("\u{feff}{}", log.text_of(document)?).into_bytes();
    }
    document.bytes.read_to_end(&mut bytes)?;
    let plain = catalogue::normalize(&bytes, document.limits, document.lenient)?;
    log.warnings.extend(plain.warnings);
    Ok(plain.text)
}

/// The warnings about one file, and its skipped records.
struct Log {
    lenient: bool,
    warnings: Vec<Problem>,
    skipped: usize,
}

impl Log {
    fn new(lenient: bool) -> Self {
        Self { lenient, warnings: Vec::new(), skipped: 0 }
    }

    fn text_of(&mut self, document: &mut Document<'_>) -> Result<String, Error> {
        let decoded = document.text()?;
        self.warnings.extend(decoded.warnings);
        Ok(decoded.text)
    }

    fn warn(&mut self, position: Position, message: impl Into<String>) {
        self.warnings.push(Problem::new(position, message));
    }

    /// Counts a bad record, or fails with it unless the user is lenient.
    fn reject(&mut self, position: Position, cause: &str) -> Result<(), Error> {
        if !self.lenient {
            return Err(Error::malformed(
                position,
                format!("{cause}; `--lenient` skips such records"),
            ));
        }
        self.skipped += 1;
        if self.skipped <= MAX_REPORTED {
            self.warn(position, format!("skipped a record: {cause}"));
        }
        Ok(())
    }

    fn finish(mut self) -> Vec<Problem> {
        if self.skipped > 1 {
            self.warnings.insert(
                0,
                Problem::new(Position::START, format!("skipped {} bad records", self.skipped)),
            );
        }
        self.warnings
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The start of `line`.
fn line_start(line: u64) -> Position {
    Position { line, column: 1 }
}
