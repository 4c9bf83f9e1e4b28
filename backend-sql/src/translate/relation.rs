//! Common table expressions: one for each predicate, and one for each intermediate result.
//!
//! A predicate is the `UNION` of its rules. Where they represent a column's terms differently, as
//! an id in one rule and a constant in another, the column is widened to a text and a suffix.

use qel_backend::{Error, Result};
use qel_model::{Arg, Output, Rule, Variable};

use super::block::{Join, QueryBlock};
use super::{Form, Translator, Value, identifier_part, indent};
use crate::Dialect;
use crate::dialect::Domain;
use crate::driver::Lookup;
use crate::layout::Scan;
use crate::term::Constant;

/// SQLite unites 500 queries at a time.
pub(super) const MAX_UNION_INPUTS: usize = 400;

/// A block with the values that it returns.
pub(super) struct Select {
    pub(super) block: QueryBlock,
    pub(super) values: Vec<Value>,
}

impl Select {
    /// `head` over `block`. An aggregate's place is null.
    pub(super) fn new(block: QueryBlock, head: &[Output]) -> Self {
        let value = |output: &Output| match output {
            Output::Arg(arg) => block.value(arg).unwrap_or(Value::NULL),
            Output::Aggregate(_) | Output::Null => Value::NULL,
        };
        Self { values: head.iter().map(value).collect(), block }
    }
}

/// A common table expression, or the part of one that a predicate has.
#[derive(Debug, Clone)]
pub(super) struct Relation {
    pub(super) name: String,
    pub(super) columns: Vec<Column>,
    /// The column and its value that mark this predicate's rows.
    pub(super) tag: Option<(String, usize)>,
    pub(super) table_count: usize,
    pub(super) depth: usize,
    /// Whether it is a recursive table, read from outside its own definition.
    pub(super) is_recursive: bool,
}

/// The definition of a common table expression.
pub(super) struct CommonTable {
    pub(super) name: String,
    pub(super) columns: String,
    pub(super) query: String,
}

/// One argument of a predicate. It takes as many SQL columns as its form has parts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Column {
    name: String,
    pub(super) form: Form,
    nullable: bool,
}

impl Relation {
    /// A relation whose columns hold nothing yet. They are named after `hints`.
    pub(super) fn new<'a>(name: String, hints: impl IntoIterator<Item = &'a str>) -> Self {
        let column = |(index, hint)| Column {
            name: format!("{}_{}", identifier_part(hint), index + 1),
            form: Form::Null,
            nullable: false,
        };
        Self {
            name,
            columns: hints.into_iter().enumerate().map(column).collect(),
            tag: None,
            table_count: 1,
            depth: 0,
            is_recursive: false,
        }
    }

    pub(super) fn scan(&self, alias: &str, dialect: &dyn Dialect) -> Scan {
        let value = |column: &Column| Value {
            form: column.form.clone(),
            parts: column.part_names().iter().map(|part| format!("{alias}.{part}")).collect(),
            nullable: column.nullable || column.form == Form::Null,
        };
        let values: Vec<_> = self.columns.iter().map(value).collect();
        let parts = values.iter().flat_map(|value| value.parts.iter().zip(value.form.part_types()));
        let lookups = parts.filter(|_| self.is_recursive).filter_map(|(part, sql_type)| {
            Some((part.clone(), Lookup::new(part.clone(), dialect.recursive_lookup(sql_type)?)))
        });
        Scan {
            lookups: lookups.collect(),
            tables: vec![format!("{} AS {alias}", self.name)],
            conditions: self
                .tag
                .iter()
                .map(|(column, tag)| format!("{alias}.{column} = {tag}"))
                .collect(),
            values,
            table_count: self.table_count,
            depth: self.depth,
        }
    }

    /// Counts the tables and the depth of one input of its union.
    pub(super) fn add_size_of(&mut self, block: &QueryBlock) {
        self.table_count += block.table_count();
        self.depth = self.depth.max(block.depth());
    }

    /// Widens the columns to hold `values` too.
    pub(super) fn widen_to_hold(&mut self, values: &[Value]) {
        for (column, value) in self.columns.iter_mut().zip(values) {
            column.nullable |= value.nullable;
            column.form = column.form.widen(&value.form);
            if column.nullable {
                column.form = column.form.clone().nullable();
            }
        }
    }
}

impl Column {
    pub(super) fn part_names(&self) -> Vec<String> {
        let name = &self.name;
        match (&self.form, self.form.part_types().len()) {
            (Form::Pair(_), _) => vec![name.clone(), format!("{name}_suffix")],
            (_, 1) => vec![name.clone()],
            (_, count) => (1..=count).map(|part| format!("{name}_part{part}")).collect(),
        }
    }
}

