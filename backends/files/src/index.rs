//! A copy of the parsed files on disk, from which a peer starts quickly while they stay unchanged.
//!
//! An index is a cache file whose record is a [`Header`], followed by the store's own image.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use qel_cache::Cache;
use qel_engine::Store;
use qel_formats::rdf::{Input, Report};
use qel_model::Limits;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Options;

const INDEXES: Cache = Cache { format: "qel-files", version: 1, folder: "indexes", max_files: 16 };

/// Files of fewer bytes parse about as fast as their index is read.
const MIN_INDEXED_BYTES: u64 = 1 << 20;

/// The index of some files as they are now.
pub(crate) struct Index {
    path: PathBuf,
    fingerprint: [u8; 32],
}

#[derive(Serialize, Deserialize)]
struct Header {
    fingerprint: [u8; 32],
    statements: u64,
    skipped: u64,
    warnings: Vec<String>,
    prefixes: BTreeMap<String, String>,
}

impl Index {
    /// `None` if no index is wanted, or the triples depend on more than the files.
    pub(crate) fn of(options: &Options, inputs: &[Input]) -> Option<Self> {
        let read = inputs.iter().filter(|input| options.all_formats || !input.is_read_on_request());
        let size: u64 = read.map(Input::size).sum::<Option<_>>()?;
        (size >= MIN_INDEXED_BYTES && options.contexts.is_empty() && !options.fetch_contexts)
            .then_some(())?;
        let files: Vec<_> = inputs.iter().map(Input::iri).collect();
        // Limits change no triple, and the one on memory follows the machine.
        let mut options = options.clone();
        options.limits = Limits::default();
        let mappings = options.mapping_files(inputs);
        // The debug forms hold every option, and each file's size and times. Should they change, an index is merely made anew.
        let fingerprint = Sha256::digest(format!(
            "{} {options:?} {inputs:?} {mappings:?}",
            env!("CARGO_PKG_VERSION")
        ))
        .into();
        Some(Self {
            path: INDEXES.path(options.state_dir.as_ref()?, &files.join(" ")),
            fingerprint,
        })
    }

    /// What the index holds, unless there is none or the files have changed.
    pub(crate) fn read(&self) -> io::Result<Option<(Store, Report)>> {
        let found = INDEXES.read::<Header>(&self.path)?;
        let Some((header, image)) =
            found.filter(|(header, _)| header.fingerprint == self.fingerprint)
        else {
            return Ok(None);
        };
        let mut report = Report::default();
        (report.statements, report.skipped, report.warnings, report.prefixes) =
            (header.statements, header.skipped, header.warnings, header.prefixes);
        Ok(Some((Store::read_from(image)?, report)))
    }

    pub(crate) fn write(&self, store: &Store, report: &Report) -> io::Result<()> {
        let Report { statements, skipped, warnings, prefixes, .. } = report.clone();
        let header =
            Header { fingerprint: self.fingerprint, statements, skipped, warnings, prefixes };
        INDEXES.write(&self.path, &header, |image| store.write_to(image))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only this module can match the sample's fingerprint, since a real one covers the files' times.
    #[test]
    fn an_index_of_the_first_format_is_read() {
        let index = Index { path: "tests/samples/index-1".into(), fingerprint: [7; 32] };
        let (store, report) = index.read().unwrap().unwrap();
        assert_eq!((store.len(), report.statements, report.skipped), (2, 2, 1));
        assert_eq!(report.warnings, ["a warning"]);
        assert_eq!(report.prefixes["x"], "x:");
    }
}
