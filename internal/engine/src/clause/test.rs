//! The items that look at one row and no table.

use std::sync::Arc;

use qel_model::{Builtin, encode_term};

use super::Slot;
use crate::builtin::{Check, compute};
use crate::expression::Compiled;
use crate::rows::Id;
use crate::value::Terms;

#[derive(Clone)]
pub(crate) enum Test<'a> {
    Check(Arc<Check<'a>>),
    /// A built-in that computes a value from `input`, and binds or checks `output` with it.
    Compute {
        builtin: Builtin,
        input: Slot,
        output: Option<Slot>,
    },
    Condition(Arc<Compiled>),
}

impl<'a> Test<'a> {
    /// Whether the row passes. If the test `binds`, it fills its output and does not check it.
    #[inline]
    pub(crate) fn apply(
        &self,
        slots: &mut [Id],
        binds: bool,
        terms: &'a Terms<'a>,
        buffer: &mut String,
    ) -> bool {
        match *self {
            Self::Check(ref check) => check.holds(slots, terms),
            Self::Condition(ref condition) => condition.holds(slots, terms),
            Self::Compute { builtin, input, output } => {
                let Some(value) = terms.get(slots[input]).and_then(|it| compute(builtin, it))
                else {
                    return false;
                };
                buffer.clear();
                let value = encode_term(value, buffer);
                output.is_none_or(|slot| {
                    if binds {
                        slots[slot] = terms.intern(value);
                    }
                    binds || terms.get(slots[slot]) == Some(value)
                })
            }
        }
    }

    /// About the cost for one row, in the planner's units.
    pub(crate) fn cost(&self) -> f64 {
        match self {
            Self::Check(check) => match **check {
                Check::NodeType(..) => 2.0,
                Check::Compare(..) => 3.0,
                Check::Text(..) | Check::VariableText(..) => 15.0,
            },
            Self::Compute { .. } => 10.0,
            Self::Condition(condition) => condition.cost,
        }
    }
}
