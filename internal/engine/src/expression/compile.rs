//! From an expression of the model to a tree that names its functions by variant.

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Builtin, Diagnostic, Expression, Function, Span, vocab};

use super::library::LibraryCall;
use super::{Compiled, number, text, volatile};
use crate::Error;
use crate::budget::Budget;
use crate::clause::Slot;
use crate::matcher::{LastMatcher, Matcher};

pub(super) enum Node {
    Slot(Slot),
    Bound(Box<Node>),
    Not(Box<Node>),
    SameTerm(Box<[Node; 2]>),
    Compare(Operator, Box<[Node; 2]>, LibraryCall),
    In(Box<Node>, Vec<Node>, LibraryCall),
    /// `||` if one true operand decides, `&&` if one false one does.
    Logical {
        decisive: bool,
        operands: Vec<Node>,
    },
    Coalesce(Vec<Node>),
    If(Box<[Node; 3]>),
    Concat(Vec<Node>),
    /// A function that is an error if any argument is.
    Call(Box<Call>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

pub(super) struct Call {
    pub(super) args: Vec<Node>,
    pub(super) native: Native,
    /// Evaluates what `native` declines.
    pub(super) library: LibraryCall,
    /// For a cast, the XSD type that then restricts the value.
    pub(super) derived_type: Option<&'static str>,
}

/// How a function is evaluated without the library.
pub(super) enum Native {
    None,
    Number(number::Function),
    Text(text::Function),
    Volatile(volatile::Function),
    /// `REGEX` or `REPLACE`. A `constant` pattern is compiled at once, to `None` if it is not valid.
    Regex {
        constant: Option<Option<Matcher>>,
        last: LastMatcher,
        replaces: bool,
    },
}

impl Compiled {
    /// Compiles `expression`. `slot` gives the place of each variable and constant.
    pub(crate) fn new(
        expression: &Expression,
        budget: &Budget<'_>,
        slot: &mut dyn FnMut(Arg) -> Slot,
    ) -> Result<Self, Error> {
        let mut compiler = Compiler { budget, slot, inputs: Vec::new(), cost: 1.0 };
        let root = compiler.node(expression);
        budget.verdict()?;
        let root = root.map_err(|cause| Error::Query(Diagnostic::new(cause, &Span::default())))?;
        let Compiler { mut inputs, cost, .. } = compiler;
        inputs.sort_unstable();
        inputs.dedup();
        Ok(Self { root, inputs, is_volatile: expression.is_volatile(), cost })
    }
}

struct Compiler<'c> {
    budget: &'c Budget<'c>,
    slot: &'c mut dyn FnMut(Arg) -> Slot,
    inputs: Vec<Slot>,
    cost: f64,
}

impl Compiler<'_> {
    fn node(&mut self, expression: &Expression) -> Result<Node, String> {
        let (function, args) = match expression {
            Expression::Variable(variable) => {
                let slot = (self.slot)(variable.clone().into());
                self.inputs.push(slot);
                return Ok(Node::Slot(slot));
            }
            Expression::Term(term) => return Ok(Node::Slot((self.slot)(term.clone().into()))),
            Expression::Call(function, args) => (function, &args[..]),
        };
        self.cost += 1.0 + args.len() as f64;
        let keyword = expression.as_keyword().map_or("", |(keyword, _)| keyword);
        Ok(match (keyword, args) {
            ("BOUND", [input]) => Node::Bound(self.node(input)?.into()),
            ("!", [operand]) => Node::Not(self.node(operand)?.into()),
            ("SAMETERM", [a, b]) => Node::SameTerm([self.node(a)?, self.node(b)?].into()),
            (_, [a, b]) if let Some(operator) = Operator::spelled(keyword) => {
                let sides = [self.node(a)?, self.node(b)?];
                Node::Compare(operator, sides.into(), LibraryCall::new(function.clone(), 2))
            }
            ("IN", [needle, list @ ..]) => {
                let equals = LibraryCall::new(Function::Keyword("=".into()), 2);
                Node::In(self.node(needle)?.into(), self.nodes(list)?, equals)
            }
            ("||" | "&&", _) => {
                Node::Logical { decisive: keyword == "||", operands: self.nodes(args)? }
            }
            ("COALESCE", _) => Node::Coalesce(self.nodes(args)?),
            ("IF", [test, then, otherwise]) => {
                Node::If([self.node(test)?, self.node(then)?, self.node(otherwise)?].into())
            }
            ("CONCAT", _) => Node::Concat(self.nodes(args)?),
            _ => Node::Call(self.call(function, keyword, args)?.into()),
        })
    }

    fn nodes(&mut self, expressions: &[Expression]) -> Result<Vec<Node>, String> {
        expressions.iter().map(|expression| self.node(expression)).collect()
    }

    fn call(
        &mut self,
        function: &Function,
        keyword: &str,
        args: &[Expression],
    ) -> Result<Call, String> {
        let (function, name, derived_type) = match (function, function.cast()) {
            (_, Some((target, basic))) if args.len() == 1 => {
                let iri = NamedNode::new_unchecked([vocab::XSD, basic].concat());
                (Function::Iri(iri), basic, (target != basic).then_some(target))
            }
            _ if function.is_year() && args.len() == 1 => (function.clone(), "qel:year", None),
            (Function::Iri(iri), _) => {
                return Err(format!("there is no function {iri} of {} arguments", args.len()));
            }
            (Function::Keyword(_), _) => (function.clone(), keyword, None),
        };
        let native = match (name, args.len()) {
            ("REGEX", 2 | 3) => self.regex(args, false),
            ("REPLACE", 3 | 4) => self.regex(args, true),
            call => (number::Function::of(call).map(Native::Number))
                .or_else(|| text::Function::of(call).map(Native::Text))
                .or_else(|| volatile::Function::of(call).map(Native::Volatile))
                .unwrap_or(Native::None),
        };
        let library = LibraryCall::new(function, args.len());
        self.cost += match native {
            Native::None => library.check().map(|()| 150.0)?,
            Native::Number(_) => 2.0,
            Native::Text(_) | Native::Volatile(_) => 8.0,
            Native::Regex { .. } => 30.0,
        };
        Ok(Call { args: self.nodes(args)?, native, library, derived_type })
    }

    fn regex(&self, args: &[Expression], replaces: bool) -> Native {
        let flags = args.get(if replaces { 3 } else { 2 }).map_or(Some(""), constant_string);
        let constant = constant_string(&args[1]).zip(flags).map(|(pattern, flags)| {
            Matcher::new(Builtin::Regex, &text::with_flags(pattern, flags)?, self.budget).ok()
        });
        Native::Regex { constant, last: LastMatcher::default(), replaces }
    }
}

impl Operator {
    fn spelled(keyword: &str) -> Option<Self> {
        Some(match keyword {
            "=" => Self::Equal,
            "<" => Self::Less,
            "<=" => Self::LessOrEqual,
            ">" => Self::Greater,
            ">=" => Self::GreaterOrEqual,
            _ => return None,
        })
    }
}

fn constant_string(expression: &Expression) -> Option<&str> {
    match expression {
        Expression::Term(Term::Literal(it)) if it.datatype() == xsd::STRING => Some(it.value()),
        _ => None,
    }
}
