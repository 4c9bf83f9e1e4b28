//! `qel map`.

use qel_backend::{Context, SourceConfig};
use qel_model::oxrdf::NamedNode;

use super::outcome::{Failure, Outcome, print};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The database: sqlite:PATH or postgres://...
    #[arg(long, value_name = "URL")]
    source: String,
    /// What the IRIs of rows, classes and properties start with
    #[arg(long, value_name = "IRI", default_value = "http://example.org/", value_parser = |iri: &str| NamedNode::new(iri))]
    base: NamedNode,
}

pub(super) async fn run(args: Args) -> Outcome {
    let (source, context) = (SourceConfig::new(args.source), Context::default());
    let draft = qel_backend_sql::draft_mapping(&source, args.base.as_ref(), &context).await;
    print(draft.map_err(|error| match error.kind() {
        qel_backend::ErrorKind::Config => Failure::Usage(error.to_string()),
        _ => Failure::Failed(error.to_string()),
    })?)
}
