//! One conjunctive branch as one select.

use std::collections::BTreeMap;

use qel_backend::model::oxrdf::Term;
use qel_backend::model::{Arg, Atom, Literal, Output, Predicate, Variable, encode_term};
use qel_backend::rules::Clause;
use qel_backend::{Error, Result};

use super::{Purpose, Role, Translator};
use crate::plan::{Cell, Select};

/// A select in the making.
pub(super) struct Builder<'t, 'q> {
    pub(super) translator: &'t mut Translator<'q>,
    pub(super) select: Select,
    /// The RQL variable of each variable that a path of this select binds.
    pub(super) names: BTreeMap<Variable, String>,
    /// Those of the variables that the enclosing select gives.
    given: BTreeMap<Variable, String>,
    /// The variables that starred literals bind.
    optional: BTreeMap<Variable, Option<Cell>>,
    /// Whether the conditions so far need no recheck.
    pub(super) is_exact: bool,
    first_variable: Option<String>,
}

impl Translator<'_> {
    /// The head of `clause` starts with an argument for each of `outer`, the enclosing select's variables.
    pub(super) fn select(&mut self, clause: &Clause, outer: &[String]) -> Result<Select> {
        let (inputs, outputs) = clause.head.split_at(outer.len());
        let mut builder = Builder::new(self);
        builder.correlate(inputs, outer)?;
        builder.required(&clause.body)?;
        for literal in &clause.body {
            if let Literal::Optional(atom) = literal {
                builder.optional(atom, outputs)?;
            }
        }
        builder.finish(outputs)
    }
}

impl<'t, 'q> Builder<'t, 'q> {
    pub(super) fn new(translator: &'t mut Translator<'q>) -> Self {
        Self {
            translator,
            select: Select::default(),
            names: BTreeMap::new(),
            given: BTreeMap::new(),
            optional: BTreeMap::new(),
            is_exact: true,
            first_variable: None,
        }
    }

    /// Adds the unstarred literals: paths first, since conditions use their variables.
    pub(super) fn required(&mut self, body: &[Literal]) -> Result<()> {
        for literal in body {
            if let Literal::Atom(atom) = literal {
                self.path(atom)?;
            }
        }
        if self.select.paths.is_empty() {
            return Err(Error::unsupported("an RQL select needs a triple pattern in every branch"));
        }
        if let Some(variable) = self.given.keys().find(|given| !self.names.contains_key(given)) {
            return Err(joins_optional(variable));
        }
        let is_condition = |it: &&Literal| !matches!(it, Literal::Atom(_) | Literal::Optional(_));
        body.iter().filter(is_condition).try_for_each(|literal| self.condition(literal, false))
    }

    /// The column of the RQL variable `name`, which is selected if it was not yet.
    pub(super) fn column(&mut self, name: &str) -> Cell {
        let columns = &mut self.select.columns;
        Cell::Column(columns.iter().position(|known| known == name).unwrap_or_else(|| {
            columns.push(name.to_owned());
            columns.len() - 1
        }))
    }

    fn correlate(&mut self, inputs: &[Output], outer: &[String]) -> Result<()> {
        for (input, name) in inputs.iter().zip(outer) {
            match input {
                Output::Arg(Arg::Term(term)) => self.fix(name, term)?,
                Output::Arg(Arg::Variable(variable)) => {
                    if let Some(earlier) = self.given.insert(variable.clone(), name.clone()) {
                        self.equate(&earlier, name);
                    }
                }
                _ => return Err(Error::unsupported("RQL has no null")),
            }
        }
        Ok(())
    }

    fn path(&mut self, atom: &Atom) -> Result<()> {
        let (Predicate::Triple, [subject, property, object]) = (&atom.predicate, &atom.args[..])
        else {
            let name = &atom.predicate;
            return Err(Error::unsupported(format!(
                "RQL has no rules, and unfolding `{name}` here would change the answer"
            )));
        };
        let subject = self.node(subject, false)?;
        let named = match property {
            Arg::Term(Term::NamedNode(iri)) => self.translator.qualified_name(iri.as_str()),
            _ => None,
        };
        let property = named.map_or_else(|| self.node(property, true), Ok)?;
        let object = self.node(object, false)?;
        self.select.paths.push(format!("{{{subject}}} {property} {{{object}}}"));
        self.first_variable.get_or_insert(subject);
        Ok(())
    }

