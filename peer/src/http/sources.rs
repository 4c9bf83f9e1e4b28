//! `/sources` and `/peers`: what there is to ask.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::response::Response;
use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Backend, Notice, hide_folders};
use qel_languages::Language;
use qel_mediator::Mediator;
use qel_model::{Prefixes, SourceText, Summary};
use serde_json::{Value, json};

use super::parameters::Parameters;
use super::{Problem, Shared};
use crate::Context;

/// How long one source gets to say what it holds.
const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(15);
const CONCURRENT_DESCRIPTIONS: usize = 16;

pub(super) async fn list(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let probes = request.flag("probe")?;
    request.refuse_others()?;
    let admitted = service.admit(&request, &service.context().with_partial_answers(true)).await?;
    let all = admitted.run(service.peer.all_sources(true, admitted.context())).await?;
    let each =
        (0..all.sources().len()).map(|index| describe(&all, index, probes, admitted.context()));
    let sources: Vec<_> = stream::iter(each).buffered(CONCURRENT_DESCRIPTIONS).collect().await;
    let body = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "languages": Language::ALL.iter().map(|language| language.name()).collect::<Vec<_>>(),
        "prefixes": service.peer.add_prefixes(Prefixes::default()),
        "sources": sources,
        "notices": Vec::from_iter(admitted.context().notices().iter().map(Notice::without_folders)),
    });
    Ok(admitted.end("application/json", body.to_string()))
}

pub(super) async fn peers(service: Shared, request: Parameters) -> Result<Response, Problem> {
    let admitted = service.admit(&request, &service.context()).await?;
    #[cfg(feature = "network")]
    if let Some(network) = service.peer.network() {
        let topology = network.topology(admitted.context()).await;
        return Ok(admitted.end("application/json", crate::net::to_json(&topology).to_string()));
    }
    Ok(admitted.end("application/json", r#"{"peers":[],"missing":[]}"#))
}

async fn describe(all: &Mediator, index: usize, probes: bool, context: &Context) -> Value {
    let source = &all.sources()[index];
    let alone = all.clone().with_sources(vec![source.clone()]);
    let context = context.child().with_timeout(DESCRIBE_TIMEOUT).with_partial_answers(false);
    let summary = context.run(async {
        if probes {
            probe(&alone, &context).await?;
        }
        alone.describe(&context).await
    });
    let summary = summary.await;
    json!({
        "name": source.name(),
        "capabilities": source.capabilities(),
        "error": summary.as_ref().err().map(|error| hide_folders(&error.to_string())),
        "contents": summary.ok().flatten().as_ref().map(contents),
    })
}

/// Asks for one triple. That shows that the source is up, which a cached summary does not.
async fn probe(source: &Mediator, context: &Context) -> qel_backend::Result<()> {
    let text = SourceText::new("probe", "?(S, P, O) :- qel:s(S, P, O) limit 1 .");
    let query = Language::QEL.parse(&text).expect("the probe is well-formed");
    source.execute(&query, context).await?.try_next().await.map(drop)
}

fn contents(summary: &Summary) -> Value {
    let properties: BTreeMap<_, _> =
        summary.properties.iter().map(|(iri, property)| (iri, property.triples)).collect();
    json!({ "properties": properties, "classes": summary.classes })
}
