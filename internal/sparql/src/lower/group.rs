//! `GROUP BY` and aggregates.

use qel_model::oxrdf;
use qel_model::{
    Aggregate, AggregateFunction as Function, Atom, Expression, Output, Rule, Variable,
};
use spargebra::algebra::{AggregateExpression, AggregateFunction as Sparql, GraphPattern};

use super::block::{Binding, Block};
use super::{Lowerer, number};

/// A grouping rule in the making.
struct Grouping {
    inner: Block,
    head: Vec<Output>,
    /// The variables of the rule's call, one for each argument of `head`.
    call: Vec<Variable>,
}

impl Lowerer<'_> {
    pub(super) fn group(
        &mut self,
        inner: &GraphPattern,
        keys: &[oxrdf::Variable],
        aggregates: &[(oxrdf::Variable, AggregateExpression)],
    ) -> Option<Block> {
        let inner = self.counting(true, |this| this.pattern(inner))?;
        self.free.extend(inner.bindings.keys().cloned());
        let mut block = Block::default();
        for key in keys {
            block
                .bindings
                .insert(key.as_str().to_owned(), inner.bindings.get(key.as_str())?.clone());
        }
        let call = block.named();
        let mut grouping =
            Grouping { inner, head: call.iter().cloned().map(Output::from).collect(), call };
        for (name, aggregate) in aggregates {
            let binding = self.aggregate(&mut grouping, aggregate, &mut block)?;
            block.bindings.insert(name.as_str().to_owned(), binding);
        }
        let predicate = self.names.predicate("group");
        self.rules.push(Rule::new(predicate.clone(), grouping.head, grouping.inner.body));
        block.body.insert(0, Atom::new(predicate, grouping.call).into());
        Some(block)
    }

    /// The binding in `outer` for the value of `aggregate`.
    fn aggregate(
        &mut self,
        grouping: &mut Grouping,
        aggregate: &AggregateExpression,
        outer: &mut Block,
    ) -> Option<Binding> {
        let (name, expr, distinct) = match aggregate {
            AggregateExpression::FunctionCall { name, expr, distinct } => (name, expr, *distinct),
            AggregateExpression::CountSolutions { distinct: true } => return None,
            AggregateExpression::CountSolutions { distinct: false } => {
                let always_bound = grouping
                    .inner
                    .bindings
                    .values()
                    .find(|binding| binding.certain)
                    .map_or(Expression::Term(number(1)), Binding::value);
                return Some(self.column(grouping, Function::Count, always_bound));
            }
        };
        let value = self.expression(expr, &grouping.inner)?;
        let is_certain = grouping
            .inner
            .bindings
            .values()
            .any(|binding| binding.certain && binding.value() == value);
        let function = match (name, distinct) {
            (Sparql::Count, false) => Function::Count,
            (Sparql::Count, true) => Function::CountDistinct,
            (Sparql::Min | Sparql::Sample, _) if is_certain => Function::Min,
            (Sparql::Max, _) if is_certain => Function::Max,
            (Sparql::Sum, false) => Function::Sum,
            (Sparql::Avg, false) => Function::Avg,
            _ => return None,
        };
        let result = self.column(grouping, function, value.clone());
        if !matches!(function, Function::Sum | Function::Avg) {
            return Some(result);
        }
        // QEL skips what is not a number. In SPARQL one such value leaves the result unbound.
        let (error, zero) =
            (Expression::Variable(self.variable("unbound")), Expression::Term(number(0)));
        let is_number = Expression::keyword(
            "COALESCE",
            [Expression::keyword("ISNUMERIC", [value]), zero.clone()],
        );
        let strays = self.column(
            grouping,
            Function::Count,
            Expression::keyword("IF", [is_number, error.clone(), zero.clone()]),
        );
        let total = Expression::keyword(
            "IF",
            [strays.value(), error, Expression::keyword("COALESCE", [result.value(), zero])],
        );
        Some(self.assign(outer, "total", total))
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
