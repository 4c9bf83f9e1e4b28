//! A mapped source against the behaviour that all backends share.
#![cfg(test)]

use std::collections::BTreeSet;
use std::sync::Arc;

use qel_backend::{Backend, Context};
use qel_backend_files::{Files, Options};
use qel_conformance::{Kit, nquads};
use qel_mapping::{Mapped, Mapping};
use qel_mediator::Source;
use qel_model::SourceText;
use qel_model::oxrdf::Quad;

/// Derives every other property from itself, so each rewritten query must keep its answer.
fn identity(data: &[Quad]) -> Mapping {
    let properties: BTreeSet<_> = data.iter().map(|quad| quad.predicate.to_string()).collect();
    let mut text = String::from("<x:unused>(X, Y) :- <x:absent>(X, Y) .\n");
    for (number, property) in properties.iter().step_by(2).enumerate() {
        text += &format!("p{number}(X, Y) :- {property}(X, Y) .\n");
        text += &format!("{property}(X, Y) :- p{number}(X, Y) .\n");
    }
    let rules = qel_languages::qel::parse_rules(&SourceText::new("identity", text));
    Mapping::of_rules(rules.unwrap()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mapping_that_adds_nothing_changes_no_answer() {
    let folder = Arc::new(tempfile::tempdir().unwrap());
    let kit = Kit::new(move |data: Vec<Quad>| {
        let file = tempfile::Builder::new().suffix(".nq").tempfile_in(&*folder).unwrap();
        let (_, path) = file.keep().unwrap();
        std::fs::write(&path, nquads(&data)).unwrap();
        async move {
            let files = Files::open(Options::new([path]), &Context::default()).await?;
            let mapped = Mapped::new(Source::new("files", Arc::new(files)), vec![identity(&data)]);
            Ok(Arc::new(mapped) as Arc<dyn Backend>)
        }
    });
    kit.run().await;
}
