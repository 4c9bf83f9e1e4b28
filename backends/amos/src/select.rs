//! Clauses as select statements. Branches are joined by `or`, each in a select of its own.
//!
//! `?(T) :- dc:title(B, T), dc:subject(B, "ai") .` becomes, with the IRIs in full:
//!
//! ```text
//! select distinct v2
//! from Charstring v1, Charstring v2
//! where rdf_triples(:document) = (v1, 'dc:title', v2)
//! and rdf_triples(:document) = (v1, 'dc:subject', 'ai');
//! ```

use std::collections::{BTreeMap, BTreeSet};

use qel_backend::model::{
    AggregateFunction, Arg, Atom, Goal, Literal, Output, Predicate, Query, Variable,
};
use qel_backend::rules::{Clause, Unfolder, required_variables, visible_variables};
use qel_backend::{Error, Result};

use crate::conditions::{self, string};
use crate::no_counterpart;

const MAX_BRANCHES: usize = 64;

/// The AmosQL variable of each variable in scope.
pub(crate) type Scope = BTreeMap<Variable, String>;

pub(crate) fn statement(query: &Query) -> Result<String> {
    let goal = &query.goal;
    // Without a document, the reader sets this interface variable.
    let mut documents: Vec<_> = query.documents.iter().map(|document| string(document)).collect();
    documents.extend(documents.is_empty().then(|| ":document".to_owned()));
    let mut translator = Translator { unfolder: Unfolder::new(query), documents, variables: 0 };
    let is_distinct = query.documents.len() == 1 && returns_all_of_its_patterns(goal);
    let select = if goal.aggregates() || goal.keep_duplicates || is_distinct {
        translator.over_bindings(goal)?
    } else {
        translator.set(goal.into())?
    };
    let mut text = select.lines().join("\n");
    match goal.order[..] {
        [] => {}
        [key] => {
            let direction = if key.descending { "desc" } else { "asc" };
            text.push_str(&format!("\norder by {} {direction}", select.items[key.column]));
        }
        _ => return Err(no_counterpart("several sort keys")),
    }
    if goal.offset > 0 {
        return Err(no_counterpart("`offset`"));
    }
    text.extend(goal.limit.map(|limit| format!("\nlimit {limit}")));
    Ok(text + ";")
}

struct Translator<'a> {
    unfolder: Unfolder<'a>,
    documents: Vec<String>,
    /// AmosQL's names ignore case, so the query's own are not used.
    variables: usize,
}

#[derive(Default)]
struct Select {
    is_distinct: bool,
    items: Vec<String>,
    variables: Vec<String>,
    conditions: Vec<String>,
    groups: Vec<String>,
}

impl Translator<'_> {
    /// The distinct rows of `clause`.
    fn set(&mut self, clause: Clause) -> Result<Select> {
        let width = clause.head.len();
        let branches: Result<Vec<_>, _> = self.unfolder.branches(clause, MAX_BRANCHES).collect();
        let branches = branches.map_err(|cause| Error::unsupported(cause.to_string()))?;
        if let [only] = &branches[..] {
            return Ok(Select { is_distinct: true, ..self.branch(only, &Scope::new())? });
        }
        let mut select = Select { is_distinct: true, ..Select::default() };
        select.items = (0..width).map(|_| self.declare(&mut select)).collect();
        let mut alternatives = Vec::new();
        for branch in &branches {
            alternatives.push(self.branch(branch, &Scope::new())?.holds(&select.items));
        }
        alternatives.extend(branches.is_empty().then(|| "false".to_owned()));
        select.conditions.push(format!("({})", alternatives.join("\n   or ")));
        Ok(select)
    }

    /// A goal that ranges over the distinct bindings of its variables.
    fn over_bindings(&mut self, goal: &Goal) -> Result<Select> {
        let variables = visible_variables(&goal.body);
        let bindings = self.set(Clause::new(variables.clone(), goal.body.clone()))?;
        let is_plain = |literal: &Literal| {
            !matches!(literal, Literal::Atom(atom)
                if atom.predicate != Predicate::Triple || atom.args.contains(&Arg::Any))
        };
        // Patterns over one document match each binding once as they are.
        let mut select = if self.documents.len() == 1 && goal.body.iter().all(is_plain) {
            Select { is_distinct: false, ..bindings }
        } else {
            let mut outer = Select::default();
            outer.items = variables.iter().map(|_| self.declare(&mut outer)).collect();
            outer.conditions.push(bindings.holds(&outer.items));
            outer
        };
        let scope: Scope = variables.into_iter().zip(std::mem::take(&mut select.items)).collect();
        for output in goal.outputs() {
            let item = item(output, &scope)?;
            let is_key = goal.aggregates() && !output.is_aggregate();
            select.groups.extend(is_key.then(|| item.clone()));
            select.items.push(item);
        }
        if goal.aggregates() && select.groups.is_empty() {
            return select.ungrouped(goal, &scope);
        }
        Ok(select)
    }

    fn branch(&mut self, clause: &Clause, outer: &Scope) -> Result<Select> {
        let (mut select, mut scope) = (Select::default(), outer.clone());
        let required = required_variables(&clause.body, &outer.keys().collect::<BTreeSet<_>>());
        for variable in clause.body.iter().flat_map(Literal::variables) {
            if required.contains(variable) && !scope.contains_key(variable) {
                scope.insert(variable.clone(), self.declare(&mut select));
            }
        }
        for literal in &clause.body {
            let condition = match literal {
                Literal::Atom(atom) => self.pattern(atom, &scope, &mut select)?,
                Literal::Builtin(call) => conditions::builtin(call, &scope)?,
                Literal::Condition(expression) => conditions::expression(expression, &scope)?,
                Literal::Not(inner) => {
                    let inner = Clause::new(Vec::<Output>::new(), inner.clone());
                    format!("notany({})", self.branch(&inner, &scope)?.lines().join(" "))
                }
                _ => return Err(no_counterpart("a computed or optional variable")),
            };
            select.conditions.push(condition);
        }
        select.items = clause.head.iter().map(|it| item(it, &scope)).collect::<Result<_>>()?;
        Ok(select)
    }

    fn pattern(&mut self, atom: &Atom, scope: &Scope, select: &mut Select) -> Result<String> {
        if atom.predicate != Predicate::Triple {
            let name = &atom.predicate;
            return Err(no_counterpart(format!("this call of `{name}`, which cannot be unfolded")));
        }
        let mut args = Vec::new();
        for arg in &atom.args {
            args.push(if *arg == Arg::Any {
                self.declare(select)
            } else {
                conditions::arg(arg, scope)?
            });
        }
        let matches = |document| format!("rdf_triples({document}) = ({})", args.join(", "));
        Ok(match &self.documents[..] {
            [only] => matches(only),
            several => {
                format!("({})", several.iter().map(matches).collect::<Vec<_>>().join(" or "))
            }
        })
    }

    fn declare(&mut self, select: &mut Select) -> String {
        self.variables += 1;
        select.variables.push(format!("Charstring v{}", self.variables));
        format!("v{}", self.variables)
    }
}

