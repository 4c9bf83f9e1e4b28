//! Small graphs and queries in a few words, run by the engine.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use qel_engine::{Evaluation, Store, StoreBuilder};
use qel_languages::qel;
use qel_model::oxrdf::Quad;
use qel_model::{EncodedTerm, QuadSink, Query, RowBatch, SourceText, encode_term, vocab};

/// Rows, with terms in the short spelling of [`expand`].
pub(crate) type Rows = BTreeSet<String>;

const SHORT: [(&str, &str); 5] = [
    ("rdf:", vocab::RDF),
    ("rdfs:", vocab::RDFS),
    ("owl:", vocab::OWL),
    ("edu:", vocab::EDU),
    (":", "x:"),
];

/// The encoding of `:a`, `rdf:type`, `_:b` or `"text"`.
pub(crate) fn expand(short: &str) -> String {
    let iri = |(prefix, namespace): &(&str, &str)| {
        Some(format!("<{namespace}{}>", short.strip_prefix(prefix)?))
    };
    SHORT.iter().find_map(iri).unwrap_or_else(|| short.to_owned())
}

pub(crate) fn query(text: &str) -> Query {
    let text = format!("@prefix : <x:> . @prefix edu: <{}> . {text}", vocab::EDU);
    let query = qel::parse_query(&SourceText::new("test.qel", text)).unwrap();
    qel_rules::check(&query).unwrap();
    query
}

/// `triples` are separated by commas.
pub(crate) fn store(triples: &str) -> Store {
    let mut builder = StoreBuilder::default();
    for triple in list(triples) {
        let terms: Vec<_> = triple.split(' ').map(expand).collect();
        builder.push([&terms[0], &terms[1], &terms[2], "<x:file>"].map(EncodedTerm::new_unchecked));
    }
    Store::build(vec![builder]).unwrap()
}

pub(crate) fn list(items: &str) -> Rows {
    items.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}

pub(crate) fn run(query: &Query, store: &Store) -> Vec<RowBatch> {
    let mut batches = Vec::new();
    Evaluation::new(store)
        .run(query, &mut |batch| {
            batches.push(batch);
            ControlFlow::Continue(())
        })
        .unwrap_or_else(|error| panic!("{error}\n{}", qel::write(query)));
    batches
}

pub(crate) fn rows(batches: &[RowBatch]) -> Rows {
    let shorten = |cell: Option<EncodedTerm<'_>>| {
        let term = cell.map_or("null", EncodedTerm::as_str);
        let iri = cell.filter(|it| it.is_iri()).and_then(EncodedTerm::text).unwrap_or_default();
        let short = |(prefix, namespace): &(&str, &str)| {
            Some(format!("{prefix}{}", iri.strip_prefix(namespace)?))
        };
        SHORT.iter().find_map(short).unwrap_or_else(|| term.to_owned())
    };
    let all = batches.iter().flat_map(RowBatch::rows);
    all.map(|row| row.cells().map(shorten).collect::<Vec<_>>().join(" ")).collect()
}

/// A store of those `quads` whose triple is a row of `graph`.
pub(crate) fn restricted(quads: &[Quad], graph: &[RowBatch]) -> Store {
    let kept: BTreeSet<Vec<_>> =
        graph.iter().flat_map(RowBatch::rows).map(|row| row.cells().flatten().collect()).collect();
    let mut builder = StoreBuilder::default();
    for quad in quads {
        let [mut s, mut p, mut o] = [const { String::new() }; 3];
        let triple = [
            encode_term(&quad.subject, &mut s),
            encode_term(&quad.predicate, &mut p),
            encode_term(&quad.object, &mut o),
        ];
        if kept.contains(&triple[..]) {
            let source = quad.graph_name.to_string();
            builder.push([triple[0], triple[1], triple[2], EncodedTerm::new_unchecked(&source)]);
        }
    }
    Store::build(vec![builder]).unwrap()
}
