//! From tables to rules: a `seq` or a `union` is several rules, and a sub-select a starred call.
//!
//! ```text
//! select X, (select Y from {X} dc:date {Y}) from {X} dc:title {T}
//!
//! select1(X, Y) :- dc:date(X, Y) .
//! ?(X, Y) :- dc:title(X, T), select1*(X, Y) .
//! ```

use std::collections::BTreeSet;

use qel_model::{
    Arg, Atom, Column, Diagnostic, Goal, Literal, Output, Predicate, Prefixes, Query, Rule, Span,
    Variable, oxrdf,
};

use super::tree::{Document, Item, Select, SetOperator, Table};
use crate::growth::{Growth, bytes};
use crate::scan::Result;
use qel_formats::results::Shape;

/// With `nested`, the rows carry what [`Shape`] needs to rebuild the collections.
pub(super) fn lower(document: &Document, nested: bool) -> Result<(Query, Shape)> {
    let mut lowering = Lowering {
        prefixes: &document.prefixes,
        rules: Vec::new(),
        names: 0,
        growth: Growth::default(),
    };
    let clause = lowering.clause(&document.table, &Scope::default(), nested)?;
    let mut taken = BTreeSet::new();
    let columns = clause.columns.into_iter().map(|Column { name, value }| {
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        let mut candidates = [name.clone()].into_iter().chain(numbered);
        Column { name: candidates.find(|it| taken.insert(it.clone())).unwrap_or_default(), value }
    });
    let mut query = Query::new(lowering.rules, Goal::new(columns.collect(), clause.body));
    query.prefixes = document.prefixes.clone();
    Ok((query, clause.shape))
}

pub(super) struct Lowering<'a> {
    pub(super) prefixes: &'a Prefixes,
    rules: Vec<Rule>,
    names: usize,
    pub(super) growth: Growth,
}

/// What the selects around a table have bound.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) variables: BTreeSet<Variable>,
    /// Their patterns. A rule repeats them to bind an outer variable that it only compares.
    patterns: Vec<Literal>,
}

/// A table, as the head and body of a rule.
struct Clause {
    columns: Vec<Column>,
    body: Vec<Literal>,
    shape: Shape,
}

/// A table that has rules of its own.
pub(super) struct Call {
    /// Its arguments are the variables given from outside, then one for each column.
    pub(super) atom: Atom,
    pub(super) columns: Vec<Column>,
    shape: Shape,
}

