//! A document's bytes: counted, and unpacked if they are gzip.

use std::io::{self, Chain, Cursor, Read};

use flate2::read::MultiGzDecoder;
use qel_model::{Limit, Limits};

use crate::decode::{Error, Position};

/// How much of a document is looked at to tell what it is.
const HEAD_BYTES: u64 = 32 << 10;
/// What a file may decompress to before its ratio is limited.
const UNLIMITED_DECOMPRESSED_BYTES: u64 = 16 << 20;

/// Takes the size of each block that is read, and fails when reading should stop.
pub(super) type OnRead<'a> = &'a dyn Fn(usize) -> io::Result<()>;

/// Reports what is read through it.
pub(super) struct ProgressReader<'a, R> {
    input: R,
    on_read: OnRead<'a>,
    count: u64,
}

impl<'a, R> ProgressReader<'a, R> {
    pub(super) fn new(input: R, on_read: OnRead<'a>) -> Self {
        Self { input, on_read, count: 0 }
    }
}

impl<R: Read> Read for ProgressReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.count += count as u64;
        (self.on_read)(count).map(|()| count)
    }
}

pub(super) fn head(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

pub(super) fn is_gzip(head: &[u8]) -> bool {
    head.starts_with(&[0x1F, 0x8B])
}

/// The head of the document in `stored`, and the rest of it.
pub(super) fn decompress<'a>(
    mut stored: ProgressReader<'a, impl Read + 'a>,
    limits: Limits,
) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let start = head(&mut stored)?;
    if let Some(name) = other_compression(&start) {
        let cause = format!("this file is packed with {name}; unpack it, or use gzip");
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    if !is_gzip(&start) {
        return Ok((start, Box::new(stored)));
    }
    let decoder = MultiGzDecoder::new(Cursor::new(start).chain(stored));
    let mut unpacked = Gunzip { decoder, limits, count: 0 };
    Ok((head(&mut unpacked)?, Box::new(unpacked)))
}

fn other_compression(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some("zip"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("bzip2"),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => Some("xz"),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => Some("Zstandard"),
        _ => None,
    }
}

struct Gunzip<'a, R> {
    decoder: MultiGzDecoder<Chain<Cursor<Vec<u8>>, ProgressReader<'a, R>>>,
    limits: Limits,
    count: u64,
}

impl<R: Read> Read for Gunzip<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput => io::Error::new(
                error.kind(),
                format!("the gzip data is damaged or cut short: {error}"),
            ),
            _ => error,
        })?;
        self.count += count as u64;
        let packed = self.decoder.get_ref().get_ref().1.count;
        let ratio = self.count.saturating_sub(UNLIMITED_DECOMPRESSED_BYTES).div_ceil(packed.max(1));
        let verdict = self.limits.check(Limit::GzipRatio, ratio as usize);
        verdict.map_err(|past| Error::limit(Position::START, past.to_string()))?;
        Ok(count)
    }
}
