//! JSON-LD. A document is held in memory whole, because its context may come last.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{self, Read};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock};
use std::thread;

use oxjsonld::{JsonLdParser, JsonLdRemoteDocument};
use oxrdf::{BlankNodeRef, Quad, TermRef};
use serde_json::{Map, Value};

use super::Contexts;
use super::output::{self, Output};
use crate::decode::{Chunk, Error, Position, Problem, TextReader};

/// How many terms of a context may be defined each through the next. `oxjsonld` recurses on them.
const MAX_DEFINITION_CHAIN: usize = 16;
/// `oxjsonld` also recurses on nesting, with frames too large for a usual stack. Only used pages count.
const STACK_BYTES: usize = 128 << 20;

pub(super) fn read(
    mut text: TextReader<impl Read>,
    contexts: Contexts,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let document = text.next(|_| None)?.unwrap_or(Chunk { text: "", start: Position::START });
    read_document(document, &contexts, base, output)?;
    output.report.warnings.extend(text.take_warnings());
    Ok(())
}

/// Reads one JSON document, which may be a part of a file.
pub(super) fn read_document(
    document: Chunk<'_>,
    contexts: &Contexts,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    check(document.text).map_err(|mut error| {
        if let Error::Malformed(problem) | Error::Limit(problem) = &mut error {
            problem.position.line += document.start.line - 1;
        }
        error
    })?;
    thread::scope(|scope| {
        let parser = thread::Builder::new().stack_size(STACK_BYTES);
        let parser = parser.spawn_scoped(scope, || convert(document, contexts, base, output))?;
        parser.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
    })
}

/// Refuses what is not JSON, and what would overflow the stack of the JSON-LD processor.
pub(super) fn check(text: &str) -> Result<(), Error> {
    let value = serde_json::from_str(text).map_err(|error| {
        let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
        let before = &line[..line.floor_char_boundary(error.column().saturating_sub(1))];
        let position = Position { line: error.line() as u64, column: 1 }.after(before);
        let message = error.to_string();
        match message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause) {
            "recursion limit exceeded" => Error::limit(position, "the JSON nests over 127 deep"),
            cause => Error::malformed(position, cause),
        }
    })?;
    if has_long_definition_chain(&value, false) {
        let cause = format!(
            "a context defines over {MAX_DEFINITION_CHAIN} terms each through the next, or in a circle"
        );
        return Err(Error::limit(Position::START, cause));
    }
    Ok(())
}

/// The specification drops what has a bad term in silence, with all that is nested in it. So a lenient
/// parser goes first, to find such terms. If there are any, a strict one says what remains.
fn convert(
    document: Chunk<'_>,
    contexts: &Contexts,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let parser = JsonLdParser::new()
        .with_base_iri(base)
        .map_err(|cause| Error::malformed(Position::START, cause.to_string()))?;
    let mut quads = parse(parser.clone().lenient(), document, contexts, output)?;
    if quads.iter().any(|quad| output::validate(quad.as_ref()).is_err()) {
        report_dropped_terms(&quads, document, output)?;
        quads = parse(parser, document, contexts, output)?;
    }
    quads.iter().for_each(|quad| output.push(quad.as_ref()));
    Ok(())
}

fn report_dropped_terms(
    quads: &[Quad],
    document: Chunk<'_>,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let is_defined = |quad: &&Quad| quad.predicate.as_str().contains(':');
    if let Some(quad) = quads.iter().find(|quad| !is_defined(quad)) {
        let key = quad.predicate.as_str();
        let note =
            format!("`{key}` and any other key that no `@context` defines give no statement");
        output.report.warnings.push(Problem::new(locate(document, &format!("\"{key}\"")), note));
    }
    for quad in quads.iter().filter(is_defined) {
        let bad_label = output::terms(quad.as_ref()).find_map(|term| match term {
            TermRef::BlankNode(node) if BlankNodeRef::new(node.as_str()).is_err() => {
                Some((node.as_str(), "is not a blank node's label".to_owned()))
            }
            _ => None,
        });
        if let Some((text, cause)) = output::validate(quad.as_ref()).err().or(bad_label) {
            output.reject(|| Problem::new(locate(document, text), format!("`{text}` {cause}")))?;
        }
    }
    Ok(())
}

