//! `/sparql`: the SPARQL 1.1 protocol.

use axum::http::{Method, StatusCode};
use axum::response::Response;
use qel_languages::Language;

use super::negotiate::{self, GRAPHS, ROWS};
use super::parameters::Parameters;
use super::query::{Question, SPARQL_QUERY};
use super::{Problem, Shared, description};
use crate::Form;

/// Unknown parameters are passed over, because clients send those of every server at once.
pub(super) async fn answer(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let body_type = request.body_type.as_deref();
    if request.has("update") || body_type == Some("application/sparql-update") {
        return Err(Problem::bad_request(
            "/sparql takes queries, and no updates: those go to /update",
        ));
    }
    if body_type.is_some_and(|media_type| media_type != SPARQL_QUERY) {
        let detail = format!("post {SPARQL_QUERY} or application/x-www-form-urlencoded");
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    if request.request.method != Method::POST && !request.has("query") {
        return description::of_sparql_service(&request);
    }
    let question = Question::new(&service, &mut request, Language::SPARQL)?;
    let (admitted, prepared) = question.prepare(&service, &request).await?;
    let offers = if prepared.form() == Form::Graph { GRAPHS } else { ROWS };
    let output =
        negotiate::choose(&request.accept(), offers).map_err(|fault| admitted.fail(fault))?;
    let answer = admitted.run(service.peer.execute(&prepared, admitted.context())).await?;
    admitted.send(answer, output).await
}
