//! `GROUP BY` and aggregates.
//!
//! QEL's aggregates skip what they cannot take, where in SPARQL one such value leaves the result
//! unbound. So a second aggregate counts those values. `SUM(?n)` becomes:
//!
//! ```text
//! group(sum(N), count(Misfit)) :- ..., Misfit := IF(COALESCE(ISNUMERIC(N), 0), Unbound, 0) .
//! ... :- group(Sum, Misfits), Total := IF(Misfits, Unbound, COALESCE(Sum, 0)) .
//! ```

use qel_model::oxrdf;
use qel_model::{
    Aggregate, AggregateFunction as Function, Atom, Expression, ExtendedAggregate, Literal, Output,
    Rule, Variable,
};
use spargebra::algebra::{AggregateExpression, AggregateFunction as Sparql, GraphPattern};

use super::block::{Binding, Block, is_context};
use super::expression::or_unbound_marker;
use super::{Lowerer, number, unbound};

/// A grouping rule in the making.
struct Grouping {
    inner: Block,
    head: Vec<Output>,
    extended: Vec<(usize, ExtendedAggregate)>,
    /// The variables of the rule's call, one for each argument of `head`.
    call: Vec<Variable>,
    /// Whether the call is starred, for the one group that each graph or outer solution has even without a match.
    is_starred: bool,
}

