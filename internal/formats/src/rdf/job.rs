//! One thread's unit of work: a document, or a run of lines of a large one.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use qel_model::{Limit, QuadSink};

use super::archive::{self, Zip};
use super::format::FileKind;
use super::import::{Counting, Document};
use super::output::{BlankNodeScope, Output};
use super::report::JobReport;
use super::stream::{self, Compression, OnRead, ProgressReader};
use super::{Format, Input, Reader, detect, html, json_ld, lines, rdf_xml, turtle};
use crate::decode::{self, Error, Position, Problem, TextReader};

/// Large enough to make opening the file negligible, small enough for threads to finish together.
const PART_BYTES: u64 = 2 << 20;
/// The context of the metadata of a table, which is read with that table and not by itself.
const CSVW_CONTEXT: &str = "\"http://www.w3.org/ns/csvw\"";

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
        let mut run = Run { reader, position, sink };
        match (&self.part, self.input.kind) {
            (Some(part), _) => {
                let mut bytes = ProgressReader(part.open(self.input)?, on_read);
                run.parse(self.input, part.format, part.scope, &mut bytes)
            }
            (None, FileKind::OnRequest) if !reader.reads_all_formats => {
                Ok(JobReport::left_for_request())
            }
            (None, _) => run.document(self.input, &mut ProgressReader(self.input.open()?, on_read)),
        }
    }
}

/// What a running job passes down to each document that it reads.
struct Run<'a> {
    reader: &'a Reader<'a>,
    position: usize,
    sink: &'a mut (dyn QuadSink + Send),
}

