//! `qel backends`.

use std::io;

use oxrdfxml::RdfXmlSerializer;
use qel_backend::Descriptor;
use qel_model::vocab;

use super::capabilities;
use super::outcome::{Failure, Outcome, print};

#[derive(clap::Args)]
pub(super) struct Args {
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    /// For people
    #[default]
    Text,
    /// One qel:QELImplementation for each backend
    #[value(alias = "qel-xml")]
    Rdfxml,
}

pub(super) fn run(args: &Args) -> Outcome {
    let backends = qel_backend::registered()?;
    match args.format {
        Format::Text => print(backends.into_iter().map(text).collect::<Vec<_>>().join("\n")),
        Format::Rdfxml => print(rdfxml(&backends).map_err(Failure::Output)?),
    }
}

fn text(backend: &Descriptor) -> String {
    let schemes: Vec<_> = backend.schemes.iter().map(|scheme| format!("{scheme}:")).collect();
    let targets: Vec<_> = backend.translators.iter().map(|translator| translator.target).collect();
    let opens = if backend.open.is_some() { schemes.join(" ") } else { "nothing".to_owned() };
    format!(
        "{}: {}\n{}{}",
        backend.name,
        backend.about,
        capabilities::lines([("opens", opens), ("translates", targets.join(", "))]),
        capabilities::describe(&(backend.capabilities)())
    )
}

fn rdfxml(backends: &[&Descriptor]) -> io::Result<String> {
    let mut writer = RdfXmlSerializer::new()
        .with_prefix("qel", vocab::QEL)
        .and_then(|serializer| serializer.with_prefix("rdfs", vocab::RDFS))
        .map_err(io::Error::other)?
        .for_writer(Vec::new());
    for triple in backends.iter().copied().flat_map(capabilities::implementation) {
        writer.serialize_triple(&triple)?;
    }
    String::from_utf8(writer.finish()?).map_err(io::Error::other)
}
