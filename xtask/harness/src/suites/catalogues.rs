//! Real vocabularies and records, loaded and queried recursively from the command line.

use std::path::Path;

use anyhow::{Result, ensure};

use super::{Shared, Tally};
use crate::qel;

const SUPERCLASSES: &str = "
    above(C, D) :- rdfs:subClassOf(C, D) .
    above(C, E) :- above(C, D), rdfs:subClassOf(D, E) .
    ?(D) :- above(<https://schema.org/CollegeOrUniversity>, D), qel:like(D, 'https://schema.org/%')
        order by D .";

const ALL_SUPERCLASSES: &str = "
    above(C, D) :- rdfs:subClassOf(C, D) .
    above(C, E) :- above(C, D), above(D, E) .
    ?(count(C) as Pairs) :- above(C, D) .";

/// These schemes are flat, so the recursion follows their links instead of `skos:broader`.
const LINKED_CONCEPTS: &str = "
    link(A, B) :- skos:related(A, B) .
    link(A, B) :- skos:broadMatch(A, B) .
    link(A, B) :- skos:exactMatch(A, B) .
    link(A, B) :- link(B, A) .
    linked(A, B) :- link(A, B) .
    linked(A, C) :- linked(A, B), link(B, C) .
    ?(count(A) as Pairs) :- linked(A, B) .";

/// The distinct triples of each catalogue in RDF, as Oxigraph counts them.
const TRIPLES: [(&str, usize); 4] =
    [("schemaorg-30.ttl", 17_949), ("skos", 1170), ("forth-culture", 108), ("amb-examples", 307)];

/// The contexts that the JSON-LD records name. The archive has the first, which stands in for all.
pub(super) const CONTEXTS: [&str; 3] = [
    "https://w3id.org/kim/amb/context.jsonld",
    "https://schema.org",
    "https://json-ld.org/contexts/person.jsonld",
];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let dir = shared.archive("catalogues")?;
    let (schema, skos) = (dir.join("schemaorg-30.ttl"), dir.join("skos"));
    let superclasses =
        ["CivicStructure", "EducationalOrganization", "Organization", "Place", "Thing"]
            .map(|class| format!("https://schema.org/{class}"));
    tally.check("superclasses", || expect(SUPERCLASSES, &schema, &superclasses.join(" ")));
    // The counts are Oxigraph's, for the same questions as SPARQL property paths.
    tally.check("all superclasses", || expect(ALL_SUPERCLASSES, &schema, "3121"));
    tally.check("linked concepts", || expect(LINKED_CONCEPTS, &skos, "661"));
    tally.check("LOM and AMB in Dublin Core", || super::mapped::check(&dir));
    for (data, triples) in TRIPLES {
        tally.check(data, || load(&dir, data, triples));
    }
    super::harvests::check(&dir, tally);
    Ok(())
}

fn load(dir: &Path, data: &str, triples: usize) -> Result<()> {
    let contexts = CONTEXTS.map(|url| format!("--context={url}=amb-examples/context.jsonld"));
    let arguments = ["query", "-e", "?- qel:s(S, P, O).", "--data", data];
    qel::expect_rows(qel::command()?.current_dir(dir).args(arguments).args(contexts), triples)
}

fn expect(query: &str, data: &Path, expected: &str) -> Result<()> {
    let arguments = ["query", "--format", "csv", "-e", query, "--data"];
    let answer = qel::output(qel::command()?.args(arguments).arg(data))?;
    let rows = answer.lines().skip(1).collect::<Vec<_>>().join(" ");
    ensure!(rows == expected, "the answer is `{rows}`, but `{expected}` is right");
    Ok(())
}