impl Run<'_> {
    /// Finds out what `stored` is, and reads it.
    fn document(&mut self, input: &Input, stored: &mut dyn Read) -> Result<JobReport, Error> {
        if input.kind == FileKind::Unsupported {
            return Ok(skipped_file("this archive was not read; unpack it first"));
        }
        let mut rest = stream::decompressed(stored, self.reader.limits)?;
        let head = stream::head(&mut rest)?;
        let (scope, mut bytes) = (BlankNodeScope::of(input, &head), head.as_slice().chain(rest));
        if archive::is_zip(&head) {
            return self.zip(input, scope, &mut bytes);
        }
        let preview = decode::preview(&head);
        if preview.is_empty() {
            return Ok(skipped_file("this file is empty"));
        }
        if input.kind == FileKind::MaybeRdf
            && !self.reads_all_formats(input)
            && !detect::looks_like_rdf(&preview)
            && preview.trim_start().starts_with('<')
        {
            return Ok(JobReport::left_for_request());
        }
        let format = match format_of(self.reader, input, &head) {
            Err(what) if input.is_incidental() => {
                return Ok(skipped_file(&format!("{what}; it was not read")));
            }
            format => format.map_err(|what| Error::malformed(Position::START, what))?,
        };
        if input.kind == FileKind::MaybeRdf
            && format != Format::XmlRecords
            && (!detect::looks_like_rdf(&preview) || preview.contains(CSVW_CONTEXT))
        {
            return Ok(match preview.contains(CSVW_CONTEXT) {
                true => JobReport::default(),
                false => skipped_file("this file shows no sign of RDF, and was not read"),
            });
        }
        let is_guess =
            self.reader.format.is_none() && Format::of_path(Path::new(input.name())).is_none();
        match self.parse(input, format, scope, &mut bytes) {
            Err(Error::Malformed(problem)) if format == Format::Html && input.is_incidental() => {
                Ok(skipped_file(&problem.message))
            }
            Err(Error::Malformed(problem))
                if is_guess && format == Format::TriG && !detect::looks_like_turtle(&preview) =>
            {
                let cause = format!(
                    "{}; this file seems to be in none of the formats that qel reads, which `--data-format` lists",
                    problem.message
                );
                Err(Error::malformed(problem.position, cause))
            }
            outcome => outcome,
        }
    }

    fn reads_all_formats(&self, input: &Input) -> bool {
        self.reader.reads_all_formats || input.is_member()
    }

    fn zip(
        &mut self,
        input: &Input,
        scope: BlankNodeScope,
        bytes: &mut dyn Read,
    ) -> Result<JobReport, Error> {
        let mut whole = Vec::new();
        bytes.read_to_end(&mut whole)?;
        let zip = Zip::new(&whole, self.reader.limits)?;
        if zip.is_workbook() {
            return self.parse(input, Format::Workbook, scope, &mut &whole[..]);
        } else if input.is_member() {
            return Ok(skipped_file("an archive inside an archive was not read"));
        }
        let (mut report, mut others) = (JobReport::default(), Vec::new());
        zip.for_each(|name, bytes| {
            let member = input.member(name);
            if member.kind == FileKind::Other {
                others.push(name.to_owned());
                return Ok(());
            }
            let in_member = |problem: Problem| {
                Problem::new(problem.position, format!("in {name}: {}", problem.message))
            };
            let read = self.document(&member, bytes).map_err(|error| match error {
                Error::Malformed(problem) => Error::Malformed(in_member(problem)),
                other => other,
            })?;
            report.append(read, in_member);
            Ok(())
        })?;
        if !others.is_empty() {
            let note = format!(
                "these files are of no known format, and were not read: {}",
                others.join(", ")
            );
            report.warnings.push(Problem::new(Position::START, note));
        }
        Ok(report)
    }

    fn parse(
        &mut self,
        input: &Input,
        format: Format,
        scope: BlankNodeScope,
        bytes: &mut dyn Read,
    ) -> Result<JobReport, Error> {
        let reader = self.reader;
        let source = reader.source.as_deref().unwrap_or(input.iri());
        let base = reader.base.as_deref().unwrap_or(input.iri());
        let text = |bytes| {
            TextReader::new(bytes, reader.limits.get(Limit::RecordSize))
                .with_encoding(reader.encoding)
                .with_repairs(reader.lenient)
        };
        let mut output = Output::new(self.sink, source, scope, reader.lenient);
        match format {
            Format::NTriples | Format::NQuads => lines::read(text(bytes), format, &mut output),
            Format::Turtle | Format::TriG => turtle::read(text(bytes), format, base, &mut output),
            Format::RdfXml => rdf_xml::read(text(bytes), reader.limits, base, &mut output),
            Format::JsonLd => {
                json_ld::read(text(bytes), reader.contexts.for_input(input), base, &mut output)
            }
            Format::Html => {
                html::read(text(bytes), &reader.contexts.for_input(input), base, &mut output)
            }
            _ => {
                return self.import(Document {
                    format,
                    bytes,
                    name: input.name(),
                    path: input.path(),
                    base,
                    source,
                    blank_prefix: scope.label_prefix(),
                    position: self.position,
                    is_incidental: input.is_incidental(),
                    lenient: reader.lenient,
                    limits: reader.limits,
                    encoding: reader.encoding,
                });
            }
        }?;
        Ok(output.report)
    }

    fn import(&mut self, document: Document<'_>) -> Result<JobReport, Error> {
        let Some(importer) = &self.reader.importer else {
            let cause = format!("this file is not RDF, but has the format `{}`", document.format);
            return Err(Error::malformed(Position::START, cause));
        };
        let mut sink = Counting { sink: self.sink, statements: 0 };
        let warnings = importer.read(document, &mut sink)?.warnings;
        Ok(JobReport { statements: sink.statements, warnings, ..JobReport::default() })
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

fn format_of(reader: &Reader<'_>, input: &Input, head: &[u8]) -> Result<Format, String> {
    match reader.format {
        Some(format) => Ok(format),
        None => detect::format(Path::new(input.name()), head, !input.is_incidental()),
    }
}

fn skipped_file(why: &str) -> JobReport {
    JobReport { warnings: vec![Problem::new(Position::START, why)], ..JobReport::default() }
}
