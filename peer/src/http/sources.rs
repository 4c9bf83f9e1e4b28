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
const PATIENCE: Duration = Duration::from_secs(15);
const AT_ONCE: usize = 16;

pub(super) async fn list(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let probes = request.flag("probe")?;
    request.refuse_others()?;
    let turn = service.admit(&request, &service.context().with_partial_answers(true)).await?;
    let all = turn.run(service.peer.all_sources(true, turn.context())).await?;
    let each = (0..all.sources().len()).map(|index| describe(&all, index, probes, turn.context()));
    let sources: Vec<_> = stream::iter(each).buffered(AT_ONCE).collect().await;
    let body = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "languages": Language::ALL.iter().map(|language| language.name()).collect::<Vec<_>>(),
        "prefixes": service.peer.add_prefixes(Prefixes::default()),
        "sources": sources,
        "notices": Vec::from_iter(turn.context().notices().iter().map(Notice::without_folders)),
    });
    Ok(turn.end("application/json", body.to_string()))
}

pub(super) async fn peers(service: Shared, request: Parameters) -> Result<Response, Problem> {
    let turn = service.admit(&request, &service.context()).await?;
    #[cfg(feature = "network")]
    if let Some(network) = service.peer.network() {
        let survey = network.survey(turn.context()).await;
        return Ok(turn.end("application/json", crate::network::roster(&survey).to_string()));
    }
    Ok(turn.end("application/json", r#"{"peers":[],"missing":[]}"#))
}

async fn describe(all: &Mediator, index: usize, probes: bool, context: &Context) -> Value {
    let source = &all.sources()[index];
    let alone = all.clone().with_sources(vec![source.clone()]);
    let context = context.child().with_timeout(PATIENCE).with_partial_answers(false);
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

/// A summary may be kept or registered, and so outlive its source. A triple cannot.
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