impl Lowering<'_> {
    pub(super) fn call(&mut self, table: &Table, scope: &Scope, nested: bool) -> Result<Call> {
        let inputs = scope.shared(table.variables());
        let Table::Seq(members) = table else {
            let Clause { columns, body, shape } = self.clause(table, scope, nested)?;
            return Ok(self.define(&inputs, scope, vec![(columns, body)], shape));
        };
        let (mut clauses, mut shapes) = (Vec::new(), Vec::new());
        for (index, member) in members.iter().enumerate() {
            let mut clause = self.clause(member, scope, nested)?;
            clause.columns.splice(..0, nested.then(|| marker(index)));
            clauses.push((clause.columns, clause.body));
            shapes.push(clause.shape);
        }
        Ok(self.define(&inputs, scope, clauses, Shape::Seq(shapes)))
    }

    /// No written variable starts with `_`.
    pub(super) fn variable(&mut self) -> Variable {
        self.names += 1;
        Variable::new(format!("_V{}", self.names))
    }

    fn clause(&mut self, table: &Table, scope: &Scope, nested: bool) -> Result<Clause> {
        let mut clause = match table {
            Table::Select(select) => self.select(select, scope, nested)?,
            Table::Seq(_) => {
                let Call { atom, columns, shape } = self.call(table, scope, nested)?;
                return Ok(Clause { columns, body: vec![atom.into()], shape });
            }
            Table::Set(first, rest) => {
                let inputs = scope.shared(table.variables());
                let mut left = self.clause(first, scope, false)?;
                for (operator, span, right) in rest {
                    left = self.set(left, (*operator, span), right, scope, &inputs)?;
                }
                let items = vec![Shape::Value; left.columns.len()];
                Clause { shape: Shape::Bag { keys: 0, items }, ..left }
            }
        };
        clause.columns.splice(..0, nested.then(|| marker(0)));
        Ok(clause)
    }

    fn select(&mut self, select: &Select, outer: &Scope, nested: bool) -> Result<Clause> {
        let mut body = self.patterns(&select.patterns)?;
        self.growth.add(bytes(&outer.patterns), &select.span)?;
        let mut scope = outer.clone();
        scope.variables.extend(select.bound().cloned());
        scope.patterns.extend(body.iter().cloned());
        if let Some(condition) = &select.condition {
            body.extend(self.condition(condition, &scope)?);
        }
        let (mut columns, mut items, mut keys) = (Vec::new(), Vec::new(), Vec::new());
        if select.items.is_empty() {
            let written = select.bound().filter(|variable| !variable.name().starts_with('_'));
            columns.extend(scope.shared(written).into_iter().map(|it| column(it.into())));
            items = vec![Shape::Value; columns.len()];
        }
        for item in &select.items {
            let output = match item {
                Item::Value(value) => self.bound_arg(value, &scope)?.into(),
                Item::Null => Output::Null,
                Item::Table(table) => {
                    keys.extend(table.variables());
                    let call = self.call(table, &scope, nested)?;
                    body.push(Literal::Optional(call.atom));
                    columns.extend(call.columns);
                    items.push(call.shape);
                    continue;
                }
            };
            columns.push(column(output));
            items.push(Shape::Value);
        }
        if columns.is_empty() {
            return Err(Diagnostic::new("this select has no variable to return", &select.span));
        }
        // Two tuples that show the same values may still have different sub-results.
        let keys = if nested { scope.shared(keys) } else { Vec::new() };
        let shape = Shape::Bag { keys: keys.len(), items };
        columns.splice(..0, keys.into_iter().map(|key| column(key.into())));
        Ok(Clause { columns, body, shape })
    }

    fn set(
        &mut self,
        left: Clause,
        (operator, span): (SetOperator, &Span),
        right: &Table,
        scope: &Scope,
        inputs: &[Variable],
    ) -> Result<Clause> {
        let right = self.clause(right, scope, false)?;
        let widths = [left.columns.len(), right.columns.len()];
        if widths[0] != widths[1] {
            let message = format!("the two sides select {} and {} columns", widths[0], widths[1]);
            return Err(Diagnostic::new(message, span));
        }
        let (left, right) = ((left.columns, left.body), (right.columns, right.body));
        if operator == SetOperator::Union {
            let Call { atom, columns, shape } =
                self.define(inputs, scope, vec![left, right], Shape::Value);
            return Ok(Clause { columns, body: vec![atom.into()], shape });
        }
        let Call { atom, columns, shape } = self.define(inputs, scope, vec![left], Shape::Value);
        let other = self.define(inputs, scope, vec![right], Shape::Value).atom.predicate;
        let other = Atom::new(other, atom.args.clone()).into();
        let test = if operator == SetOperator::Minus { Literal::Not(vec![other]) } else { other };
        Ok(Clause { columns, body: vec![atom.into(), test], shape })
    }

    /// Makes a predicate with one rule for each clause. A narrower clause is padded with null.
    fn define(
        &mut self,
        inputs: &[Variable],
        scope: &Scope,
        clauses: Vec<(Vec<Column>, Vec<Literal>)>,
        shape: Shape,
    ) -> Call {
        self.names += 1;
        let predicate = Predicate::named(format!("select{}", self.names));
        let mut names = Vec::new();
        for (columns, _) in &clauses {
            names.extend(columns.iter().skip(names.len()).map(|column| column.name.clone()));
        }
        for (columns, mut body) in clauses {
            let is_bound = |input: &Variable| {
                let matches = body.iter().filter(|literal| matches!(literal, Literal::Atom(_)));
                matches.flat_map(Literal::variables).any(|variable| variable == input)
            };
            if !inputs.iter().all(is_bound) {
                body.splice(..0, scope.patterns.iter().cloned());
            }
            let mut head: Vec<_> = inputs.iter().cloned().map(Output::from).collect();
            head.extend(columns.into_iter().map(|column| column.value));
            head.resize(inputs.len() + names.len(), Output::Null);
            self.rules.push(Rule::new(predicate.clone(), head, body));
        }
        let outputs: Vec<_> = names.iter().map(|_| self.variable()).collect();
        let atom = Atom::new(predicate, [inputs, &outputs].concat());
        let columns = names.into_iter().zip(outputs);
        let columns = columns.map(|(name, output)| Column { name, value: output.into() }).collect();
        Call { atom, columns, shape }
    }
}

impl Scope {
    /// Those of `variables` that are bound here, each once.
    fn shared<'v>(&self, variables: impl IntoIterator<Item = &'v Variable>) -> Vec<Variable> {
        let mut seen = BTreeSet::new();
        let is_shared = |it: &&'v Variable| self.variables.contains(*it) && seen.insert(*it);
        variables.into_iter().filter(is_shared).cloned().collect()
    }
}

fn column(value: Output) -> Column {
    let name = value.variable().map_or("value", |it| it.name().trim_start_matches(['@', '$']));
    Column { name: name.to_owned(), value }
}

fn marker(index: usize) -> Column {
    column(Arg::from(oxrdf::Literal::from(index.to_string())).into())
}
