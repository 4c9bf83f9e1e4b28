//! A store as bytes, which are read back far faster than RDF is parsed.
//!
//! All numbers are little-endian. A list is its length in bytes as a `u64`, then `u32`s.
//!
//! | Part | Form |
//! | --- | --- |
//! | mark, version | `qelstore`, `u32` |
//! | terms | a list of their lengths; the size of their text as a `u64`, then that text |
//! | properties | a list of their ids; for each, a list of subjects and objects in turn |
//! | sources | a list: one id for all triples, or four for each statement |
//! | checksum | CRC-32 of all before it |

use std::collections::BTreeMap;
use std::io::{self, Read, Write};

use crc32fast::Hasher;

use super::term_list::TermList;
use super::{Dictionary, Sources, Store, Table};

const MARK: &[u8; 8] = b"qelstore";
const VERSION: u32 = 1;

impl Store {
    /// Writes the store in a versioned, checksummed form.
    pub fn write_to(&self, out: impl Write) -> io::Result<()> {
        let mut out = Summed { inner: out, sum: Hasher::new() };
        out.write_all(MARK)?;
        out.write_all(&VERSION.to_le_bytes())?;
        let lengths = self
            .dictionary
            .terms()
            .iter()
            .map(|term| u32::try_from(term.as_str().len()).map_err(io::Error::other));
        write_list(&mut out, &lengths.collect::<io::Result<Vec<_>>>()?)?;
        write_bytes(&mut out, self.dictionary.terms().text().as_bytes())?;
        write_list(&mut out, &self.properties.keys().copied().collect::<Vec<_>>())?;
        for pairs in self.properties.values() {
            write_list(&mut out, pairs.rows().cells())?;
        }
        match &self.sources {
            Sources::One(source) => write_list(&mut out, &[*source])?,
            Sources::Many(cells) => write_list(&mut out, cells)?,
        }
        out.inner.write_all(&out.sum.finalize().to_le_bytes())
    }

    /// Reads what [`write_to`](Self::write_to) wrote.
    ///
    /// # Errors
    /// [`io::ErrorKind::InvalidData`] if the bytes are damaged, or of another version.
    pub fn read_from(input: impl Read) -> io::Result<Self> {
        let mut input = Summed { inner: input, sum: Hasher::new() };
        if read_array(&mut input)? != *MARK {
            return Err(invalid("this is not a qel index"));
        }
        let version = u32::from_le_bytes(read_array(&mut input)?);
        if version != VERSION {
            return Err(invalid(format!(
                "the index has format version {version}, and this qel reads version {VERSION}"
            )));
        }
        let lengths = read_list(&mut input)?;
        let text = read_bytes(&mut input)?;
        let pairs = read_list(&mut input)?
            .into_iter()
            .map(|property| Ok((property, read_list(&mut input)?)));
        let pairs = pairs.collect::<io::Result<BTreeMap<_, _>>>()?;
        let sources = read_list(&mut input)?;
        if read_array(&mut input.inner)? != input.sum.finalize().to_le_bytes() {
            return Err(damaged());
        }

        let dictionary = String::from_utf8(text)
            .ok()
            .and_then(|text| TermList::from_text(text, &lengths))
            .map(Dictionary::of)
            .ok_or_else(damaged)?;
        let sources = match sources[..] {
            [source] => Sources::One(source),
            _ => Sources::Many(sources),
        };
        let properties =
            pairs.into_iter().map(|(property, cells)| (property, Table::new(2, cells)));
        Ok(Self::assemble(dictionary, properties.collect(), sources))
    }
}

/// Sums the bytes that pass through it.
struct Summed<T> {
    inner: T,
    sum: Hasher,
}

impl<T: Write> Write for Summed<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write(bytes).inspect(|&written| self.sum.update(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

impl<T: Read> Read for Summed<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|&read| self.sum.update(&buffer[..read]))
    }
}

fn write_bytes(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(&(bytes.len() as u64).to_le_bytes())?;
    out.write_all(bytes)
}

fn write_list(out: &mut impl Write, list: &[u32]) -> io::Result<()> {
    write_bytes(
        out,
        list.iter().map(|number| number.to_le_bytes()).collect::<Vec<_>>().as_flattened(),
    )
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    match input.read_exact(&mut bytes) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(damaged()),
        outcome => outcome.map(|()| bytes),
    }
}

fn read_bytes(input: &mut impl Read) -> io::Result<Vec<u8>> {
    /// A damaged length must not be able to claim all memory.
    const MOST_RESERVED: u64 = 256 << 20;
    let len = u64::from_le_bytes(read_array(input)?);
    let mut bytes = Vec::with_capacity(len.min(MOST_RESERVED) as usize);
    if input.take(len).read_to_end(&mut bytes)? as u64 == len { Ok(bytes) } else { Err(damaged()) }
}

fn read_list(input: &mut impl Read) -> io::Result<Vec<u32>> {
    Ok(read_bytes(input)?.as_chunks().0.iter().map(|bytes| u32::from_le_bytes(*bytes)).collect())
}

fn damaged() -> io::Error {
    invalid("the index is damaged")
}

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}