impl Lowerer<'_> {
    pub(super) fn group(
        &mut self,
        inner: &GraphPattern,
        keys: &[oxrdf::Variable],
        aggregates: &[(oxrdf::Variable, AggregateExpression)],
    ) -> Block {
        let mut inner = self.counting(true, |this| this.pattern(inner));
        self.free.extend(inner.bindings.keys().cloned());
        let mut block = Block::default();
        block.bindings.extend(
            inner
                .bindings
                .iter()
                .filter(|(name, _)| is_context(name))
                .map(|(name, it)| (name.clone(), it.clone())),
        );
        let is_starred = keys.is_empty() && !block.bindings.is_empty();
        for name in keys.iter().map(oxrdf::Variable::as_str) {
            let binding = inner
                .bindings
                .get(name)
                .cloned()
                .unwrap_or_else(|| self.assign(&mut inner, name, unbound()));
            block.bindings.insert(name.to_owned(), binding);
        }
        if is_starred {
            let unit = self.unit();
            block = self.join(block, unit);
        }
        let call = if is_starred { block.context() } else { block.named() };
        let own_key = |variable: &Variable| {
            let name = block
                .bindings
                .iter()
                .find(|(name, it)| it.variable == *variable && (is_context(name) || !is_starred));
            name.and_then(|(name, _)| inner.bindings.get(name))
                .map_or(variable, |it| &it.variable)
                .clone()
                .into()
        };
        let head = call.iter().map(own_key).collect();
        let mut grouping = Grouping { inner, head, extended: Vec::new(), call, is_starred };
        let first_assignment = block.body.len();
        for (name, aggregate) in aggregates {
            let binding = self.aggregate(&mut grouping, aggregate, &mut block);
            block.bindings.insert(name.as_str().to_owned(), binding);
        }
        if keys.is_empty() && aggregates.is_empty() {
            self.count_solutions(&mut grouping);
        }
        let mut rule = Rule::new(self.names.predicate("group"), grouping.head, grouping.inner.body);
        rule.extended_aggregates = grouping.extended;
        let call = Atom::new(rule.predicate.clone(), grouping.call);
        self.rules.push(rule);
        block.body.insert(
            first_assignment,
            if is_starred { Literal::Optional(call) } else { call.into() },
        );
        block
    }

    /// The binding in `outer` for the value of `aggregate`.
    fn aggregate(
        &mut self,
        grouping: &mut Grouping,
        aggregate: &AggregateExpression,
        outer: &mut Block,
    ) -> Binding {
        let zero = || Expression::Term(number(0));
        let (result, of_nothing, fits) = match aggregate {
            AggregateExpression::CountSolutions { distinct: false } => {
                (self.count_solutions(grouping), zero(), None)
            }
            AggregateExpression::CountSolutions { distinct: true } => {
                let named = grouping
                    .inner
                    .bindings
                    .iter()
                    .filter(|(name, _)| !name.starts_with(super::block::UNNAMED));
                let cells = named.map(|(_, binding)| or_unbound_marker(binding.value()));
                let solution = Expression::keyword("BNODE", [text("")].into_iter().chain(cells));
                (self.column(grouping, Function::CountDistinct, solution), zero(), None)
            }
            AggregateExpression::FunctionCall { name, expr, distinct } => {
                let value = self.expression(expr, &mut grouping.inner);
                self.function(grouping, name, value, *distinct)
            }
        };
        let is_never_null = result.certain && !grouping.is_starred;
        let mut value = match is_never_null || of_nothing == unbound() {
            true => result.value(),
            false => Expression::keyword("COALESCE", [result.value(), of_nothing]),
        };
        if let Some(fits) = fits {
            let misfits = self.column(
                grouping,
                Function::Count,
                Expression::keyword("IF", [fits, unbound(), zero()]),
            );
            let any = if grouping.is_starred {
                Expression::keyword("COALESCE", [misfits.value(), zero()])
            } else {
                misfits.value()
            };
            value = Expression::keyword("IF", [any, unbound(), value]);
        }
        if value == result.value() {
            Binding { certain: is_never_null, ..result }
        } else {
            self.assign(outer, "total", value)
        }
    }

    /// Adds a function of `value`. Returns its result, its result for no values, and the test that all values must pass.
    fn function(
        &mut self,
        grouping: &mut Grouping,
        name: &Sparql,
        value: Expression,
        distinct: bool,
    ) -> (Binding, Expression, Option<Expression>) {
        let is_certain =
            grouping.inner.bindings.values().any(|it| it.certain && it.value() == value);
        let has_keys =
            !grouping.call.is_empty() && grouping.head.first().is_some_and(|it| !it.is_aggregate());
        let value = match value {
            Expression::Call(..) => self.assign(&mut grouping.inner, "value", value).value(),
            plain => plain,
        };
        let zero = Expression::Term(number(0));
        let holds = |test: &str| {
            Expression::keyword(
                "COALESCE",
                [Expression::keyword(test, [value.clone()]), zero.clone()],
            )
        };
        let is_bound = (!is_certain && matches!(value, Expression::Variable(_)))
            .then(|| Expression::keyword("BOUND", [value.clone()]));
        let (function, extended, of_nothing, fits) = match (name, distinct) {
            (Sparql::Count, false) => (Function::Count, None, zero, None),
            (Sparql::Count, true) => (Function::CountDistinct, None, zero, None),
            (Sparql::Sample, _) => (Function::Min, None, unbound(), None),
            (Sparql::Min, _) => (Function::Min, None, unbound(), is_bound),
            (Sparql::Max, _) => (Function::Max, None, unbound(), is_bound),
            (Sparql::Sum, false) => (Function::Sum, None, zero.clone(), Some(holds("ISNUMERIC"))),
            (Sparql::Avg, false) => (Function::Avg, None, zero.clone(), Some(holds("ISNUMERIC"))),
            (Sparql::Sum, true) => (
                Function::Count,
                Some(ExtendedAggregate::SumDistinct),
                zero.clone(),
                Some(holds("ISNUMERIC")),
            ),
            (Sparql::Avg, true) => (
                Function::Count,
                Some(ExtendedAggregate::AvgDistinct),
                zero.clone(),
                Some(holds("ISNUMERIC")),
            ),
            (Sparql::GroupConcat { separator }, _) => {
                let separator = separator.clone().unwrap_or_else(|| " ".to_owned());
                let is_blank = Expression::keyword("ISBLANK", [value.clone()]);
                let has_text =
                    Expression::keyword("COALESCE", [Expression::keyword("!", [is_blank]), zero]);
                (
                    Function::Count,
                    Some(ExtendedAggregate::GroupConcat { separator, distinct }),
                    text(""),
                    Some(has_text),
                )
            }
            (Sparql::Custom(iri), _) => {
                self.unknown_function.get_or_insert_with(|| (iri.clone(), 1));
                (Function::Count, None, zero, None)
            }
        };
        let is_extended = extended.is_some();
        grouping.extended.extend(extended.map(|function| (grouping.head.len(), function)));
        let mut result = self.column(grouping, function, value);
        let is_extreme = matches!(function, Function::Min | Function::Max);
        result.certain = (result.certain && !is_extended) || (is_extreme && is_certain && has_keys);
        (result, of_nothing, fits)
    }

    fn count_solutions(&mut self, grouping: &mut Grouping) -> Binding {
        let always_bound = grouping.inner.bindings.values().find(|binding| binding.certain);
        let value = always_bound.map_or(Expression::Term(number(1)), Binding::value);
        self.column(grouping, Function::Count, value)
    }

    /// Adds `function(value)` to the head.
    fn column(
        &mut self,
        grouping: &mut Grouping,
        function: Function,
        value: Expression,
    ) -> Binding {
        let variable = self.assign(&mut grouping.inner, "value", value).variable;
        grouping.head.push(Output::Aggregate(Aggregate { function, variable }));
        let result = self.variable("result");
        grouping.call.push(result.clone());
        Binding {
            variable: result,
            certain: matches!(function, Function::Count | Function::CountDistinct),
        }
    }
}

fn text(text: &str) -> Expression {
    Expression::Term(oxrdf::Literal::from(text).into())
}
