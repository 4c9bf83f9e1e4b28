//! An expression on its own, for a store that calls it as a function.

use qel_backend::Context;
use qel_model::oxrdf::Term;
use qel_model::{Arg, EncodedTerm, Expression, Variable};

use super::Compiled;
use crate::budget::Budget;
use crate::rows::Id;
use crate::value::Terms;
use crate::{Error, Store};

/// A SPARQL expression, with exactly the meaning that it has in an [`Evaluation`](crate::Evaluation).
pub struct Formula {
    compiled: Compiled,
    variables: Vec<Variable>,
    /// Their slots follow those of the variables.
    constants: Vec<Term>,
    context: Context,
    no_terms: Store,
}

impl Formula {
    /// Compiles `expression`, to be evaluated within the limits of `context`.
    ///
    /// # Errors
    /// When it calls a function that SPARQL lacks, or is past a limit.
    pub fn new(expression: &Expression, context: &Context) -> Result<Self, Error> {
        let mut variables: Vec<_> = expression.variables().into_iter().cloned().collect();
        variables.sort();
        variables.dedup();
        let mut constants = Vec::new();
        let compiled = Compiled::new(expression, &Budget::new(context, None, 1), &mut |arg| {
            if let Arg::Term(term) = arg {
                constants.push(term);
                return variables.len() + constants.len() - 1;
            }
            variables.partition_point(|other| Some(other) < arg.variable())
        })?;
        Ok(Self {
            compiled,
            variables,
            constants,
            context: context.clone(),
            no_terms: Store::default(),
        })
    }

    /// The variables, in the order in which their values are passed.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The value for `inputs`, or `None` where SPARQL has an error.
    ///
    /// # Errors
    /// When the work is past a limit.
    pub fn evaluate(&self, inputs: &[Option<EncodedTerm<'_>>]) -> Result<Option<Term>, Error> {
        self.with_row(inputs, |slots, terms| {
            terms.get(self.compiled.evaluate(slots, terms)).map(EncodedTerm::to_term)
        })
    }

    /// Whether the effective boolean value for `inputs` is true.
    ///
    /// # Errors
    /// When the work is past a limit.
    pub fn holds(&self, inputs: &[Option<EncodedTerm<'_>>]) -> Result<bool, Error> {
        self.with_row(inputs, |slots, terms| self.compiled.holds(slots, terms))
    }

    fn with_row<T>(
        &self,
        inputs: &[Option<EncodedTerm<'_>>],
        work: impl FnOnce(&[Id], &Terms<'_>) -> T,
    ) -> Result<T, Error> {
        let budget = Budget::new(&self.context, None, 1);
        let terms = Terms::new(&self.no_terms, &budget);
        let variables = (0..self.variables.len())
            .map(|at| terms.intern_cell(inputs.get(at).copied().flatten()));
        let slots: Vec<_> =
            variables.chain(self.constants.iter().map(|it| terms.intern_term(it))).collect();
        let value = work(&slots, &terms);
        budget.verdict().map(|()| value)
    }
}
