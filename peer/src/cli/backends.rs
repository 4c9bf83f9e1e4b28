//! `qel backends`.

use qel_backend::Descriptor;
use qel_languages::qel_xml;

use super::capabilities;
use super::outcome::{Outcome, print};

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
        Format::Rdfxml => print(qel_xml::write_capabilities(
            backends.iter().map(|backend| (backend.name, (backend.capabilities)())),
        )),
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
