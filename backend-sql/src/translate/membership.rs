//! Literals that only test a variable, in a query with recursion.
//!
//! A common table expression has neither an index nor statistics, and a database that joins two of
//! them often compares every pair of rows. Passed-in bindings and the guards of magic sets are joined
//! with a recursion's tables at every step, so they become tests of membership instead.

use qel_backend::Result;
use qel_model::{Literal, Variable};

use super::Translator;
use super::branch::Branch;

impl Translator<'_> {
    /// The literals of `body` that are better tested than joined, with their variables, and the others.
    pub(super) fn split_off_tests<'b>(
        &self,
        body: &'b [Literal],
    ) -> (Vec<(&'b Variable, &'b Literal)>, Vec<&'b Literal>) {
        let is_step = body.iter().any(|literal| self.is_recursive_call(literal));
        // Outside a step, a small set does better to lead into the indexes of the data.
        let can_bind = |literal: &Literal| matches!(literal, Literal::Atom(atom) if is_step || !atom.predicate.is_data());
        let (mut tests, mut others) = (Vec::new(), Vec::new());
        for (index, literal) in body.iter().enumerate() {
            let mut rest = others.iter().copied().chain(&body[index + 1..]);
            match self.tested_variable(literal) {
                Some(it)
                    if rest.any(|other| can_bind(other) && other.variables().contains(&it)) =>
                {
                    tests.push((it, literal));
                }
                _ => others.push(literal),
            }
        }
        (tests, others)
    }

    /// `branch`, narrowed to the rows in which `variable` is among those of `literal`.
    pub(super) fn test(
        &mut self,
        mut branch: Branch,
        variable: &Variable,
        literal: &Literal,
    ) -> Result<Vec<Branch>> {
        let alone = std::slice::from_ref(literal);
        let Some(set) = self.body(alone, Branch::default())?.pop() else { return Ok(Vec::new()) };
        if branch.require_member_of(&self.target, variable, set)? {
            Ok(vec![branch])
        } else {
            self.body(alone, branch)
        }
    }

    /// The only variable of passed-in rows, or of a call whose rows are all known by now.
    fn tested_variable<'b>(&self, literal: &'b Literal) -> Option<&'b Variable> {
        let is_set = match literal {
            Literal::Atom(atom) => !atom.predicate.is_data() && !self.is_recursive_call(literal),
            other => matches!(other, Literal::Table(_)),
        };
        match literal.variables()[..] {
            [variable] if is_set && self.is_recursive => Some(variable),
            _ => None,
        }
    }

    fn is_recursive_call(&self, literal: &Literal) -> bool {
        matches!(literal, Literal::Atom(atom) if self.unfinished.contains(&atom.signature()))
    }
}
