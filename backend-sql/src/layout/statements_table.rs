//! An existing table of statements: three columns of text, with no mark of what each cell is.
//!
//! A cell that looks like an IRI is one, `_:label` is a blank node, and all else is a string. The
//! rule is the same in every column, so a join compares cells as they are.

use std::sync::LazyLock;

use qel_backend::{Error, Result};
use qel_model::EncodedTerm;
use regex::Regex;

use super::{Layout, Pattern, Scan};
use crate::SqlType;
use crate::database::StoreTransaction;
use crate::dialect::{Dialect, Domain, SqlTerm, TermInfo};
use crate::driver::{Column, Transaction, table_name};
use crate::term::{self, BLANK, IRI, STRING};
use crate::translate::{Form, Value};

/// A scheme with `//`, or one of the usual ones without. `Java:Basics` is a title.
const IRI_SHAPE: &str =
    "([A-Za-z][A-Za-z0-9+.-]*://|(urn|mailto|info|tag|doi|oai|tel|data):)[!#-;=?-~¡-\u{10ffff}]*";
const BLANK_SHAPE: &str = "[_]:[A-Za-z0-9_][A-Za-z0-9_-]*";

pub(crate) struct StatementsTable {
    table: String,
    columns: Vec<Column>,
}

impl StatementsTable {
    pub(crate) const USUAL_COLUMNS: [&str; 3] = ["subject", "predicate", "object"];

    /// The table or view `name`, whose `columns` are taken to be text.
    pub(crate) fn unchecked(name: &str, columns: [&str; 3], dialect: &dyn Dialect) -> Result<Self> {
        let columns = columns.map(|name| Column::new(name, "{}", SqlType::Text)).into();
        Ok(Self { table: table_name(name, dialect)?, columns })
    }

    /// The table with the usual name and the usual columns, if there is one.
    pub(crate) fn find(transaction: &mut dyn StoreTransaction) -> Result<Option<Self>> {
        for name in ["statements", "statement"] {
            if transaction.has_table(name)? {
                match Self::open(transaction, name, Some(Self::USUAL_COLUMNS)) {
                    Err(other_columns) if other_columns.option().is_some() => {}
                    opened => return opened.map(Some),
                }
            }
        }
        Ok(None)
    }

    /// Opens the table or view `name`. Unless they are `named`, its columns are the usual ones, or all three that it has.
    pub(crate) fn open(
        transaction: &mut dyn Transaction,
        name: &str,
        named: Option<[&str; 3]>,
    ) -> Result<Self> {
        let table = table_name(name, transaction.dialect())?;
        let all = transaction
            .columns(&table)
            .map_err(|error| error.context(format_args!("table `{name}`")))?;
        let find = |wanted: &str| {
            let exact = all.iter().find(|column| column.name == wanted);
            exact
                .or_else(|| all.iter().find(|column| column.name.eq_ignore_ascii_case(wanted)))
                .cloned()
        };
        let columns = match named.unwrap_or(Self::USUAL_COLUMNS).into_iter().map(find).collect() {
            Some(columns) => columns,
            None if named.is_none() && all.len() == 3 => all,
            None => {
                let names: Vec<_> = all.iter().map(|column| column.name.as_str()).collect();
                let cause = format!(
                    "name the subject, predicate and object among those of `{name}`: {}",
                    names.join(", ")
                );
                return Err(Error::in_option("columns", cause));
            }
        };
        Ok(Self { table, columns })
    }
}

impl Layout for StatementsTable {
    fn scans(&self, _pattern: &Pattern<'_>, alias: &str, dialect: &dyn Dialect) -> Vec<Scan> {
        let cell =
            |column: &Column| dialect.lexical(&column.value(alias, dialect), column.sql_type);
        let cells: Vec<_> = self.columns.iter().map(cell).collect();
        let values = cells.iter().map(|cell| Value::new(Form::Cell, vec![cell.clone()]));
        let mut scan = Scan::of(format!("{} AS {alias}", self.table), values.collect());
        scan.conditions.extend(cells.iter().map(|cell| format!("{cell} IS NOT NULL")));
        scan.lookups.extend(self.columns.iter().filter_map(|column| column.lookup(alias, dialect)));
        vec![scan]
    }

    fn has_sources(&self) -> bool {
        false
    }
}

pub(crate) fn as_term(cell: &str, dialect: &dyn Dialect) -> SqlTerm {
    let [is_iri, is_blank] = [IRI_SHAPE, BLANK_SHAPE].map(|shape| dialect.has_shape(cell, shape));
    SqlTerm {
        text: format!("CASE WHEN {is_blank} THEN SUBSTR({cell}, 3) ELSE {cell} END"),
        suffix: format!(
            "CASE WHEN {is_iri} THEN '{IRI}' WHEN {is_blank} THEN '{BLANK}' ELSE '' END"
        ),
        known: TermInfo::Domain(Domain::Untyped),
    }
}

/// The pairs of expressions that are equal when `cell` is `term`. An index on the cell serves the first.
pub(crate) fn equality(cell: &str, term: &SqlTerm, dialect: &dyn Dialect) -> Vec<[String; 2]> {
    let SqlTerm { text, suffix, .. } = term;
    let label = dialect.concat(&["'_:'".to_owned(), text.clone()]);
    vec![
        [cell.to_owned(), format!("CASE {suffix} WHEN '{BLANK}' THEN {label} ELSE {text} END")],
        [as_term(cell, dialect).suffix, suffix.clone()],
    ]
}

/// The cell that stands for `term`, if one does.
pub(crate) fn cell_of(term: EncodedTerm<'_>) -> Option<String> {
    static SHAPES: LazyLock<[(Regex, &str); 2]> = LazyLock::new(|| {
        let whole = |shape| {
            Regex::new(&format!("^({shape})$")).expect("the shapes are regular expressions")
        };
        [(whole(IRI_SHAPE), IRI), (whole(BLANK_SHAPE), BLANK)]
    });
    let (text, suffix) = term::split(term);
    let cell = if term.is_blank() { term.as_str() } else { text };
    let read_as =
        SHAPES.iter().find(|(shape, _)| shape.is_match(cell)).map_or(STRING, |(_, suffix)| suffix);
    (read_as == suffix).then(|| cell.to_owned())
}
