//! `qel annotate`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::ArgGroup;
use qel_backend::Context;
use qel_formats::results::Format;
use qel_model::oxrdf::NamedNode;

use super::input::{one_of, read_text};
use super::load::StoreArgs;
use super::outcome::{Failure, Outcome, print};
use super::{query, report};
use crate::Annotation;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("action").required(true).args(["file", "text", "comment", "list", "withdraw"])))]
pub(super) struct Args {
    /// A file of statements as QEL facts, or - for standard input
    file: Option<PathBuf>,
    /// The statements themselves, such as 'dc:subject(<urn:book:1>, "logic") .'
    #[arg(short = 'e', long = "eval", value_name = "TEXT")]
    text: Option<String>,
    /// Record a remark in free text
    #[arg(long, value_name = "TEXT", requires = "about", allow_hyphen_values = true)]
    comment: Option<String>,
    /// The resource that --comment is about
    #[arg(long, value_name = "IRI", value_parser = iri, conflicts_with_all = ["file", "text", "list", "withdraw"])]
    about: Option<NamedNode>,
    /// List the author's annotations
    #[arg(long)]
    list: bool,
    /// The format of the list [default: table on a terminal, else tsv]
    #[arg(long, value_name = "FORMAT", value_parser = one_of(&LIST_FORMATS, Format::name))]
    format: Option<Format>,
    /// Remove this annotation of the author's, with its statements
    #[arg(long, value_name = "IRI", value_parser = iri)]
    withdraw: Option<NamedNode>,
    /// Who annotates, such as mailto:ana@example.org
    #[arg(long, value_name = "IRI", env = "QEL_AUTHOR", value_parser = iri)]
    author: NamedNode,
    #[command(flatten)]
    store: StoreArgs,
}

const LIST_FORMATS: [Format; 5] =
    [Format::Table, Format::Tsv, Format::Csv, Format::Json, Format::Xml];

pub(super) async fn run(args: Args) -> Outcome {
    let (context, author) = (Context::default(), &args.author);
    if args.list {
        let (peer, name) = args.store.open_to_read(&context).await?;
        let usual = if io::stdout().is_terminal() { Format::Table } else { Format::Tsv };
        let answer = peer.annotations(&name, author, &context).await?;
        query::show(answer, args.format.unwrap_or(usual)).await?;
        return Ok(report::notices(&context));
    }
    if let Some(id) = &args.withdraw {
        let (peer, name) = args.store.open(&context).await?;
        if !peer.withdraw(&name, id, author, &context).await? {
            return Err(Failure::Failed(format!("{name} holds no annotation {id} by {author}")));
        }
        report::note(format_args!("Withdrew {id}"));
        return Ok(report::notices(&context));
    }
    let annotation = Annotation::by(author.clone());
    let annotation = match args.about.zip(args.comment) {
        Some((target, text)) => annotation.commenting(target, text),
        None => {
            let facts = read_text(args.file.as_deref(), args.text.as_deref(), "<statements>")?;
            facts.warnings.iter().for_each(report::warning);
            annotation.stating(facts)?
        }
    };
    let (peer, name) = args.store.open(&context).await?;
    print(peer.annotate(&name, &annotation, &context).await?.as_str())
}

fn iri(text: &str) -> Result<NamedNode, &'static str> {
    NamedNode::new(text.trim().trim_start_matches('<').trim_end_matches('>'))
        .map_err(|_| "write an absolute IRI, such as https://example.org/ana")
}
