//! The matches of a body.

use qel_model::{Arg, Atom, BuiltinCall, Literal, Table, Variable};

use super::model::{Model, View};
use super::{Cell, Error, Relation, cell};

/// The values of the variables that are bound so far, nulls included.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Binding<'q>(Vec<(&'q str, Cell)>);

impl<'q> Binding<'q> {
    pub(super) fn get(&self, variable: &Variable) -> Option<&Cell> {
        self.0.iter().find(|(name, _)| *name == variable.name()).map(|(_, value)| value)
    }

    /// The value of an argument. That of an unbound variable is null.
    pub(super) fn value(&self, arg: &Arg) -> Cell {
        match arg {
            Arg::Variable(variable) => self.get(variable).cloned().flatten(),
            Arg::Term(term) => cell(term),
            Arg::Any => None,
        }
    }

    /// Binds `variable` or, if it is bound, says whether it has that value. Null equals nothing.
    pub(super) fn unify(&mut self, variable: &'q Variable, value: &Cell) -> bool {
        match self.get(variable) {
            Some(known) => known.is_some() && known == value,
            None => {
                self.0.push((variable.name(), value.clone()));
                true
            }
        }
    }

    /// This binding, extended by each row that fits `atom`.
    fn join(&self, atom: &'q Atom, rows: &Relation) -> Vec<Self> {
        let known: Vec<_> = atom.args.iter().map(|arg| self.value(arg)).collect();
        let fits = |row: &&Vec<Cell>| known.iter().zip(*row).all(|(k, c)| k.is_none() || k == c);
        let extend = |row: &Vec<Cell>| {
            let mut extended = self.clone();
            let mut cells = atom.args.iter().zip(row);
            cells
                .all(|(arg, value)| arg.variable().is_none_or(|v| extended.unify(v, value)))
                .then_some(extended)
        };
        rows.iter().filter(fits).filter_map(extend).collect()
    }

    fn join_table(&self, table: &'q Table) -> Vec<Self> {
        let extend = |row: qel_model::Row<'_>| {
            let mut extended = self.clone();
            let mut cells = table.variables.iter().zip(row.cells());
            cells
                .all(|(variable, term)| extended.unify(variable, &term.map(|t| t.as_str().into())))
                .then_some(extended)
        };
        table.rows.rows().filter_map(extend).collect()
    }

    fn outer_join(&self, atom: &'q Atom, rows: &Relation) -> Vec<Self> {
        let matches = self.join(atom, rows);
        if !matches.is_empty() {
            return matches;
        }
        let mut padded = self.clone();
        for variable in atom.variables() {
            padded.unify(variable, &None);
        }
        vec![padded]
    }
}

impl Model<'_> {
    /// The distinct ways to extend `start` so that `body` holds.
    pub(super) fn matches<'q>(
        &self,
        body: &'q [Literal],
        start: Binding<'q>,
        view: View<'_>,
    ) -> Result<Vec<Binding<'q>>, Error> {
        let mut bindings = vec![start];
        let mut pending: Vec<_> = body.iter().collect();
        while let Some(sample) = bindings.first()
            && let Some(next) = (0..pending.len()).min_by_key(|&i| phase(pending[i], sample))
        {
            let literal = pending.remove(next);
            let mut extended = Vec::new();
            for binding in bindings {
                extended.extend(self.apply(literal, binding, view)?);
                if extended.len() > self.most_matches {
                    return Err(Error::TooLarge);
                }
            }
            bindings = extended;
        }
        bindings.sort();
        bindings.dedup();
        Ok(bindings)
    }

    fn apply<'q>(
        &self,
        literal: &'q Literal,
        binding: Binding<'q>,
        view: View<'_>,
    ) -> Result<Vec<Binding<'q>>, Error> {
        Ok(match literal {
            Literal::Atom(atom) => binding.join(atom, self.relation(&atom.signature(), view)),
            Literal::Table(table) => binding.join_table(table),
            Literal::Builtin(call) => Vec::from_iter(self.builtins.apply(call, binding)),
            Literal::Not(inner) => {
                let holds = view.ignore_negation
                    || self.matches(inner, binding.clone(), view.under_negation())?.is_empty();
                Vec::from_iter(holds.then_some(binding))
            }
            Literal::Optional(atom) => {
                self.require_defined(&atom.signature())?;
                binding.outer_join(atom, self.relation(&atom.signature(), view))
            }
            Literal::Condition(_) | Literal::Assign(..) => return Err(Error::Expression),
        })
    }
}

/// When a literal is solved. Within a phase, the written order holds.
fn phase(literal: &Literal, binding: &Binding<'_>) -> u8 {
    let ready = |call: &BuiltinCall| call.inputs().iter().all(|input| binding.get(input).is_some());
    match literal {
        Literal::Atom(_) | Literal::Table(_) => 0,
        Literal::Builtin(call) if ready(call) => 1,
        Literal::Builtin(_) => 2,
        Literal::Not(_) => 3,
        Literal::Optional(_) | Literal::Condition(_) | Literal::Assign(..) => 4,
    }
}
