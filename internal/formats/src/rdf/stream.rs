//! A document's bytes: counted, and decompressed if they need it.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::rc::Rc;

use qel_model::{Limit, Limits};
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::decode::{Error, Position};

/// How much of a document is looked at to tell what it is.
const HEAD_BYTES: u64 = 32 << 10;
/// What a file may decompress to before its ratio is limited.
const UNLIMITED_DECOMPRESSED_BYTES: u64 = 16 << 20;
/// `xz -9` needs 65 MiB. A file may ask for 4 GiB.
const MAX_XZ_MEMORY_KB: u32 = 256 << 10;

/// Takes the size of each block that is read, and fails when reading should stop.
pub(super) type OnRead<'a> = &'a dyn Fn(usize) -> io::Result<()>;

/// Reports what is read through it.
pub(super) struct ProgressReader<R, F>(pub(super) R, pub(super) F);

impl<R: Read, F: Fn(usize) -> io::Result<()>> Read for ProgressReader<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        (self.1)(count).map(|()| count)
    }
}

pub(super) fn head(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstandard,
}

impl Compression {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some(Self::Bzip2),
            [0xFD, b'7', b'z', b'X', b'Z', ..] => Some(Self::Xz),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                Some(Self::Zstandard)
            }
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstandard => "Zstandard",
        }
    }

    /// Each goes on after the end of a stream, because parallel compressors write many.
    fn decoder<'a>(self, input: impl Read + 'a) -> Box<dyn Read + 'a> {
        let input = BufReader::new(input);
        match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
            Self::Xz => {
                Box::new(lzma_rust2::XzReader::new_mem_limit(input, true, MAX_XZ_MEMORY_KB))
            }
            Self::Zstandard => {
                Box::new(ZstandardFrames { input, frame: FrameDecoder::new(), is_in_frame: false })
            }
        }
    }
}

/// The content of `stored`, which may be compressed with gzip, bzip2, xz or Zstandard.
///
/// # Errors
/// When its first bytes cannot be read.
pub fn decompressed<'a>(
    mut stored: impl Read + 'a,
    limits: Limits,
) -> io::Result<Box<dyn Read + 'a>> {
    let start = head(&mut stored)?;
    let compression = Compression::of(&start);
    let stored = Cursor::new(start).chain(stored);
    let Some(compression) = compression else { return Ok(Box::new(stored)) };
    let compressed_bytes = Rc::new(Cell::new(0));
    let counter = Rc::clone(&compressed_bytes);
    let count = move |bytes| {
        counter.update(|total| total + bytes as u64);
        Ok(())
    };
    let decoder = compression.decoder(ProgressReader(stored, count));
    Ok(Box::new(Decompressed { decoder, compression, limits, compressed_bytes, bytes: 0 }))
}

/// Refuses a file of `compressed` bytes that would flood the memory with `decompressed` ones.
pub(super) fn check_ratio(decompressed: u64, compressed: u64, limits: Limits) -> Result<(), Error> {
    let ratio =
        decompressed.saturating_sub(UNLIMITED_DECOMPRESSED_BYTES).div_ceil(compressed.max(1));
    let verdict = limits.check(Limit::GzipRatio, ratio as usize);
    verdict.map_err(|past| Error::limit(Position::START, past.to_string()))
}

struct Decompressed<'a> {
    decoder: Box<dyn Read + 'a>,
    compression: Compression,
    limits: Limits,
    compressed_bytes: Rc<Cell<u64>>,
    bytes: u64,
}

impl Read for Decompressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        let count = self.decoder.read(buffer).map_err(|error| match error.kind() {
            kind @ (UnexpectedEof | InvalidInput | InvalidData) => io::Error::new(
                kind,
                format!("the {} data is damaged or cut short: {error}", self.compression.name()),
            ),
            _ => error,
        })?;
        self.bytes += count as u64;
        check_ratio(self.bytes, self.compressed_bytes.get(), self.limits)?;
        Ok(count)
    }
}

/// `ruzstd` reads one frame, and leaves its checksum to the caller.
struct ZstandardFrames<R> {
    input: R,
    frame: FrameDecoder,
    is_in_frame: bool,
}

impl<R: BufRead> Read for ZstandardFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { input, frame, is_in_frame } = self;
        let damaged = |cause: FrameDecoderError| {
            io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
        };
        loop {
            if *is_in_frame && frame.can_collect() > 0 {
                return frame.read(buffer);
            } else if *is_in_frame && !frame.is_finished() {
                frame
                    .decode_blocks(&mut *input, BlockDecodingStrategy::UptoBlocks(1))
                    .map_err(damaged)?;
            } else if std::mem::take(is_in_frame) {
                if frame
                    .get_checksum_from_data()
                    .is_some_and(|sum| Some(sum) != frame.get_calculated_checksum())
                {
                    return Err(io::Error::new(io::ErrorKind::InvalidData, "a checksum is wrong"));
                }
            } else if input.fill_buf()?.is_empty() {
                return Ok(0);
            } else {
                match frame.reset(&mut *input) {
                    Err(FrameDecoderError::ReadFrameHeaderError(
                        ReadFrameHeaderError::SkipFrame { length, .. },
                    )) => {
                        io::copy(&mut input.take(length.into()), &mut io::sink())?;
                    }
                    started => *is_in_frame = started.map(|()| true).map_err(damaged)?,
                }
            }
        }
    }
}
