//! What the server says about itself.

use axum::extract::OriginalUri;
use axum::http::header::{HOST, VARY};
use axum::http::uri::Scheme;
use axum::response::{IntoResponse, Response};
use qel_formats::results::{Format, Writer};
use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNode, NamedNodeRef};
use qel_model::{Prefixes, RowBatch};

use super::Problem;
use super::encode::Output;
use super::guard::text;
use super::negotiate::{self, GRAPHS};
use super::parameters::Parameters;

pub(super) const OPENAPI: &str = include_str!("openapi.json");

const SD: &str = "http://www.w3.org/ns/sparql-service-description#";
const FORMATS: &str = "http://www.w3.org/ns/formats/";
const RESULT_FORMATS: [&str; 7] = [
    "SPARQL_Results_JSON",
    "SPARQL_Results_XML",
    "SPARQL_Results_TSV",
    "SPARQL_Results_CSV",
    "Turtle",
    "N-Triples",
    "RDF_XML",
];

/// The SPARQL 1.1 service description.
pub(super) fn of_sparql_service(request: &Parameters) -> Result<Response, Problem> {
    let format = match negotiate::choose(&request.accept(), GRAPHS)? {
        Output::Document(format) => format,
        Output::Events => Format::Turtle,
    };
    let mut prefixes = Prefixes::default();
    prefixes.insert("sd", SD);
    prefixes.insert("formats", FORMATS);
    let mut body = Vec::new();
    let mut writer =
        Writer::with_columns(format, &mut body, ["s", "p", "o"]).with_prefixes(prefixes);
    writer.write(&triples(endpoint(request)?.as_ref()))?;
    writer.finish()?;
    Ok(([(VARY, "accept")], super::typed(format.media_type(), body)).into_response())
}

fn triples(service: NamedNodeRef<'_>) -> RowBatch {
    let sd = |name| NamedNode::new_unchecked(format!("{SD}{name}"));
    let format = |name| (sd("resultFormat"), NamedNode::new_unchecked(format!("{FORMATS}{name}")));
    let facts = [
        (rdf::TYPE.into(), sd("Service")),
        (sd("endpoint"), service.into()),
        (sd("supportedLanguage"), sd("SPARQL11Query")),
        (sd("feature"), sd("UnionDefaultGraph")),
    ];
    let mut triples = RowBatch::new(3);
    for (property, value) in facts.into_iter().chain(RESULT_FORMATS.map(format)) {
        triples
            .push_terms([service, property.as_ref(), value.as_ref()].map(|iri| Some(iri.into())));
    }
    triples
}

/// The URL that the client used, as far as the request tells.
pub(super) fn endpoint(Parameters { request, .. }: &Parameters) -> Result<NamedNode, Problem> {
    let is_secure = request.extensions.get::<Scheme>() == Some(&Scheme::HTTPS)
        || text(&request.headers, "x-forwarded-proto") == Some("https");
    let scheme = if is_secure { "https" } else { "http" };
    let host = text(&request.headers, HOST).unwrap_or("localhost");
    let path = request.extensions.get::<OriginalUri>().map_or(&request.uri, |uri| uri).path();
    NamedNode::new(format!("{scheme}://{host}{path}"))
        .map_err(|cause| Problem::bad_request(format!("the `Host` is malformed: {cause}")))
}
