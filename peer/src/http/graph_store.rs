//! `/store`: the SPARQL 1.1 Graph Store Protocol, with graphs named by `?graph=` or `?default`.

use std::convert::Infallible;

use axum::body::Bytes;
use axum::extract::Request;
use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use qel_formats::rdf::{self, Format};
use qel_model::oxrdf::{BlankNode, NamedNode, Triple};
use qel_model::vocab::DEFAULT_GRAPH;

use super::guard::text;
use super::negotiate::{self, GRAPHS};
use super::parameters::{self, Parameters};
use super::{Problem, Shared};
use crate::update::graph::triples_in;
use crate::{Context, Notice, Update};

const MEDIA_TYPES: [(&str, Format); 6] = [
    ("text/turtle", Format::Turtle),
    ("application/n-triples", Format::NTriples),
    ("application/rdf+xml", Format::RdfXml),
    ("application/ld+json", Format::JsonLd),
    ("application/x-turtle", Format::Turtle),
    ("text/plain", Format::NTriples),
];

/// `GET` and `HEAD`.
pub(super) async fn read(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let graph = target(&mut request)?.ok_or_else(no_target)?;
    request.refuse_others()?;
    let output = negotiate::choose(&request.accept(), GRAPHS)?;
    let admitted = service.admit(&request, &service.context()).await?;
    let (peer, context) = (&service.peer, admitted.context());
    if graph != DEFAULT_GRAPH && !admitted.run(peer.has_graph(&graph, context)).await? {
        return Err(admitted.fail(no_such(&graph)));
    }
    let answer = admitted.run(async { peer.execute(&triples_in(&graph, None)?, context).await });
    let answer = answer.await?;
    admitted.send(answer, output).await
}

/// `PUT`, `POST` and `DELETE`. A `POST` that names no graph makes a new one.
pub(super) async fn write(service: Shared, request: Request) -> Result<Response, Problem> {
    let (head, body) = request.into_parts();
    let mut request = Parameters::of_url(head)?;
    let (named, source) = (target(&mut request)?, request.take("source")?);
    request.refuse_others()?;
    let method = request.request.method.clone();
    let graph = named.clone().or_else(|| (method == Method::POST).then(new_graph));
    let graph = graph.ok_or_else(no_target)?;
    let (peer, store) = (&service.peer, service.peer.store_for_others(source.as_deref())?);
    let (body, _held) = parameters::read_body(body, &service).await?;
    let media_type = text(&request.request.headers, CONTENT_TYPE);
    let documents =
        if method == Method::DELETE { Vec::new() } else { documents(media_type, body).await? };

    let admitted = service.admit(&request, &service.context()).await?;
    let admitted = admitted.reserve_for(documents.iter().map(|it| it.bytes.len()).sum())?;
    let (context, base) = (admitted.context(), graph.clone());
    let parsing = context.run_blocking(move |context| Ok(parse(documents, &base, context)));
    let triples = admitted.run(parsing).await?.map_err(|fault| admitted.fail(fault))?;
    let existed = graph == DEFAULT_GRAPH
        || admitted.run(async { peer.alone(store)?.has_graph(&graph, context).await }).await?;
    let status = match method {
        Method::DELETE if !existed => return Err(admitted.fail(no_such(&graph))),
        _ if existed || triples.is_empty() => StatusCode::NO_CONTENT,
        _ => StatusCode::CREATED,
    };
    let update = match method {
        Method::POST => Update::adding_to(&graph, triples),
        _ => Update::replacing(&graph, triples)?,
    };
    let report = admitted.run(peer.update(store, &update, context)).await?;
    tracing::info!(inserted = report.inserted, deleted = report.deleted, "graph changed");
    let location = (named.is_none() && status == StatusCode::CREATED)
        .then(|| [(LOCATION, graph.into_string())]);
    Ok((status, location, admitted.end("text/plain; charset=utf-8", ())).into_response())
}

fn target(request: &mut Parameters) -> Result<Option<NamedNode>, Problem> {
    match (request.parse("graph", |iri| NamedNode::new(iri))?, request.take("default")?) {
        (Some(_), Some(_)) => Err(Problem::bad_request("give `graph` or `default`, not both")),
        (None, Some(_)) => Ok(Some(NamedNode::new_unchecked(DEFAULT_GRAPH))),
        (graph, None) => Ok(graph),
    }
}

/// A new blank node's label is 128 random bits in hexadecimal.
fn new_graph() -> NamedNode {
    NamedNode::new_unchecked(format!("urn:qel:graph:{}", BlankNode::default().as_str()))
}

/// An RDF document in a request's body.
struct Document {
    name: String,
    /// Without one, the name and the contents decide, as for a file.
    format: Option<Format>,
    bytes: Bytes,
}

/// The body itself, or each part of a `multipart/form-data`.
async fn documents(media_type: Option<&str>, body: Vec<u8>) -> Result<Vec<Document>, Problem> {
    let Some(boundary) = media_type.and_then(|it| multer::parse_boundary(it).ok()) else {
        let format = media_type.map(|it| format_of(it).ok_or_else(unsupported)).transpose()?;
        return Ok(vec![Document { name: "body".to_owned(), format, bytes: body.into() }]);
    };
    let body = futures::stream::iter([Ok::<_, Infallible>(body)]);
    let (mut parts, mut documents) = (multer::Multipart::new(body, boundary), Vec::new());
    while let Some(part) = parts.next_field().await.map_err(Problem::bad_request)? {
        let name = part.file_name().unwrap_or("part").to_owned();
        // Browsers and curl give a file of any kind a general type, which says nothing.
        let media_type = part.content_type().map(|it| it.essence_str());
        let format = media_type.filter(|it| *it != "text/plain").and_then(format_of);
        documents.push(Document {
            name,
            format,
            bytes: part.bytes().await.map_err(Problem::bad_request)?,
        });
    }
    Ok(documents)
}

fn format_of(media_type: &str) -> Option<Format> {
    let essence = media_type.split(';').next()?.trim();
    MEDIA_TYPES.iter().find(|(name, _)| name.eq_ignore_ascii_case(essence)).map(|(_, it)| *it)
}

/// The triples of all `documents`. No JSON-LD context is fetched or read for them.
fn parse(
    documents: Vec<Document>,
    base: &NamedNode,
    context: &Context,
) -> Result<Vec<Triple>, Problem> {
    let interrupt = || context.check().is_err();
    let mut all = Vec::new();
    for Document { name, format, bytes } in documents {
        let reader = rdf::Reader::new().with_limits(*context.limits()).with_interrupt(&interrupt);
        let reader = format.into_iter().fold(reader, rdf::Reader::with_format);
        let (triples, report) = (reader.with_base(base.as_str()))
            .and_then(|reader| reader.triples(&rdf::Input::bytes(name, bytes)))
            .map_err(Problem::bad_request)?;
        report.warnings.into_iter().for_each(|warning| context.notify(Notice::Warning(warning)));
        all.extend(triples);
    }
    Ok(all)
}

fn no_target() -> Problem {
    Problem::bad_request("name a graph, with `?graph=IRI` or `?default`")
}

fn no_such(graph: &NamedNode) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("there is no graph {graph}"))
}

fn unsupported() -> Problem {
    let known = MEDIA_TYPES.map(|(name, _)| name).join(", ");
    let detail = format!("give the body's `Content-Type`: {known} or multipart/form-data");
    Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
}
