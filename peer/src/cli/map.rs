//! `qel map`.

use qel_backend::{Context, SourceConfig};
use qel_model::oxrdf::{NamedNode, NamedNodeRef};

use super::outcome::{Failure, Outcome, print};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The database: sqlite:PATH, postgres://... or mysql://...
    #[arg(long, value_name = "URL")]
    source: String,
    /// What the IRIs of rows, classes and properties start with
    #[arg(long, value_name = "IRI", default_value = "http://example.org/", value_parser = |iri: &str| NamedNode::new(iri))]
    base: NamedNode,
}

pub(super) async fn run(args: Args) -> Outcome {
    let draft = draft(&SourceConfig::new(args.source), args.base.as_ref()).await;
    print(draft.map_err(|error| match error.kind() {
        qel_backend::ErrorKind::Config => Failure::Usage(error.to_string()),
        _ => Failure::Failed(error.to_string()),
    })?)
}

async fn draft(source: &SourceConfig, base: NamedNodeRef<'_>) -> qel_backend::Result<String> {
    let context = Context::default();
    #[cfg(feature = "mysql")]
    if source.url.split_once(':').is_some_and(|(it, _)| qel_backend_mysql::SCHEMES.contains(&it)) {
        return qel_backend_mysql::draft_mapping(source, base, &context).await;
    }
    qel_backend_sql::draft_mapping(source, base, &context).await
}
