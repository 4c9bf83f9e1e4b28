//! Semi-joins, for literals that only restrict one variable in a query with recursion.
//!
//! A common table expression has neither an index nor statistics, and a database that joins two of
//! them often compares every pair of rows. Passed-in bindings and the guards of magic sets are joined
//! with a recursion's tables at every step, so they become tests of membership, which are hashed:
//!
//! ```text
//! before   FROM reach AS r JOIN wanted AS w ON w.x = r.x
//! after    FROM reach AS r WHERE (r.x IN (SELECT DISTINCT x FROM wanted)) IS TRUE
//! ```

use qel_backend::Result;
use qel_model::{Literal, Variable};

use super::Translator;
use super::block::QueryBlock;

impl Translator<'_> {
    /// The literals of `body` that become semi-joins, and the others.
    pub(super) fn split_off_semi_joins<'b>(
        &self,
        body: &'b [Literal],
    ) -> (Vec<&'b Literal>, Vec<&'b Literal>) {
        let is_step = body.iter().any(|literal| self.is_recursive_call(literal));
        // Outside a recursive rule, a small set is better joined: it then drives index lookups in the data.
        let can_bind = |literal: &Literal| matches!(literal, Literal::Atom(atom) if is_step || !atom.predicate.is_data());
        let (mut semi_joins, mut others) = (Vec::new(), Vec::new());
        for (index, literal) in body.iter().enumerate() {
            let mut rest = others.iter().copied().chain(&body[index + 1..]);
            match self.semi_join_variable(literal) {
                Some(it)
                    if rest.any(|other| can_bind(other) && other.variables().contains(&it)) =>
                {
                    semi_joins.push(literal);
                }
                _ => others.push(literal),
            }
        }
        (semi_joins, others)
    }

    /// `block`, narrowed to the rows that have a match in `literal`.
    pub(super) fn semi_join(
        &mut self,
        mut block: QueryBlock,
        literal: &Literal,
    ) -> Result<Vec<QueryBlock>> {
        let alone = std::slice::from_ref(literal);
        let Some(set) = self.body(alone, QueryBlock::default())?.pop() else {
            return Ok(Vec::new());
        };
        let Some(is_member) = block.membership(&self.target, set)? else {
            return self.body(alone, block);
        };
        // Without `IS TRUE`, PostgreSQL makes a join of it again.
        block.add_filters(vec![format!("{is_member} IS TRUE")]);
        Ok(vec![block])
    }

    /// The only variable of passed-in rows, or of a call to a predicate outside the current recursion.
    fn semi_join_variable<'b>(&self, literal: &'b Literal) -> Option<&'b Variable> {
        let is_set = match literal {
            Literal::Atom(atom) => !atom.predicate.is_data() && !self.is_recursive_call(literal),
            other => matches!(other, Literal::Table(_)),
        };
        match literal.variables()[..] {
            [variable]
                if is_set && self.is_recursive && self.target.dialect.prefers_semi_joins() =>
            {
                Some(variable)
            }
            _ => None,
        }
    }

    fn is_recursive_call(&self, literal: &Literal) -> bool {
        matches!(literal, Literal::Atom(atom) if self.current_recursion.contains(&atom.signature()))
    }
}
