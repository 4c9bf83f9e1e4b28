//! The arguments that give a query and its rules.

use std::io;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use qel_formats::rdf;
use qel_formats::results::Format;
use qel_languages::Language;
use url::Url;

use super::limits::LimitArgs;
use super::outcome::{Failure, Outcome};
use super::report;
use crate::{Config, Input, Prepared, Preparer};

#[derive(clap::Args)]
#[group(skip)]
#[command(group(clap::ArgGroup::new("query").required(true).args(["file", "text"])))]
pub(super) struct QueryArgs {
    /// The query's file, or - for standard input
    file: Option<PathBuf>,
    /// The query itself
    #[arg(short = 'e', long = "eval", value_name = "TEXT", allow_hyphen_values = true)]
    text: Option<String>,
    /// The query's language [default: by the file's extension, else qel]
    #[arg(long, value_name = "LANGUAGE", value_parser = one_of(Language::ALL, Language::name))]
    lang: Option<Language>,
    /// The format of the answer, if the command writes one.
    #[arg(skip)]
    pub(super) answer_format: Option<Format>,
}

impl QueryArgs {
    /// Reads and checks the query, and reports its warnings.
    pub(super) fn prepare(&self, preparer: &Preparer) -> Outcome<Prepared> {
        let prepared = match self.answer_format {
            Some(format) => preparer.prepare_for(format, self.read()?)?,
            None => preparer.prepare(self.read()?)?,
        };
        prepared.warnings().iter().for_each(report::warning_in);
        Ok(prepared)
    }

    pub(super) fn reads_stdin(&self) -> bool {
        self.file.as_deref().is_some_and(is_stdin)
    }

    /// The file that `FROM <document>` means: a path from the query's folder, or a `file:` URL.
    pub(super) fn document(&self, document: &str) -> Outcome<PathBuf> {
        let folder = self.file.as_deref().and_then(Path::parent).filter(|it| *it != Path::new(""));
        let folder = folder.unwrap_or(Path::new("."));
        match Url::parse(document) {
            Ok(url) if document.contains(":/") && url.scheme().len() > 1 => {
                let path = url.to_file_path().ok().filter(|_| url.scheme() == "file");
                path.ok_or_else(|| {
                    Failure::Usage(format!(
                        "`FROM <{}>` is not a file: download it, or leave `FROM` out and give --source",
                        qel_backend::redact(document)
                    ))
                })
            }
            _ => Ok(folder.join(document.strip_prefix("file:").unwrap_or(document))),
        }
    }

    fn read(&self) -> Outcome<Input> {
        let input = match &self.file {
            Some(path) if is_stdin(path) => Input::from_reader("<stdin>", io::stdin().lock())?,
            Some(path) => self.read_file(path)?,
            None => self.text.as_deref().unwrap_or_default().into(),
        };
        Ok(match self.lang {
            Some(language) => input.with_language(language),
            None => input,
        })
    }

    /// Reads the query's file, and recognises the two things that are often given in its place.
    fn read_file(&self, path: &Path) -> Outcome<Input> {
        let name = path.display().to_string();
        let has_language = self.lang.or_else(|| Language::from_path(path)).is_some();
        if path.is_dir()
            || (!has_language
                && rdf::Format::of_path(path).or(rdf::Format::suggested_by(path)).is_some())
        {
            return Err(Failure::Usage(format!("{name} is not a query: data goes after --data")));
        }
        if name.contains(['(', '{']) && !path.exists() {
            return Err(Failure::Usage(
                "there is no such file: a query's text goes after -e".into(),
            ));
        }
        Ok(Input::read(path)?)
    }
}

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct RuleArgs {
    /// A file of rules that the query may call, or a table whose rows are facts
    #[arg(long, value_name = "FILE")]
    rules: Vec<PathBuf>,
    /// A peer.toml with sources and rules. Other arguments add to it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    limits: LimitArgs,
}

impl RuleArgs {
    /// The configuration file, if any, with these arguments added.
    pub(super) fn config(&self) -> Outcome<Config> {
        let mut config = self.limits.add_to(read_config(self.config.as_deref())?);
        config.rules.extend_from_slice(&self.rules);
        Ok(config)
    }

    pub(super) fn preparer(&self) -> Outcome<Preparer> {
        Ok(self.config()?.preparer()?)
    }
}

/// Reads a configuration file, and reports its warnings. Without one the configuration is empty.
pub(super) fn read_config(path: Option<&Path>) -> Outcome<Config> {
    let config = path.map(Config::read).transpose()?.unwrap_or_default();
    config.warnings().iter().for_each(report::warning);
    Ok(config)
}

/// The text of `file`, of standard input for `-`, or else `text`, which errors call `name`.
pub(super) fn read_text(file: Option<&Path>, text: Option<&str>, name: &str) -> Outcome<Input> {
    Ok(match file {
        Some(path) if is_stdin(path) => Input::from_reader("<stdin>", io::stdin().lock())?,
        Some(path) => Input::read(path)?,
        None => Input::new(name, text.unwrap_or_default()),
    })
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// Parses the name of one of `values`. Help and errors list the names.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    values: &[T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> + use<T> {
    let values = values.to_vec();
    PossibleValuesParser::new(values.iter().copied().map(name)).try_map(move |given| {
        values.iter().copied().find(|value| name(*value) == given).ok_or("unknown name")
    })
}
