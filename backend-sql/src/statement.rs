//! A translated query.

use std::collections::HashSet;
use std::fmt;

use qel_backend::{Error, ErrorKind, Result, Translation};
use qel_model::oxrdf::NamedNodeRef;
use qel_model::{Arg, EncodedTerm, Literal, Query, RowBatch, Rule, Support};
use qel_rules::{Component, Dependencies};

use crate::driver::Transaction;
use crate::layout::statements_table::StatementsTable;
use crate::layout::{Dictionary, Layout};
use crate::parameters::{self, Marker};
use crate::{Dialect, Parameter, parameter, store, term};

/// SQLite binds 32,766 parameters, and PostgreSQL and MySQL 65,535. Placeholders without numbers
/// repeat their values, and may be twice as many.
const MAX_PARAMETERS: usize = 16_000;

/// The one SQL statement that answers a query. It displays with its values written out.
///
/// It returns two text columns for each column of the query, as a [`SqlTerm`](crate::SqlTerm) has
/// them, or one filler for a query without columns.
pub struct Statement<'a> {
    sql: String,
    dialect: &'a dyn Dialect,
    width: usize,
    is_store: bool,
    checks_iris: bool,
}

impl<'a> Statement<'a> {
    /// Translates `query`, which is checked and in normal form, for qel's own tables.
    ///
    /// # Errors
    /// [`ErrorKind::Unsupported`] names what `dialect` cannot say exactly.
    pub fn for_store(query: &Query, dialect: &'a dyn Dialect) -> Result<Self> {
        Self::new(query, dialect, &Dictionary, Support::Exact)
    }

    /// Like [`for_store`](Self::for_store), for a table with the text columns `subject`, `predicate` and `object`.
    pub fn for_table(query: &Query, dialect: &'a dyn Dialect, table: &str) -> Result<Self> {
        Self::new(
            query,
            dialect,
            &StatementsTable::unchecked(table, StatementsTable::USUAL_COLUMNS, dialect)?,
            Support::Exact,
        )
    }

    /// The statement with placeholders, and their values in order.
    pub fn bind(&self) -> (String, Vec<Parameter>) {
        parameters::bind(&self.sql, self.dialect)
    }

    /// Appends the terms in one row of the statement's result to `rows`.
    ///
    /// # Errors
    /// When a mapped table holds a value that makes no valid IRI.
    pub fn decode(&self, cells: &[Option<&str>], rows: &mut RowBatch) -> Result<()> {
        self.decode_with(&mut RowBuffer::default(), cells, rows)
    }

    pub(crate) fn new(
        query: &Query,
        dialect: &'a dyn Dialect,
        layout: &dyn Layout,
        support: Support,
    ) -> Result<Self> {
        match optimized(query)
            .map(|optimized| Self::without_rewrites(&optimized, dialect, layout, support))
        {
            Some(Ok(statement)) => Ok(statement),
            _ => Self::without_rewrites(query, dialect, layout, support),
        }
    }

    fn without_rewrites(
        query: &Query,
        dialect: &'a dyn Dialect,
        layout: &dyn Layout,
        support: Support,
    ) -> Result<Self> {
        let sql = crate::translate::translate(query, dialect, layout, support)?;
        let markers: Vec<_> = sql.split('\0').skip(1).step_by(2).collect();
        let parameter_count = match dialect.has_numbered_placeholders() {
            true => markers.iter().collect::<HashSet<_>>().len(),
            false => markers.len() / 2,
        };
        if parameter_count > MAX_PARAMETERS {
            return Err(Error::unsupported(
                "the query has too many constants for one SQL statement",
            ));
        }
        let mut has_nul = false;
        let sql = parameters::replace_markers(&sql, |marker| match marker {
            Marker::Value(Parameter::Text(text)) if layout.is_store() => {
                parameter(&term::escape(&text, dialect))
            }
            _ => {
                has_nul |=
                    matches!(&marker, Marker::Value(Parameter::Text(text)) if text.contains('\0'));
                marker.to_sql()
            }
        });
        if has_nul && !dialect.stores_nul() {
            return Err(Error::unsupported("the database cannot hold the character NUL"));
        }
        Ok(Self {
            sql,
            dialect,
            width: query.goal.columns.len(),
            is_store: layout.is_store(),
            checks_iris: layout.may_yield_invalid_iris(),
        })
    }

