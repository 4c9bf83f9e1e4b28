//! SPARQL expressions.
//!
//! `spareval` evaluates the functions. It respells the numbers that pass through it, so the forms
//! that choose between terms, or show their spelling, are evaluated here.

use std::borrow::Cow;

use qel_model::oxrdf::{self, Term};
use qel_model::{Diagnostic, EncodedTerm, Expression, Function, Limit, Span, Variable, vocab};
use smallvec::SmallVec;
use spareval::{ExpressionTerm, QueryEvaluator};

use crate::Error;
use crate::budget::{Budget, SHORT_TEXT};

type Inputs<'i> = &'i [Option<EncodedTerm<'i>>];

/// An expression whose inputs are given by position.
pub(crate) struct Compiled<'a> {
    root: Node,
    variables: Vec<Variable>,
    evaluator: QueryEvaluator,
    budget: &'a Budget<'a>,
}

enum Node {
    Input(usize),
    Constant(Term),
    Bound(Box<Node>),
    SameTerm(Box<[Node; 2]>),
    Coalesce(Vec<Node>),
    If(Box<[Node; 3]>),
    Not(Box<Node>),
    /// `||` if one true operand decides, `&&` if one false one does.
    Logical {
        decisive: bool,
        operands: Vec<Node>,
    },
    Str(Box<Node>),
    Datatype(Box<Node>),
    Call(Call),
}

struct Call {
    function: Function,
    /// The call, with the variables of `args` for its arguments.
    lowered: sparopt::algebra::Expression,
    args: Vec<(oxrdf::Variable, Node)>,
}

impl<'a> Compiled<'a> {
    pub(crate) fn new(expression: &Expression, budget: &'a Budget<'a>) -> Result<Self, Error> {
        let mut variables: Vec<_> = expression.variables().into_iter().cloned().collect();
        variables.sort();
        variables.dedup();
        let root = Node::new(expression, &variables)
            .map_err(|cause| Error::Query(Diagnostic::new(cause, &Span::default())))?;
        Ok(Self { root, evaluator: QueryEvaluator::new(), variables, budget })
    }

    /// The inputs, in the order that they are passed.
    pub(crate) fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The value, or `None` on an error.
    pub(crate) fn evaluate(&self, inputs: Inputs<'_>) -> Option<Term> {
        self.value(&self.root, inputs).map(Cow::into_owned)
    }

    /// Whether the effective boolean value is true.
    pub(crate) fn holds(&self, inputs: Inputs<'_>) -> bool {
        self.truth(&self.root, inputs) == Some(true)
    }

    fn value<'n>(&self, node: &'n Node, inputs: Inputs<'_>) -> Option<Cow<'n, Term>> {
        if self.budget.has_failed() {
            return None;
        }
        self.any_value(node, inputs).filter(|term| self.budget.allows_text(size(term)))
    }

    fn any_value<'n>(&self, node: &'n Node, inputs: Inputs<'_>) -> Option<Cow<'n, Term>> {
        match node {
            Node::Input(position) => Some(Cow::Owned(inputs[*position]?.to_term())),
            Node::Constant(term) => Some(Cow::Borrowed(term)),
            Node::Coalesce(options) => options.iter().find_map(|option| self.value(option, inputs)),
            Node::If(parts) => {
                self.value(&parts[if self.truth(&parts[0], inputs)? { 1 } else { 2 }], inputs)
            }
            Node::Str(operand) => match &*self.value(operand, inputs)? {
                Term::NamedNode(iri) => Some(iri.as_str()),
                Term::Literal(literal) => Some(literal.value()),
                _ => None,
            }
            .map(|text| Cow::Owned(oxrdf::Literal::from(text).into())),
            Node::Datatype(operand) => match &*self.value(operand, inputs)? {
                Term::Literal(literal) => Some(Cow::Owned(literal.datatype().into())),
                _ => None,
            },
            Node::Call(call) => self.call(call, inputs).map(Cow::Owned),
            _ => Some(Cow::Owned(oxrdf::Literal::from(self.truth(node, inputs)?).into())),
        }
    }

