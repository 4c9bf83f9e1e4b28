//! Reads the literals of bodies, and the expressions in them.

use qel_model::oxrdf::vocab::rdf;
use qel_model::{
    Aggregate, AggregateFunction, Arg, Arithmetic, Atom, Limit, Literal, Operand, Output,
    Predicate, vocab,
};

use super::Result;
use super::graph::{self, Node};
use super::terms::Reader;
use crate::words::{self, Callee};

/// The properties that list a body, in both vocabularies.
pub(super) const BODY: [&str; 4] = ["literal", "outerJoinLiteral", "hasQueryLiteral", "hasBody"];

/// The values of `qel:function` in a comparison.
pub(super) const OPERATORS: [(&str, Arithmetic); 4] = [
    ("add", Arithmetic::Add),
    ("subtract", Arithmetic::Subtract),
    ("multiply", Arithmetic::Multiply),
    ("divide", Arithmetic::Divide),
];

/// The values of `qel:function` in a head.
pub(super) const AGGREGATES: [(&str, AggregateFunction); 6] = [
    ("count", AggregateFunction::Count),
    ("countDistinct", AggregateFunction::CountDistinct),
    ("sum", AggregateFunction::Sum),
    ("avg", AggregateFunction::Avg),
    ("min", AggregateFunction::Min),
    ("max", AggregateFunction::Max),
];

impl<'a> Reader<'a> {
    /// The literals that a query, rule or conjunction lists, in document order.
    pub(super) fn body(&self, node: Node<'a>, depth: usize) -> Result<Vec<Literal>> {
        let mut body = Vec::new();
        for statement in node.statements() {
            let Some(word) = statement.word().filter(|word| BODY.contains(word)) else { continue };
            let listed = self.graph.object(statement);
            listed.span().check(Limit::Clause, body.len() + 1)?;
            body.push(match (self.literal(listed, depth)?, word) {
                (Literal::Atom(atom), "outerJoinLiteral") => Literal::Optional(atom),
                (Literal::Builtin(call), "outerJoinLiteral") => {
                    return Err(words::starred_builtin(call.builtin, listed.span()));
                }
                (_, "outerJoinLiteral") => return Err(words::starred_negation(listed.span())),
                (literal, _) => literal,
            });
        }
        Ok(body)
    }

    /// The predicate and arguments of a literal or a head, in either of their two shapes.
    pub(super) fn call(&self, node: Node<'a>) -> Result<(Callee, Vec<Node<'a>>)> {
        let parts = [rdf::SUBJECT, rdf::PREDICATE, rdf::OBJECT];
        if node.statements().any(|statement| parts.contains(&statement.property.as_ref())) {
            node.only(&["negated"])?;
            let [subject, property, object] = parts.map(|part| node.rdf(part));
            let (subject, property, object) = (subject?, property?, object?);
            // The original software wrote any call that it did not know, such as `qel:nodetype`, this way.
            if property.iri().is_some_and(|iri| iri.as_str().starts_with(vocab::QEL))
                && let callee @ (Callee::Builtin(_) | Callee::Predicate(Predicate::Member)) =
                    self.callee(property, 2)?
            {
                return Ok((callee, vec![subject, object]));
            }
            return Ok((Callee::Predicate(Predicate::Triple), vec![subject, property, object]));
        }
        node.only(&["predicate", "arguments", "negated"])?;
        let predicate = node.required(&["predicate"])?;
        let args = node.required(&["arguments"])?.sequence()?;
        Ok((self.callee(predicate, args.len())?, args))
    }

    /// An argument of a head.
    pub(super) fn output(&self, node: Node<'a>) -> Result<Output> {
        if !node.is_a("Expression") {
            return Ok(Output::Arg(self.arg(node)?));
        }
        let (function, [argument]) = expression(node, &AGGREGATES)?;
        match self.arg(argument)? {
            Arg::Variable(variable) => Ok(Output::Aggregate(Aggregate { function, variable })),
            _ => Err(node.error("an aggregate takes a variable")),
        }
    }

    pub(super) fn literal(&self, node: Node<'a>, depth: usize) -> Result<Literal> {
        self.visit(node, depth)?;
        let is_negated = node.flag("negated")?;
        if node.is_a("Conjunction") {
            node.only(&[&BODY[..], &["negated"]].concat())?;
            if !is_negated {
                return Err(node.error("a `qel:Conjunction` must be negated"));
            }
            return Ok(Literal::Not(self.body(node, depth + 1)?));
        }
        let (callee, args) = self.call(node)?;
        let (args, span) = (args.into_iter(), node.span().clone());
        let literal = match callee {
            Callee::Builtin(builtin) => {
                let operands = args.map(|arg| self.operand(arg, 0)).collect::<Result<_>>()?;
                words::builtin_call(builtin, operands, span)?
            }
            Callee::Predicate(predicate) => {
                let args: Vec<_> = args.map(|arg| self.arg(arg)).collect::<Result<_>>()?;
                Atom::new(predicate, args).at(span).into()
            }
        };
        Ok(if is_negated { Literal::Not(vec![literal]) } else { literal })
    }

    fn operand(&self, node: Node<'a>, depth: usize) -> Result<Operand> {
        self.visit(node, depth)?;
        if !node.is_a("Expression") {
            return Ok(Operand::Arg(self.arg(node)?));
        }
        let (operator, [left, right]) = expression(node, &OPERATORS)?;
        let (left, right) = (self.operand(left, depth + 1)?, self.operand(right, depth + 1)?);
        Ok(Operand::Arithmetic(operator, Box::new(left), Box::new(right)))
    }
}

/// The function of a `qel:Expression`, which must be among `known`, and its `N` arguments.
fn expression<'a, T: Copy, const N: usize>(
    node: Node<'a>,
    known: &[(&str, T)],
) -> Result<(T, [Node<'a>; N])> {
    node.only(&["function", "arguments"])?;
    let written = node.required(&["function"])?;
    let word = written.iri().and_then(|iri| graph::word(iri.as_str()));
    let &(name, function) =
        known.iter().find(|(name, _)| Some(*name) == word).ok_or_else(|| {
            let names: Vec<_> = known.iter().map(|(name, _)| format!("qel:{name}")).collect();
            node.error(format!("{} is not a function that can stand here", written.name()))
                .with_hint(format!("use one of {}", names.join(", ")))
        })?;
    let args = node.required(&["arguments"])?.sequence()?.try_into();
    Ok((
        function,
        args.map_err(|_| node.error(format!("the arguments of `qel:{name}` must number {N}")))?,
    ))
}