    pub(crate) fn translation(&self) -> Translation {
        Translation::new(self.dialect.name(), self.to_string())
    }

    /// Runs the statement and ends `transaction`. `send` gets the last batch only after that has succeeded.
    pub(crate) fn run(
        &self,
        mut transaction: Box<dyn Transaction>,
        send: &mut dyn FnMut(RowBatch) -> Result<()>,
    ) -> Result<()> {
        let (mut rows, mut buffer) = (RowBatch::new(self.width), RowBuffer::default());
        let sql = store::resolve_term_ids(&mut *transaction, &self.sql)?;
        transaction.query(&sql, &mut |cells| {
            self.decode_with(&mut buffer, cells, &mut rows)?;
            if rows.is_full() { send(rows.take()) } else { Ok(()) }
        })?;
        transaction.commit()?;
        if rows.is_empty() { Ok(()) } else { send(rows) }
    }

    fn decode_with(
        &self,
        buffer: &mut RowBuffer,
        cells: &[Option<&str>],
        rows: &mut RowBatch,
    ) -> Result<()> {
        let RowBuffer { encodings, spans } = buffer;
        encodings.clear();
        spans.clear();
        for pair in cells.as_chunks::<2>().0 {
            let start = encodings.len();
            match *pair {
                [Some(text), Some(suffix)] if self.is_store => {
                    term::join(&term::unescape(text, self.dialect), suffix, encodings)
                }
                [Some(text), Some(term::IRI)] if self.checks_iris => {
                    term::join(valid_iri(text)?, term::IRI, encodings)
                }
                [Some(text), Some(suffix)] => term::join(text, suffix, encodings),
                _ => {}
            }
            spans.push(start..encodings.len());
        }
        let term = |span: &std::ops::Range<usize>| {
            (!span.is_empty()).then(|| EncodedTerm::new_unchecked(&encodings[span.clone()]))
        };
        rows.push(spans.iter().map(term));
        Ok(())
    }
}

impl fmt::Display for Statement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&parameters::inline(&self.sql, self.dialect))
    }
}

impl fmt::Debug for Statement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Holds the row that is being decoded. It is reused, so that no row allocates.
#[derive(Default)]
struct RowBuffer {
    encodings: String,
    spans: Vec<std::ops::Range<usize>>,
}

/// `query` with its constants pushed into its rules, by magic sets or by inlining. A database would
/// compute each common table expression whole, however few of its rows are asked for.
fn optimized(query: &Query) -> Option<Query> {
    let dependencies = Dependencies::of(&query.rules);
    if dependencies.components().iter().any(Component::is_recursive) {
        return Some(qel_rules::optimize(query.clone(), &|_| None));
    }
    // A rule that projects a variable away also removes duplicates, which joins would otherwise multiply.
    let projects_nothing_away = |rule: &Rule| {
        let is_in_head =
            |arg: &Arg| arg.term().is_some() || rule.head.contains(&arg.clone().into());
        rule.body.iter().flat_map(Literal::atoms).flat_map(|atom| &atom.args).all(is_in_head)
    };
    let mut sole_rules = query
        .rules
        .iter()
        .filter(|rule| dependencies.rules(&rule.signature()).len() == 1)
        .peekable();
    (sole_rules.peek().is_some() && sole_rules.all(projects_nothing_away))
        .then(|| qel_rules::inline(query))
}

fn valid_iri(text: &str) -> Result<&str> {
    let invalid = |cause| {
        Error::new(
            ErrorKind::Data,
            format!("the mapping makes {text:?} an IRI, which is invalid: {cause}"),
        )
    };
    NamedNodeRef::new(text).map(NamedNodeRef::as_str).map_err(invalid)
}
