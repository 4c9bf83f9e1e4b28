//! SPARQL expressions, which `spareval` evaluates.

use qel_model::oxrdf::{self, Term};
use qel_model::{Diagnostic, EncodedTerm, Expression, Span, Variable};
use spareval::QueryEvaluator;

use crate::Error;

/// An expression whose inputs are given by position.
pub(crate) struct Compiled {
    evaluator: QueryEvaluator,
    expression: sparopt::algebra::Expression,
    variables: Vec<Variable>,
    /// What `expression` calls each of `variables`.
    names: Vec<oxrdf::Variable>,
}

impl Compiled {
    pub(crate) fn new(expression: &Expression) -> Result<Self, Error> {
        let name = |position: usize| oxrdf::Variable::new_unchecked(format!("v{position}"));
        let mut variables: Vec<_> = expression.variables().into_iter().cloned().collect();
        variables.sort();
        variables.dedup();
        let mut rename =
            |variable: &Variable| name(variables.partition_point(|other| other < variable));
        let expression = expression
            .to_sparql(&mut rename)
            .and_then(lower)
            .map_err(|cause| Error::Query(Diagnostic::new(cause, &Span::default())))?;
        let names = (0..variables.len()).map(name).collect();
        Ok(Self { evaluator: QueryEvaluator::new(), expression, variables, names })
    }

    /// The inputs, in the order that they are passed.
    pub(crate) fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The value, or `None` on an error.
    pub(crate) fn evaluate(&self, inputs: &[Option<EncodedTerm<'_>>]) -> Option<Term> {
        self.evaluator.evaluate_expression(&self.expression, self.bindings(inputs))
    }

    /// Whether the effective boolean value is true.
    pub(crate) fn holds(&self, inputs: &[Option<EncodedTerm<'_>>]) -> bool {
        self.evaluator
            .evaluate_effective_boolean_value_expression(&self.expression, self.bindings(inputs))
            == Some(true)
    }

    fn bindings(
        &self,
        inputs: &[Option<EncodedTerm<'_>>],
    ) -> impl Iterator<Item = (&oxrdf::Variable, Term)> {
        self.names
            .iter()
            .zip(inputs)
            .filter_map(|(name, input)| Some((name, input.as_ref()?.to_term())))
    }
}

/// `sparopt` converts only whole patterns, so the expression travels in one.
fn lower(
    expression: spargebra::algebra::Expression,
) -> Result<sparopt::algebra::Expression, String> {
    let variable = oxrdf::Variable::new_unchecked("value");
    let carrier =
        spargebra::algebra::GraphPattern::Extend { inner: Box::default(), variable, expression };
    match (&carrier).into() {
        sparopt::algebra::GraphPattern::Extend { expression, .. } => Ok(expression),
        other => Err(format!("an expression was read as {other:?}")),
    }
}
