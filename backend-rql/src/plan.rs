//! An RQL query, with what turns its tuples back into the rows of the QEL query.

use qel_backend::model::value::{LikePattern, Value};
use qel_backend::model::{Builtin, EncodedTerm};
use qel_backend::{Result, Translation};

use crate::dialect::Dialect;

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) dialect: Dialect,
    pub(crate) text: String,
    pub(crate) branches: Vec<Select>,
}

impl Plan {
    pub(crate) fn translation(self) -> Translation {
        Translation::new("rql", self.text)
    }
}

/// One `SELECT`. Its tuples hold a value for each column, then a collection for each optional.
#[derive(Debug, Default)]
pub(crate) struct Select {
    /// The selected variables, as RQL spells them.
    pub(crate) columns: Vec<String>,
    /// For each starred literal, its branches.
    pub(crate) optionals: Vec<Vec<Select>>,
    pub(crate) paths: Vec<String>,
    pub(crate) conditions: Vec<String>,
    pub(crate) checks: Vec<Check>,
    /// Where each cell of a row comes from.
    pub(crate) head: Vec<Cell>,
}

#[derive(Debug, Clone)]
pub(crate) enum Cell {
    Column(usize),
    /// A cell of an optional's row.
    Optional {
        optional: usize,
        column: usize,
    },
    /// An encoded term.
    Constant(String),
}

/// A condition that a tuple must meet as QEL defines it, whatever the interpreter made of it.
#[derive(Debug)]
pub(crate) struct Check {
    /// `None` asks for the same term.
    pub(crate) builtin: Option<Builtin>,
    pub(crate) operands: [Cell; 2],
    pub(crate) negated: bool,
}

/// One member of a select's result.
#[derive(Debug, Default)]
pub(crate) struct Tuple {
    /// An encoded term for each column.
    pub(crate) values: Vec<String>,
    /// For each optional and each of its branches, the tuples.
    pub(crate) optionals: Vec<Vec<Vec<Tuple>>>,
}

/// Encoded terms, with `None` for null.
pub(crate) type Row<'a> = Vec<Option<&'a str>>;

impl Select {
    /// Emits the rows that `tuple` stands for: one for each combination of its optionals' rows.
    pub(crate) fn expand<'a>(
        &'a self,
        tuple: &'a Tuple,
        emit: &mut dyn FnMut(Row<'a>) -> Result<()>,
    ) -> Result<()> {
        if !self.checks.iter().all(|check| check.holds(tuple)) {
            return Ok(());
        }
        let mut optionals = Vec::new();
        for (branches, bags) in self.optionals.iter().zip(&tuple.optionals) {
            let mut rows = Vec::new();
            for (branch, bag) in branches.iter().zip(bags) {
                for tuple in bag {
                    branch.expand(tuple, &mut |row| {
                        rows.push(row);
                        Ok(())
                    })?;
                }
            }
            optionals.push(rows);
        }
        let mut choice = vec![0; optionals.len()];
        loop {
            let cell = |cell: &'a Cell| match *cell {
                Cell::Optional { optional, column } => {
                    optionals[optional].get(choice[optional]).and_then(|row| row[column])
                }
                _ => cell.value(tuple),
            };
            emit(self.head.iter().map(cell).collect())?;
            let has_more = |index: &usize| choice[*index] + 1 < optionals[*index].len();
            let Some(index) = (0..choice.len()).rfind(has_more) else { return Ok(()) };
            choice[index] += 1;
            choice[index + 1..].fill(0);
        }
    }
}

impl Cell {
    fn value<'a>(&'a self, tuple: &'a Tuple) -> Option<&'a str> {
        match self {
            Self::Column(column) => tuple.values.get(*column).map(String::as_str),
            Self::Constant(term) => Some(term),
            Self::Optional { .. } => None,
        }
    }
}

impl Check {
    fn holds(&self, tuple: &Tuple) -> bool {
        let term = |cell| Cell::value(cell, tuple).map(EncodedTerm::new_unchecked);
        let [Some(left), Some(right)] = self.operands.each_ref().map(term) else { return false };
        let holds = match self.builtin {
            None => left == right,
            Some(Builtin::Like) => {
                let texts = left.text().zip(right.text().filter(|_| right.is_literal()));
                texts.is_some_and(|(text, pattern)| LikePattern::new(pattern).matches(text))
            }
            Some(comparison) => Value::new(left).satisfies(comparison, &Value::new(right)),
        };
        holds != self.negated
    }
}
