//! RDF/XML, including the forms of 1999.

mod legacy_syntax;

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::{GraphNameRef, Literal, Term, Triple};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser};
use qel_model::Limits;

use self::legacy_syntax::{LegacySyntax, NO_LANGUAGE};
use super::output::Output;
use crate::decode::{Error, Position, Problem, TextReader};
use crate::xml::Normalizer;

pub(super) fn read(
    text: TextReader<impl Read>,
    limits: Limits,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let metadata = parse(text, limits, base, output.lenient, |triple, position| {
        let quad = triple.as_ref().in_graph(GraphNameRef::DefaultGraph);
        if output.lenient {
            return output.push_unchecked(quad, |_| position);
        }
        output.push(quad);
        Ok(())
    })?;
    output.declare(metadata.prefixes.iter().map(|(prefix, iri)| (prefix.as_str(), iri.as_str())));
    output.report.warnings = metadata.warnings;
    Ok(())
}

/// What a document holds besides its triples.
pub struct Metadata {
    /// The namespaces in force at the first triple.
    pub prefixes: Vec<(String, String)>,
    warnings: Vec<Problem>,
}

/// Passes each triple of a decoded document to `emit`, with the place of the tag that completes it.
///
/// # Errors
/// The first fault in the document, or the first error of `emit`.
pub fn parse_str(
    text: &str,
    limits: Limits,
    base: &str,
    emit: impl FnMut(Triple, Position) -> Result<(), Error>,
) -> Result<Metadata, Error> {
    // The text is decoded already: the mark overrides the encoding that it declares.
    let marked = "\u{feff}".as_bytes().chain(text.trim_start_matches('\u{feff}').as_bytes());
    let reader = TextReader::new(marked, limits.get(qel_model::Limit::RecordSize));
    parse(reader, limits, base, false, emit)
}

fn parse(
    text: TextReader<impl Read>,
    limits: Limits,
    base: &str,
    lenient: bool,
    mut emit: impl FnMut(Triple, Position) -> Result<(), Error>,
) -> Result<Metadata, Error> {
    let xml = RefCell::new(Normalizer::over(text, limits, Some(Box::new(LegacySyntax::default()))));
    let position = || xml.borrow().last_tag_position();
    // A lenient parser leaves terms unchecked. No parser can go on after any other error: it would
    // take the nodes that follow for properties, and the properties for nodes.
    let parser = if lenient { RdfXmlParser::new().lenient() } else { RdfXmlParser::new() };
    let mut triples = parser
        .with_base_iri(base)
        .map_err(|cause| Error::malformed(Position::START, cause.to_string()))?
        .for_reader(SharedReader(&xml));
    let mut prefixes = None;
    while let Some(triple) = triples.next() {
        let mut triple = match triple {
            Ok(triple) => triple,
            Err(RdfXmlParseError::Io(cause)) => return Err(cause.into()),
            Err(cause) => {
                let cause = cause.to_string();
                let is_about_term = ["error while parsing IRI", "error while parsing language tag"]
                    .iter()
                    .any(|start| cause.starts_with(start));
                let hint = if is_about_term { "; `--lenient` skips such statements" } else { "" };
                return Err(Error::malformed(position(), cause + hint));
            }
        };
        if let Term::Literal(literal) = &triple.object
            && literal.language() == Some(NO_LANGUAGE)
        {
            triple.object = Literal::new_simple_literal(literal.value()).into();
        }
        prefixes.get_or_insert_with(|| {
            let declared = triples.prefixes().filter(|(prefix, _)| !prefix.starts_with("qel-"));
            declared.map(|(prefix, iri)| (prefix.to_owned(), iri.to_owned())).collect()
        });
        emit(triple, position())?;
    }
    let warnings = xml.borrow_mut().take_warnings();
    Ok(Metadata { prefixes: prefixes.unwrap_or_default(), warnings })
}

/// Lets the normalizer be asked for its position while the parser reads from it.
struct SharedReader<'a, R>(&'a RefCell<R>);

impl<R: Read> Read for SharedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
