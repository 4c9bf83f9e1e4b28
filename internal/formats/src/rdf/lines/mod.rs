//! N-Triples and N-Quads.
//!
//! A [`Scanner`] takes the lines that are plainly well-formed, without allocating. Every other line
//! goes to `oxttl`, which alone decides what is an error.

mod iri;
mod scan;

use std::io::Read;

use memchr::{memchr, memrchr};
use oxrdf::Quad;
use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};
use qel_model::encode_term;

use self::scan::Scanner;
use super::output::{self, Output};
use super::{Format, detect};
use crate::decode::{Chunk, Error, Problem, TextReader};

pub(super) fn read(
    mut text: TextReader<impl Read>,
    format: Format,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let mut scanner = Scanner::new(format == Format::NQuads);
    while let Some(lines) = text.next(|text| Some(memrchr(b'\n', text.as_bytes())? + 1))? {
        read_lines(lines, &mut scanner, format, output)?;
    }
    output.report.lines = text.position().line - 1;
    output.report.warnings = text.take_warnings();
    Ok(())
}

/// Whether the text that starts with `head` has a whole statement on each line, as N-Quads does.
pub(super) fn looks_like_lines(head: &str) -> bool {
    let whole_lines = head.rsplit_once('\n').map_or(head, |(whole, _)| whole);
    let mut triples = 0;
    for line in whole_lines.lines() {
        match parse_line(line, Format::NQuads) {
            Ok(quads) if quads.iter().any(|quad| !quad.graph_name.is_default_graph()) => {
                return true;
            }
            Ok(quads) => triples += quads.len(),
            Err(_) => return false,
        }
    }
    // Turtle reads a few triples just as well, and also whatever may follow them.
    triples > 50
}

fn read_lines(
    lines: Chunk<'_>,
    scanner: &mut Scanner,
    format: Format,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let mut rest = lines.text;
    while !rest.is_empty() {
        if let Some(statement) = scanner.statement(rest) {
            output.push_encoded(statement.triple, statement.graph);
            rest = &rest[statement.length..];
            continue;
        }
        // Joining files leaves byte-order marks at the start of lines.
        rest = rest.trim_start_matches('\u{FEFF}');
        let (line, after) =
            rest.split_at(memchr(b'\n', rest.as_bytes()).map_or(rest.len(), |end| end + 1));
        match parse_line(line, format) {
            Ok(quads) => quads.iter().for_each(|quad| push_parsed(quad, output)),
            Err(error) => output.reject(|| {
                let column = error.location().start.offset as usize;
                Problem::new(
                    lines.position(lines.text.len() - rest.len() + column),
                    detect::explain(line, error.message()),
                )
            })?,
        }
        rest = after;
    }
    Ok(())
}

fn parse_line(line: &str, format: Format) -> Result<Vec<Quad>, TurtleSyntaxError> {
    if format == Format::NQuads {
        return NQuadsParser::new().for_slice(line).collect();
    }
    let triples = NTriplesParser::new().for_slice(line);
    triples.map(|triple| Ok(triple?.in_graph(oxrdf::GraphName::DefaultGraph))).collect()
}

/// Encodes the terms as the scanner does, so that a label means the same node on every line and in every thread.
fn push_parsed(quad: &Quad, output: &mut Output<'_>) {
    let mut encoded: [String; 4] = Default::default();
    for (term, buffer) in output::terms(quad.as_ref()).zip(&mut encoded) {
        encode_term(term, buffer);
    }
    let [s, p, o, graph] = &encoded;
    output.push_encoded([s, p, o], (!graph.is_empty()).then_some(graph));
}