    /// The RQL variable that stands for `arg` in a path.
    fn node(&mut self, arg: &Arg, is_property: bool) -> Result<String> {
        let variable = match arg {
            Arg::Any => return Ok(self.translator.fresh(Role::Variable, is_property)),
            Arg::Term(term) => {
                let role = if term.is_literal() { Role::Literal } else { Role::Resource };
                let name = self.translator.fresh(role, is_property);
                self.fix(&name, term)?;
                return Ok(name);
            }
            Arg::Variable(variable) => variable,
        };
        let known = self.names.get(variable).or_else(|| self.given.get(variable)).cloned();
        let name = match known {
            Some(name) if name.starts_with('@') == is_property => name,
            // RQL keeps property variables apart from the others.
            other => {
                let name = self.translator.fresh(Role::Variable, is_property);
                other.inspect(|other| self.equate(other, &name));
                name
            }
        };
        self.names.entry(variable.clone()).or_insert_with(|| name.clone());
        Ok(name)
    }

    /// Adds a starred literal, as one unit however many branches it has.
    fn optional(&mut self, atom: &Atom, outputs: &[Output]) -> Result<()> {
        let (mut inputs, mut outer, mut wanted) = (Vec::new(), Vec::new(), Vec::new());
        for variable in Clause::matches(atom).head.iter().filter_map(Output::variable) {
            if let Some(name) = self.names.get(variable) {
                inputs.push(variable.clone());
                outer.push(name.clone());
                continue;
            }
            let is_wanted = outputs.iter().any(|output| output.variable() == Some(variable));
            let optional = self.select.optionals.len();
            let cell = is_wanted.then_some(Cell::Optional { optional, column: wanted.len() });
            if self.optional.insert(variable.clone(), cell).is_some() {
                return Err(joins_optional(variable));
            }
            wanted.extend(is_wanted.then(|| variable.clone()));
        }
        // A starred literal drops no row, so one that fills no column changes nothing.
        if wanted.is_empty() {
            return Ok(());
        }
        let call = Clause::new([inputs, wanted].concat(), vec![atom.clone().into()]);
        let branches = self.translator.branches(call)?;
        if branches.is_empty() {
            return Err(Error::unsupported("no rule's head fits a starred call"));
        }
        let selects = branches.iter().map(|branch| self.translator.select(branch, &outer));
        self.select.optionals.push(selects.collect::<Result<_>>()?);
        Ok(())
    }

    /// Selects the head's variables, before those that only a recheck needs.
    fn finish(mut self, outputs: &[Output]) -> Result<Select> {
        let mut columns = Vec::new();
        for output in outputs {
            let cell = match output {
                Output::Arg(Arg::Variable(variable)) => match self.names.get(variable) {
                    Some(name) => {
                        columns.push(name.clone());
                        Some(Cell::Column(columns.len() - 1))
                    }
                    None => self.optional.get(variable).cloned().flatten(),
                },
                Output::Arg(Arg::Term(term)) if self.translator.purpose == Purpose::Rechecked => {
                    Some(constant(term))
                }
                _ => None,
            };
            let cell = cell.ok_or_else(|| Error::unsupported("RQL cannot select a constant"))?;
            self.select.head.push(cell);
        }
        let tested = std::mem::replace(&mut self.select.columns, columns);
        let mut checks = std::mem::take(&mut self.select.checks);
        for operand in checks.iter_mut().flat_map(|check| &mut check.operands) {
            if let Cell::Column(column) = operand {
                *operand = self.column(&tested[*column]);
            }
        }
        self.select.checks = checks;
        if self.select.columns.is_empty() {
            self.select.columns.extend(self.first_variable);
        }
        Ok(self.select)
    }
}

pub(super) fn constant(term: &Term) -> Cell {
    Cell::Constant(encode_term(term, &mut String::new()).as_str().to_owned())
}

fn joins_optional(variable: &Variable) -> Error {
    Error::unsupported(format!(
        "`{variable}` is bound by a starred literal and joined outside it, where RQL cannot see it"
    ))
}
