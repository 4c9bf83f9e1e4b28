//! Built-ins, prepared for running on rows of ids.

use std::borrow::Cow;
use std::cmp::Ordering;

use qel_model::oxrdf::{LiteralRef, TermRef};
use qel_model::value::{Number, Value, year_in};
use qel_model::{
    Arg, Arithmetic, Builtin, BuiltinCall, Diagnostic, EncodedTerm, NodeType, Operand, vocab,
};

use crate::Error;
use crate::budget::SHORT_TEXT;
use crate::clause::Slot;
use crate::matcher::{LastMatcher, Matcher};
use crate::rows::{Id, NULL};
use crate::value::{Terms, Typed};

/// A product of more numbers can have enough digits to be slow.
const FEW_OPERANDS: usize = 8;

/// A built-in that only tests, with all that depends on constants alone worked out.
pub(crate) enum Check<'a> {
    Compare(Builtin, Side<'a>, Side<'a>),
    Text(Slot, Matcher),
    /// A text pattern that varies by row.
    VariableText(Builtin, Slot, Slot, LastMatcher),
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
                Self::VariableText(builtin, slot(subject), slot(pattern), LastMatcher::default())
            }
        })
    }

    #[inline]
    pub(crate) fn holds(&self, row: &[Id], terms: &'a Terms<'a>) -> bool {
        let text = |slot: &Slot| terms.get(row[*slot]).and_then(EncodedTerm::text);
        match self {
            Self::Compare(builtin, left, right)
                if let Some((a, b)) = left.id(row).zip(right.id(row))
                    && let Some(holds) = compare_parsed(*builtin, a, b, terms) =>
            {
                holds
            }
            Self::Compare(builtin, left, right) => {
                left.value(row, terms).zip(right.value(row, terms)).is_some_and(|(left, right)| {
                    left.try_satisfies(*builtin, &right)
                        .unwrap_or_else(|| warn_of_misfit([&left, &right], terms))
                })
            }
            Self::Text(subject, matcher) => {
                text(subject).is_some_and(|text| matcher.matches(text, terms.budget))
            }
            Self::VariableText(builtin, subject, pattern, last) => {
                let pattern = terms.get(row[*pattern]).filter(|term| term.is_literal());
                let matcher = pattern.and_then(|it| last.get(*builtin, it.text()?, terms.budget));
                matcher.zip(text(subject)).is_some_and(|(it, text)| it.matches(text, terms.budget))
            }
            Self::NodeType(subject, kind) => match (terms.parsed(row[*subject]).typed, kind) {
                // The normal form has made a rule of `Container`.
                (Typed::Null, _) | (_, Some(NodeType::Container) | None) => false,
                (Typed::Iri, Some(kind)) => {
                    matches!(kind, NodeType::Resource | NodeType::NonAnonymousResource)
                }
                (Typed::Blank, Some(kind)) => {
                    matches!(kind, NodeType::Resource | NodeType::AnonymousResource)
                }
                (_, Some(kind)) => *kind == NodeType::Literal,
            },
        }
    }
}

/// Tells the user, once, that two dates have no order, as `"2004-05"` and `2000`. The comparison is false.
///
/// It names their datatypes and not the values, so that every batch and source gives the same warning.
#[cold]
fn warn_of_misfit(sides: [&Value<'_>; 2], terms: &Terms<'_>) -> bool {
    let is_date =
        |term: &EncodedTerm<'_>| term.is_literal() && term.text().and_then(year_in).is_some();
    if let [Some(left), Some(right)] = sides.map(|side| side.term().filter(is_date)) {
        terms.budget.warn_once(|| {
            let [left, right] = [left, right].map(describe_kind);
            format!(
                "some comparisons were false because {left} and {right} have no order; \
                 dates can be compared by their years, as in `qel:year(D) > 2000`"
            )
        });
    }
    false
}

fn describe_kind(term: EncodedTerm<'_>) -> String {
    match term.decode() {
        _ if Value::new(term).into_number().is_some() => "a number".to_owned(),
        TermRef::Literal(literal) if literal.language().is_none() => {
            match literal.datatype().as_str().strip_prefix(vocab::XSD) {
                Some("string") => "a text".to_owned(),
                Some(name) => format!("an xsd:{name}"),
                None => format!("a {}", literal.datatype()),
            }
        }
        _ => "a text with a language".to_owned(),
    }
}

/// Whether `a builtin b` holds, where that can be told without reading their texts.
#[inline]
fn compare_parsed(builtin: Builtin, a: Id, b: Id, terms: &Terms<'_>) -> Option<bool> {
    let (left, right) = (terms.parsed(a), terms.parsed(b));
    let order = match (&left.typed, &right.typed) {
        (Typed::Null, _) | (_, Typed::Null) => return Some(false),
        _ if a == b => Ordering::Equal,
        (Typed::Iri | Typed::Blank, _) | (_, Typed::Iri | Typed::Blank) => return Some(false),
        (Typed::Integer(a), Typed::Integer(b)) => a.cmp(b),
        // Rounding to a float may make two numbers equal, but never turns their order.
        (a, b) if a.is_number() && b.is_number() => {
            (left.number as f32).partial_cmp(&(right.number as f32)).filter(|it| it.is_ne())?
        }
        (Typed::Date(_), Typed::Date(_)) | (Typed::DateTime(_), Typed::DateTime(_)) => {
            left.number.partial_cmp(&right.number).filter(|it| it.is_ne())?
        }
        _ => return None,
    };
    Some(match builtin {
        Builtin::LessThan => order.is_lt(),
        Builtin::GreaterThan => order.is_gt(),
        Builtin::LessOrEqual => order.is_le(),
        Builtin::GreaterOrEqual => order.is_ge(),
        _ => order.is_eq(),
    })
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
    Constant(Id, Value<'a>),
    Slot(Slot),
    Arithmetic(Arithmetic, Box<[Side<'a>; 2]>),
    /// A side that may take long, so that the deadline is looked at for each row.
    Slow(Box<Side<'a>>),
}

impl<'a> Side<'a> {
    fn new(operand: &Operand, terms: &'a Terms<'a>, slot: &mut impl FnMut(&Arg) -> Slot) -> Self {
        match operand {
            Operand::Arg(arg) => {
                let id = arg.term().map_or(NULL, |term| terms.intern_term(term));
                match terms.get(id) {
                    Some(long) if long.as_str().len() > SHORT_TEXT => {
                        Self::Slow(Self::Constant(id, Value::new(long)).into())
                    }
                    Some(constant) => Self::Constant(id, Value::new(constant)),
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

    #[inline]
    fn id(&self, row: &[Id]) -> Option<Id> {
        match self {
            Self::Constant(id, _) => Some(*id),
            Self::Slot(slot) => Some(row[*slot]),
            _ => None,
        }
    }

    fn value(&self, row: &[Id], terms: &'a Terms<'a>) -> Option<Cow<'_, Value<'a>>> {
        Some(match self {
            Self::Constant(_, value) => Cow::Borrowed(value),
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
