//! Turtle and TriG.
//!
//! `oxttl` is given one statement at a time. After an error it would read the rest of that statement
//! as new ones, and forget the graph, so a fresh parser takes over at the next statement.

mod split;

use std::cell::Cell;
use std::io::Read;

use oxrdf::Quad;
use oxttl::TriGParser;
use oxttl::trig::LowLevelTriGParser;

use self::split::{Terminator, skip_comments};
use super::output::Output;
use super::{Format, detect};
use crate::decode::{Chunk, Error, Position, Problem, TextReader};

pub(super) fn read(
    mut text: TextReader<impl Read>,
    format: Format,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let parser = new_parser(Some(base), [].into_iter(), output.lenient)?;
    let mut statements =
        StatementParser { parser, format, bytes_fed: 0, graph: None, quads: Vec::new() };
    let end = Cell::new(Terminator::Text);
    let measure = |text: &str| {
        let (length, how) = split::statement(text);
        end.set(how);
        length
    };
    while let Some(chunk) = text.next(measure)? {
        statements.read(chunk, end.get(), output)?;
    }
    if statements.graph.is_some() {
        return Err(Error::malformed(text.position(), "the file ends inside a graph"));
    }
    // A directive whose IRI is not closed leaves the parser waiting for more.
    statements.parser.end();
    if statements.parser.parse_next().is_some() {
        return Err(Error::malformed(text.position(), "the file ends inside an IRI"));
    }
    output.declare(statements.parser.prefixes());
    output.report.warnings = text.take_warnings();
    Ok(())
}

struct StatementParser {
    parser: LowLevelTriGParser,
    format: Format,
    /// The bytes given to the present parser.
    bytes_fed: u64,
    /// The text that opened the graph being read.
    graph: Option<String>,
    /// The triples of the present statement. None is passed on before all of it proves good.
    quads: Vec<Quad>,
}

impl StatementParser {
    fn read(
        &mut self,
        chunk: Chunk<'_>,
        end: Terminator,
        output: &mut Output<'_>,
    ) -> Result<(), Error> {
        match end {
            Terminator::OpenGraph if self.format == Format::Turtle => {
                let cause = "Turtle has no `{`; a file with named graphs is TriG";
                return Err(Error::malformed(chunk.position(chunk.text.len() - 1), cause));
            }
            Terminator::OpenGraph => self.graph = Some(chunk.text.to_owned()),
            Terminator::CloseGraph => self.graph = None,
            _ => {}
        }
        match self.parse(chunk, end) {
            Ok(()) => self.emit(chunk, output),
            Err(problem) if can_be_skipped(chunk, end) => {
                output.reject(|| problem)?;
                self.restart()
            }
            Err(problem) => Err(Error::Malformed(problem)),
        }
    }

    fn parse(&mut self, chunk: Chunk<'_>, end: Terminator) -> Result<(), Problem> {
        let start = self.bytes_fed;
        self.quads.clear();
        self.feed(chunk.text);
        if matches!(end, Terminator::Text | Terminator::LongString | Terminator::OpenTerm) {
            self.parser.end();
        }
        while let Some(quad) = self.parser.parse_next() {
            self.quads.push(quad.map_err(|error| {
                let offset = error.location().start.offset.saturating_sub(start) as usize;
                let cause = match error.message() {
                    "Unexpected end of file" => "this string or IRI is not closed",
                    cause => detect::explain(skip_comments(chunk.text), cause),
                };
                Problem::new(chunk.position(offset), cause)
            })?);
        }
        match end {
            Terminator::OpenTerm => {
                Err(Problem::new(chunk.position(start_of(chunk)), "a string is not closed"))
            }
            _ => Ok(()),
        }
    }

    /// The line break makes the parser finish the last token.
    fn feed(&mut self, text: &str) {
        self.parser.extend_from_slice(text.as_bytes());
        self.parser.extend_from_slice(b"\n");
        self.bytes_fed += text.len() as u64 + 1;
    }

    fn emit(&self, chunk: Chunk<'_>, output: &mut Output<'_>) -> Result<(), Error> {
        for quad in &self.quads {
            if output.lenient {
                let locate =
                    |text: &str| chunk.position(chunk.text.find(text).unwrap_or(start_of(chunk)));
                output.push_unchecked(quad.as_ref(), locate)?;
            } else {
                output.push(quad.as_ref());
            }
        }
        Ok(())
    }

    fn restart(&mut self) -> Result<(), Error> {
        self.parser = new_parser(self.parser.base_iri(), self.parser.prefixes(), true)?;
        self.bytes_fed = 0;
        if let Some(opening) = self.graph.clone() {
            self.feed(&opening);
            while self.parser.parse_next().is_some() {}
        }
        Ok(())
    }
}

/// A lenient parser leaves terms unchecked, so that a bad one costs a triple and not a statement.
fn new_parser<'a>(
    base: Option<&str>,
    prefixes: impl Iterator<Item = (&'a str, &'a str)>,
    lenient: bool,
) -> Result<LowLevelTriGParser, Error> {
    let invalid = |iri: &str, cause| {
        Error::malformed(
            Position::START,
            format!("the namespace or base `{iri}` is not an IRI: {cause}"),
        )
    };
    let mut parser = if lenient { TriGParser::new().lenient() } else { TriGParser::new() };
    if let Some(base) = base {
        parser = parser.with_base_iri(base).map_err(|cause| invalid(base, cause))?;
    }
    for (prefix, namespace) in prefixes {
        parser =
            parser.with_prefix(prefix, namespace).map_err(|cause| invalid(namespace, cause))?;
    }
    Ok(parser.low_level())
}

/// Whether a bad statement can be left out without changing or hiding what follows it.
fn can_be_skipped(chunk: Chunk<'_>, end: Terminator) -> bool {
    let statement = skip_comments(chunk.text);
    let is_directive = statement.starts_with('@') || split::is_dotless_directive(statement);
    !is_directive && !matches!(end, Terminator::OpenGraph | Terminator::LongString)
}

fn start_of(chunk: Chunk<'_>) -> usize {
    chunk.text.len() - skip_comments(chunk.text).len()
}
