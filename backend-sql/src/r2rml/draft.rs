//! A first mapping of a database, from its keys.
//!
//! A table becomes a class, a row a resource named by its primary key, a column a property, and a
//! foreign key a link.

use qel_backend::{Context, Error, Result};
use qel_model::oxrdf::LiteralRef;

use super::RR;
use crate::driver::{Column, Driver, Transaction};
use crate::translate::iri_safe;
use crate::{Dialect, store};

/// The column that a query adds to a table without a key.
const ROW_COLUMN: &str = "qel_row";

pub(crate) fn draft(driver: &dyn Driver, base: &str, context: &Context) -> Result<String> {
    let mut transaction = driver.begin_read(context)?;
    let mut names = transaction.tables()?;
    names.retain(|name| !store::TABLES.contains(&name.as_str()));
    if names.is_empty() {
        return Err(Error::config("the database has no tables to map"));
    }
    let tables = names
        .into_iter()
        .map(|name| Table::read(&mut *transaction, name))
        .collect::<Result<Vec<_>>>()?;
    transaction.commit()?;
    let separator = if base.ends_with(['/', '#', ':']) { "" } else { "/" };
    let draft =
        Draft { tables: &tables, base: format!("{base}{separator}"), dialect: driver.dialect() };
    let maps: Vec<_> = tables.iter().map(|table| draft.triples_map(table)).collect();
    Ok(format!("@prefix rr: <{RR}> .\n\n{}", maps.join("\n")))
}

struct Table {
    name: String,
    columns: Vec<Column>,
    primary_key: Vec<String>,
    foreign_keys: Vec<ForeignKey>,
    row_identity: String,
}

struct ForeignKey {
    columns: Vec<String>,
    parent: String,
    /// Empty where they are the parent's primary key.
    parent_columns: Vec<String>,
}

impl Table {
    fn read(transaction: &mut dyn Transaction, name: String) -> Result<Self> {
        let columns = transaction.columns(&transaction.dialect().identifier(&name))?;
        let (mut primary_key, mut foreign_keys) = (Vec::new(), Vec::new());
        for key in transaction.key_columns(&name)?.chunk_by(|a, b| a[0] == b[0]) {
            let cells = |index: usize| key.iter().filter_map(|row| row[index].clone()).collect();
            match (&key[0][0], key[0][2].clone()) {
                (None, _) => primary_key = cells(1),
                (Some(_), Some(parent)) => foreign_keys.push(ForeignKey {
                    columns: cells(1),
                    parent,
                    parent_columns: cells(3),
                }),
                (Some(_), None) => {}
            }
        }
        let row_identity = transaction.row_identity(&columns);
        Ok(Self { name, columns, primary_key, foreign_keys, row_identity })
    }
}

struct Draft<'a> {
    tables: &'a [Table],
    base: String,
    dialect: &'a dyn Dialect,
}

impl Draft<'_> {
    fn triples_map(&self, table: &Table) -> String {
        let (name, class) = (self.dialect.identifier(&table.name), self.class(table));
        let (logical_table, subject) = if table.primary_key.is_empty() {
            let query =
                format!("SELECT t.*, {} AS {ROW_COLUMN} FROM {name} AS t", table.row_identity);
            let label = string(&format!("{}/{{{ROW_COLUMN}}}", iri_safe(&table.name)));
            (
                format!("rr:sqlQuery {}", string(&query)),
                format!("rr:template {label} ; rr:termType rr:BlankNode"),
            )
        } else {
            (format!("rr:tableName {}", string(&name)), self.template(table, &table.primary_key))
        };
        let mut lines = vec![
            format!("rr:logicalTable [ {logical_table} ]"),
            format!("rr:subjectMap [ {subject} ; rr:class <{class}> ]"),
        ];
        let property = |name: String, object: String| {
            // An IRI has one `#` at most.
            let separator = if class.contains('#') { '/' } else { '#' };
            format!(
                "rr:predicateObjectMap [\n    rr:predicate <{class}{separator}{name}> ;\n    rr:objectMap [ {object} ]\n  ]"
            )
        };
        lines.extend(table.columns.iter().map(|column| {
            property(iri_safe(&column.name), format!("rr:column {}", self.column(&column.name)))
        }));
        lines.extend(table.foreign_keys.iter().filter_map(|key| {
            let names: Vec<_> = key.columns.iter().map(|column| iri_safe(column)).collect();
            Some(property(format!("ref-{}", names.join(";")), self.link(key)?))
        }));
        format!("<#{}>\n  {} .\n", iri_safe(&table.name), lines.join(" ;\n  "))
    }

    /// The object map of a foreign key, if its parent is mapped.
    fn link(&self, key: &ForeignKey) -> Option<String> {
        let exact = self.tables.iter().find(|table| table.name == key.parent);
        let parent = exact.or_else(|| {
            self.tables.iter().find(|table| table.name.eq_ignore_ascii_case(&key.parent))
        })?;
        let targets =
            if key.parent_columns.is_empty() { &parent.primary_key } else { &key.parent_columns };
        if targets.len() != key.columns.len() {
            return None;
        }
        if *targets == parent.primary_key {
            // The row itself has all that the parent's IRI is made of, which saves a join.
            return Some(self.template(parent, &key.columns));
        }
        let conditions = key.columns.iter().zip(targets).map(|(child, target)| {
            format!(
                " ;\n      rr:joinCondition [ rr:child {} ; rr:parent {} ]",
                self.column(child),
                self.column(target)
            )
        });
        Some(format!(
            "rr:parentTriplesMap <#{}>{}",
            iri_safe(&parent.name),
            conditions.collect::<String>()
        ))
    }

    /// The IRIs of the rows of `table`, made of `columns`.
    fn template(&self, table: &Table, columns: &[String]) -> String {
        let escape = |name: &String| {
            self.dialect
                .identifier(name)
                .replace('\\', r"\\")
                .replace('{', r"\{")
                .replace('}', r"\}")
        };
        let keys: String = columns.iter().map(|name| format!("/{{{}}}", escape(name))).collect();
        format!("rr:template {}", string(&format!("{}{keys}", self.class(table))))
    }

    fn class(&self, table: &Table) -> String {
        format!("{}{}", self.base, iri_safe(&table.name))
    }

    fn column(&self, name: &str) -> String {
        string(&self.dialect.identifier(name))
    }
}

/// `text` in Turtle. Single quotes spare the double ones of SQL their backslashes.
fn string(text: &str) -> String {
    if text.contains(['\'', '\\']) || text.contains(char::is_control) {
        LiteralRef::new_simple_literal(text).to_string()
    } else {
        format!("'{text}'")
    }
}
