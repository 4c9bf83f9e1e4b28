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

use self::split::{End, skip_comments};
use super::Format;
use super::output::Output;
use crate::decode::{Error, Flaw, Piece, Position, TextReader};

pub(super) fn read(
    mut text: TextReader<impl Read>,
    format: Format,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let parser = new_parser(Some(base), [].into_iter(), output.lenient)?;
    let mut statements = Statements { parser, format, fed: 0, graph: None, quads: Vec::new() };
    let end = Cell::new(End::Text);
    let measure = |text: &str| {
        let (length, how) = split::statement(text);
        end.set(how);
        length
    };
    while let Some(piece) = text.next(measure)? {
        statements.read(piece, end.get(), output)?;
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
    output.tally.warnings = text.take_warnings();
    Ok(())
}

struct Statements {
    parser: LowLevelTriGParser,
    format: Format,
    /// The bytes given to the present parser.
    fed: u64,
    /// The text that opened the graph being read.
    graph: Option<String>,
    /// The triples of the present statement. None is passed on before all of it proves good.
    quads: Vec<Quad>,
}

impl Statements {
    fn read(&mut self, piece: Piece<'_>, end: End, output: &mut Output<'_>) -> Result<(), Error> {
        match end {
            End::OpenGraph if self.format == Format::Turtle => {
                let cause = "Turtle has no `{`; a file with named graphs is TriG";
                return Err(Error::malformed(piece.position(piece.text.len() - 1), cause));
            }
            End::OpenGraph => self.graph = Some(piece.text.to_owned()),
            End::CloseGraph => self.graph = None,
            _ => {}
        }
        match self.parse(piece, end) {
            Ok(()) => self.pass_on(piece, output),
            Err(flaw) if can_be_skipped(piece, end) => {
                output.reject(|| flaw)?;
                self.restart()
            }
            Err(flaw) => Err(Error::Malformed(flaw)),
        }
    }

    fn parse(&mut self, piece: Piece<'_>, end: End) -> Result<(), Flaw> {
        let start = self.fed;
        self.quads.clear();
        self.feed(piece.text);
        if matches!(end, End::Text | End::LongString | End::OpenTerm) {
            self.parser.end();
        }
        while let Some(quad) = self.parser.parse_next() {
            self.quads.push(quad.map_err(|error| {
                let offset = error.location().start.offset.saturating_sub(start) as usize;
                let cause = match error.message() {
                    "Unexpected end of file" => "this string or IRI is not closed",
                    cause => cause,
                };
                Flaw::new(piece.position(offset), cause)
            })?);
        }
        match end {
            End::OpenTerm => {
                Err(Flaw::new(piece.position(start_of(piece)), "a string is not closed"))
            }
            _ => Ok(()),
        }
    }

    /// The line break makes the parser finish the last token.
    fn feed(&mut self, text: &str) {
        self.parser.extend_from_slice(text.as_bytes());
        self.parser.extend_from_slice(b"\n");
        self.fed += text.len() as u64 + 1;
    }

    fn pass_on(&self, piece: Piece<'_>, output: &mut Output<'_>) -> Result<(), Error> {
        for quad in &self.quads {
            if output.lenient {
                let locate =
                    |text: &str| piece.position(piece.text.find(text).unwrap_or(start_of(piece)));
                output.push_unchecked(quad.as_ref(), locate)?;
            } else {
                output.push(quad.as_ref());
            }
        }
        Ok(())
    }

    fn restart(&mut self) -> Result<(), Error> {
        self.parser = new_parser(self.parser.base_iri(), self.parser.prefixes(), true)?;
        self.fed = 0;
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
fn can_be_skipped(piece: Piece<'_>, end: End) -> bool {
    let statement = skip_comments(piece.text);
    let is_directive = statement.starts_with('@') || split::is_dotless_directive(statement);
    !is_directive && !matches!(end, End::OpenGraph | End::LongString)
}

fn start_of(piece: Piece<'_>) -> usize {
    piece.text.len() - skip_comments(piece.text).len()
}
