//! A query block: one `SELECT` with its tables, its conditions and the values of its variables.
//!
//! It grows one atom at a time. A new variable takes the scan's value, and a known one adds a condition:
//!
//! ```text
//! ex:p(X, Y)   FROM qel_statement AS t1                              X = t1.subject, Y = t1.object
//! ex:q(Y, Z)   JOIN qel_statement AS t2 ON t2.subject = t1.object    Z = t2.object
//! ```

use std::collections::{BTreeMap, HashMap};

use qel_backend::{Error, Result};
use qel_model::{Arg, Variable};

use super::value::null;
use super::{Form, Target, Template, Value, indent};
use crate::dialect::{Domain, SqlTerm, TermInfo};
use crate::driver::Lookup;
use crate::layout::{Scan, statements_table};
use crate::parameter;
use crate::parameters::Marker;
use crate::store::TERMS;
use crate::term::Constant;

/// SQLite joins no more, and PostgreSQL plans more too slowly.
const MAX_JOINED_TABLES: usize = 60;
/// SQLite nests an expression 1,000 deep, and a row of PostgreSQL has 1,664 columns.
const MAX_EXPRESSIONS: usize = 800;
const BASE_EXPRESSION_HEIGHT: usize = 4;

/// A conjunction. In an `Option<Conditions>`, `None` means that it is always false.
pub(super) type Conditions = Vec<String>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Join {
    Inner,
    Left,
}

#[derive(Debug, Clone, Default)]
pub(super) struct QueryBlock {
    pub(super) variables: BTreeMap<Variable, Value>,
    /// The tables that its subqueries and common table expressions read, were each written out in full.
    nested_table_count: usize,
    /// The greatest [`depth`](Self::depth) among its subqueries and common table expressions.
    nested_depth: usize,
    /// The height of its tallest subquery.
    nested_height: usize,
    /// The `GROUP BY` or `HAVING` clause.
    pub(super) grouping: Option<String>,
    tables: Vec<Table>,
    filters: Conditions,
    /// The alias of the dictionary's row for each id that has been looked up.
    rows: HashMap<String, String>,
    /// How to search those expressions for which `=` would use no index.
    lookups: HashMap<String, Lookup>,
}

#[derive(Debug, Clone)]
struct Table {
    sql: String,
    join: Join,
    on: Conditions,
}

impl QueryBlock {
    /// An empty block that sees this one's variables, for a subquery.
    pub(super) fn nested(&self) -> Self {
        Self {
            variables: self.variables.clone(),
            rows: self.rows.clone(),
            lookups: self.lookups.clone(),
            ..Self::default()
        }
    }

    /// The value of a constant or of a bound variable.
    pub(super) fn value(&self, arg: &Arg) -> Option<Value> {
        match arg {
            Arg::Term(term) => Some(Value::constant(Constant::new(term))),
            Arg::Variable(variable) => self.variables.get(variable).cloned(),
            Arg::Any => None,
        }
    }

    /// The tables that it reads, directly or not.
    pub(super) fn table_count(&self) -> usize {
        self.tables.len() + self.nested_table_count
    }

    /// An upper bound of the expression depth, which SQLite limits. SQLite adds up the heights of
    /// all the queries that are nested around a table.
    pub(super) fn depth(&self) -> usize {
        self.height() + self.nested_depth
    }

    /// Keeps the rows for which `subquery`, which is [nested](Self::nested) in this block, has none.
    pub(super) fn add_anti_join(&mut self, subquery: &Self) -> Result<()> {
        let select = self.subquery(subquery, "SELECT", &[])?;
        self.filters.push(format!("NOT EXISTS {select}"));
        Ok(())
    }

    /// The condition that the variables which it shares with `set` have the values of one of that
    /// block's rows. It is null where one of them is. Databases index such a set once, whatever they
    /// guess its size to be.
    ///
    /// There is none if the set has a constant, or if each member would have to be looked up in the dictionary.
    pub(super) fn membership(
        &mut self,
        target: &Target<'_>,
        mut set: Self,
    ) -> Result<Option<String>> {
        let mut shared = Vec::new();
        for (variable, member) in &set.variables {
            let Some(value) = self.variables.get(variable) else { continue };
            let form = match (&value.form, &member.form) {
                (Form::Id, Form::Id) => Form::Id,
                (_, Form::Id | Form::Constant(_)) => return Ok(None),
                (Form::Template(a), Form::Template(b)) if a == b => value.form.clone(),
                _ => Form::Pair(Domain::Any),
            };
            shared.push((value.clone(), member.clone(), form));
        }
        let (mut values, mut members) = (Vec::new(), Vec::new());
        for (value, member, form) in &shared {
            values.extend(self.convert(target, value, form));
            members.extend(set.convert(target, member, form));
        }
        if values.is_empty() {
            return Ok(None);
        }
        // Without `DISTINCT`, PostgreSQL may guess that the set is too large to hash.
        let select = self.subquery(&set, "SELECT DISTINCT", &members)?;
        Ok(Some(format!("(({}) IN {select})", values.join(", "))))
    }

