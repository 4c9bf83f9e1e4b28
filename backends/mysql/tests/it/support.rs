//! Databases for tests.

use std::sync::Arc;

use qel_backend::model::Query;
use qel_backend::model::oxrdf::{NamedNodeRef, Term};
use qel_backend::{Backend, Context, Result, SourceConfig};
use qel_test_servers::MariaDb;

const PREFIXES: &str = "@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . @prefix ex: <x:> .";

pub(crate) struct Database {
    pub(crate) url: String,
    pub(crate) server: &'static MariaDb,
}

impl Database {
    /// A new database, filled by `script`.
    pub(crate) fn new(script: &str) -> Option<Self> {
        let server = MariaDb::shared()?;
        let database = Self { url: server.fresh_database(), server };
        database.run(script);
        Some(database)
    }

    /// Runs `statements` as any other client would, and gives the rows with `|` between cells.
    pub(crate) fn run(&self, statements: &str) -> String {
        self.server.sql(&self.url, statements)
    }

    /// The database through `mapping`, in which `rr:`, `xsd:` and `ex:` are declared.
    pub(crate) async fn mapped(&self, mapping: &str) -> Result<Arc<dyn Backend>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("{PREFIXES} {mapping}")).unwrap();
        open(SourceConfig::new(&self.url).with_option("mapping", file.path().to_str())).await
    }

    /// The database through the mapping that `qel map --base x:` prints.
    pub(crate) async fn drafted(&self) -> Arc<dyn Backend> {
        let (config, base) = (SourceConfig::new(&self.url), NamedNodeRef::new_unchecked("x:"));
        let draft = qel_backend_mysql::draft_mapping(&config, base, &Context::default()).await;
        self.mapped(&draft.unwrap()).await.unwrap()
    }
}

pub(crate) async fn open(config: SourceConfig) -> Result<Arc<dyn Backend>> {
    qel_backend_mysql::open(&config, &Context::default()).await
}

/// The normal form of a query in which `ex:` is declared, and `t:` for the columns of the table `t`.
pub(crate) fn query(text: &str) -> Query {
    qel_conformance::query(&format!("@prefix ex: <x:> . @prefix t: <x:t#> . {text}"))
}

pub(crate) async fn rows(
    backend: &Arc<dyn Backend>,
    query: &Query,
) -> Result<Vec<Vec<Option<Term>>>> {
    qel_conformance::rows_of(backend.execute(query, &Context::default()).await?).await
}

/// The rows of an answer in N-Triples' spelling, with `xsd:` shortened, sorted unless the query orders them.
pub(crate) async fn ask(backend: &Arc<dyn Backend>, text: &str) -> Vec<String> {
    let query = query(text);
    let rows = rows(backend, &query).await.unwrap_or_else(|error| panic!("{text}: {error}"));
    let cell = |cell: &Option<Term>| {
        cell.as_ref()
            .map_or("null".to_owned(), Term::to_string)
            .replace(qel_backend::model::vocab::XSD, "xsd:")
    };
    let mut rows: Vec<_> =
        rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(" ")).collect();
    if query.goal.order.is_empty() {
        rows.sort();
    }
    rows
}

pub(crate) fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\\', r"\\").replace('\'', "''").replace('\0', r"\0"))
}
