//! The goal of each query form.

use qel_model::oxrdf;
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Column, Goal, NodeType, OrderKey, Output, Rule, Variable,
};
use qel_rules::visible_variables;
use spargebra::algebra::GraphPattern;

use super::Lowerer;
use super::block::Block;
use super::select::Selection;
use crate::algebra::in_scope;
use crate::output::TRIPLE_COLUMNS;

impl Lowerer<'_> {
    /// The goal with the variables of `pattern` that `is_wanted` accepts, and their number. Any
    /// further columns hold sort keys.
    pub(crate) fn select(
        &mut self,
        pattern: &GraphPattern,
        is_wanted: impl Fn(&oxrdf::Variable) -> bool,
    ) -> (Goal, usize) {
        self.selection(pattern, true).into_goal(in_scope(pattern).into_iter().filter(is_wanted))
    }

    pub(crate) fn ask(&mut self, pattern: &GraphPattern) -> Goal {
        self.counts = false;
        Goal::new(Vec::new(), self.pattern(pattern).body)
    }

    /// The triples of each resource, and of the blank nodes that they lead to.
    pub(crate) fn describe(&mut self, pattern: &GraphPattern) -> Goal {
        self.counts = false;
        let block = self.pattern(pattern);
        let described = self.names.predicate("described");
        let solutions = if block.bindings.len() > 1 { self.seal(block, "solution") } else { block };
        let start = |resource| Rule::new(described.clone(), [resource], solutions.body.clone());
        self.rules.extend(solutions.named().into_iter().map(start));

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
        let column = |(name, variable): (&str, Variable)| Column {
            name: name.to_owned(),
            value: variable.into(),
        };
        Goal::new(TRIPLE_COLUMNS.into_iter().zip(triple).map(column).collect(), about.body)
    }
}

impl Selection {
    /// The goal with a column for each of `variables`, and their number.
    pub(super) fn into_goal(
        self,
        variables: impl IntoIterator<Item = oxrdf::Variable>,
    ) -> (Goal, usize) {
        let Selection { block, is_distinct, offset, limit } = self;
        let column = |variable: oxrdf::Variable| Column {
            value: block
                .bindings
                .get(variable.as_str())
                .map_or(Output::Null, |it| it.variable.clone().into()),
            name: variable.into_string(),
        };
        let mut columns: Vec<_> = variables.into_iter().map(column).collect();
        let (shown, mut order) = (columns.len(), Vec::new());
        for key in &block.order {
            let known = columns.iter().position(|it| it.value.variable() == Some(&key.variable));
            order.push(OrderKey {
                column: known.unwrap_or(columns.len()),
                descending: key.descending,
            });
            let name = format!("sort key {}", order.len());
            columns.extend(
                known.is_none().then(|| Column { name, value: key.variable.clone().into() }),
            );
        }
        let mut goal = Goal::new(columns, block.body);
        let is_returned =
            |variable: &Variable| goal.outputs().any(|it| it.variable() == Some(variable));
        goal.keep_duplicates =
            !is_distinct && !visible_variables(&goal.body).iter().all(is_returned);
        (goal.order, goal.offset, goal.limit) = (order, offset, limit);
        (goal, shown)
    }
}