    pub(super) fn add_filters(&mut self, conditions: Conditions) {
        self.filters.extend(conditions);
    }

    /// The block with `scan` joined to it through `args`, or `None` if nothing can match.
    /// A left join takes one table, and each new variable once.
    pub(super) fn joined(
        &self,
        target: &Target<'_>,
        args: &[Arg],
        scan: &Scan,
        join: Join,
    ) -> Option<Self> {
        let mut block = self.clone();
        block.lookups.extend(scan.lookups.iter().cloned());
        let mut on = scan.conditions.clone();
        let mut rest = Vec::new();
        for (arg, value) in args.iter().zip(&scan.values) {
            match self.value(arg) {
                Some(known) => {
                    on.extend(block.equality(target, &known, value)?);
                    if join == Join::Inner {
                        block.refine(arg, value);
                    }
                }
                None => rest.push((
                    arg,
                    Value { nullable: value.nullable || join == Join::Left, ..value.clone() },
                )),
            }
        }
        let tables = scan.tables.iter().map(|sql| Table { sql: sql.clone(), join, on: Vec::new() });
        block.tables.extend(tables);
        block.tables.last_mut()?.on = on;
        block.nested_table_count += scan.table_count;
        block.nested_depth = block.nested_depth.max(scan.depth);
        for (arg, value) in rest {
            let conditions = block.unify(target, arg, value)?;
            block.add_filters(conditions);
        }
        Some(block)
    }

    /// Binds `arg` to `value`, or gives the conditions under which it already has that value.
    pub(super) fn unify(
        &mut self,
        target: &Target<'_>,
        arg: &Arg,
        value: Value,
    ) -> Option<Conditions> {
        if let Some(known) = self.value(arg) {
            return self.equality(target, &known, &value);
        }
        self.variables.extend(arg.variable().map(|variable| (variable.clone(), value)));
        Some(Vec::new())
    }

    /// The conditions under which two values are the same term. Only `known` is ever looked up in
    /// the dictionary, so `new` may belong to a table that is yet to be joined.
    pub(super) fn equality(
        &mut self,
        target: &Target<'_>,
        known: &Value,
        new: &Value,
    ) -> Option<Conditions> {
        let dialect = target.dialect;
        let pairs = match (&known.form, &new.form) {
            (Form::Null, _) | (_, Form::Null) => return None,
            (Form::Constant(a), Form::Constant(b)) => return (a == b).then(Vec::new),
            (Form::Constant(it), _) => return self.equality_with_constant(target, new, it),
            (_, Form::Constant(it)) => return self.equality_with_constant(target, known, it),
            (Form::Id, Form::Id) | (Form::Cell, Form::Cell) => {
                vec![[new.parts[0].clone(), known.parts[0].clone()]]
            }
            (Form::Template(a), Form::Template(b)) => {
                Template::equality((b, &new.parts), (a, &known.parts), dialect)?
            }
            (_, Form::Id) => {
                let row = target.alias("k");
                let on = self.all_equal(same_term(
                    &dictionary_row(&row),
                    &known.as_term_without_lookup(dialect)?,
                )?);
                self.tables.push(Table { sql: format!("{TERMS} AS {row}"), join: Join::Left, on });
                vec![[new.parts[0].clone(), format!("{row}.id")]]
            }
            (_, Form::Cell) => {
                statements_table::equality(&new.parts[0], &self.as_term(target, known), dialect)
            }
            _ => same_term(&new.as_term_without_lookup(dialect)?, &self.as_term(target, known))?,
        };
        Some(self.all_equal(pairs))
    }

    /// The conditions under which the two expressions of each pair are equal.
    fn all_equal(&self, pairs: Vec<[String; 2]>) -> Conditions {
        let equality =
            |[x, y]: &[String; 2]| Lookup::equality([x, y], [x, y].map(|it| self.lookups.get(it)));
        pairs.iter().flat_map(equality).collect()
    }

    /// The text and suffix of `value`, for a condition.
    pub(super) fn as_term(&mut self, target: &Target<'_>, value: &Value) -> SqlTerm {
        self.as_term_with_join(target, value, if value.nullable { Join::Left } else { Join::Inner })
    }

    /// The text and suffix of `value`, for a result. As a left join, the lookup is planned after the other joins.
    pub(super) fn as_result_term(&mut self, target: &Target<'_>, value: &Value) -> SqlTerm {
        self.as_term_with_join(target, value, Join::Left)
    }

    /// The parts of `value` in `form`, which is its own or a wider one.
    pub(super) fn convert(
        &mut self,
        target: &Target<'_>,
        value: &Value,
        form: &Form,
    ) -> Vec<String> {
        match (&value.form, form) {
            (Form::Null, _) => {
                form.part_types().into_iter().map(|part| null(part, target.dialect)).collect()
            }
            (Form::Pair(_), _) => value.parts.clone(),
            (_, Form::Pair(_)) => {
                let SqlTerm { text, suffix, .. } = self.as_result_term(target, value);
                match value.not_null().filter(|_| value.form != Form::Id) {
                    Some(present) => vec![text, format!("CASE WHEN {present} THEN {suffix} END")],
                    None => vec![text, suffix],
                }
            }
            _ => value.parts.clone(),
        }
    }

