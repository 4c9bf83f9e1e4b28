//! The lines that start with a dot.

use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use qel_formats::results::Format;
use qel_languages::Language;

use super::session::{Explain, Session};
use crate::cli::input::{is_stdin, one_of};
use crate::cli::outcome::{Failure, Outcome, Status, print};
use crate::cli::report::printable;
use crate::{Config, Entailment};

const TYPING: &str = "\
A query or rule in QEL or TRIPLE ends with a dot, a search in eRQL with its line, and any other query
with `;`. An empty line ends anything. Rules and prefixes stay defined. Tab completes, and Ctrl-C
cancels a query.

    ?- dc:title(X, Title) limit 10 .";

#[derive(Parser)]
#[command(multicall = true, disable_help_subcommand = true, disable_help_flag = true)]
pub(super) enum Command {
    /// List the sources
    #[command(name = ".sources")]
    Sources,
    /// Add an RDF file, a folder or a store's URL to the sources
    #[command(name = ".add")]
    Add { source: String },
    /// Remove a source
    #[command(name = ".remove")]
    Remove { source: String },
    /// Open the sources again, and read changed files
    #[command(name = ".reload")]
    Reload,
    /// Switch to another query language
    #[command(name = ".lang")]
    Lang {
        #[arg(value_parser = one_of(Language::ALL, Language::name))]
        language: Language,
    },
    /// Write answers in another format, or without one as at the start
    #[command(name = ".format")]
    Format {
        #[arg(value_parser = one_of(Format::ALL, Format::name))]
        format: Option<Format>,
    },
    /// Show each query's plan in place of its answer: on, analyze or off
    #[command(name = ".explain")]
    Explain {
        #[arg(value_enum, default_value = "on")]
        state: Explain,
    },
    /// Show how long each query takes: on or off
    #[command(name = ".timing")]
    Timing {
        #[arg(value_parser = ["on", "off"], default_value = "on")]
        state: String,
    },
    /// Say what queries see beyond the stated triples
    #[command(name = ".entailment")]
    Entailment {
        #[arg(value_enum)]
        regime: Entailment,
    },
    /// List the prefixes
    #[command(name = ".prefixes")]
    Prefixes,
    /// List the rules
    #[command(name = ".rules")]
    Rules,
    /// Add the rules and prefixes of a file
    #[command(name = ".load")]
    Load { file: PathBuf },
    /// Drop the rules of a predicate, or without one all rules
    #[command(name = ".forget")]
    Forget { predicate: Option<String> },
    /// Show this list
    #[command(name = ".help")]
    Help,
    /// Leave, as Ctrl-D does
    #[command(name = ".quit", alias = ".exit")]
    Quit,
}

impl Command {
    /// The command that `line` is, if it is meant as one. All after its name is one argument.
    pub(super) fn parse(line: &str) -> Option<Result<Self, String>> {
        let (name, argument) = split(line)?;
        let all = Self::command();
        if all.find_subcommand(name).is_none() {
            let near = qel_model::closest(name, all.get_subcommands().map(clap::Command::get_name));
            let hint =
                near.map_or("`.help` lists them".into(), |it| format!("did you mean `{it}`?"));
            return Some(Err(format!("there is no command `{name}`: {hint}")));
        }
        let words = [name, "--", argument.trim_end().trim_matches(['"', '\''])];
        Some(Self::try_parse_from(words.iter().filter(|it| !it.is_empty())).map_err(|error| {
            let text = error.render().to_string();
            let cause = text.trim_start_matches("error: ").split("\n\nUsage:").next();
            cause.unwrap_or_default().trim_end().to_owned()
        }))
    }

    pub(super) async fn run(self, session: &mut Session) -> Outcome {
        let definitions = &mut session.definitions;
        match self {
            Self::Sources => return list(source_names(&session.config), "there is no source"),
            Self::Add { source } => return session.reopen(with(&session.config, &source)?).await,
            Self::Remove { source } => {
                return session.reopen(without(&session.config, &source)?).await;
            }
            Self::Reload => return session.reopen(session.config.clone()).await,
            Self::Lang { language } => session.language = language,
            Self::Format { format } => session.format = format,
            Self::Explain { state } => session.explain = state,
            Self::Timing { state } => session.shows_time = state == "on",
            Self::Entailment { regime } => definitions.preparer.set_entailment(regime),
            Self::Prefixes => {
                let lines =
                    definitions.prefixes.iter().map(|(name, iri)| format!("{name}: <{iri}>"));
                return list(lines, "");
            }
            Self::Rules => {
                return list(definitions.listing().lines().map(Into::into), "there is no rule");
            }
            Self::Load { file } => definitions.load(&file)?,
            Self::Forget { predicate: None } => definitions.preparer.rules.clear(),
            Self::Forget { predicate: Some(name) } if definitions.forget(&name) => {}
            Self::Forget { predicate: Some(name) } => {
                return Err(Failure::Usage(format!("no rule defines `{name}`")));
            }
            Self::Help => return print(help()),
            Self::Quit => {}
        }
        Ok(Status::Complete)
    }
}

/// The name and the argument of a line that starts with a dot and a letter.
pub(super) fn split(line: &str) -> Option<(&str, &str)> {
    let line = line.trim_start();
    line.strip_prefix('.').filter(|rest| rest.starts_with(char::is_alphabetic))?;
    let (name, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    Some((name, argument.trim_start()))
}

/// What `.remove` calls each source. URLs are without their secrets.
pub(super) fn source_names(config: &Config) -> Vec<String> {
    let mut names: Vec<_> = config.data.iter().map(|path| path.display().to_string()).collect();
    names.extend(config.sources.iter().map(crate::SourceSpec::name));
    #[cfg(feature = "network")]
    names.extend(config.network.join.iter().map(ToString::to_string));
    names
}

fn with(config: &Config, source: &str) -> Outcome<Config> {
    let (mut config, path) = (config.clone(), PathBuf::from(source));
    if is_stdin(&path) {
        return Err(Failure::Usage("the shell reads standard input itself".into()));
    }
    if source.contains(':') && !path.exists() {
        config.sources.push(source.into());
    } else if !config.data.contains(&path) {
        config.data.push(path);
    }
    Ok(config)
}

fn without(config: &Config, name: &str) -> Outcome<Config> {
    if !source_names(config).iter().any(|known| known == name) {
        return Err(Failure::Usage("there is no such source: `.sources` lists them".into()));
    }
    let mut config = config.clone();
    config.data.retain(|path| path.display().to_string() != name);
    config.sources.retain(|source| source.name() != name);
    #[cfg(feature = "network")]
    config.network.join.retain(|hub| hub.to_string() != name);
    Ok(config)
}

fn list(lines: impl IntoIterator<Item = String>, if_empty: &str) -> Outcome {
    let text = lines.into_iter().collect::<Vec<_>>().join("\n");
    print(printable(if text.is_empty() { if_empty } else { &text }))
}

fn help() -> String {
    let line = |command: &clap::Command| {
        let argument =
            command.get_positionals().next().map(|it| it.get_id().as_str().to_uppercase());
        let usage = format!("{} {}", command.get_name(), argument.unwrap_or_default());
        format!("{usage:20}{}\n", command.get_about().unwrap_or_default())
    };
    format!("{}\n{TYPING}", Command::command().get_subcommands().map(line).collect::<String>())
}
