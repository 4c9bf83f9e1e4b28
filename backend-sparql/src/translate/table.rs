//! Passed-in bindings, as `VALUES`.

use std::collections::BTreeSet;

use qel_backend::Result;
use qel_model::oxrdf::TermRef;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{Literal, Table};

use super::group::Group;
use super::scope::{Node, Scope};
use super::terms::{is_plain_integer, quote};
use super::{Translator, decline};
use crate::dialect::Dialect;
use crate::key::{key, key_of};

/// One column of `VALUES`.
struct ValuesColumn {
    variable: String,
    cells: Vec<String>,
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
        if scope.depth > 0 {
            // There they can make it fail, or never answer.
            self.unless_virtuoso("passed-in bindings in a rule or under a `not`")?;
        }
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

        if let [Node::Variable(name)] = &nodes[..]
            && self.dialect == Dialect::Virtuoso
            && rows.iter().any(|row| row[0].is_literal())
            && scope.bound.contains(name)
            && !scope.nullable.contains(name)
        {
            self.virtuoso_literals(name, &rows.concat(), group);
            return Ok(());
        }

        let mut columns = Vec::new();
        for (index, node) in nodes.iter().enumerate().filter(|(i, node)| first_place(node) == *i) {
            let Node::Variable(name) = node else { continue };
            let terms: Vec<_> = rows.iter().map(|row| row[index]).collect();
            columns.extend(self.values_columns(name, &terms, scope, group)?);
        }
        if rows.is_empty() {
            group.fail();
        } else if !columns.is_empty() {
            group.patterns.insert(0, values(&columns, self.dialect));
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
        let is_virtuoso = self.dialect == Dialect::Virtuoso;
        let may_join = !scope.nullable.contains(name);
        // Virtuoso has two spellings of a string, which would multiply the rows of a wide table.
        let is_exact = terms
            .iter()
            .all(|&term| self.terms.is_kept(term) && !(is_virtuoso && term.is_literal()));
        let texts: Option<Vec<_>> = terms.iter().map(|&term| self.terms.spelling(term)).collect();
        let mut columns = Vec::from_iter(
            texts
                .filter(|_| may_join && (is_exact || !is_virtuoso))
                .map(|texts| column(name, texts)),
        );
        if is_exact && !columns.is_empty() {
            return Ok(columns);
        }
        if !is_bound {
            return decline("passed-in values that a server may respell");
        }
        if is_virtuoso && may_join {
            group.filters.extend(self.index_lookup(name, terms));
        }
        let key_name = self.fresh("key");
        group.filters.push(format!("({} = {key_name})", key_of(name)));
        let keys = terms.iter().map(|&term| quote(&key(term, self.dialect)));
        columns.push(column(&key_name, keys.collect()));
        Ok(columns)
    }

    /// Holds `name`, which a pattern binds, to `terms` in the form that Virtuoso looks up fastest.
    fn virtuoso_literals(&mut self, name: &str, terms: &[TermRef<'_>], group: &mut Group) {
        // `VALUES` misses tagged strings that stand among others.
        if terms
            .iter()
            .all(|term| matches!(term, TermRef::Literal(it) if it.datatype() == xsd::STRING))
        {
            let cells = terms.iter().flat_map(|&term| self.terms.exact_spellings(term)).collect();
            let column = ValuesColumn { variable: name.to_owned(), cells };
            return group.patterns.insert(0, values(&[column], self.dialect));
        }
        group.filters.extend(self.index_lookup(name, terms));
        // Its `IN` misses a computed string beyond ASCII.
        let keys = terms.iter().map(|&term| quote(&key(term, self.dialect)));
        let (ascii, others): (Vec<_>, Vec<_>) = keys.partition(|key| key.is_ascii());
        let own = key_of(name);
        let listed = (!ascii.is_empty()).then(|| format!("{own} IN ({})", ascii.join(", ")));
        let tests = listed.into_iter().chain(others.iter().map(|key| format!("{own} = {key}")));
        group.filters.push(format!("({})", Vec::from_iter(tests).join(" || ")));
    }

    /// A filter that Virtuoso answers from its index, and that passes at least `terms`. There is
    /// none for the typed literals that it may refuse or misread.
    fn index_lookup(&mut self, name: &str, terms: &[TermRef<'_>]) -> Option<String> {
        let mut texts = BTreeSet::new();
        for &term in terms {
            let spellings = match term {
                TermRef::Literal(literal) if is_plain_integer(literal) => {
                    vec![literal.value().to_owned()]
                }
                TermRef::BlankNode(_) => return None,
                _ => self.terms.exact_spellings(term),
            };
            texts.extend((!spellings.is_empty()).then_some(spellings)?);
        }
        (!texts.is_empty()).then(|| format!("({name} IN ({}))", Vec::from_iter(texts).join(", ")))
    }
}

fn values(columns: &[ValuesColumn], dialect: Dialect) -> String {
    let enclose = |texts: Vec<&str>| match texts[..] {
        [only] => only.to_owned(),
        _ => format!("({})", texts.join(" ")),
    };
    let row = |index: usize| enclose(columns.iter().map(|it| it.cells[index].as_str()).collect());
    let mut rows: Vec<_> = (0..columns[0].cells.len()).map(row).collect();
    // Virtuoso makes a lone value a constant of the query, and then loses it if it is a blank node.
    if rows.len() == 1 && dialect == Dialect::Virtuoso {
        rows.push(rows[0].clone());
    }
    let variables = enclose(columns.iter().map(|column| column.variable.as_str()).collect());
    format!("VALUES {variables} {{ {} }}", rows.join(" "))
}
