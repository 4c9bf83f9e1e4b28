//! Harvesting from a real repository, and from one that misbehaves on cue.
#![expect(clippy::unwrap_used, reason = "a helper's panic fails its test")]

mod cache;
mod faults;
mod losses;
mod real;
mod scripted;

use qel_backend::{Backend, Context, Result, SourceConfig};
use qel_backend_oai::Repository;
use qel_model::oxrdf::Term;
use tempfile::TempDir;

/// A state folder, and what was last said about an answer from it.
struct Harvester {
    state: TempDir,
    notices: String,
}

impl Harvester {
    fn new() -> Self {
        Self { state: tempfile::tempdir().unwrap(), notices: String::new() }
    }

    fn source(&self, url: &str) -> SourceConfig {
        let mut source = SourceConfig::new(url);
        source.state_dir = Some(self.state.path().to_owned());
        source
    }

    /// Opens `url` anew, as each run of `qel` does, and lists the titles.
    async fn titles(&mut self, url: &str) -> Result<String> {
        let context = Context::default();
        let titles = titles(&Repository::open(&self.source(url), &context).await?, &context).await;
        self.notices = context.notices().iter().map(|notice| format!("{notice}\n")).collect();
        Ok(titles)
    }
}

async fn titles(repository: &Repository, context: &Context) -> String {
    cells(repository, "?(T) :- dc:title(_, T) order by T .", context).await
}

/// Every cell of the answer, between spaces.
async fn cells(repository: &Repository, query: &str, context: &Context) -> String {
    let query = qel_conformance::query(query);
    let rows = qel_conformance::rows_of(repository.execute(&query, context).await.unwrap()).await;
    let cells = rows.unwrap().into_iter().flatten().flatten().map(|term| match term {
        Term::Literal(literal) => literal.value().to_owned(),
        other => other.to_string(),
    });
    cells.collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_holds(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "`{part}` is not in: {text}");
}
