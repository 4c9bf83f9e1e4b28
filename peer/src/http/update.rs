//! `/update`: the SPARQL 1.1 protocol's update operation, and MEL.

use axum::response::Response;
use serde_json::json;

use super::parameters::Parameters;
use super::{Problem, Shared, description, query};
use crate::{Input, Notice, Update, UpdateLanguage};

pub(super) async fn apply(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let name = if request.body_type.is_some() { "query" } else { "update" };
    let text = request.take(name)?.ok_or_else(|| {
        Problem::bad_request("no update: give `update`, or post it as application/sparql-update")
    })?;
    let language = request.choice("lang")?.unwrap_or(UpdateLanguage::Sparql);
    let (source, dry_run) = (request.take("source")?, request.flag("dry-run")?);
    let dataset = query::dataset(&mut request, ["using-graph-uri", "using-named-graph-uri"])?;
    if language == UpdateLanguage::Mel && dataset.is_some() {
        return Err(Problem::bad_request("only SPARQL takes a dataset of graphs"));
    }
    request.refuse_others()?;
    let peer = &service.peer;
    let store = peer.store_for_others(source.as_deref())?;

    let admitted = service.admit(&request, &service.context()).await?;
    let mut input = Input::new("update", text).within(*peer.limits());
    (input.dataset, input.base) = (dataset, Some(description::endpoint(&request)?.into_string()));
    let admitted = admitted.reserve_for(input.text.text().len())?;
    let parse = move || Update::parse(language, input);
    let update = tokio::task::spawn_blocking(parse).await?.map_err(|fault| admitted.fail(fault))?;
    for warning in update.warnings() {
        admitted.context().notify(Notice::Warning(warning.to_string()));
    }
    if dry_run {
        let patch = admitted.run(peer.preview(store, &update, admitted.context())).await?;
        return Ok(admitted.end("text/plain; charset=utf-8", patch.to_string()));
    }
    let report = admitted.run(peer.update(store, &update, admitted.context())).await?;
    tracing::info!(inserted = report.inserted, deleted = report.deleted, "update applied");
    let counts = json!({ "inserted": report.inserted, "deleted": report.deleted });
    Ok(admitted.end("application/json", counts.to_string()))
}
