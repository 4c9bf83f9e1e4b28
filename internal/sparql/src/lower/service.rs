//! `SERVICE`, as the call of a predicate whose rows come later.

use qel_model::{Atom, Rule};
use spargebra::Query as Sparql;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;

use super::Lowerer;
use super::block::{Binding, Block};
use crate::algebra::in_scope;
use crate::{Form, Output, Service};

impl Lowerer<'_> {
    pub(super) fn service(
        &mut self,
        name: &NamedNodePattern,
        inner: &GraphPattern,
        silent: bool,
    ) -> Block {
        let variables = in_scope(inner);
        let pattern =
            GraphPattern::Project { inner: Box::new(inner.clone()), variables: variables.clone() };
        let text =
            Sparql::Select { dataset: None, pattern: pattern.clone(), base_iri: None }.to_string();
        let mut lowerer = Lowerer::new(None, self.base, &[]);
        let selection = lowerer.selection(&pattern, true);
        let solutions = Block { bindings: selection.block.bindings.clone(), ..Block::default() };
        let (goal, shown) = selection.into_goal(variables.clone());
        let output = Output::first_columns(shown, &goal);
        let lowered = lowerer.finish(goal, Form::Rows, output);

        let (mut block, mut args) = (Block::default(), vec![self.variable("row")]);
        for name in variables.iter().map(|variable| variable.as_str()) {
            let binding = Binding {
                variable: self.variable(name),
                certain: !silent && solutions.is_certain(name),
            };
            args.push(binding.variable.clone());
            block.bindings.insert(name.to_owned(), binding);
        }
        if let NamedNodePattern::Variable(endpoint) = name {
            args.push(self.bind(&mut block, endpoint.as_str().to_owned()));
        }
        let predicate = self.names.predicate("service");
        self.rules.push(Rule::without_rows(predicate.clone(), args.len()));
        block.body.push(Atom::new(predicate.clone(), args).into());
        let endpoint =
            if let NamedNodePattern::NamedNode(iri) = name { Some(iri.clone()) } else { None };
        self.services.push(Service { endpoint, silent, text, lowered, predicate });
        let unit = self.unit();
        self.join(unit, block)
    }
}
