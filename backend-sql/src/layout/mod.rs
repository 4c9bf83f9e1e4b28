//! Where triples come from: qel's own tables, a statements table, or mapped tables.

pub(crate) mod statements_table;

use qel_model::oxrdf::Term;

use crate::Dialect;
use crate::driver::Lookup;
use crate::store::STATEMENTS;
use crate::translate::{Form, Value};

/// How a database holds triples. The translator knows nothing else about its tables.
pub(crate) trait Layout: Send + Sync {
    /// The scans that together give the triples for `pattern`, and perhaps others. A triple may come
    /// more than once. Each table's alias starts with `alias`.
    fn scans(&self, pattern: &Pattern<'_>, alias: &str, dialect: &dyn Dialect) -> Vec<Scan>;

    /// Whether each triple's source is known.
    fn has_sources(&self) -> bool {
        true
    }

    /// Whether qel wrote the data, and so escaped its NULs.
    fn is_store(&self) -> bool {
        false
    }

    /// Whether a value in the data can turn out to be an invalid IRI.
    fn may_yield_invalid_iris(&self) -> bool {
        false
    }
}

/// What an atom asks for.
pub(crate) struct Pattern<'a> {
    /// The property, if it is a constant.
    pub(crate) property: Option<&'a Term>,
    pub(crate) with_source: bool,
}

/// A table, or a join of tables, that yields rows for an atom.
#[derive(Debug, Clone)]
pub(crate) struct Scan {
    /// One table at least, each with its alias.
    pub(crate) tables: Vec<String>,
    pub(crate) conditions: Vec<String>,
    /// One for each argument. A triple has subject, property, object and, if asked for, source.
    pub(crate) values: Vec<Value>,
    /// How to search those of its expressions for which `=` would use no index.
    pub(crate) lookups: Vec<(String, Lookup)>,
    /// For a common table expression, how many tables it reads, directly or not.
    pub(crate) table_count: usize,
    /// How deep the expressions of a common table expression nest.
    pub(crate) depth: usize,
}

impl Scan {
    pub(crate) fn of(table: String, values: Vec<Value>) -> Self {
        Self {
            tables: vec![table],
            conditions: Vec::new(),
            values,
            lookups: Vec::new(),
            table_count: 0,
            depth: 0,
        }
    }
}

/// qel's own tables, where a statement is four ids.
pub(crate) struct Dictionary;

impl Layout for Dictionary {
    fn scans(&self, pattern: &Pattern<'_>, alias: &str, _dialect: &dyn Dialect) -> Vec<Scan> {
        let columns = ["subject", "property", "object"]
            .into_iter()
            .chain(pattern.with_source.then_some("source"));
        let values = columns.map(|column| Value::new(Form::Id, vec![format!("{alias}.{column}")]));
        vec![Scan::of(format!("{STATEMENTS} AS {alias}"), values.collect())]
    }

    fn is_store(&self) -> bool {
        true
    }
}
