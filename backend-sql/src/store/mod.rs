//! qel's own tables.
//!
//! `qel_term` is the dictionary. `qel_statement` has the ids of each triple and its source.
//! `qel_store` has one row: the schema's version, the revision and the summary.
//! A store that is replicated has two more, which `change_log` keeps.

mod backend;
mod buffer;
mod change_log;
mod replication;
mod write;

use std::collections::{BTreeSet, HashMap};

use qel_backend::{Context, Error, ErrorKind, Result};
use qel_model::{EncodedTerm, RowBatch, Summary};

pub(crate) use self::backend::StoreBackend;
use self::replication::{Replication, standing};
use self::write::write;
use crate::database::{Access, Database, StoreTransaction};
use crate::driver::Transaction;
use crate::parameters::{self, Marker, integer};
use crate::{Dialect, parameter, term};

pub(crate) const TERMS: &str = "qel_term";
pub(crate) const STATEMENTS: &str = "qel_statement";
const REPLICATION: &str = "qel_replication";
const LOG: &str = "qel_log";
pub(crate) const TABLES: [&str; 5] = [TERMS, STATEMENTS, "qel_store", REPLICATION, LOG];

const VERSION: i64 = 1;
/// The id of no term.
const ABSENT: i64 = 0;
/// The most rows that one SQL statement is given as parameters.
const ROWS_PER_STATEMENT: usize = 50_000;

/// Whether the database holds a store.
///
/// # Errors
/// When it holds one of a newer version.
pub(crate) fn exists(transaction: &mut dyn StoreTransaction) -> Result<bool> {
    Ok(transaction.has_table("qel_store")? && check_version(transaction).map(|()| true)?)
}

/// Starts a transaction on a store, which a newer qel may have changed since the last.
pub(crate) fn begin(
    database: &dyn Database,
    access: Access,
    context: &Context,
) -> Result<Box<dyn StoreTransaction>> {
    let mut transaction = database.begin(access, context)?;
    check_version(&mut *transaction)?;
    Ok(transaction)
}

/// Creates an empty store, unless another process just has.
pub(crate) fn create(database: &dyn Database, context: &Context) -> Result<()> {
    let mut transaction = database.begin(Access::Write, context)?;
    if transaction.foreign_store_schema()?.is_some() || !exists(&mut *transaction)? {
        transaction.create_tables()?;
        transaction.create_indexes()?;
        transaction.execute("CREATE TABLE qel_store (version INTEGER PRIMARY KEY, revision TEXT NOT NULL, summary TEXT NOT NULL)")?;
        transaction.execute(&format!("INSERT INTO qel_store VALUES ({VERSION}, '', '')"))?;
        save_summary(&mut *transaction, &Summary::empty())?;
    }
    transaction.commit()
}

/// A text that each write changes, and that no other store has.
pub(crate) fn revision(transaction: &mut dyn StoreTransaction) -> Result<String> {
    Ok(transaction.values("SELECT revision FROM qel_store")?.concat())
}

pub(crate) fn summary(transaction: &mut dyn StoreTransaction) -> Result<Summary> {
    serde_json::from_str(&transaction.values("SELECT summary FROM qel_store")?.concat())
        .map_err(damaged)
}

/// `sql` with the ids of its terms looked up, so that the planner can use its statistics on them.
pub(crate) fn resolve_term_ids(transaction: &mut dyn Transaction, sql: &str) -> Result<String> {
    let term_of = |marker| if let Marker::IdOf(term) = marker { Some(term) } else { None };
    let encodings: BTreeSet<_> = parameters::markers(sql).filter_map(term_of).collect();
    let terms: Vec<_> = encodings.iter().map(|term| EncodedTerm::new_unchecked(term)).collect();
    let ids: HashMap<_, _> = encodings.iter().zip(look_up(transaction, &terms)?).collect();
    Ok(parameters::replace_markers(sql, |marker| match &marker {
        Marker::IdOf(term) => integer(ids[term]),
        _ => marker.to_sql(),
    }))
}

/// A subquery for the id of the term with this encoding.
pub(crate) fn id_query(encoding: &str, dialect: &dyn Dialect) -> String {
    let [text, suffix] =
        stored(EncodedTerm::new_unchecked(encoding), dialect).map(|text| parameter(&text));
    format!("(SELECT id FROM {TERMS} WHERE text = {text} AND suffix = {suffix})")
}

