//! Passed-in bindings, as `VALUES`.

use std::collections::HashSet;

use qel_backend::Result;
use qel_model::oxrdf::TermRef;
use qel_model::{Literal, Table};

use super::group::Group;
use super::scope::{Node, Scope};
use super::terms::quote;
use super::{Translator, decline};
use crate::dialect::Dialect;
use crate::key::{key, key_of};

/// One column of `VALUES`: for each row, the texts that may stand there.
struct ValuesColumn {
    variable: String,
    cells: Vec<Vec<String>>,
}

impl Translator<'_> {
    /// Puts the tables of `body` before the patterns of `group`, which they narrow.
    pub(super) fn tables(
        &mut self,
        body: &[Literal],
        scope: &mut Scope,
        group: &mut Group,
    ) -> Result<()> {
        for literal in body {
            if let Literal::Table(table) = literal {
                self.table(table, scope, group)?;
            }
        }
        Ok(())
    }

    fn table(&mut self, table: &Table, scope: &mut Scope, group: &mut Group) -> Result<()> {
        let nodes: Vec<_> = table.variables.iter().map(|v| self.variable_node(v, scope)).collect();
        let mut rows: Vec<Vec<TermRef<'_>>> = (table.rows.rows())
            .map(|row| row.cells().flatten().map(|cell| cell.decode()).collect())
            .collect();
        // A caller may have put a constant, or one variable twice, in the place of the table's own.
        let first_place = |node| nodes.iter().position(|other| other == node).unwrap_or_default();
        rows.retain(|row| {
            nodes.iter().zip(row).all(|(node, cell)| match node {
                Node::Term(term) => term.as_ref() == *cell,
                Node::Variable(_) => row[first_place(node)] == *cell,
            })
        });

        let mut columns = Vec::new();
        for (index, node) in nodes.iter().enumerate().filter(|(i, node)| first_place(node) == *i) {
            let Node::Variable(name) = node else { continue };
            let terms: Vec<_> = rows.iter().map(|row| row[index]).collect();
            columns.extend(self.values_columns(name, &terms, scope, group)?);
        }
        if rows.is_empty() {
            group.fail();
        } else if !columns.is_empty() {
            group.patterns.insert(0, values(&columns, rows.len()));
        }
        Ok(())
    }

    /// The column for `name`, and one of keys where the server may not match the terms exactly.
    fn values_columns(
        &mut self,
        name: &str,
        terms: &[TermRef<'_>],
        scope: &mut Scope,
        group: &mut Group,
    ) -> Result<Vec<ValuesColumn>> {
        let column = |variable: &str, cells| ValuesColumn { variable: variable.to_owned(), cells };
        let is_bound = !scope.bound.insert(name.to_owned());
        let exact: Vec<_> = terms.iter().map(|&term| self.terms.exact_spellings(term)).collect();
        let is_exact = exact.iter().all(|texts| !texts.is_empty())
            && !(self.dialect == Dialect::Virtuoso && has_iri_and_its_text(terms));
        if is_exact && !scope.nullable.contains(name) {
            return Ok(vec![column(name, exact)]);
        }
        if !is_bound {
            return decline("passed-in values that a server may respell");
        }
        let key_name = self.fresh("key");
        group.filters.push(format!("({} = {key_name})", key_of(name)));
        let keys = terms.iter().map(|&term| vec![quote(&key(term, self.dialect))]);
        let mut columns = vec![column(&key_name, keys.collect())];
        if self.dialect != Dialect::Virtuoso && !scope.nullable.contains(name) {
            let loose = terms.iter().map(|&term| Some(vec![self.terms.spelling(term)?]));
            columns.extend(loose.collect::<Option<_>>().map(|cells| column(name, cells)));
        }
        Ok(columns)
    }
}

fn values(columns: &[ValuesColumn], rows: usize) -> String {
    let enclose = |texts: &[&str]| match texts {
        [only] => (*only).to_owned(),
        _ => format!("({})", texts.join(" ")),
    };
    let mut written = Vec::new();
    for row in 0..rows {
        let combinations = columns.iter().fold(vec![Vec::new()], |starts, column| {
            let texts = column.cells[row].iter().map(String::as_str);
            texts
                .flat_map(|text| starts.iter().map(move |start| [start, &[text][..]].concat()))
                .collect()
        });
        written.extend(combinations.iter().map(|texts| enclose(texts)));
    }
    let variables: Vec<_> = columns.iter().map(|column| column.variable.as_str()).collect();
    format!("VALUES {} {{ {} }}", enclose(&variables), written.join(" "))
}

/// Virtuoso takes such a string for the IRI.
fn has_iri_and_its_text(terms: &[TermRef<'_>]) -> bool {
    let (mut iris, mut texts) = (HashSet::new(), HashSet::new());
    for term in terms {
        match term {
            TermRef::NamedNode(iri) => iris.insert(iri.as_str()),
            TermRef::Literal(literal) => texts.insert(literal.value()),
            TermRef::BlankNode(_) => false,
        };
    }
    !iris.is_disjoint(&texts)
}
