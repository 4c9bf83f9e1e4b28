//! Finding out what a document is, and giving it to its parser.

use std::io::Read;
use std::path::Path;

use qel_model::{Limit, QuadSink};

use super::archive::{self, Zip};
use super::format::FileKind;
use super::import::{Counting, Document};
use super::output::{BlankNodeScope, Output};
use super::report::JobReport;
use super::{Format, Input, Reader, detect, html, json_ld, lines, rdf_xml, stream, turtle};
use crate::decode::{self, Error, Position, Problem, TextReader};

/// The context of the metadata of a table, which is read with that table and not by itself.
const CSVW_CONTEXT: &str = "\"http://www.w3.org/ns/csvw\"";

/// What a running job passes down to each document that it reads.
pub(super) struct Dispatcher<'a> {
    pub(super) reader: &'a Reader<'a>,
    pub(super) position: usize,
    pub(super) sink: &'a mut (dyn QuadSink + Send),
}

impl Dispatcher<'_> {
    /// Finds out what `stored` is, and reads it.
    pub(super) fn document(
        &mut self,
        input: &Input,
        stored: &mut dyn Read,
    ) -> Result<JobReport, Error> {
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
        let is_doubtful = input.kind == FileKind::MaybeRdf && !detect::looks_like_rdf(&preview);
        if is_doubtful && preview.trim_start().starts_with('<') && !self.reads_all_formats(input) {
            return Ok(JobReport::left_for_request());
        } else if input.kind == FileKind::MaybeRdf && preview.contains(CSVW_CONTEXT) {
            return Ok(JobReport::default());
        }
        let format = match format_of(self.reader, input, &head) {
            Err(what) if input.is_incidental() => {
                return Ok(skipped_file(&format!("{what}; it was not read")));
            }
            format => format.map_err(|what| Error::malformed(Position::START, what))?,
        };
        if is_doubtful && format != Format::XmlRecords {
            return Ok(skipped_file("this file shows no sign of RDF, and was not read"));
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

    pub(super) fn parse(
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

pub(super) fn format_of(reader: &Reader<'_>, input: &Input, head: &[u8]) -> Result<Format, String> {
    match reader.format {
        Some(format) => Ok(format),
        None => detect::format(Path::new(input.name()), head, !input.is_incidental()),
    }
}

fn skipped_file(why: &str) -> JobReport {
    JobReport { warnings: vec![Problem::new(Position::START, why)], ..JobReport::default() }
}
