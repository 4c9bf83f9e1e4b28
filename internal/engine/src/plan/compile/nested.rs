//! The steps of the items that have bodies of their own.

use super::{Compiler, Fragment};
use crate::Error;
use crate::clause::{Item, Optional, Shape};
use crate::plan::Step;
use crate::plan::access::IsLive;
use crate::plan::order::Nested;

impl<'a> Compiler<'_, 'a> {
    /// A fragment for each body of `item`.
    pub(super) fn bodies(
        &mut self,
        item: &Item<'a>,
        nested: &Nested,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Vec<Fragment<'a>>, Error> {
        let is_needed = |slot| item.binds.contains(&slot) && is_live(slot);
        let mut fragments = Vec::new();
        for (body, moves) in item.kind.bodies().zip(&nested.orders) {
            self.describer
                .iter_mut()
                .for_each(|it| it.open_body(nested.rows_in, nested.orders.len() > 1));
            let mut whole = Fragment::default();
            for stage in self.stages(body, moves, bound.to_vec(), &is_needed)? {
                whole.steps.extend(stage.fragment.steps);
                whole.branches |= stage.fragment.branches;
                whole.repeats |= stage.fragment.repeats;
            }
            self.describer.iter_mut().for_each(|it| it.close_body(nested.orders.len() > 1));
            fragments.push(whole);
        }
        Ok(fragments)
    }

    /// The rules of a call, in its place.
    pub(super) fn expanded(
        &mut self,
        item: &Item<'a>,
        shape: &Shape,
        nested: &Nested,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let mut union = Fragment::union(self.bodies(item, nested, bound, is_live)?);
        let is_tagged =
            matches!(shape, Shape::Union { tag: Some(tag) } if bound[*tag] || is_live(*tag));
        union.repeats |= nested.orders.len() > 1 && !is_tagged;
        let binds_live = item.binds.iter().any(|&slot| !bound[slot] && is_live(slot));
        Ok(if binds_live || !union.branches {
            Fragment { repeats: union.repeats && union.branches, ..union }
        } else {
            union.into_exists(false)
        })
    }

    pub(super) fn optional(
        &mut self,
        item: &Item<'a>,
        optional: &Optional<'a>,
        nested: &Nested,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let mut bodies = self.bodies(item, nested, bound, is_live)?;
        let (mut matches, clear) = (bodies.remove(0), Step::Clear(item.binds.clone()));
        if let Some(rules_out_null) = bodies.pop() {
            let mut nulls = rules_out_null.into_exists(true);
            nulls.steps.push(clear);
            return Ok(Fragment { repeats: true, ..Fragment::union(vec![matches, nulls]) });
        }
        // With or without a match, the row goes on with the same live values.
        if !item.binds.iter().any(|&slot| is_live(slot)) {
            return Ok(Fragment::default());
        }
        matches.steps.push(Step::Matched { flag: optional.flag });
        matches.steps.insert(0, Step::Optional { flag: optional.flag, len: matches.steps.len() });
        matches.steps.push(clear);
        Ok(matches)
    }
}