impl Select {
    fn lines(&self) -> Vec<String> {
        let distinct = if self.is_distinct { "distinct " } else { "" };
        let items = if self.items.is_empty() { "true".to_owned() } else { self.items.join(", ") };
        let mut lines = vec![format!("select {distinct}{items}")];
        let list = |keyword, parts: &[String]| {
            (!parts.is_empty()).then(|| format!("{keyword} {}", parts.join(", ")))
        };
        lines.extend(list("from", &self.variables));
        let keywords = ["where"].into_iter().chain(std::iter::repeat("and"));
        lines.extend(keywords.zip(&self.conditions).map(|(word, it)| format!("{word} {it}")));
        lines.extend(list("group by", &self.groups));
        lines
    }

    /// The condition that `row` is one of this select's.
    fn holds(&self, row: &[String]) -> String {
        let select = self.lines().join(" ");
        match row {
            [] => format!("some({select})"),
            [only] => format!("{only} in ({select})"),
            _ => format!("({}) in ({select})", row.join(", ")),
        }
    }

    /// Without `group by`, an aggregate would apply to each row alone, so it takes a subquery.
    fn ungrouped(mut self, goal: &Goal, scope: &Scope) -> Result<Self> {
        let mut items = Vec::new();
        for output in goal.outputs() {
            if let Output::Aggregate(aggregate) = output {
                self.items = vec![conditions::variable(&aggregate.variable, scope)?];
                items.push(format!(
                    "{}({})",
                    function(aggregate.function)?,
                    self.lines().join(" ")
                ));
            }
        }
        Ok(Self { items, ..Self::default() })
    }
}

fn item(output: &Output, scope: &Scope) -> Result<String> {
    match output {
        Output::Arg(arg) => conditions::arg(arg, scope),
        Output::Aggregate(aggregate) => {
            let variable = conditions::variable(&aggregate.variable, scope)?;
            Ok(format!("{}({variable})", function(aggregate.function)?))
        }
        Output::Null => Err(no_counterpart("null")),
    }
}

fn function(function: AggregateFunction) -> Result<&'static str> {
    match function {
        AggregateFunction::Count => Ok("count"),
        AggregateFunction::Min => Ok("min"),
        AggregateFunction::Max => Ok("max"),
        AggregateFunction::CountDistinct => Err(no_counterpart("`count(distinct ...)`")),
        AggregateFunction::Sum | AggregateFunction::Avg => Err(no_counterpart("`sum` and `avg`")),
    }
}

/// Whether the goal is triple patterns alone and returns all their variables, so that no two matches give one row.
fn returns_all_of_its_patterns(goal: &Goal) -> bool {
    let is_shown = |arg: &Arg| {
        arg.term().is_some() || goal.outputs().any(|it| *it == Output::Arg(arg.clone()))
    };
    goal.body.iter().all(|literal| {
        matches!(literal, Literal::Atom(atom)
            if atom.predicate == Predicate::Triple && atom.args.iter().all(is_shown))
    })
}
