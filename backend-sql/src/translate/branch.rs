//! One `SELECT` in the making: its tables, its conditions, and what its variables stand for.

use std::collections::{BTreeMap, HashMap};

use qel_backend::{Error, Result};
use qel_model::{Arg, Variable};

use super::value::null;
use super::{Form, Target, Template, Value, indent};
use crate::dialect::{Content, Known, SqlTerm};
use crate::layout::{Scan, plain};
use crate::marks::Mark;
use crate::parameter;
use crate::store::TERMS;
use crate::term::Constant;

/// SQLite joins no more, and PostgreSQL plans more too slowly.
const MOST_TABLES: usize = 60;
/// SQLite nests an expression 1,000 deep, and a row of PostgreSQL has 1,664 columns.
const MOST_EXPRESSIONS: usize = 800;
const HEIGHT_OF_A_QUERY: usize = 4;

/// Conditions that must all hold. As an `Option`, `None` is a condition that never does.
pub(super) type Conditions = Vec<String>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Join {
    Inner,
    Left,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Branch {
    pub(super) variables: BTreeMap<Variable, Value>,
    /// The tables that its subqueries and common table expressions read, were each written out in full.
    hidden_weight: usize,
    /// How deep the expressions of those nest.
    hidden_depth: usize,
    /// The height of its tallest subquery.
    hidden_height: usize,
    /// The `GROUP BY` or `HAVING` clause.
    pub(super) grouping: Option<String>,
    tables: Vec<Table>,
    filters: Conditions,
    /// The alias of the dictionary's row for each id that has been looked up.
    rows: HashMap<String, String>,
}

#[derive(Debug, Clone)]
struct Table {
    sql: String,
    join: Join,
    on: Conditions,
}

impl Branch {
    /// An empty branch that sees this one's variables, for a subquery.
    pub(super) fn nested(&self) -> Self {
        Self { variables: self.variables.clone(), rows: self.rows.clone(), ..Self::default() }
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
    pub(super) fn weight(&self) -> usize {
        self.tables.len() + self.hidden_weight
    }

    /// At least the depth that SQLite finds. It adds up the heights of all the queries on the way
    /// to a table.
    pub(super) fn depth(&self) -> usize {
        self.height() + self.hidden_depth
    }

    /// Keeps the rows for which `subquery`, which is [nested](Self::nested) in this branch, has none.
    pub(super) fn require_none_of(&mut self, subquery: &Self) -> Result<()> {
        let select = self.subquery(subquery, "SELECT", &[])?;
        self.filters.push(format!("NOT EXISTS {select}"));
        Ok(())
    }

    /// Keeps the rows in which `variable` has one of the values that it has in `set`. Both
    /// databases index such a set once, whatever they guess its size to be.
    ///
    /// It does nothing, and says so, if the set is one constant, or if each member would have to be
    /// looked up in the dictionary.
    pub(super) fn require_member_of(
        &mut self,
        target: &Target<'_>,
        variable: &Variable,
        mut set: Self,
    ) -> Result<bool> {
        let [value, member] = [&*self, &set].map(|it| it.variables.get(variable).cloned());
        let Some((value, member)) = value.zip(member) else { return Ok(false) };
        let form = match (&value.form, &member.form) {
            (Form::Id, Form::Id) => Form::Id,
            (_, Form::Id | Form::Constant(_)) => return Ok(false),
            _ => Form::Pair(Content::Any),
        };
        let (value, member) =
            (self.convert(target, &value, &form), set.convert(target, &member, &form));
        // Without `IS TRUE`, PostgreSQL makes a join of it. Without `DISTINCT`, it may guess that
        // the set is too large to hash.
        let select = self.subquery(&set, "SELECT DISTINCT", &member)?;
        self.filters.push(format!("(({}) IN {select}) IS TRUE", value.join(", ")));
        Ok(true)
    }

    pub(super) fn require(&mut self, conditions: Conditions) {
        self.filters.extend(conditions);
    }

    /// The branch with `scan` joined to it through `args`, or `None` if nothing can match.
    /// A left join takes one table, and each new variable once.
    pub(super) fn joined(
        &self,
        target: &Target<'_>,
        args: &[Arg],
        scan: &Scan,
        join: Join,
    ) -> Option<Self> {
        let mut branch = self.clone();
        let mut on = scan.conditions.clone();
        let mut rest = Vec::new();
        for (arg, value) in args.iter().zip(&scan.values) {
            match self.value(arg) {
                Some(known) => {
                    on.extend(branch.equate(target, &known, value)?);
                    if join == Join::Inner {
                        branch.refine(arg, value);
                    }
                }
                None => rest.push((
                    arg,
                    Value { nullable: value.nullable || join == Join::Left, ..value.clone() },
                )),
            }
        }
        let tables = scan.tables.iter().map(|sql| Table { sql: sql.clone(), join, on: Vec::new() });
        branch.tables.extend(tables);
        branch.tables.last_mut()?.on = on;
        branch.hidden_weight += scan.weight;
        branch.hidden_depth = branch.hidden_depth.max(scan.depth);
        for (arg, value) in rest {
            let conditions = branch.unify(target, arg, value)?;
            branch.require(conditions);
        }
        Some(branch)
    }

    /// Binds `arg` to `value`, or gives the conditions under which it already has that value.
    pub(super) fn unify(
        &mut self,
        target: &Target<'_>,
        arg: &Arg,
        value: Value,
    ) -> Option<Conditions> {
        if let Some(known) = self.value(arg) {
            return self.equate(target, &known, &value);
        }
        self.variables.extend(arg.variable().map(|variable| (variable.clone(), value)));
        Some(Vec::new())
    }

    /// The conditions under which two values are the same term. Only `known` is ever looked up in
    /// the dictionary, so `new` may belong to a table that is yet to be joined.
    pub(super) fn equate(
        &mut self,
        target: &Target<'_>,
        known: &Value,
        new: &Value,
    ) -> Option<Conditions> {
        let dialect = target.dialect;
        match (&known.form, &new.form) {
            (Form::Null, _) | (_, Form::Null) => None,
            (Form::Constant(a), Form::Constant(b)) => (a == b).then(Vec::new),
            (Form::Constant(constant), _) => self.equate_constant(target, new, constant),
            (_, Form::Constant(constant)) => self.equate_constant(target, known, constant),
            (Form::Id, Form::Id) | (Form::Plain, Form::Plain) => {
                Some(vec![format!("{} = {}", new.parts[0], known.parts[0])])
            }
            (Form::Template(a), Form::Template(b)) => {
                Template::equate((b, &new.parts), (a, &known.parts), dialect)
            }
            (_, Form::Id) => {
                let row = target.alias("k");
                let on = same_term(&dictionary_row(&row), &known.spelled(dialect)?)?;
                self.tables.push(Table { sql: format!("{TERMS} AS {row}"), join: Join::Left, on });
                Some(vec![format!("{} = {row}.id", new.parts[0])])
            }
            (_, Form::Plain) => {
                Some(plain::equate(&new.parts[0], &self.spell(target, known), dialect))
            }
            _ => same_term(&new.spelled(dialect)?, &self.spell(target, known)),
        }
    }

    /// The text and suffix of `value`, for a condition.
    pub(super) fn spell(&mut self, target: &Target<'_>, value: &Value) -> SqlTerm {
        self.spell_through(target, value, if value.nullable { Join::Left } else { Join::Inner })
    }

    /// The text and suffix of `value`, for a result. A left join keeps the lookup after the matching.
    pub(super) fn spell_result(&mut self, target: &Target<'_>, value: &Value) -> SqlTerm {
        self.spell_through(target, value, Join::Left)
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
                let SqlTerm { text, suffix, .. } = self.spell_result(target, value);
                match value.presence().filter(|_| value.form != Form::Id) {
                    Some(present) => vec![text, format!("CASE WHEN {present} THEN {suffix} END")],
                    None => vec![text, suffix],
                }
            }
            _ => value.parts.clone(),
        }
    }

    /// The query for `columns`, a clause a line. `start` is `SELECT` or `SELECT DISTINCT`.
    pub(super) fn select(&self, start: &str, columns: &[String]) -> Result<String> {
        if self.tables.len() > MOST_TABLES || self.depth().max(columns.len()) > MOST_EXPRESSIONS {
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
                lines.push("FROM (VALUES (1)) AS one".to_owned());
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
        HEIGHT_OF_A_QUERY + on + self.filters.len() + self.hidden_height
    }

    /// The query of `inner` in parentheses, for a condition of this branch.
    fn subquery(&mut self, inner: &Self, start: &str, columns: &[String]) -> Result<String> {
        self.hidden_weight += inner.weight();
        self.hidden_depth = self.hidden_depth.max(inner.depth());
        self.hidden_height = self.hidden_height.max(inner.height());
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

    fn equate_constant(
        &mut self,
        target: &Target<'_>,
        value: &Value,
        constant: &Constant,
    ) -> Option<Conditions> {
        if value.form == Form::Id {
            let id = Mark::IdOf(constant.term().as_str().to_owned()).to_sql();
            return Some(vec![format!("{} = {id}", value.parts[0])]);
        }
        let texts = target.take_apart(&value.form, constant.term())?;
        let parts = texts.iter().map(|text| parameter(text)).collect();
        self.equate(target, &value.form.put_together(parts, target.dialect), value)
    }

    fn spell_through(&mut self, target: &Target<'_>, value: &Value, join: Join) -> SqlTerm {
        value.spelled(target.dialect).unwrap_or_else(|| {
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
    SqlTerm { known: Known::Row(alias.to_owned()), ..term }
}

fn same_term(a: &SqlTerm, b: &SqlTerm) -> Option<Conditions> {
    let same_text = format!("{} = {}", a.text, b.text);
    match a.fixed_suffix().zip(b.fixed_suffix()) {
        Some((x, y)) => (x == y).then(|| vec![same_text]),
        None => Some(vec![same_text, format!("{} = {}", a.suffix, b.suffix)]),
    }
}
