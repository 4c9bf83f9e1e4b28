//! The latest results of the expressions that read one variable. Few values tend to fill most rows.

use std::ptr;

use crate::expression::Compiled;
use crate::rows::{Id, NULL, hash};
use crate::value::{Terms, Typed};

const PLACES: usize = 1 << 11;

/// A short run is over before the table would have paid for itself.
const FEWEST_EVALUATIONS: usize = 128;

/// A cheaper condition is evaluated as fast as it is looked up.
const LEAST_COST: f64 = 12.0;

/// Stands for the function from a small integer to its id.
const INTEGERS: usize = 1;

/// One thread's table, in which each result overwrites the last with the same hash.
#[derive(Default)]
pub(super) struct ExpressionMemo {
    entries: Vec<Entry>,
    evaluations: usize,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// The address of the expression.
    function: usize,
    input: Id,
    result: Id,
}

impl ExpressionMemo {
    #[inline]
    pub(super) fn evaluate(
        &mut self,
        expression: &Compiled,
        slots: &[Id],
        terms: &Terms<'_>,
    ) -> Id {
        self.of_expression(expression, slots, |memo| {
            expression.evaluate_with(slots, terms, |value| {
                let intern = |_: &mut Self| terms.intern_typed(&Typed::Integer(value));
                match i32::try_from(value) {
                    Ok(small) => memo.remembered(INTEGERS, small.cast_unsigned(), intern),
                    Err(_) => intern(memo),
                }
            })
        })
    }

    #[inline]
    pub(super) fn holds(&mut self, condition: &Compiled, slots: &[Id], terms: &Terms<'_>) -> bool {
        if condition.cost < LEAST_COST {
            return condition.holds(slots, terms);
        }
        self.of_expression(
            condition,
            slots,
            |_| if condition.holds(slots, terms) { 0 } else { NULL },
        ) != NULL
    }

    #[inline]
    fn of_expression(
        &mut self,
        expression: &Compiled,
        slots: &[Id],
        compute: impl FnOnce(&mut Self) -> Id,
    ) -> Id {
        match expression.inputs[..] {
            [input] if !expression.is_volatile => {
                self.remembered(ptr::from_ref(expression).addr(), slots[input], compute)
            }
            _ => compute(self),
        }
    }

    #[inline]
    fn remembered(
        &mut self,
        function: usize,
        input: Id,
        compute: impl FnOnce(&mut Self) -> Id,
    ) -> Id {
        if self.entries.is_empty() {
            self.evaluations += 1;
            if self.evaluations < FEWEST_EVALUATIONS {
                return compute(self);
            }
            self.entries = vec![Entry::default(); PLACES];
        }
        let place = hash([function as Id, input]) as usize % PLACES;
        let entry = self.entries[place];
        if (entry.function, entry.input) == (function, input) {
            return entry.result;
        }
        let result = compute(self);
        self.entries[place] = Entry { function, input, result };
        result
    }
}
