//! Built-ins, prepared for running on rows of ids.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};

use qel_model::oxrdf::{LiteralRef, TermRef};
use qel_model::value::{Number, Value};
use qel_model::{
    Arg, Arithmetic, Builtin, BuiltinCall, Diagnostic, EncodedTerm, NodeType, Operand,
};

use crate::Error;
use crate::budget::SHORT_TEXT;
use crate::clause::Slot;
use crate::matcher::Matcher;
use crate::rows::Id;
use crate::terms::Terms;

/// A product of more numbers can have enough digits to be slow.
const FEW_OPERANDS: usize = 8;

/// A built-in that only tests, with all that depends on constants alone worked out.
pub(crate) enum Check<'a> {
    Compare(Builtin, Side<'a>, Side<'a>),
    Text(Slot, Matcher<'a>),
    /// A text pattern that varies by row. The last one is kept, because rows tend to repeat it.
    VariableText(Builtin, Slot, Slot, Mutex<Option<(Id, Option<Matcher<'a>>)>>),
    NodeType(Slot, Option<NodeType>),
}

impl<'a> Check<'a> {
    /// Prepares `call`, which is not one that may bind.
    pub(crate) fn new(
        call: &BuiltinCall,
        terms: &'a Terms<'a>,
        slot: &mut impl FnMut(&Arg) -> Slot,
    ) -> Result<Self, Error> {
        if call.builtin.is_comparison() {
            return Ok(Self::Compare(
                call.builtin,
                Side::new(&call.left, terms, slot),
                Side::new(&call.right, terms, slot),
            ));
        }
        let [subject, pattern] =
            [&call.left, &call.right].map(|operand| operand.arg().unwrap_or(&Arg::Any));
        Ok(match (call.builtin, pattern) {
            (Builtin::NodeType, _) => Self::NodeType(slot(subject), NodeType::of(&call.right)),
            (builtin, Arg::Term(qel_model::oxrdf::Term::Literal(pattern))) => {
                let matcher = Matcher::new(builtin, pattern.value(), terms.budget);
                terms.budget.verdict()?;
                let unusable = |cause| {
                    let message = format!("this regular expression cannot be used: {cause}");
                    Error::Query(Diagnostic::new(message, &call.span))
                };
                Self::Text(slot(subject), matcher.map_err(unusable)?)
            }
            (builtin, _) => {
                Self::VariableText(builtin, slot(subject), slot(pattern), Mutex::default())
            }
        })
    }

    #[inline]
    pub(crate) fn holds(&self, row: &[Id], terms: &'a Terms<'a>) -> bool {
        let text = |slot: &Slot| terms.get(row[*slot]).and_then(EncodedTerm::text);
        match self {
            Self::Compare(builtin, left, right) => left
                .value(row, terms)
                .zip(right.value(row, terms))
                .is_some_and(|(left, right)| left.satisfies(*builtin, &right)),
            Self::Text(subject, matcher) => text(subject).is_some_and(|text| matcher.matches(text)),
            Self::VariableText(builtin, subject, pattern, last) => {
                let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
                last.take_if(|(id, _)| *id != row[*pattern]);
                let (_, matcher) = last.get_or_insert_with(|| {
                    let literal = terms
                        .get(row[*pattern])
                        .filter(|term| term.is_literal())
                        .and_then(EncodedTerm::text);
                    (
                        row[*pattern],
                        literal
                            .and_then(|pattern| Matcher::new(*builtin, pattern, terms.budget).ok()),
                    )
                });
                matcher
                    .as_ref()
                    .zip(text(subject))
                    .is_some_and(|(matcher, text)| matcher.matches(text))
            }
            Self::NodeType(subject, kind) => {
                terms.get(row[*subject]).is_some_and(|term| match kind {
                    Some(NodeType::Literal) => term.is_literal(),
                    Some(NodeType::Resource) => !term.is_literal(),
                    Some(NodeType::AnonymousResource) => term.is_blank(),
                    Some(NodeType::NonAnonymousResource) => term.is_iri(),
                    // The normal form has made a rule of `Container`.
                    Some(NodeType::Container) | None => false,
                })
            }
        }
    }
}

/// The second argument of a built-in that may bind it, given the first.
pub(crate) fn compute(builtin: Builtin, input: EncodedTerm<'_>) -> Option<TermRef<'_>> {
    match (builtin, input.decode()) {
        (Builtin::DataType, TermRef::Literal(literal)) => Some(literal.datatype().into()),
        (Builtin::Language, TermRef::Literal(literal)) => {
            Some(LiteralRef::new_simple_literal(literal.language()?).into())
        }
        (Builtin::StringValue, _) => Some(LiteralRef::new_simple_literal(input.text()?).into()),
        _ => None,
    }
}

/// One side of a comparison.
pub(crate) enum Side<'a> {
    Constant(Value<'a>),
    Slot(Slot),
    Arithmetic(Arithmetic, Box<[Side<'a>; 2]>),
    /// A side that may take long, so that the deadline is looked at for each row.
    Slow(Box<Side<'a>>),
}

impl<'a> Side<'a> {
    fn new(operand: &Operand, terms: &'a Terms<'a>, slot: &mut impl FnMut(&Arg) -> Slot) -> Self {
        match operand {
            Operand::Arg(arg) => {
                match arg.term().and_then(|term| terms.get(terms.intern_term(term))) {
                    Some(long) if long.as_str().len() > SHORT_TEXT => {
                        Self::Slow(Self::Constant(Value::new(long)).into())
                    }
                    Some(constant) => Self::Constant(Value::new(constant)),
                    None => Self::Slot(slot(arg)),
                }
            }
            Operand::Arithmetic(operator, left, right) => {
                let sides = [left, right].map(|side| Self::new(side, terms, slot));
                let side = Self::Arithmetic(*operator, sides.into());
                if operand.args().len() > FEW_OPERANDS { Self::Slow(side.into()) } else { side }
            }
        }
    }

    fn value(&self, row: &[Id], terms: &'a Terms<'a>) -> Option<Cow<'_, Value<'a>>> {
        Some(match self {
            Self::Constant(value) => Cow::Borrowed(value),
            Self::Slot(slot) => {
                let is_allowed =
                    |term: &EncodedTerm<'_>| terms.budget.allows_text(term.as_str().len());
                Cow::Owned(Value::new(terms.get(row[*slot]).filter(is_allowed)?))
            }
            Self::Slow(side) => return side.value(row, terms).filter(|_| terms.budget.allows(0)),
            Self::Arithmetic(operator, sides) => {
                let number = |side: &Self| -> Option<Number> {
                    side.value(row, terms)?.into_owned().into_number()
                };
                Cow::Owned(number(&sides[0])?.apply(*operator, &number(&sides[1])?)?.into())
            }
        })
    }
}
