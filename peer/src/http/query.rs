//! `/query`, `/plan` and `/check`: a question in any language.

use axum::response::Response;
use qel_formats::results::Format;
use qel_languages::Language;
use qel_model::oxrdf::NamedNode;
use serde_json::json;

use super::encode::Output;
use super::negotiate::{self, GRAPHS, ROWS};
use super::parameters::Parameters;
use super::prepare::prepare;
use super::problem::{QUERY_NAME, diagnostics};
use super::reply::Admitted;
use super::{Problem, Service, Shared, description};
use crate::config::units::duration;
use crate::{Context, Dataset, Entailment, Form, Input, Mode, Prepared};

pub(super) const SPARQL_QUERY: &str = "application/sparql-query";

pub(super) async fn answer(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let named: Option<Output> = request.parse("format", str::parse)?;
    let graph = request.flag("graph")?;
    let format = match named {
        Some(Output::Document(format)) => Some(format),
        _ => None,
    };
    let question = Question { format, ..Question::with_options(&service, &mut request)? };
    request.refuse_others()?;
    let provenance = question.provenance;
    let (admitted, prepared) = question.prepare(&service, &request).await?;
    let offers = match prepared.form() {
        form if graph || form == Form::Graph => GRAPHS,
        _ if provenance => ROWS,
        _ => &[ROWS, GRAPHS].concat(),
    };
    let output = named.map_or_else(|| negotiate::choose(&request.accept(), offers), Ok);
    let output = output.map_err(|problem| admitted.fail(problem))?;
    let format = match output {
        Output::Document(format) => format,
        Output::Events if graph => Format::NTriples,
        Output::Events => Format::Json,
    };
    if graph && !format.is_graph() {
        return Err(
            admitted.fail(Problem::bad_request(format!("{format} is no format for `graph`")))
        );
    }
    if provenance && format.is_graph() {
        return Err(admitted.fail(Problem::bad_request("a graph has no column for `provenance`")));
    }
    let answer =
        admitted.run(service.peer.answer_in(&prepared, format, admitted.context())).await?;
    admitted.send(answer.with_hints(&service.peer, prepared), output).await
}

pub(super) async fn plan(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let analyze = request.flag("analyze")?;
    let question = Question::with_options(&service, &mut request)?;
    request.refuse_others()?;
    let (admitted, prepared) = question.prepare(&service, &request).await?;
    let plan = if analyze {
        admitted.run(service.peer.analyze(&prepared, admitted.context())).await?
    } else {
        admitted.run(service.peer.explain(&prepared, admitted.context())).await?
    };
    Ok(if request.accept().starts_with("text/plain") {
        admitted.end("text/plain; charset=utf-8", plan.to_string())
    } else {
        let mut plan = json!(plan);
        // Clients of the first release read this key.
        plan["remainder"] = json!(prepared.output.construct());
        admitted.end("application/json", plan.to_string())
    })
}

pub(super) async fn check(service: Shared, mut request: Parameters) -> Result<Response, Problem> {
    let question = Question::with_options(&service, &mut request)?;
    request.refuse_others()?;
    let (admitted, prepared) = question.prepare(&service, &request).await?;
    let warnings = json!({ "warnings": diagnostics(prepared.warnings()) });
    Ok(admitted.end("application/json", warnings.to_string()))
}

/// A query's text, and how it is to be asked.
pub(super) struct Question {
    input: Input,
    context: Context,
    entailment: Option<Entailment>,
    mode: Mode,
    provenance: bool,
    /// The answer's format, if it is known before the query is read.
    format: Option<Format>,
}

impl Question {
    /// Takes the parameters that `/sparql` has too.
    pub(super) fn new(
        service: &Service,
        request: &mut Parameters,
        language: Language,
    ) -> Result<Self, Problem> {
        let text = request.take("query")?.ok_or_else(|| {
            Problem::bad_request(
                "no query: give `query`, or post the text with its own `Content-Type`",
            )
        })?;
        let mut input = Input::new(QUERY_NAME, text).with_language(language);
        input.base = description::endpoint(request).ok().map(NamedNode::into_string);
        if let Some(dataset) = dataset(request, ["default-graph-uri", "named-graph-uri"])? {
            if language != Language::SPARQL {
                return Err(Problem::bad_request("only SPARQL takes a dataset of graphs"));
            }
            input = input.with_dataset(dataset);
        }
        Ok(Self {
            input,
            context: service.context().with_partial_answers(request.flag("partial")?),
            entailment: request.choice("entailment")?,
            mode: Mode::Union,
            provenance: false,
            format: None,
        })
    }

    fn with_options(service: &Service, request: &mut Parameters) -> Result<Self, Problem> {
        let implied = match request.body_type.as_deref() {
            Some(SPARQL_QUERY) => Language::SPARQL,
            Some("application/rdf+xml") => Language::QEL_XML,
            _ => Language::QEL,
        };
        let language = request.parse("lang", str::parse)?.unwrap_or(implied);
        let mut question = Self::new(service, request, language)?;
        question.mode = request.choice("mode")?.unwrap_or_default();
        question.provenance = request.flag("provenance")?;
        if let Some(timeout) = request.parse("timeout", duration)? {
            question.context = question.context.with_timeout(timeout);
        }
        Ok(question)
    }

    /// Waits for admission, and only then reads the text, which may be costly.
    pub(super) async fn prepare(
        self,
        service: &Service,
        request: &Parameters,
    ) -> Result<(Admitted, Prepared), Problem> {
        let Self { input, context, entailment, mode, provenance, format } = self;
        let admitted = service.admit(request, &context).await?;
        let admitted = admitted.reserve_for(input.text.text().len())?;
        let mut prepared = match service.inline_preparer.try_prepare(&input, format) {
            Some(prepared) => prepared,
            None => {
                let preparer = service.peer.preparer();
                let task = tokio::task::spawn_blocking(move || prepare(&preparer, input, format));
                let outcome = admitted.run(async { Ok::<_, crate::Error>(task.await) }).await?;
                outcome
                    .map_err(|panic| admitted.fail(panic))?
                    .map_err(|fault| admitted.fail(fault))?
            }
        };
        if let Some(entailment) = entailment {
            prepared = prepared.with_entailment(entailment);
        }
        Ok((admitted, prepared.with_mode(mode).with_provenance(provenance)))
    }
}

/// The dataset that the parameters for `default` and `named` graphs give, if either is there.
pub(super) fn dataset(
    request: &mut Parameters,
    [default, named]: [&str; 2],
) -> Result<Option<Dataset>, Problem> {
    let (default, named) = (graphs(request, default)?, graphs(request, named)?);
    Ok((!default.is_empty() || !named.is_empty()).then_some(Dataset { default, named }))
}

fn graphs(request: &mut Parameters, name: &str) -> Result<Vec<NamedNode>, Problem> {
    // Web forms send the field even when it is left empty.
    let given = request.take_all(name).into_iter().filter(|iri| !iri.is_empty());
    let graphs: Result<_, _> = given.map(NamedNode::new).collect();
    graphs.map_err(|cause| Problem::bad_request(format!("`{name}` is no IRI: {cause}")))
}
