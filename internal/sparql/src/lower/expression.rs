//! Expressions, with an outer join for each `EXISTS` in them.
//!
//! ```text
//! ?r a ex:Review BIND(EXISTS { ?r ex:rating ?x } AS ?rated)
//!
//! exists(R, true) :- ex:rating(R, X) .
//! ... :- rdf:type(R, ex:Review), exists*(R, Found), Rated := BOUND(Found) .
//! ```

use qel_model::oxrdf::{self, Term};
use qel_model::{Arg, Expression, Function, Literal, Output, Variable, vocab};
use spargebra::algebra::{Expression as Sparql, GraphPattern};

use super::block::Block;
use super::{Lowerer, unbound};

/// The deepest expression that goes into the model, whose users recurse on ordinary stacks. What
/// lies deeper is assigned to a variable first.
const DEEPEST: usize = 32;

impl Lowerer<'_> {
    /// `expression` over the variables of `block`, to which it may add literals. Any other variable is unbound.
    pub(super) fn expression(&mut self, expression: &Sparql, block: &mut Block) -> Expression {
        // Each `EXISTS` stands for a name that no query can spell.
        let mut flags = Vec::new();
        let mut expression = Expression::from_sparql_with(expression, &mut |pattern| {
            flags.push(self.found(block, pattern));
            Expression::keyword(
                "BOUND",
                [Expression::Variable(Variable::new(format!("#{}", flags.len() - 1)))],
            )
        });
        self.resolve(&mut expression, block, &flags, 0);
        expression
    }

    /// A variable that is bound in the solutions of `block` for which `pattern` has one.
    fn found(&mut self, block: &mut Block, pattern: &GraphPattern) -> Variable {
        let (mut call, flag) = (self.exists(block, pattern), self.variable("found"));
        let rule = self.rules.iter_mut().rfind(|rule| rule.predicate == call.predicate);
        rule.into_iter().for_each(|rule| rule.head.push(Output::from(oxrdf::Literal::from(true))));
        call.args.push(Arg::from(flag.clone()));
        block.body.push(Literal::Optional(call));
        flag
    }

    fn resolve(
        &mut self,
        expression: &mut Expression,
        block: &mut Block,
        flags: &[Variable],
        depth: usize,
    ) {
        match expression {
            Expression::Term(_) => {}
            Expression::Variable(variable) => {
                let name = variable.name().to_owned();
                let flag = name
                    .strip_prefix('#')
                    .and_then(|number| flags.get(number.parse::<usize>().ok()?));
                let known = flag.or(block.bindings.get(&name).map(|binding| &binding.variable));
                *variable = known.cloned().unwrap_or_else(|| self.variable("unbound"));
                self.free.extend((!block.is_certain(&name)).then_some(name));
            }
            Expression::Call(..) if depth == DEEPEST => {
                self.resolve(expression, block, flags, 0);
                *expression =
                    self.assign(block, "part", std::mem::replace(expression, unbound())).value();
            }
            Expression::Call(function, args) => {
                flatten(function, args);
                args.iter_mut().for_each(|arg| self.resolve(arg, block, flags, depth + 1));
                self.complete(function, args, block);
            }
        }
    }

    /// Adds the arguments that SPARQL leaves implicit, and notes a function that is unknown.
    fn complete(&mut self, function: &Function, args: &mut Vec<Expression>, block: &Block) {
        match (function, &args[..]) {
            (Function::Keyword(name), [text]) if &**name == "IRI" && !is_absolute(text) => {
                args.extend(
                    self.base.map(|base| Expression::Term(oxrdf::Literal::from(base).into())),
                );
            }
            (Function::Keyword(name), [_]) if &**name == "BNODE" => args.extend(solution(block)),
            (Function::Iri(iri), _)
                if !(function.cast().is_some() || function.is_year()) || args.len() != 1 =>
            {
                self.unknown_function.get_or_insert_with(|| (iri.clone(), args.len()));
            }
            _ => {}
        }
    }
}

/// Values that tell the solutions of `block` apart, and that further assignments do not change.
fn solution(block: &Block) -> impl Iterator<Item = Expression> {
    let is_assigned = |variable: &Variable| {
        block
            .body
            .iter()
            .any(|literal| matches!(literal, Literal::Assign(target, _) if target == variable))
    };
    let variables =
        qel_rules::visible_variables(&block.body).into_iter().filter(move |it| !is_assigned(it));
    variables.map(|variable| or_unbound_marker(Expression::Variable(variable)))
}

/// `value`, or a term that can be joined on if that is null.
pub(super) fn or_unbound_marker(value: Expression) -> Expression {
    Expression::keyword("COALESCE", [value, Expression::Term(vocab::UNBOUND.into())])
}

/// Turns `(a || b) || c` into one call of three, and the same for `&&`.
fn flatten(function: &Function, args: &mut Vec<Expression>) {
    if !matches!(function, Function::Keyword(name) if matches!(&**name, "||" | "&&")) {
        return;
    }
    let mut pending = std::mem::take(args);
    while let Some(arg) = pending.pop() {
        match arg {
            Expression::Call(inner, operands) if inner == *function => pending.extend(operands),
            other => args.push(other),
        }
    }
    args.reverse();
}

/// Whether `text` is sure to start with a scheme, so that no base matters.
fn is_absolute(text: &Expression) -> bool {
    match (text, text.as_keyword()) {
        (Expression::Term(Term::Literal(text)), _) => {
            ["http:", "https:", "urn:"].iter().any(|it| text.value().starts_with(it))
        }
        (_, Some(("CONCAT", [first, ..]))) => is_absolute(first),
        _ => false,
    }
}
