//! From triples maps to triple rules, with each table and column checked against the database.

use qel_backend::{Error, Result};

use super::TripleRule;
use super::parse::{LogicalTable, ObjectMap, TermMap, TriplesMap};
use super::term_map::TermGenerator;
use crate::driver::{Column, Identifier, Transaction, table_name};
use crate::parameters::Marker;
use crate::term::{Constant, IRI};

pub(super) fn triple_rules(
    maps: &[TriplesMap],
    base: Option<&str>,
    transaction: &mut dyn Transaction,
) -> Result<Vec<TripleRule>> {
    let in_map =
        |map: &TriplesMap, error: Error| error.context(format_args!("triples map {}", map.name));
    let open = |map| BoundMap::open(map, base, transaction).map_err(|error| in_map(map, error));
    let bound_maps = maps.iter().map(open).collect::<Result<Vec<_>>>()?;
    let mut triple_rules = Vec::new();
    for bound in &bound_maps {
        bound
            .add_triple_rules(&bound_maps, &mut triple_rules)
            .map_err(|error| in_map(bound.map, error))?;
    }
    Ok(triple_rules)
}

/// A triples map with its logical table.
struct BoundMap<'a> {
    map: &'a TriplesMap,
    sql: String,
    columns: Vec<Column>,
    base: Option<&'a str>,
    ignores_case: bool,
    /// Whether a name that is not delimited also matches as it is written.
    keeps_case: bool,
}

impl<'a> BoundMap<'a> {
    fn open(
        map: &'a TriplesMap,
        base: Option<&'a str>,
        transaction: &mut dyn Transaction,
    ) -> Result<Self> {
        let sql = match &map.table {
            LogicalTable::Named(name) => table_name(name, transaction.dialect())?,
            // The line break ends a comment on the query's last line.
            LogicalTable::Query(query) => Marker::Verbatim(format!("({query}\n)")).to_sql(),
        };
        let columns = transaction.columns(&sql)?;
        for (index, Column { name, .. }) in columns.iter().enumerate() {
            if columns[..index].iter().any(|earlier| earlier.name == *name) {
                return Err(Error::config(format!("its query has two columns named `{name}`")));
            }
        }
        // Where the database folds no name, only a table in double quotes asks for standard SQL's rule.
        let keeps_case = match &map.table {
            LogicalTable::Named(name) => {
                transaction.dialect().fold_name("Aa") == "Aa" && !name.contains('"')
            }
            LogicalTable::Query(_) => true,
        };
        let bound =
            Self { keeps_case, map, sql, columns, base, ignores_case: transaction.ignores_case() };
        bound.generator(&map.subject)?;
        Ok(bound)
    }

    fn add_triple_rules(&self, all: &[Self], triple_rules: &mut Vec<TripleRule>) -> Result<()> {
        let generators = |maps: &[TermMap]| {
            maps.iter().map(|map| self.generator(map)).collect::<Result<Vec<_>>>()
        };
        let subject = self.generator(&self.map.subject)?;
        for map in &self.map.properties {
            let (properties, graphs) = (generators(&map.properties)?, generators(&map.graphs)?);
            // A constant graph takes every triple. Another takes none from a row with a null in its columns.
            let whole_graph = graphs.iter().position(|graph| graph.constant().is_some());
            for object in &map.objects {
                let (object, parent) = match object {
                    ObjectMap::Term(map) => (self.generator(map)?, None),
                    ObjectMap::Reference(parent, keys) => {
                        let parent = &all[*parent];
                        (parent.generator(&parent.map.subject)?, self.join(parent, keys)?)
                    }
                };
                for property in &properties {
                    triple_rules.extend(graphs.iter().enumerate().map(|(index, graph)| {
                        TripleRule {
                            table: self.sql.clone(),
                            parent: parent.clone(),
                            terms: [&subject, property, &object, graph].map(TermGenerator::clone),
                            is_only_for_quads: whole_graph.is_some_and(|whole| whole != index),
                        }
                    }));
                }
            }
        }
        Ok(())
    }

    fn join(&self, parent: &Self, keys: &[(String, String)]) -> Result<Option<super::Parent>> {
        if keys.is_empty() && parent.sql != self.sql {
            return Err(Error::config(format!(
                "the parent {} has another logical table, so it needs an `rr:joinCondition`",
                parent.map.name
            )));
        }
        let pair = |(child, key): &(String, String)| Ok((self.column(child)?, parent.column(key)?));
        let keys = keys.iter().map(pair).collect::<Result<Vec<_>>>()?;
        Ok((!keys.is_empty()).then(|| super::Parent { table: parent.sql.clone(), keys }))
    }

    fn generator(&self, map: &TermMap) -> Result<TermGenerator> {
        Ok(match map {
            TermMap::Constant(term) => TermGenerator::Constant(Constant::new(term)),
            TermMap::Column { column, suffix } => {
                TermGenerator::of_column(self.column(column)?, suffix.as_deref(), self.base)
            }
            TermMap::Template { texts, columns, suffix } => {
                let columns =
                    columns.iter().map(|name| self.column(name)).collect::<Result<_>>()?;
                TermGenerator::of_template(texts.clone(), columns, suffix, suffix == IRI, self.base)
            }
        })
    }

    /// Finds a column as SQL would.
    fn column(&self, written: &str) -> Result<Column> {
        let identifier = Identifier::parse(written);

        let find =
            |is_it: &dyn Fn(&str) -> bool| self.columns.iter().find(|column| is_it(&column.name));
        let found = identifier.as_ref().and_then(|Identifier { name, is_delimited }| {
            let exact = find(&|other| other == name && (*is_delimited || self.keeps_case));
            let folded = || {
                find(&|other| {
                    !is_delimited
                        && (other == name.to_ascii_lowercase()
                            || other == name.to_ascii_uppercase())
                })
            };
            exact
                .or_else(folded)
                .or_else(|| find(&|other| self.ignores_case && other.eq_ignore_ascii_case(name)))
        });
        found.cloned().ok_or_else(|| {
            let name = identifier.as_ref().map_or(written, |identifier| &identifier.name);
            let names = self.columns.iter().map(|column| column.name.as_str());
            let hint = match qel_model::closest(name, names.clone()) {
                Some(known) => format!("did you mean `\"{known}\"`, with its double quotes?"),
                None => format!("the columns are {}", names.collect::<Vec<_>>().join(", ")),
            };
            Error::config(format!("there is no column `{written}`: {hint}"))
        })
    }
}
