//! Projection, `DISTINCT`, `ORDER BY` and `LIMIT`, of the query or of a subquery.
//!
//! ```text
//! { SELECT ?p { ?p ex:price ?n } ORDER BY DESC(?n) LIMIT 3 }
//!
//! slice(P, N) :- ex:price(P, N) order by desc(N) limit 3 .
//! ```

use qel_model::oxrdf;
use qel_model::{Literal, OrderKey, Slice, Variable};
use qel_rules::visible_variables;
use spargebra::algebra::{GraphPattern, OrderExpression};

use super::Lowerer;
use super::block::{Block, SortKey, is_context};

/// The solutions of a `SELECT` before they are sorted and cut. The block's order is what to sort by.
pub(super) struct Selection {
    pub(super) block: Block,
    pub(super) is_distinct: bool,
    pub(super) offset: u64,
    pub(super) limit: Option<u64>,
}

impl Lowerer<'_> {
    pub(super) fn subquery(&mut self, pattern: &GraphPattern) -> Block {
        let Selection { mut block, is_distinct, offset, limit } = self.selection(pattern, false);
        let is_sliced = limit.is_some() || offset > 0;
        if is_sliced {
            let head = if is_distinct { block.named() } else { visible_variables(&block.body) };
            let partition = block.context();
            self.slice(&mut block, head, &partition, offset, limit);
        } else if is_distinct {
            block = self.counting(false, |this| this.seal(block, "distinct"));
        }
        self.with_outer_variables(block)
    }

    /// `is_query` says that `pattern` is no subquery, so that its order shows.
    pub(super) fn selection(&mut self, pattern: &GraphPattern, is_query: bool) -> Selection {
        let (pattern, offset, limit) = match pattern {
            GraphPattern::Slice { inner, start, length } => {
                (&**inner, *start as u64, length.map(|it| it as u64))
            }
            _ => (pattern, 0, None),
        };
        let (pattern, is_distinct) = match pattern {
            GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => (&**inner, true),
            _ => (pattern, false),
        };
        let (pattern, projection) = match pattern {
            GraphPattern::Project { inner, variables } => (&**inner, Some(&variables[..])),
            _ => (pattern, None),
        };
        let (pattern, keys) = match pattern {
            GraphPattern::OrderBy { inner, expression } => (&**inner, &expression[..]),
            _ => (pattern, &[][..]),
        };
        let is_sliced = limit.is_some() || offset > 0;
        let is_projected = |name: &str| is_context(name) || is_among(name, projection);
        let outer = self.outer.clone();
        self.outer.iter_mut().for_each(|outer| outer.bindings.retain(|name, _| is_projected(name)));
        let counts = !is_distinct && (self.counts || is_sliced);
        let mut block = self.counting(counts, |this| {
            let mut block = this.pattern(pattern);
            this.sort_by(&mut block, keys);
            block
        });
        self.outer = outer;
        if is_sliced {
            // Outer values would change which solutions come first.
            self.free.extend(block.bindings.keys().cloned());
        }
        self.free.extend(
            block.bindings.extract_if(.., |name, _| !is_projected(name)).map(|(name, _)| name),
        );
        if is_distinct && !block.order.iter().all(|key| block.is_function_of_names(&key.variable)) {
            match !keys.is_empty() && (is_query || is_sliced) {
                true => self.keep_first_of_each(&mut block),
                false => block.order.clear(),
            }
        }
        Selection { block, is_distinct, offset, limit }
    }

    /// Makes `keys` the order of `block`. Without any it keeps the order of its subquery, as people expect.
    fn sort_by(&mut self, block: &mut Block, keys: &[OrderExpression]) {
        if keys.is_empty() {
            let visible =
                if block.order.is_empty() { Vec::new() } else { visible_variables(&block.body) };
            let kept = block.order.iter().take_while(|key| visible.contains(&key.variable)).count();
            return block.order.truncate(kept);
        }
        let mut order = Vec::new();
        for key in keys {
            let (OrderExpression::Asc(value) | OrderExpression::Desc(value)) = key;
            let value = self.expression(value, block);
            let variable = self.assign(block, "key", value).variable;
            order.push(SortKey { variable, descending: matches!(key, OrderExpression::Desc(_)) });
        }
        block.order = order;
    }

    /// `DISTINCT` leaves each solution at its first place in the order, so only that one's keys count.
    fn keep_first_of_each(&mut self, block: &mut Block) {
        let named = block.named();
        self.slice(block, named.clone(), &named, 0, Some(1));
    }

    /// Makes `block` the call of a rule with `head` and its sort keys, and cuts each `partition` of that.
    fn slice(
        &mut self,
        block: &mut Block,
        mut head: Vec<Variable>,
        partition: &[Variable],
        offset: u64,
        limit: Option<u64>,
    ) {
        let mut column = |variable: &Variable| {
            head.iter().position(|known| known == variable).unwrap_or_else(|| {
                head.push(variable.clone());
                head.len() - 1
            })
        };
        let mut slice = Slice::default();
        slice.order = block
            .order
            .iter()
            .map(|key| OrderKey { column: column(&key.variable), descending: key.descending })
            .collect();
        (slice.partition, slice.offset, slice.limit) =
            (partition.iter().map(column).collect(), offset, limit);
        let call = self.define("slice", head, std::mem::take(&mut block.body));
        self.rules.last_mut().into_iter().for_each(|rule| rule.slice = Some(slice.clone()));
        block.body.push(call.into());
    }
}

impl Block {
    /// Whether solutions that agree in all that has a name agree in `variable` too.
    fn is_function_of_names(&self, variable: &Variable) -> bool {
        self.bindings.values().any(|binding| binding.variable == *variable)
            || self.body.iter().any(|literal| {
                matches!(literal, Literal::Assign(target, value)
                    if target == variable && value.variables().into_iter().all(|it| self.is_function_of_names(it)) && !value.is_volatile())
            })
    }
}

fn is_among(name: &str, projection: Option<&[oxrdf::Variable]>) -> bool {
    projection.is_none_or(|variables| variables.iter().any(|variable| variable.as_str() == name))
}