    /// Evaluates `call`, unless the budget has no room for what that could make.
    fn call(&self, call: &Call, inputs: Inputs<'_>) -> Option<Term> {
        let (budget, limits) = (self.budget, self.budget.limits());
        let (mut bindings, mut sizes) = (Vec::new(), SmallVec::<[usize; 4]>::new());
        let (mut account, mut held) = (budget.account(), 0);
        for (name, arg) in &call.args {
            let value = self.value(arg, inputs).map(Cow::into_owned);
            let bytes = value.as_ref().map_or(0, size);
            sizes.push(bytes);
            bindings.extend(value.map(|value| (name, value)));
            held += bytes;
            // Short arguments are left out, or all threads would write to one counter for each row.
            account.set(if held > SHORT_TEXT { held } else { 0 });
        }
        drop(account);
        if let (true, Some(&pattern)) = (call.function.takes_regex(), sizes.get(1)) {
            limits.check(Limit::RegexSize, pattern).map_err(|past| budget.fail(past)).ok()?;
            // The pattern is compiled for each row, which can take milliseconds.
            budget.allows(0).then_some(())?;
        }
        budget.allows_text(call.function.bytes_held(&sizes)).then_some(())?;
        let value = self.evaluator.evaluate_expression(&call.lowered, bindings)?;
        if let Term::Literal(literal) = &value {
            limits.check_digits(literal.value()).map_err(|past| budget.fail(past)).ok()?;
        }
        Some(value)
    }

    fn truth(&self, node: &Node, inputs: Inputs<'_>) -> Option<bool> {
        match node {
            Node::Bound(input) => Some(self.value(input, inputs).is_some()),
            Node::SameTerm(sides) => {
                Some(self.value(&sides[0], inputs)? == self.value(&sides[1], inputs)?)
            }
            Node::Not(operand) => Some(!self.truth(operand, inputs)?),
            Node::Logical { decisive, operands } => {
                let mut verdict = Some(!decisive);
                for operand in operands {
                    match self.truth(operand, inputs) {
                        Some(truth) if truth == *decisive => return Some(truth),
                        Some(_) => {}
                        None => verdict = None,
                    }
                }
                verdict
            }
            _ => effective_boolean_value(self.value(node, inputs)?.into_owned()),
        }
    }
}

impl Node {
    fn new(expression: &Expression, variables: &[Variable]) -> Result<Self, String> {
        let position = |variable: &Variable| variables.partition_point(|other| other < variable);
        let node = |expression| Self::new(expression, variables);
        let (function, args) = match expression {
            Expression::Variable(variable) => return Ok(Self::Input(position(variable))),
            Expression::Term(term) => return Ok(Self::Constant(term.clone())),
            Expression::Call(function, args) => (function, &args[..]),
        };
        let keyword = if let Function::Keyword(keyword) = function { &**keyword } else { "" };
        Ok(match (keyword, args) {
            ("BOUND", [input]) => Self::Bound(node(input)?.into()),
            ("!", [operand]) => Self::Not(node(operand)?.into()),
            ("SAMETERM", [a, b]) => Self::SameTerm([node(a)?, node(b)?].into()),
            ("IF", [test, then, otherwise]) => {
                Self::If([node(test)?, node(then)?, node(otherwise)?].into())
            }
            ("COALESCE", _) => Self::Coalesce(args.iter().map(node).collect::<Result<_, _>>()?),
            ("||" | "&&", _) => Self::Logical {
                decisive: keyword == "||",
                operands: args.iter().map(node).collect::<Result<_, _>>()?,
            },
            ("STR", [operand]) => Self::Str(node(operand)?.into()),
            ("DATATYPE", [operand]) => Self::Datatype(node(operand)?.into()),
            _ => {
                let names: Vec<_> =
                    (0..args.len()).map(|position| format!("arg{position}")).collect();
                let call = Expression::Call(
                    function.clone(),
                    names.iter().map(|name| Expression::Variable(Variable::new(&**name))).collect(),
                );
                let lowered =
                    lower(call.to_sparql(&mut |variable| {
                        oxrdf::Variable::new_unchecked(variable.name())
                    })?)?;
                let args = names
                    .into_iter()
                    .zip(args)
                    .map(|(name, arg)| Ok((oxrdf::Variable::new_unchecked(name), node(arg)?)));
                let args = args.collect::<Result<_, String>>()?;
                Self::Call(Call { function: function.clone(), lowered, args })
            }
        })
    }
}

fn size(term: &Term) -> usize {
    match term {
        Term::NamedNode(iri) => iri.as_str().len(),
        Term::BlankNode(node) => node.as_str().len(),
        Term::Literal(literal) => {
            let is_xsd = literal.datatype().as_str().starts_with(vocab::XSD);
            let datatype = if is_xsd { "" } else { literal.datatype().as_str() };
            literal.value().len() + literal.language().unwrap_or(datatype).len()
        }
    }
}

fn effective_boolean_value(term: Term) -> Option<bool> {
    Some(match ExpressionTerm::from(term) {
        ExpressionTerm::BooleanLiteral(value) => value.into(),
        ExpressionTerm::StringLiteral(text) => !text.is_empty(),
        ExpressionTerm::IntegerLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
        ExpressionTerm::DecimalLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
        ExpressionTerm::FloatLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
        ExpressionTerm::DoubleLiteral(value) => oxsdatatypes::Boolean::from(value).into(),
        _ => return None,
    })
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
