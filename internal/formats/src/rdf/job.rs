//! One thread's unit of work: a document, or a run of lines of a large one.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use qel_model::{Limit, QuadSink};

use super::format::{self, FileKind};
use super::output::{BlankNodeScope, Output};
use super::report::JobReport;
use super::stream::{self, OnRead, ProgressReader};
use super::{Format, Input, Reader, json_ld, lines, rdf_xml, turtle};
use crate::decode::{self, Error, Position, Problem, TextReader};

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
        let format = format_of(reader, input, &decode::preview(&head));
        let is_plain =
            reader.encoding.is_none() && !stream::is_gzip(&head) && decode::is_splittable(&head);
        if !is_plain || !matches!(format, Format::NTriples | Format::NQuads) {
            return whole();
        }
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

    pub(super) fn run(
        &self,
        reader: &Reader<'_>,
        on_read: OnRead<'_>,
        sink: &mut (dyn QuadSink + Send),
    ) -> Result<JobReport, Error> {
        if self.input.kind == FileKind::Archive {
            return Ok(skipped_file("this archive was not read; unpack it first"));
        }
        if let Some(part) = &self.part {
            let bytes = ProgressReader::new(part.open(self.input)?, on_read);
            return self.parse(reader, part.format, part.scope, Box::new(bytes), sink);
        }
        let stored = ProgressReader::new(self.input.open()?, on_read);
        let (head, bytes) = stream::decompress(stored, reader.limits)?;
        let preview = decode::preview(&head);
        if preview.is_empty() {
            return Ok(skipped_file("this file is empty"));
        }
        if self.input.kind == FileKind::MaybeRdf && !format::looks_like_rdf(&preview) {
            return Ok(skipped_file("this file shows no sign of RDF, and was not read"));
        }
        let (format, scope) =
            (format_of(reader, self.input, &preview), BlankNodeScope::of(self.input, &head));
        self.parse(reader, format, scope, Box::new(head.as_slice().chain(bytes)), sink)
    }

    fn parse(
        &self,
        reader: &Reader<'_>,
        format: Format,
        scope: BlankNodeScope,
        bytes: Box<dyn Read + '_>,
        sink: &mut (dyn QuadSink + Send),
    ) -> Result<JobReport, Error> {
        let text = TextReader::new(bytes, reader.limits.get(Limit::RecordSize))
            .with_encoding(reader.encoding)
            .with_repairs(reader.lenient);
        let source = reader.source.as_deref().unwrap_or(self.input.iri());
        let base = reader.base.as_deref().unwrap_or(self.input.iri());
        let mut output = Output::new(sink, source, scope, reader.lenient);
        match format {
            Format::NTriples | Format::NQuads => lines::read(text, format, &mut output),
            Format::Turtle | Format::TriG => turtle::read(text, format, base, &mut output),
            Format::RdfXml => rdf_xml::read(text, reader.limits, base, &mut output),
            Format::JsonLd => {
                json_ld::read(text, reader.contexts.for_input(self.input), base, &mut output)
            }
        }?;
        Ok(output.report)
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

fn format_of(reader: &Reader<'_>, input: &Input, head: &str) -> Format {
    reader.format.unwrap_or_else(|| Format::of(Path::new(input.name()), head))
}

fn skipped_file(why: &str) -> JobReport {
    JobReport { warnings: vec![Problem::new(Position::START, why)], ..JobReport::default() }
}