impl Translator<'_> {
    /// The relation of a predicate that is not recursive.
    pub(super) fn predicate(&mut self, name: &str, rules: &[&Rule]) -> Result<Relation> {
        match rules {
            [rule] if rule.aggregates() => self.aggregate(name, &rule.head, &rule.body),
            _ => {
                let selects = self.rules(rules)?;
                self.define(name, column_names_of(&rules[0].head), selects)
            }
        }
    }

    /// What `rules`, all of one predicate, derive.
    pub(super) fn rules(&mut self, rules: &[&Rule]) -> Result<Vec<Select>> {
        let (mut selects, mut facts) = (Vec::new(), Vec::new());
        for rule in rules {
            if let Some(fact) = as_fact(rule).filter(|_| rules.len() > 1) {
                facts.push(fact);
            } else if rule.aggregates() {
                let groups = self.aggregate("groups", &rule.head, &rule.body)?;
                selects.push(self.read(&self.scan_of(&groups)));
            } else {
                let blocks = self.body(&rule.body, QueryBlock::default())?;
                selects.extend(blocks.into_iter().map(|block| Select::new(block, &rule.head)));
            }
        }
        let forms = vec![Form::Pair(Domain::Any); rules.first().map_or(0, |rule| rule.head.len())];
        let facts =
            self.target.scan_rows(&forms, facts.iter().map(|fact| fact.iter().map(Constant::term)));
        selects.extend(facts.map(|scan| self.read(&scan)));
        Ok(selects)
    }

    /// A scan of `relation` under a new alias.
    pub(super) fn scan_of(&self, relation: &Relation) -> Scan {
        relation.scan(&self.target.alias("t"), self.target.dialect)
    }

    /// Everything that `scan` has.
    pub(super) fn read(&self, scan: &Scan) -> Select {
        let block = QueryBlock::default().joined(&self.target, &[], scan, Join::Inner);
        Select { block: block.expect("a scan has a table"), values: scan.values.clone() }
    }

    /// The relation of the distinct bindings of `variables` in `blocks`. With `nullable`, its columns can hold null.
    pub(super) fn define_bindings(
        &mut self,
        name: &str,
        variables: &[Variable],
        blocks: Vec<QueryBlock>,
        nullable: bool,
    ) -> Result<Relation> {
        let head: Vec<_> = variables.iter().cloned().map(Output::from).collect();
        let mut selects: Vec<_> =
            blocks.into_iter().map(|block| Select::new(block, &head)).collect();
        for value in selects.iter_mut().flat_map(|select| &mut select.values) {
            value.nullable |= nullable;
        }
        self.define(name, column_names_of(&head), selects)
    }

    /// The relation of the distinct rows of `selects`.
    pub(super) fn define(
        &mut self,
        name: &str,
        hints: Vec<&str>,
        selects: Vec<Select>,
    ) -> Result<Relation> {
        let mut relation = Relation::new(self.table_name(name), hints);
        for select in &selects {
            relation.widen_to_hold(&select.values);
            relation.add_size_of(&select.block);
        }
        let is_distinct =
            selects.len() > 1 || selects.iter().all(|select| select.block.grouping.is_some());
        let start = if is_distinct { "SELECT" } else { "SELECT DISTINCT" };
        let is_nested = selects.len() > MAX_UNION_INPUTS;
        let queries = selects.into_iter().map(|Select { mut block, values }| {
            let columns = values.iter().zip(&relation.columns);
            let parts: Vec<_> = columns
                .flat_map(|(value, column)| block.convert(&self.target, value, &column.form))
                .collect();
            // MySQL wants the columns of a subquery to have different names.
            let named =
                |(index, part)| if is_nested { format!("{part} AS c{index}") } else { part };
            block.select(start, &parts.into_iter().enumerate().map(named).collect::<Vec<_>>())
        });
        let query = union(queries.collect::<Result<_>>()?);
        self.add_table(&relation, &query)?;
        Ok(relation)
    }

    /// A name for the next common table expression. Its prefix keeps it from hiding a user's table.
    pub(super) fn table_name(&self, hint: &str) -> String {
        format!("{}_{}", self.target.alias("qel"), identifier_part(hint))
    }

    pub(super) fn add_table(&mut self, relation: &Relation, query: &str) -> Result<()> {
        let is_too_large = relation.table_count > self.target.dialect.max_expanded_tables();
        if (is_too_large && !self.tables.is_empty())
            || self.tables.len() >= self.target.dialect.max_common_tables()
        {
            return Err(Error::unsupported(
                "the query reads too many tables for one SQL statement",
            ));
        }
        let names: Vec<_> = relation.columns.iter().flat_map(Column::part_names).collect();
        let names = if names.is_empty() { "found".to_owned() } else { names.join(", ") };
        self.tables.push(CommonTable {
            name: relation.name.clone(),
            columns: names,
            query: indent(query),
        });
        Ok(())
    }
}

pub(super) fn column_names_of(head: &[Output]) -> Vec<&str> {
    head.iter().map(|output| output.variable().map_or("", Variable::name)).collect()
}

/// The union of any number of queries.
fn union(queries: Vec<String>) -> String {
    match queries.len() {
        0 => "SELECT 1 WHERE FALSE".to_owned(),
        1..=MAX_UNION_INPUTS => queries.join("\nUNION\n"),
        _ => {
            let nest = |some: &[String]| {
                format!("SELECT * FROM (\n{}\n) AS part", indent(&union(some.to_vec())))
            };
            union(queries.chunks(MAX_UNION_INPUTS).map(nest).collect())
        }
    }
}

fn as_fact(rule: &Rule) -> Option<Vec<Constant>> {
    let constant = |output: &Output| match output {
        Output::Arg(Arg::Term(term)) => Some(Constant::new(term)),
        _ => None,
    };
    let is_fact = rule.body.is_empty() && !rule.head.is_empty();
    is_fact.then(|| rule.head.iter().map(constant).collect())?
}