fn parse(
    parser: JsonLdParser,
    document: Chunk<'_>,
    contexts: &Contexts,
    output: &mut Output<'_>,
) -> Result<Vec<Quad>, Error> {
    let (read, missing) = (Cell::new(0), Arc::new(OnceLock::new()));
    let loader = AssertUnwindSafe((contexts.clone(), Arc::clone(&missing)));
    let mut parser = parser
        .for_reader(ObjectByObjectReader { text: document.text.as_bytes(), read: &read })
        .with_load_document_callback(move |url, _| {
            let (contexts, missing) = &*loader;
            let text = contexts
                .load(url)
                .inspect_err(|cause| _ = missing.set((url.to_owned(), cause.clone())))?;
            Ok(JsonLdRemoteDocument { document: text.into_bytes(), document_url: url.to_owned() })
        });
    let quads = parser.by_ref().collect::<Result<_, _>>().map_err(|cause| match missing.get() {
        Some((url, cause)) => {
            let cause = format!("the JSON-LD context {url} cannot be read: {cause}");
            Error::malformed(locate(document, url), cause)
        }
        None => {
            let reached = document.position(read.get().saturating_sub(1));
            Error::malformed(reached, format!("in the object that ends here: {cause}"))
        }
    })?;
    output.declare(parser.prefixes());
    Ok(quads)
}

/// Where an IRI, or the last part of it that a prefix or a base leaves, is first written.
fn locate(document: Chunk<'_>, text: &str) -> Position {
    let last_part = text.rsplit(['/', '#']).next().unwrap_or(text);
    document
        .position(document.text.find(text).or_else(|| document.text.find(last_part)).unwrap_or(0))
}

/// Reads up to one `}` at a time. Errors of JSON-LD carry no place, so this is the best there is.
struct ObjectByObjectReader<'a> {
    text: &'a [u8],
    read: &'a Cell<usize>,
}

impl Read for ObjectByObjectReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let rest = &self.text[self.read.get()..];
        let rest = &rest[..rest.len().min(buffer.len())];
        let count = memchr::memchr(b'}', rest).map_or(rest.len(), |end| end + 1);
        buffer[..count].copy_from_slice(&rest[..count]);
        self.read.set(self.read.get() + count);
        Ok(count)
    }
}

fn has_long_definition_chain(value: &Value, is_context: bool) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| has_long_definition_chain(item, is_context)),
        Value::Object(members) => {
            let mut lengths = HashMap::new();
            is_context && members.keys().any(|term| chain(members, term, 0, &mut lengths).is_none())
                || members
                    .iter()
                    .any(|(key, member)| has_long_definition_chain(member, key == "@context"))
        }
        _ => false,
    }
}

/// The length of the longest chain of definitions from `term`, unless it is too long after `before`.
fn chain<'a>(
    context: &'a Map<String, Value>,
    term: &'a str,
    before: usize,
    known: &mut HashMap<&'a str, usize>,
) -> Option<usize> {
    let Some(definition) = context.get(term) else { return Some(0) };
    let mut length = known.get(term).copied().unwrap_or(1);
    if before < MAX_DEFINITION_CHAIN && !known.contains_key(term) {
        let parts = ["@id", "@type", "@reverse", "@index"].map(|key| &definition[key]);
        let texts = parts.into_iter().chain([definition]).filter_map(Value::as_str).chain([term]);
        let uses = texts.flat_map(|text| [text, text.split(':').next().unwrap_or(text)]);
        for used in uses.filter(|used| *used != term) {
            length = length.max(1 + chain(context, used, before + 1, known)?);
        }
        known.insert(term, length);
    }
    (before + length <= MAX_DEFINITION_CHAIN).then_some(length)
}
