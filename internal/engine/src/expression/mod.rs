//! SPARQL expressions, on rows of ids.
//!
//! The common functions on the common types are evaluated here, on parsed values and borrowed
//! texts. Every other call goes to `spareval`, which the tests also hold the ones here against.

mod compile;
mod formula;
mod library;
mod number;
mod text;
mod value;
mod volatile;

use std::cmp::Ordering;

pub use formula::Formula;
use qel_model::Builtin;
use smallvec::SmallVec;

use self::compile::{Call, Native, Node, Operator};
use self::library::LibraryCall;
use self::value::Value;
use crate::clause::Slot;
use crate::rows::{Id, NULL};
use crate::value::{Terms, Typed};

/// An expression whose variables and constants are slots.
pub(crate) struct Compiled {
    root: Node,
    /// The slots of its variables, each once.
    pub(crate) inputs: Vec<Slot>,
    pub(crate) is_volatile: bool,
    /// About the cost of one evaluation, in the planner's units.
    pub(crate) cost: f64,
}

impl Compiled {
    /// The value for a row of `slots`, or null on an error.
    pub(crate) fn evaluate(&self, slots: &[Id], terms: &Terms<'_>) -> Id {
        Row { slots, terms }.value(&self.root).map_or(NULL, |value| value.intern(terms))
    }

    /// Like [`evaluate`](Self::evaluate), with the id of an integer from `intern_integer`.
    pub(crate) fn evaluate_with(
        &self,
        slots: &[Id],
        terms: &Terms<'_>,
        intern_integer: impl FnOnce(i64) -> Id,
    ) -> Id {
        match (Row { slots, terms }).value(&self.root) {
            Some(Value::Scalar(Typed::Integer(value))) => intern_integer(value),
            other => other.map_or(NULL, |value| value.intern(terms)),
        }
    }

    /// Whether the effective boolean value is true.
    #[inline]
    pub(crate) fn holds(&self, slots: &[Id], terms: &Terms<'_>) -> bool {
        Row { slots, terms }.truth(&self.root) == Some(true)
    }
}

/// The outcome of a function that is implemented here for some arguments only.
enum Outcome<'v> {
    /// The value, or `None` on an error.
    Done(Option<Value<'v>>),
    /// The arguments are for the library.
    Declined,
}

/// One row, for which each method gives `None` on an error.
#[derive(Clone, Copy)]
struct Row<'v> {
    slots: &'v [Id],
    terms: &'v Terms<'v>,
}

