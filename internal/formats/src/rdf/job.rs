//! One thread's unit of work: a document, or a run of lines of a large one.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;

use qel_model::QuadSink;

use super::dispatch::{Dispatcher, format_of};
use super::format::FileKind;
use super::output::BlankNodeScope;
use super::report::JobReport;
use super::stream::{self, Compression, OnRead, ProgressReader};
use super::{Format, Input, Reader, archive};
use crate::decode::{self, Error};

/// Large enough to make opening the file negligible, small enough for threads to finish together.
const PART_BYTES: u64 = 2 << 20;

pub(super) struct Job<'a> {
    pub(super) input: &'a Input,
    part: Option<Part>,
}

/// The lines that start within a range of bytes. A line that crosses the end of the range belongs
/// to this part, and the next part skips it.
struct Part {
    bytes: Range<u64>,
    format: Format,
    scope: BlankNodeScope,
}

impl<'a> Job<'a> {
    /// The jobs that read `input`: several if it is a large file with a statement on each line.
    pub(super) fn split(reader: &Reader<'_>, input: &'a Input) -> io::Result<Vec<Self>> {
        let whole = || Ok(vec![Self { input, part: None }]);
        let size = input.size().unwrap_or(0);
        if size <= PART_BYTES || input.path().is_none() || input.kind != FileKind::Rdf {
            return whole();
        }
        let head = stream::head(&mut input.open()?)?;
        let is_plain = reader.encoding.is_none()
            && Compression::of(&head).is_none()
            && !archive::is_zip(&head)
            && decode::is_splittable(&head);
        let (true, Ok(format @ (Format::NTriples | Format::NQuads))) =
            (is_plain, format_of(reader, input, &head))
        else {
            return whole();
        };
        let scope = BlankNodeScope::of(input, &head);
        let part =
            |index| Part { bytes: index * PART_BYTES..(index + 1) * PART_BYTES, format, scope };
        Ok((0..size.div_ceil(PART_BYTES))
            .map(|index| Self { input, part: Some(part(index)) })
            .collect())
    }

    pub(super) fn starts_file(&self) -> bool {
        self.part.as_ref().is_none_or(|part| part.bytes.start == 0)
    }

    /// `position` is the job's place among all.
    pub(super) fn run(
        &self,
        reader: &Reader<'_>,
        position: usize,
        on_read: OnRead<'_>,
        sink: &mut (dyn QuadSink + Send),
    ) -> Result<JobReport, Error> {
        let mut dispatcher = Dispatcher { reader, position, sink };
        match (&self.part, self.input.kind) {
            (Some(part), _) => {
                let mut bytes = ProgressReader(part.open(self.input)?, on_read);
                dispatcher.parse(self.input, part.format, part.scope, &mut bytes)
            }
            (None, FileKind::OnRequest) if !reader.reads_all_formats => {
                Ok(JobReport::left_for_request())
            }
            (None, _) => {
                dispatcher.document(self.input, &mut ProgressReader(self.input.open()?, on_read))
            }
        }
    }
}

impl Part {
    fn open(&self, input: &Input) -> io::Result<io::Take<File>> {
        let mut file = input.open_unchanged()?;
        let start = line_start(&mut file, self.bytes.start, self.bytes.end)?;
        let end = if start < self.bytes.end {
            line_start(&mut file, self.bytes.end, u64::MAX)?
        } else {
            start
        };
        file.seek(SeekFrom::Start(start))?;
        Ok(file.take(end - start))
    }
}

/// The offset of the first line that starts at `from` or later, looking no further than `until`.
fn line_start(file: &mut File, from: u64, until: u64) -> io::Result<u64> {
    let Some(before) = from.checked_sub(1) else { return Ok(0) };
    file.seek(SeekFrom::Start(before))?;
    let skipped = BufReader::with_capacity(1024, file.take(until - before)).skip_until(b'\n')?;
    Ok(before + skipped as u64)
}