    /// The query for `columns`, a clause a line. `start` is `SELECT` or `SELECT DISTINCT`.
    pub(super) fn select(&self, start: &str, columns: &[String]) -> Result<String> {
        if self.tables.len() > MAX_JOINED_TABLES
            || self.depth().max(columns.len()) > MAX_EXPRESSIONS
        {
            return Err(Error::unsupported("a body or a head is too large for one SQL statement"));
        }
        let is_long = columns.iter().map(String::len).sum::<usize>() > 80;
        let separator = if is_long { ",\n  " } else { ", " };
        let columns = if columns.is_empty() { "1".to_owned() } else { columns.join(separator) };
        let mut lines = vec![format!("{start} {columns}")];
        let (mut tables, mut filters) = (&self.tables[..], self.filters.clone());
        if let Some((first, rest)) = tables.split_first() {
            if first.join == Join::Inner {
                lines.push(format!("FROM {}", first.sql));
                filters.splice(..0, first.on.clone());
                tables = rest;
            } else {
                lines.push("FROM (SELECT 1) AS one".to_owned());
            }
        }
        lines.extend(tables.iter().map(|Table { sql, join, on }| {
            let side = if *join == Join::Left { "LEFT " } else { "" };
            format!("{side}JOIN {sql} ON {}", conjunction(on))
        }));
        lines.extend((!filters.is_empty()).then(|| format!("WHERE {}", conjunction(&filters))));
        lines.extend(self.grouping.clone());
        Ok(lines.join("\n"))
    }

    /// The height of its conditions as one expression.
    fn height(&self) -> usize {
        let on = self.tables.iter().map(|table| table.on.len()).sum::<usize>();
        BASE_EXPRESSION_HEIGHT + on + self.filters.len() + self.nested_height
    }

    /// The query of `inner` in parentheses, for a condition of this block.
    fn subquery(&mut self, inner: &Self, start: &str, columns: &[String]) -> Result<String> {
        self.nested_table_count += inner.table_count();
        self.nested_depth = self.nested_depth.max(inner.depth());
        self.nested_height = self.nested_height.max(inner.height());
        Ok(format!("(\n{})", indent(&indent(&inner.select(start, columns)?))))
    }

    /// Notes that `arg` has just been matched with `value`, and so is not null.
    fn refine(&mut self, arg: &Arg, value: &Value) {
        if let Some(known) = arg.variable().and_then(|variable| self.variables.get_mut(variable)) {
            if value.form.rank() < known.form.rank() {
                *known = value.clone();
            }
            known.nullable = false;
        }
    }

    fn equality_with_constant(
        &mut self,
        target: &Target<'_>,
        value: &Value,
        constant: &Constant,
    ) -> Option<Conditions> {
        if value.form == Form::Id {
            let id = Marker::IdOf(constant.term().as_str().to_owned()).to_sql();
            return Some(vec![format!("{} = {id}", value.parts[0])]);
        }
        let texts = target.decompose(&value.form, constant.term())?;
        let parts = texts.iter().map(|text| parameter(text)).collect();
        self.equality(target, &value.form.compose(parts, target.dialect), value)
    }

    fn as_term_with_join(&mut self, target: &Target<'_>, value: &Value, join: Join) -> SqlTerm {
        value.as_term_without_lookup(target.dialect).unwrap_or_else(|| {
            dictionary_row(self.rows.entry(value.parts[0].clone()).or_insert_with_key(|id| {
                let row = target.alias("k");
                let on = vec![format!("{row}.id = {id}")];
                self.tables.push(Table { sql: format!("{TERMS} AS {row}"), join, on });
                row
            }))
        })
    }
}

pub(super) fn conjunction(conditions: &[String]) -> String {
    if conditions.is_empty() { "TRUE".to_owned() } else { conditions.join("\n  AND ") }
}

fn dictionary_row(alias: &str) -> SqlTerm {
    let term = SqlTerm::new(format!("{alias}.text"), format!("{alias}.suffix"));
    SqlTerm { known: TermInfo::Row(alias.to_owned()), ..term }
}

/// The pairs of expressions that are equal when `a` and `b` are the same term, or `None` if they never are.
fn same_term(a: &SqlTerm, b: &SqlTerm) -> Option<Vec<[String; 2]>> {
    let texts = [a.text.clone(), b.text.clone()];
    match a.fixed_suffix().zip(b.fixed_suffix()) {
        Some((x, y)) => (x == y).then(|| vec![texts]),
        None => Some(vec![texts, [a.suffix.clone(), b.suffix.clone()]]),
    }
}