impl<'v> Row<'v> {
    #[inline]
    fn value(self, node: &Node) -> Option<Value<'v>> {
        match node {
            Node::Slot(slot) => Some(self.slots[*slot]).filter(|&id| id != NULL).map(Value::Cell),
            _ => self.computed(node),
        }
    }

    fn computed(self, node: &Node) -> Option<Value<'v>> {
        match node {
            Node::Coalesce(options) => options.iter().find_map(|option| self.value(option)),
            Node::If(parts) => self.value(&parts[if self.truth(&parts[0])? { 1 } else { 2 }]),
            Node::Concat(parts) => text::concat(parts.iter().map(|it| self.value(it)), self.terms),
            Node::Call(call) => self.call(call),
            _ => Some(self.truth(node)?.into()),
        }
    }

    fn truth(self, node: &Node) -> Option<bool> {
        match node {
            Node::Bound(input) => Some(self.value(input).is_some()),
            Node::Not(operand) => Some(!self.truth(operand)?),
            Node::SameTerm(sides) => {
                Some(self.value(&sides[0])?.same_term(self.value(&sides[1])?, self.terms))
            }
            Node::Compare(operator, sides, library) => {
                self.compare(*operator, [self.value(&sides[0])?, self.value(&sides[1])?], library)
            }
            Node::In(needle, list, library) => {
                let Some(needle) = self.value(needle) else {
                    return list.is_empty().then_some(false);
                };
                let equals = |item| {
                    self.compare(Operator::Equal, [needle.clone(), self.value(item)?], library)
                };
                three_valued(true, list.iter().map(equals))
            }
            Node::Logical { decisive, operands } => {
                three_valued(*decisive, operands.iter().map(|operand| self.truth(operand)))
            }
            Node::Slot(_) | Node::Coalesce(_) | Node::If(_) | Node::Concat(_) | Node::Call(_) => {
                self.value(node)?.effective_boolean_value(self.terms)
            }
        }
    }

    #[inline]
    fn compare(
        self,
        operator: Operator,
        sides: [Value<'v>; 2],
        library: &LibraryCall,
    ) -> Option<bool> {
        let ([a, b], terms) = (&sides, self.terms);
        let is_equality = operator == Operator::Equal;
        let order = match (a.typed(terms), b.typed(terms)) {
            (Typed::Iri | Typed::Blank | Typed::Tagged, _)
            | (_, Typed::Iri | Typed::Blank | Typed::Tagged)
                if is_equality =>
            {
                let [a, b] = sides;
                return Some(a.same_term(b, terms));
            }
            (Typed::String, Typed::String) => match (a, b) {
                (Value::Cell(a), Value::Cell(b)) if is_equality => return Some(a == b),
                _ => Some(a.text(terms)?.cmp(b.text(terms)?)),
            },
            (a, b) if let Some(order) = a.compare(b) => order,
            _ => return library.evaluate(sides, terms)?.effective_boolean_value(terms),
        };
        Some(match operator {
            Operator::Equal => order == Some(Ordering::Equal),
            // NaN, or a date with a time zone too near one without.
            _ if order.is_none() => {
                return library.evaluate(sides, terms)?.effective_boolean_value(terms);
            }
            Operator::Less => order?.is_lt(),
            Operator::LessOrEqual => order?.is_le(),
            Operator::Greater => order?.is_gt(),
            Operator::GreaterOrEqual => order?.is_ge(),
        })
    }

    fn call(self, call: &Call) -> Option<Value<'v>> {
        let terms = self.terms;
        if terms.budget.has_failed() {
            return None;
        }
        let mut args = SmallVec::<[Value<'v>; 2]>::new();
        let mut held = None;
        for arg in &call.args {
            args.push(self.value(arg)?);
            // Short arguments are left out, or all threads would write to one counter for each row.
            if args.last().is_some_and(Value::is_long) {
                let bytes = args.iter().map(Value::owned_bytes).sum();
                held.get_or_insert_with(|| terms.budget.account()).set(bytes);
            }
        }
        let outcome = match &call.native {
            Native::None => Outcome::Declined,
            Native::Number(function) => number::call(*function, &args, terms),
            Native::Text(function) => text::call(*function, &args, terms),
            Native::Volatile(function) => Outcome::Done(volatile::call(*function, &args, terms)),
            Native::Regex { constant, last, replaces } => {
                let varying;
                let matcher = match constant {
                    Some(matcher) => matcher.as_ref()?,
                    None => {
                        let pattern = text::pattern_of(&args, *replaces, terms)?;
                        varying = last.get(Builtin::Regex, &pattern, terms.budget)?;
                        &varying
                    }
                };
                Outcome::Done(text::apply_regex(matcher, *replaces, &args, terms))
            }
        };
        let value = match outcome {
            Outcome::Done(value) => value?,
            Outcome::Declined => call.library.evaluate(args, terms)?,
        };
        match call.derived_type {
            Some(name) => number::restrict(value, name, terms),
            None => Some(value),
        }
    }
}

/// `||` if one true operand is `decisive`, `&&` if one false one is. Else an error spreads.
fn three_valued(decisive: bool, operands: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut verdict = Some(!decisive);
    for operand in operands {
        match operand {
            Some(truth) if truth == decisive => return Some(truth),
            Some(_) => {}
            None => verdict = None,
        }
    }
    verdict
}