pub(crate) fn check_version(transaction: &mut dyn Transaction) -> Result<()> {
    match transaction.number("version", "FROM qel_store")? {
        VERSION => Ok(()),
        newer if newer > VERSION => Err(Error::new(
            ErrorKind::Data,
            format!(
                "the store has schema version {newer}, and this qel knows only version {VERSION}: use a newer qel"
            ),
        )),
        _ => Err(damaged("it has no version")),
    }
}

/// Stores `summary` under a new revision.
fn save_summary(transaction: &mut dyn StoreTransaction, summary: &Summary) -> Result<()> {
    let summary = parameter(&serde_json::to_string(summary).map_err(damaged)?);
    let revision = parameter(&format!("{:032x}", fastrand::u128(..)));
    transaction
        .execute(&format!("UPDATE qel_store SET revision = {revision}, summary = {summary}"))
        .map(drop)
}

/// The id of each of `terms`, or [`ABSENT`].
fn look_up(transaction: &mut dyn Transaction, terms: &[EncodedTerm<'_>]) -> Result<Vec<i64>> {
    let dialect = transaction.dialect();
    let mut ids = vec![ABSENT; terms.len()];
    for (terms, ids) in terms.chunks(ROWS_PER_STATEMENT).zip(ids.chunks_mut(ROWS_PER_STATEMENT)) {
        let positions = (0..terms.len()).map(|position| position.to_string()).collect();
        let (texts, suffixes) = terms.iter().map(|term| stored(*term, dialect).into()).unzip();
        let sql = format!(
            "SELECT w.v1, CAST(k.id AS VARCHAR) FROM ({}) AS w CROSS JOIN {TERMS} AS k WHERE k.text = w.v2 AND k.suffix = w.v3",
            dialect.rows(&[positions, texts, suffixes])
        );
        transaction.query(&sql, &mut |cells| {
            let mut note = || {
                *ids.get_mut(cells[0]?.parse::<usize>().ok()?)? = cells[1]?.parse().ok()?;
                Some(())
            };
            note().ok_or_else(|| damaged("a term has no id"))
        })?;
    }
    Ok(ids)
}

/// A query for the first `width` ids of `rows`, in the columns `v1`, `v2` and so on.
fn query_of<const N: usize>(rows: &[[i64; N]], width: usize, dialect: &dyn Dialect) -> String {
    let columns: Vec<_> =
        (0..width).map(|column| rows.iter().map(|row| row[column].to_string()).collect()).collect();
    let ids: Vec<_> =
        (1..=width).map(|number| format!("CAST(v{number} AS BIGINT) AS v{number}")).collect();
    format!("SELECT {} FROM ({}) AS given", ids.join(", "), dialect.rows(&columns))
}

/// Passes on the statements whose ids the query `ids` has in the columns `v1` to `v4`.
fn read_statements(
    transaction: &mut dyn StoreTransaction,
    ids: &str,
    each: &mut dyn FnMut(RowBatch) -> Result<()>,
) -> Result<()> {
    let sql = format!(
        "SELECT s.text, s.suffix, p.text, p.suffix, o.text, o.suffix, g.text, g.suffix FROM ({ids}) AS q \
         CROSS JOIN {TERMS} AS s CROSS JOIN {TERMS} AS p CROSS JOIN {TERMS} AS o CROSS JOIN {TERMS} AS g \
         WHERE s.id = q.v1 AND p.id = q.v2 AND o.id = q.v3 AND g.id = q.v4"
    );
    let dialect = transaction.dialect();
    let (mut rows, mut encodings) = (RowBatch::new(4), [const { String::new() }; 4]);
    transaction.query(&sql, &mut |cells| {
        for (encoding, cells) in encodings.iter_mut().zip(cells.chunks(2)) {
            let [text, suffix] =
                [cells[0], cells[1]].map(|cell| term::unescape(cell.unwrap_or_default(), dialect));
            encoding.clear();
            term::join(&text, &suffix, encoding);
        }
        rows.push(encodings.iter().map(|encoding| Some(EncodedTerm::new_unchecked(encoding))));
        if rows.is_full() { each(rows.take()) } else { Ok(()) }
    })?;
    if rows.is_empty() { Ok(()) } else { each(rows) }
}

/// The text and suffix of `term` in the dictionary.
fn stored(term: EncodedTerm<'_>, dialect: &dyn Dialect) -> [String; 2] {
    <[&str; 2]>::from(term::split(term)).map(|text| term::escape(text, dialect).into_owned())
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Data, format!("the store is damaged: {cause}"))
}
