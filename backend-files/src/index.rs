//! A copy of the parsed files on disk, from which a peer starts quickly while they stay unchanged.
//!
//! An index is the line `qel-files 1`, the length and CRC-32 of a header as little-endian `u32`s, that
//! header in postcard, and the store's own image. It is only a cache: in any doubt it is made anew.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use qel_engine::Store;
use qel_syntax::rdf::{Input, Report};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Options;

const FORMAT: &[u8; 12] = b"qel-files 1\n";

/// Files of fewer bytes parse about as fast as their index is read.
const WORTH_INDEXING: u64 = 1 << 20;

/// How many indexes a folder keeps. Those that were written last stay.
const MOST_KEPT: usize = 16;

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
        let size: u64 = inputs.iter().map(Input::size).sum::<Option<_>>()?;
        (size >= WORTH_INDEXING && options.contexts.is_empty() && !options.fetch_contexts)
            .then_some(())?;
        let files: Vec<_> = inputs.iter().map(Input::iri).collect();
        let name: String = Sha256::digest(files.join(" "))[..16]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        // The debug forms hold every option, and each file's size and times. Should they change, an index is merely made anew.
        let fingerprint =
            Sha256::digest(format!("{} {options:?} {inputs:?}", env!("CARGO_PKG_VERSION"))).into();
        Some(Self { path: options.state_dir.as_ref()?.join("indexes").join(name), fingerprint })
    }

    /// What the index holds, unless there is none or the files have changed.
    pub(crate) fn read(&self) -> io::Result<Option<(Store, Report)>> {
        let mut file = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => BufReader::new(file?),
        };
        let header = read_header(&mut file)?;
        if header.fingerprint != self.fingerprint {
            return Ok(None);
        }
        let mut report = Report::default();
        (report.statements, report.skipped, report.warnings, report.prefixes) =
            (header.statements, header.skipped, header.warnings, header.prefixes);
        Ok(Some((Store::read_from(file)?, report)))
    }

    /// Replaces the index in one step, so that other processes see the old one or the new.
    pub(crate) fn write(&self, store: &Store, report: &Report) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(&self.path);
        fs::create_dir_all(folder)?;
        let Report { statements, skipped, warnings, prefixes, .. } = report.clone();
        let header = postcard::to_stdvec(&Header {
            fingerprint: self.fingerprint,
            statements,
            skipped,
            warnings,
            prefixes,
        })
        .map_err(io::Error::other)?;
        let length = u32::try_from(header.len()).map_err(io::Error::other)?;
        let mut file = BufWriter::new(tempfile::NamedTempFile::new_in(folder)?);
        file.write_all(
            &[FORMAT, &length.to_le_bytes()[..], &crc32fast::hash(&header).to_le_bytes(), &header]
                .concat(),
        )?;
        store.write_to(&mut file)?;
        file.into_inner()?.persist(&self.path)?;
        prune(folder)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
}

fn read_header(file: &mut impl Read) -> io::Result<Header> {
    let invalid = |message: &str| io::Error::new(io::ErrorKind::InvalidData, message);
    let (mut format, mut length, mut checksum) = ([0; FORMAT.len()], [0; 4], [0; 4]);
    [&mut format[..], &mut length, &mut checksum]
        .into_iter()
        .try_for_each(|part| file.read_exact(part))?;
    if format != *FORMAT {
        return Err(invalid(&format!(
            "its format is {:?}, and this qel reads \"qel-files 1\"",
            String::from_utf8_lossy(&format).trim_end()
        )));
    }
    let mut header = Vec::new();
    file.take(u32::from_le_bytes(length).into()).read_to_end(&mut header)?;
    let is_intact = crc32fast::hash(&header).to_le_bytes() == checksum;
    is_intact
        .then(|| postcard::from_bytes(&header).ok())
        .flatten()
        .ok_or_else(|| invalid("the index is damaged"))
}

fn prune(folder: &Path) -> io::Result<()> {
    let dated = |entry: fs::DirEntry| Some((entry.metadata().ok()?.modified().ok()?, entry.path()));
    let mut indexes: Vec<_> = fs::read_dir(folder)?.flatten().filter_map(dated).collect();
    indexes.sort();
    for (_, old) in indexes.iter().rev().skip(MOST_KEPT) {
        // Another process may be pruning too.
        let _ = fs::remove_file(old);
    }
    Ok(())
}
