//! Reading entries: line editing, history, and where an entry ends.

use std::fs::{self, OpenOptions};
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use qel_languages::Language;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, completion, highlight, hint};

use super::commands;
use super::complete::Words;
use super::definitions::only_defines;
use super::script::Script;
use super::session::Session;
use crate::SourceSpec;
use crate::cli::outcome::{Failure, Outcome};
use crate::cli::report;

const HISTORY_ENTRIES: usize = 5000;

pub(super) struct Editor {
    /// Absent when standard input is a script.
    terminal: Option<rustyline::Editor<Helper, FileHistory>>,
    history: Option<PathBuf>,
    script: Script,
}

impl Editor {
    /// An editor that keeps its history under the folder `state`.
    pub(super) fn new(state: Option<&Path>) -> Outcome<Self> {
        if !io::stdin().is_terminal() {
            return Ok(Self { terminal: None, history: None, script: Script::default() });
        }
        let config = rustyline::Config::builder()
            .completion_type(CompletionType::List)
            .history_ignore_space(true)
            .max_history_size(HISTORY_ENTRIES)
            .map_err(unreadable)?;
        let mut terminal = rustyline::Editor::with_config(config.build()).map_err(unreadable)?;
        let history = state.map(|folder| folder.join("history")).filter(|path| {
            let loaded =
                create(path).map_err(Into::into).and_then(|()| terminal.load_history(path));
            loaded.inspect_err(|error| no_history(path, error)).is_ok()
        });
        Ok(Self { terminal: Some(terminal), history, script: Script::default() })
    }

    pub(super) fn is_interactive(&self) -> bool {
        self.terminal.is_some()
    }

    /// The next entry that is not blank, or `None` at the end of the input.
    pub(super) fn read(&mut self, session: &Session) -> Outcome<Option<String>> {
        let helper = Helper { language: session.language, words: Words::of(session) };
        let Some(terminal) = &mut self.terminal else { return helper.read_entry(&mut self.script) };
        terminal.set_helper(Some(helper));
        let text = loop {
            match terminal.readline(&format!("{}> ", session.language)) {
                Ok(text) if !text.trim().is_empty() => break text,
                Ok(_) | Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Eof) => return Ok(None),
                Err(error) => return Err(unreadable(error)),
            }
        };
        if !holds_secret(&text) {
            terminal.add_history_entry(text.trim_end()).map_err(unreadable)?;
            self.history.take_if(|path| {
                terminal.append_history(path).inspect_err(|error| no_history(path, error)).is_err()
            });
        }
        Ok(Some(without_terminator(&text, session.language)))
    }
}

struct Helper {
    language: Language,
    words: Words,
}

impl Helper {
    /// Whether `text`, which has no line end after its last line, is a whole entry.
    fn is_whole(&self, text: &str) -> bool {
        let last_line = text.rsplit('\n').next().unwrap_or_default().trim();
        if last_line.is_empty()
            || commands::split(text).is_some()
            || self.language == Language::ERQL
        {
            return true;
        }
        let prefixes = &self.words.prefixes;
        if [Language::QEL, Language::TRIPLE].contains(&self.language) {
            let source = qel_model::SourceText::new("", text);
            return last_line.ends_with('.')
                || self.language.parse_entry(&source, prefixes.clone()).is_ok();
        }
        // Inside braces, a semicolon is SPARQL's own.
        (last_line.ends_with(';') && text.matches('{').count() <= text.matches('}').count())
            || (self.language == Language::SPARQL && only_defines(text, prefixes))
    }

    fn read_entry(&self, script: &mut Script) -> Outcome<Option<String>> {
        let mut text = String::new();
        while let Some(line) = script.line().map_err(unreadable)? {
            text += &line;
            if text.trim().is_empty() {
                text.clear();
            } else if self.is_whole(&text) {
                break;
            } else {
                text.push('\n');
            }
        }
        Ok((!text.is_empty()).then(|| without_terminator(&text, self.language)))
    }
}

impl completion::Completer for Helper {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.words.complete(&line[..position]))
    }
}

impl Validator for Helper {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        let is_whole = self.is_whole(context.input());
        Ok(if is_whole { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

impl hint::Hinter for Helper {
    type Hint = String;
}

impl highlight::Highlighter for Helper {}

impl rustyline::Helper for Helper {}

fn without_terminator(text: &str, language: Language) -> String {
    let text = text.trim_end();
    text.strip_suffix(';').filter(|_| language != Language::ERQL).unwrap_or(text).to_owned()
}

/// Whether `text` adds a source whose URL has a password or a token in it.
fn holds_secret(text: &str) -> bool {
    commands::split(text).is_some_and(|(_, url)| SourceSpec::new(url.trim()).name() != url.trim())
}

/// Makes sure that the file exists. Only its owner may read a new one.
fn create(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path).map(drop)
}

fn no_history(path: &Path, error: &ReadlineError) {
    report::warning(format_args!("the history is not kept in {}: {error}", path.display()));
}

fn unreadable(error: impl std::fmt::Display) -> Failure {
    Failure::Failed(format!("cannot read standard input: {error}"))
}
