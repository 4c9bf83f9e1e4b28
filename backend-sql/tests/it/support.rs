//! Databases for tests.

use std::path::PathBuf;
use std::sync::Arc;

use qel_backend::{Backend, Context, Result, SourceConfig};
use qel_model::Query;
use qel_model::oxrdf::{Quad, Term};
use qel_test_servers::Postgres;
use tempfile::TempDir;

/// An empty database, and a folder for its files.
pub(crate) struct Database {
    pub(crate) url: String,
    folder: TempDir,
    server: Option<&'static Postgres>,
}

impl Database {
    pub(crate) fn sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        Self {
            url: format!("sqlite:{}", folder.path().join("test.db").display()),
            folder,
            server: None,
        }
    }

    pub(crate) fn sqlite_in_utf16() -> Self {
        let database = Self::sqlite();
        let first_table = "PRAGMA encoding = 'UTF-16le'; CREATE TABLE first (v); DROP TABLE first";
        database.connection().execute_batch(first_table).unwrap();
        database
    }

    pub(crate) fn postgres() -> Option<Self> {
        let server = Postgres::shared()?;
        Some(Self {
            url: server.fresh_database(),
            folder: TempDir::new().unwrap(),
            server: Some(server),
        })
    }

    pub(crate) fn each() -> impl Iterator<Item = Self> {
        [Some(Self::sqlite()), Self::postgres()].into_iter().flatten()
    }

    pub(crate) fn is_postgres(&self) -> bool {
        self.server.is_some()
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs `statements` as any other client would.
    pub(crate) fn run(&self, statements: &str) {
        match self.server {
            Some(server) => {
                // A command line is too short for some.
                std::fs::write(
                    self.file("script.sql"),
                    format!("\\set ON_ERROR_STOP on\nBEGIN;\n{statements};\nCOMMIT"),
                )
                .unwrap();
                server.sql(&self.url, &format!("\\i {}", self.file("script.sql").display()));
            }
            None => {
                self.connection().execute_batch(&format!("BEGIN; {statements}; COMMIT")).unwrap()
            }
        }
    }

    /// Fills the database with the kept store of version 1.
    pub(crate) fn restore_sample(&self) {
        self.run(match self.is_postgres() {
            true => include_str!("../samples/store-1.postgres.sql"),
            false => include_str!("../samples/store-1.sqlite.sql"),
        });
    }

    /// The rows of `query`, with `|` between cells.
    pub(crate) fn select(&self, query: &str) -> Vec<String> {
        if let Some(server) = self.server {
            return server.sql(&self.url, query).lines().map(str::to_owned).collect();
        }
        let connection = self.connection();
        let mut statement = connection.prepare(query).unwrap();
        let width = statement.column_count();
        let cell = |row: &rusqlite::Row<'_>, index| {
            row.get::<_, String>(index)
                .or_else(|_| row.get::<_, i64>(index).map(|number| number.to_string()))
        };
        let rows = statement.query_map([], |row| {
            Ok((0..width)
                .map(|index| cell(row, index).unwrap_or_default())
                .collect::<Vec<_>>()
                .join("|"))
        });
        rows.unwrap().map(Result::unwrap).collect()
    }

    pub(crate) fn config(&self) -> SourceConfig {
        SourceConfig::new(&self.url)
    }

    /// qel's own store in this database, with `data` added. It has no index, so that each query tests SQL.
    pub(crate) async fn store(&self, data: &[Quad]) -> Result<Arc<dyn Backend>> {
        let config = self.config().writable();
        let store =
            open(if self.is_postgres() { config } else { config.with_option("index", "never") })
                .await?;
        store.write(qel_conformance::inserting(data), &Context::default()).await?;
        Ok(store)
    }

    /// The database through `mapping`, in which `rr:`, `xsd:` and `ex:` are declared.
    pub(crate) async fn mapped(&self, mapping: &str) -> Result<Arc<dyn Backend>> {
        let prefixes = "@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . @prefix ex: <x:> .";
        let path = self.file("mapping.ttl");
        std::fs::write(&path, format!("{prefixes} {mapping}")).unwrap();
        open(self.config().with_option("mapping", path.to_str())).await
    }

    fn connection(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.file("test.db")).unwrap()
    }
}

pub(crate) async fn open(config: SourceConfig) -> Result<Arc<dyn Backend>> {
    qel_backend_sql::open(&config, &Context::default()).await
}

/// The error of a source that must not open.
pub(crate) fn refusal(opened: Result<Arc<dyn Backend>>) -> String {
    opened.err().expect("the source opened").to_string()
}

/// The normal form of a query in which `ex:` is declared.
pub(crate) fn query(text: &str) -> Query {
    qel_conformance::query(&format!("@prefix ex: <x:> . {text}"))
}

/// The rows of an answer in N-Triples' spelling, with `xsd:` shortened, sorted unless the query orders them.
pub(crate) async fn answer(backend: &dyn Backend, query: &Query) -> Result<Vec<String>> {
    let rows = qel_conformance::rows_of(backend.execute(query, &Context::default()).await?).await?;
    let cell = |cell: &Option<Term>| {
        cell.as_ref()
            .map_or("null".to_owned(), Term::to_string)
            .replace(qel_model::vocab::XSD, "xsd:")
    };
    let mut rows: Vec<_> =
        rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(" ")).collect();
    if query.goal.order.is_empty() {
        rows.sort();
    }
    Ok(rows)
}

pub(crate) async fn ask(backend: &Arc<dyn Backend>, text: &str) -> Vec<String> {
    answer(&**backend, &query(text)).await.unwrap_or_else(|error| panic!("{text}: {error}"))
}

pub(crate) fn quads(document: &str) -> Vec<Quad> {
    oxttl::NQuadsParser::new().for_slice(document).map(Result::unwrap).collect()
}

pub(crate) fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
