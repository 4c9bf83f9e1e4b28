//! The front ends. A text is refused at a place in it, or gives a query that all later stages take.

use std::sync::Arc;

use qel_languages::Language;
use qel_model::{Diagnostic, Prefixes, Query, SourceText};

use crate::{evaluation, translations};

/// Translating a larger query into every language would take the time of many inputs.
const MAX_TRANSLATED_LITERALS: usize = 30;

/// QEL's text form.
pub fn qel(bytes: &[u8]) {
    front_end(Language::QEL, bytes);
}

/// QEL's three forms in RDF/XML, and its result sets.
pub fn qel_xml(bytes: &[u8]) {
    front_end(Language::QEL_XML, bytes);
    placed(qel_languages::qel_xml::parse_result_set(&source(bytes)));
}

/// RDQL.
pub fn rdql(bytes: &[u8]) {
    front_end(Language::RDQL, bytes);
}

/// eRQL.
pub fn erql(bytes: &[u8]) {
    front_end(Language::ERQL, bytes);
}

/// TRIPLE.
pub fn triple(bytes: &[u8]) {
    front_end(Language::TRIPLE, bytes);
}

/// RQL, with flat and with nested answers.
pub fn rql(bytes: &[u8]) {
    front_end(Language::RQL, bytes);
    if let Some((query, _)) = placed(qel_languages::rql::parse_nested(&source(bytes))) {
        exercise(&query);
    }
}

/// MEL, as text and in RDF/XML.
pub fn mel(bytes: &[u8]) {
    let modifications = placed(qel_languages::mel::parse(&source(bytes))).unwrap_or_default();
    modifications.iter().flat_map(|modification| &modification.query).for_each(exercise);
}

/// SPARQL's queries and updates. What is lowered from valid SPARQL is never refused as unsafe.
pub fn sparql(bytes: &[u8]) {
    let (parser, source) = (qel_sparql::Parser::default(), source(bytes));
    let operations = placed(parser.parse_update(&source)).unwrap_or_default();
    let patterns = operations.into_iter().filter_map(|operation| operation.query);
    for lowered in placed(parser.parse(&source)).into_iter().chain(patterns) {
        for fault in qel_rules::check(&lowered.query).err().unwrap_or_default() {
            assert!(fault.message.contains("more than"), "{fault}");
        }
        exercise(&lowered.query);
    }
}

/// The model in JSON, as another peer sends it. No parser has vouched for its shape.
pub fn query_json(bytes: &[u8]) {
    if let Ok(query) = serde_json::from_slice(bytes) {
        exercise(&query);
    }
}

/// The value of `outcome`. An error must point into its text, at whole characters.
pub(crate) fn placed<T>(outcome: Result<T, Diagnostic>) -> Option<T> {
    outcome.inspect_err(|error| assert!(is_in_its_text(error), "no place: {error}")).ok()
}

fn is_in_its_text(diagnostic: &Diagnostic) -> bool {
    diagnostic.span.location().is_some_and(|(source, range)| source.text().get(range).is_some())
}

fn source(bytes: &[u8]) -> Arc<SourceText> {
    SourceText::new("input", String::from_utf8_lossy(bytes))
}

fn front_end(language: Language, bytes: &[u8]) {
    let source = source(bytes);
    placed(language.parse_rules(&source));
    placed(language.parse_entry(&source, Prefixes::default()));
    if let Some(query) = placed(language.parse(&source)) {
        exercise(&query);
    }
}

fn exercise(query: &Query) {
    let faults = qel_rules::check(query).err().unwrap_or_default();
    for told in faults.iter().chain(&qel_rules::warnings(query)) {
        assert!(told.span.location().is_none() || is_in_its_text(told), "misplaced: {told}");
    }
    if !faults.is_empty() {
        return;
    }
    let expected = evaluation::agreed_answer(query, &evaluation::SAMPLE);
    if evaluation::literals(query) <= MAX_TRANSLATED_LITERALS {
        translations::read_back(query, expected.as_ref(), &evaluation::SAMPLE);
    }
}
