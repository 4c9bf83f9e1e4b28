//! The text of a SPARQL query, for an endpoint that can answer the whole of it.

use qel_backend::NativeQuery;
use qel_model::{Feature, Prefixes};
use qel_sparql::{Form, Lowered};

/// `text` with the `predeclared` prefixes that it uses, unless an endpoint could read it otherwise
/// than as `lowered`.
pub(crate) fn sparql(text: &str, lowered: &Lowered, predeclared: &Prefixes) -> Option<NativeQuery> {
    let needs = qel_rules::needs(&lowered.query);
    let is_plain = lowered.form != Form::Graph
        && lowered.services.is_empty()
        && lowered.unknown_function.is_none()
        // qel's names for graphs, and its base for relative IRIs, are not the endpoint's.
        && !(lowered.has_dataset || needs.has(Feature::Quads))
        && !(needs.has(Feature::ExtendedFunctions) || may_have_relative_iri(text))
        // Some parsers replace these escapes first, so one could end a string and start a `SERVICE`.
        && !(text.contains("\\u") || text.contains("\\U"));
    is_plain.then(|| {
        let used = predeclared.iter().filter(|(prefix, _)| uses_undeclared(text, prefix));
        let prologue: String =
            used.map(|(prefix, iri)| format!("PREFIX {prefix}: <{iri}>\n")).collect();
        NativeQuery::new("sparql", prologue + text, lowered.output.columns(&lowered.query))
    })
}

fn may_have_relative_iri(text: &str) -> bool {
    let bracketed = text.split('<').skip(1).filter_map(|rest| Some(rest.split_once('>')?.0));
    let has_scheme = |iri: &str| {
        iri.split_once(':').is_some_and(|(scheme, _)| !scheme.contains(['/', '#', '?']))
    };
    bracketed.filter(|iri| !iri.contains(char::is_whitespace)).any(|iri| !has_scheme(iri))
}

/// Blazegraph refuses a prefix that is declared twice.
fn uses_undeclared(text: &str, prefix: &str) -> bool {
    let name = format!("{prefix}:");
    let is_declaration = |(index, _): (usize, &str)| {
        let before = text[..index].trim_end();
        before
            .get(before.len().saturating_sub(6)..)
            .is_some_and(|word| word.eq_ignore_ascii_case("PREFIX"))
    };
    text.contains(&name) && !text.match_indices(&name).any(is_declaration)
}
