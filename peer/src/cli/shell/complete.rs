//! What Tab offers.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use clap::CommandFactory;
use qel_backend::{Backend, Context};
use qel_model::{Builtin, Prefixes, vocab};
use rustyline::completion::FilenameCompleter;

use super::commands::{self, Command};
use super::definitions::spell;
use super::session::Session;
use crate::Peer;

/// How long one Tab waits for the sources to describe themselves. They go on after that.
const TAB_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a source may take for that in all.
const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(60);

/// The words that a session knows at one prompt.
pub(super) struct Words {
    pub(super) prefixes: Prefixes,
    rules: BTreeSet<String>,
    sources: Vec<String>,
    vocabulary: Vocabulary,
}

impl Words {
    pub(super) fn of(session: &Session) -> Self {
        Self {
            prefixes: session.definitions.prefixes.clone(),
            rules: session.definitions.names(),
            sources: commands::source_names(&session.config),
            vocabulary: session.vocabulary.clone(),
        }
    }

    /// Where the word at the end of `typed` starts, and what it can become.
    pub(super) fn complete(&self, typed: &str) -> (usize, Vec<String>) {
        let (word, candidates) = match commands::split(typed) {
            Some((name, _)) if name.len() < typed.trim_start().len() => {
                return self.argument(typed);
            }
            _ if typed.trim_start().starts_with('.') => {
                let all = Command::command();
                (typed.trim_start(), all.get_subcommands().map(|it| it.get_name().into()).collect())
            }
            _ => {
                let word = last_word(typed);
                (word, self.terms(word))
            }
        };
        starting_with(typed, word, candidates)
    }

    fn argument(&self, typed: &str) -> (usize, Vec<String>) {
        let (name, word) = commands::split(typed).unwrap_or_default();
        let candidates = match name {
            ".add" | ".load" => {
                let files = FilenameCompleter::new().complete_path(typed, typed.len());
                let (start, files) = files.unwrap_or_default();
                return (
                    start,
                    files.into_iter().map(|it| it.replacement.replace("\\ ", " ")).collect(),
                );
            }
            ".remove" => self.sources.iter().cloned().collect(),
            ".forget" => self.rules.clone(),
            _ => {
                let all = Command::command();
                let arguments =
                    all.find_subcommand(name).into_iter().flat_map(|it| it.get_positionals());
                arguments
                    .flat_map(|it| it.get_possible_values())
                    .map(|it| it.get_name().into())
                    .collect()
            }
        };
        starting_with(typed, word, candidates)
    }

    /// Rules and prefixes, or once `word` has a prefix or a `<`, properties, classes and built-ins.
    fn terms(&self, word: &str) -> BTreeSet<String> {
        let mut terms = self.rules.clone();
        if !word.contains([':', '<']) {
            terms.retain(|name| !name.contains(':'));
            terms.extend(self.prefixes.iter().map(|(prefix, _)| format!("{prefix}:")));
            return terms;
        }
        let mut iris = self.vocabulary.iris();
        if word.starts_with('<') {
            terms.extend(iris.iter().map(|iri| format!("<{iri}>")));
            return terms;
        }
        let builtins = Builtin::ALL.map(Builtin::name).into_iter().chain(["s", "quad", "member"]);
        iris.extend(builtins.map(|name| [vocab::QEL, name].concat()));
        terms.extend(iris.iter().map(|iri| spell(iri, &self.prefixes)));
        terms
    }
}

/// The properties and classes that a peer's sources hold. They are asked when it is first needed.
#[derive(Clone)]
pub(super) struct Vocabulary {
    peer: Peer,
    found: Arc<Mutex<BTreeSet<String>>>,
    /// Closed when every source has answered or failed.
    pending: Arc<OnceLock<Mutex<mpsc::Receiver<()>>>>,
}

impl Vocabulary {
    pub(super) fn of(peer: &Peer) -> Self {
        Self { peer: peer.clone(), found: Arc::default(), pending: Arc::default() }
    }

    fn iris(&self) -> BTreeSet<String> {
        let pending = self.pending.get_or_init(|| {
            let (sender, receiver) = mpsc::channel();
            let vocabulary = self.clone();
            tokio::spawn(async move {
                vocabulary.collect().await;
                drop(sender);
            });
            Mutex::new(receiver)
        });
        let _ = pending.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(TAB_TIMEOUT);
        self.found.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// A source that fails or cannot describe itself only offers no words.
    async fn collect(&self) {
        let context = Context::default().with_timeout(DESCRIBE_TIMEOUT);
        let Ok(mediator) = self.peer.all_sources(true, &context).await else { return };
        let describe = async |source: &qel_mediator::Source| {
            if let Ok(Some(summary)) = Backend::describe(&**source.backend(), &context).await {
                let classes = summary.classes.into_iter().flat_map(|it| it.into_keys());
                let mut found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
                found.extend(summary.properties.into_keys().chain(classes));
            }
        };
        futures::future::join_all(mediator.sources().iter().map(describe)).await;
    }
}

/// The name or the unfinished `<iri` that `typed` ends in.
fn last_word(typed: &str) -> &str {
    let token = typed.rsplit(char::is_whitespace).next().unwrap_or_default();
    match token.rfind('<').filter(|&start| !token[start..].contains('>')) {
        Some(start) => &token[start..],
        None => token
            .rsplit(|c: char| !c.is_alphanumeric() && !"_-.:".contains(c))
            .next()
            .unwrap_or_default(),
    }
}

/// The words come from the sources, so those with control characters are left out.
fn starting_with(typed: &str, word: &str, candidates: BTreeSet<String>) -> (usize, Vec<String>) {
    let fits = |it: &String| it.starts_with(word) && !it.contains(char::is_control);
    (typed.len() - word.len(), candidates.into_iter().filter(fits).collect())
}
