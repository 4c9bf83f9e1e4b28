//! One scalar function of `spareval`.

use std::sync::OnceLock;

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{self, Term};
use qel_model::{Expression, Function, Variable};
use smallvec::SmallVec;
use spareval::QueryEvaluator;

use super::value::Value;
use crate::value::Terms;

pub(super) struct LibraryCall {
    function: Function,
    arity: usize,
    /// Made at the first use, since most calls never get here.
    lowered: OnceLock<Result<Box<Lowered>, String>>,
}

struct Lowered {
    /// The call, with `parameters` for its arguments.
    call: sparopt::algebra::Expression,
    parameters: Vec<oxrdf::Variable>,
    evaluator: QueryEvaluator,
}

impl LibraryCall {
    pub(super) fn new(function: Function, arity: usize) -> Self {
        Self { function, arity, lowered: OnceLock::new() }
    }

    /// Fails if SPARQL has no such function.
    pub(super) fn check(&self) -> Result<(), String> {
        self.lowered().as_ref().map(drop).map_err(String::clone)
    }

    /// The value, unless it is an error or the budget has no room for what the call could make.
    #[cold]
    pub(super) fn evaluate<'v>(
        &self,
        args: impl IntoIterator<Item = Value<'v>>,
        terms: &'v Terms<'v>,
    ) -> Option<Value<'v>> {
        let (lowered, budget) = (self.lowered().as_ref().ok()?, terms.budget);
        let args: SmallVec<[Value<'v>; 2]> = args.into_iter().collect();
        let sizes: SmallVec<[usize; 2]> =
            args.iter().map(|it| it.text(terms).map_or(0, str::len)).collect();
        budget.allows_text(self.function.bytes_held(&sizes)).then_some(())?;
        let args: SmallVec<[Term; 2]> =
            args.iter().map(|it| it.to_term(terms)).collect::<Option<_>>()?;
        let value = lowered
            .evaluator
            .evaluate_expression(&lowered.call, lowered.parameters.iter().zip(args))?;
        let Term::Literal(literal) = &value else {
            return Some(Value::Cell(terms.intern_term(&value)));
        };
        budget.limits().check_digits(literal.value()).map_err(|past| budget.fail(past)).ok()?;
        Some(match literal.datatype() {
            xsd::STRING => Value::Text(literal.value().to_owned().into(), None),
            _ => Value::Cell(terms.intern_term(literal)),
        })
    }

    fn lowered(&self) -> &Result<Box<Lowered>, String> {
        self.lowered.get_or_init(|| {
            let names = (0..self.arity).map(|position| format!("arg{position}"));
            let args = names.clone().map(|name| Expression::Variable(Variable::new(name)));
            let expression = Expression::Call(self.function.clone(), args.collect())
                .to_sparql(&mut |variable| oxrdf::Variable::new_unchecked(variable.name()))?;
            // `sparopt` converts only whole patterns, so the expression travels in one.
            let variable = oxrdf::Variable::new_unchecked("value");
            let carrier = spargebra::algebra::GraphPattern::Extend {
                inner: Box::default(),
                variable,
                expression,
            };
            match (&carrier).into() {
                sparopt::algebra::GraphPattern::Extend { expression: call, .. } => {
                    let parameters = names.map(oxrdf::Variable::new_unchecked).collect();
                    Ok(Box::new(Lowered { call, parameters, evaluator: QueryEvaluator::new() }))
                }
                other => Err(format!("an expression was read as {other:?}")),
            }
        })
    }
}
