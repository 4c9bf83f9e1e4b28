//! The goal of each query form.

use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Column, Goal, NodeType, OrderKey, Output, Query, Rule,
    Variable,
};
use qel_rules::visible_variables;
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};

use super::block::{Block, UNNAMED};
use super::{Lowerer, TRIPLE_COLUMNS};

impl Lowerer<'_> {
    /// The whole of a `SELECT`.
    pub(crate) fn select(mut self, pattern: &GraphPattern) -> Option<Query> {
        let (pattern, offset, limit) = match pattern {
            GraphPattern::Slice { inner, start, length } => (&**inner, *start, *length),
            _ => (pattern, 0, None),
        };
        let (pattern, counts) = match pattern {
            GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => (&**inner, false),
            _ => (pattern, true),
        };
        let GraphPattern::Project { inner, variables } = pattern else { return None };
        let (pattern, keys) = match &**inner {
            GraphPattern::OrderBy { inner, expression } => (&**inner, &expression[..]),
            pattern => (pattern, &[][..]),
        };
        self.counts = counts;
        let block = self.pattern(pattern)?;
        let order_key = |key: &OrderExpression| {
            let (OrderExpression::Asc(Expression::Variable(name))
            | OrderExpression::Desc(Expression::Variable(name))) = key
            else {
                return None;
            };
            // By variable, because `ORDER BY COUNT(?x)` has another name for it than the column has.
            let variable = |name: &str| block.bindings.get(name).map(|binding| &binding.variable);
            let column = variables
                .iter()
                .position(|column| variable(column.as_str()) == variable(name.as_str()))?;
            Some(OrderKey { column, descending: matches!(key, OrderExpression::Desc(_)) })
        };
        let order = keys.iter().map(order_key).collect::<Option<_>>()?;
        let mut goal = self
            .goal(variables.iter().map(|variable| variable.as_str().to_owned()).collect(), block);
        (goal.order, goal.offset, goal.limit) =
            (order, offset as u64, limit.map(|limit| limit as u64));
        Some(Query::new(self.rules, goal))
    }

    /// The whole of an `ASK`.
    pub(crate) fn ask(mut self, pattern: &GraphPattern) -> Option<Query> {
        self.counts = false;
        let block = self.pattern(pattern)?;
        let goal = self.goal(Vec::new(), block);
        Some(Query::new(self.rules, goal))
    }

    /// The whole of a `DESCRIBE`: the triples of each resource, and of the blank nodes that they lead to.
    pub(crate) fn describe(mut self, pattern: &GraphPattern) -> Option<Query> {
        self.counts = false;
        let block = self.pattern(pattern)?;
        (!block.bindings.is_empty()).then_some(())?;
        let solutions = self.seal(block, "solution");
        let described = self.names.predicate("described");
        self.rules.extend(
            solutions
                .named()
                .into_iter()
                .map(|resource| Rule::new(described.clone(), [resource], solutions.body.clone())),
        );

        let triple = ["S", "P", "O"].map(Variable::new);
        let [subject, _, object] = triple.clone();
        let mut about = Block {
            body: vec![Atom::new(described.clone(), [subject]).into()],
            ..Block::default()
        };
        self.add_triple(&mut about, triple.clone().map(Arg::from));
        let is_blank =
            BuiltinCall::new(Builtin::NodeType, object.clone(), NodeType::AnonymousResource.iri());
        self.rules.push(Rule::new(
            described,
            [object],
            [about.body.clone(), vec![is_blank.into()]].concat(),
        ));
        let columns = TRIPLE_COLUMNS
            .into_iter()
            .zip(triple)
            .map(|(name, variable)| Column { name: name.to_owned(), value: variable.into() });
        Some(Query::new(self.rules, Goal::new(columns.collect(), about.body)))
    }

    /// The solutions of a pattern, with a column for each variable in its scope.
    pub(crate) fn solutions(mut self, pattern: &GraphPattern) -> Option<Query> {
        if matches!(pattern, GraphPattern::Slice { .. }) {
            return self.select(pattern);
        }
        let block = self.pattern(pattern)?;
        let goal = self.goal(
            block.bindings.keys().filter(|name| !name.starts_with(UNNAMED)).cloned().collect(),
            block,
        );
        Some(Query::new(self.rules, goal))
    }

    fn goal(&self, names: Vec<String>, block: Block) -> Goal {
        let column = |name: String| Column {
            value: block
                .bindings
                .get(&name)
                .map_or(Output::Null, |binding| binding.variable.clone().into()),
            name,
        };
        let mut goal = Goal::new(names.into_iter().map(column).collect(), block.body);
        let is_shown =
            |variable: &Variable| goal.outputs().any(|output| output.variable() == Some(variable));
        goal.keep_duplicates = self.counts && !visible_variables(&goal.body).iter().all(is_shown);
        goal
    }
}
