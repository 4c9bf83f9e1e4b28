#![doc = include_str!("../README.md")]

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

const MAX_FIRST_LINE_BYTES: u64 = 64;

/// One kind of cache file.
#[derive(Debug, Clone, Copy)]
pub struct Cache {
    /// The format's name, which starts each file.
    pub format: &'static str,
    /// The only version that is read and written.
    pub version: u32,
    /// Where the files are, within the state folder.
    pub folder: &'static str,
    /// How many files the folder keeps. Those that were written last stay.
    pub max_files: usize,
}

impl Cache {
    /// The file for `key`, whose name does not give the key away.
    pub fn path(&self, state_dir: &Path, key: &str) -> PathBuf {
        let name: String =
            Sha256::digest(key)[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        state_dir.join(self.folder).join(name)
    }

    /// The record at `path` and the rest of that file, if there is one.
    ///
    /// # Errors
    /// [`ErrorKind::InvalidData`] if the file is damaged, or of another version.
    pub fn read<T: DeserializeOwned>(
        &self,
        path: &Path,
    ) -> io::Result<Option<(T, BufReader<File>)>> {
        let mut file = match File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            file => BufReader::new(file?),
        };
        Ok(Some((self.decode(&mut file)?, file)))
    }

    /// Replaces the file at `path` with `record`, and then what `rest` writes.
    ///
    /// # Errors
    /// When it cannot be written. The old file then stays.
    pub fn write(
        &self,
        path: &Path,
        record: &impl Serialize,
        rest: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let folder = path.parent().unwrap_or(path);
        fs::create_dir_all(folder)?;
        let record = postcard::to_stdvec(record).map_err(io::Error::other)?;
        let length = u32::try_from(record.len()).map_err(io::Error::other)?;
        let mut file = BufWriter::new(tempfile::NamedTempFile::new_in(folder)?);
        writeln!(file, "{} {}", self.format, self.version)?;
        file.write_all([length, crc32fast::hash(&record)].map(u32::to_le_bytes).as_flattened())?;
        file.write_all(&record)?;
        rest(&mut file)?;
        file.into_inner()?.persist(path)?;
        self.prune(folder)
    }

    /// The record at the start of `file`.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn decode<T: DeserializeOwned>(&self, file: &mut impl BufRead) -> io::Result<T> {
        let damaged = || io::Error::new(ErrorKind::InvalidData, "it is damaged");
        let mut line = Vec::new();
        file.take(MAX_FIRST_LINE_BYTES).read_until(b'\n', &mut line)?;
        let version = self.version_in(&line).ok_or_else(damaged)?;
        if version != self.version {
            let Self { format, version: own, .. } = self;
            let message = format!("its format is `{format} {version}`, and this qel reads {own}");
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        let mut take = |length: u32| {
            let mut bytes = Vec::new();
            file.take(length.into()).read_to_end(&mut bytes).map(|_| bytes)
        };
        let numbers = take(8)?;
        let &[length, checksum] = numbers.as_chunks().0 else { return Err(damaged()) };
        let record = take(u32::from_le_bytes(length))?;
        if [record.len() as u32, crc32fast::hash(&record)].map(u32::to_le_bytes)
            != [length, checksum]
        {
            return Err(damaged());
        }
        postcard::from_bytes(&record).map_err(|_| damaged())
    }

    fn version_in(&self, line: &[u8]) -> Option<u32> {
        let (format, version) = str::from_utf8(line).ok()?.strip_suffix('\n')?.split_once(' ')?;
        version.parse().ok().filter(|_| format == self.format)
    }

    /// Removes all but the newest files. The temporary files of killed writers age out with them.
    fn prune(&self, folder: &Path) -> io::Result<()> {
        let dated =
            |entry: fs::DirEntry| Some((entry.metadata().ok()?.modified().ok()?, entry.path()));
        let mut files: Vec<_> = fs::read_dir(folder)?.flatten().filter_map(dated).collect();
        files.sort();
        for (_, old) in files.iter().rev().skip(self.max_files) {
            // Another process may be pruning too.
            let _ = fs::remove_file(old);
        }
        Ok(())
    }
}
