//! RDF/XML, including the forms of 1999.

mod dialect;

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::{GraphName, Literal, Term};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser};

use self::dialect::{Dialect, NO_LANGUAGE};
use super::output::Output;
use crate::Limits;
use crate::decode::{Error, Position, TextReader};
use crate::xml::Normalizer;

pub(super) fn read(
    text: TextReader<impl Read>,
    limits: Limits,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let xml = RefCell::new(Normalizer::over(text, limits, Some(Box::new(Dialect::default()))));
    let position = || xml.borrow().position();
    // A lenient parser leaves terms unchecked. No parser can go on after any other error: it would
    // take the nodes that follow for properties, and the properties for nodes.
    let parser = if output.lenient { RdfXmlParser::new().lenient() } else { RdfXmlParser::new() };
    let mut triples = parser
        .with_base_iri(base)
        .map_err(|cause| Error::malformed(Position::START, cause.to_string()))?
        .for_reader(Shared(&xml));
    let mut is_first = true;
    while let Some(triple) = triples.next() {
        let mut quad = match triple {
            Ok(triple) => triple.in_graph(GraphName::DefaultGraph),
            Err(RdfXmlParseError::Io(cause)) => return Err(cause.into()),
            Err(cause) => return Err(Error::malformed(position(), cause.to_string())),
        };
        if let Term::Literal(literal) = &quad.object
            && literal.language() == Some(NO_LANGUAGE)
        {
            quad.object = Literal::new_simple_literal(literal.value()).into();
        }
        if std::mem::take(&mut is_first) {
            output.declare(triples.prefixes().filter(|(prefix, _)| !prefix.starts_with("qel-")));
        }
        if output.lenient {
            output.push_unchecked(quad.as_ref(), |_| position())?;
        } else {
            output.push(quad.as_ref());
        }
    }
    output.tally.warnings = xml.borrow_mut().take_warnings();
    Ok(())
}

/// Lets the normalizer be asked for its position while the parser reads from it.
struct Shared<'a, R>(&'a RefCell<R>);

impl<R: Read> Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
