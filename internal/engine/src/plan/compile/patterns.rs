//! The steps of patterns.

use super::{Compiler, Fragment};
use crate::Error;
use crate::clause::{Body, Comparison, Constraint, Kind, Pattern, Source};
use crate::plan::access::IsLive;
use crate::plan::order::{Method, Move};
use crate::plan::{Access, Branch, Path, RangeScan, Step};

impl<'a> Compiler<'_, 'a> {
    pub(super) fn pattern(
        &mut self,
        body: &Body<'a>,
        next: &Move,
        pattern: &Pattern<'a>,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let Some(constraint) = next.key.map(|key| &body.constraints[key]) else {
            return self.by_method(body, next, pattern, bound, is_live);
        };
        let mut with_key = bound.to_vec();
        (with_key[constraint.slot], self.read[constraint.slot]) = (true, true);
        let mut keyed = self.by_method(body, next, pattern, &with_key, is_live)?;
        let fallback = self.without_key(body, next.item, pattern, constraint, bound, is_live)?;
        keyed.steps.push(Step::Jump(fallback.steps.len()));
        keyed
            .steps
            .insert(0, Step::Key { constraint: constraint.clone(), fallback: keyed.steps.len() });
        keyed.steps.extend(fallback.steps);
        Ok(Fragment {
            branches: keyed.branches || fallback.branches,
            repeats: keyed.repeats || fallback.repeats,
            ..keyed
        })
    }

    /// The number of the first `moves` that link one unbound variable to bound ones, and at least 1.
    pub(super) fn intersectable(&self, body: &Body<'a>, moves: &[Move], bound: &[bool]) -> usize {
        let open_variable = |next: &Move| {
            let item = &body.items[next.item];
            let (Kind::Pattern(pattern), Method::Direct, None) =
                (&item.kind, &next.method, next.key)
            else {
                return None;
            };
            let is_anchored = item.binds.iter().any(|&slot| bound[slot]);
            let mut open =
                pattern.cells.iter().filter(|cell| !cell.is_some_and(|slot| bound[slot]));
            let variable = (*open.next()?)?;
            let is_here = || self.paths.runtime.is_derived_for(pattern, &self.clause.constants);
            (open.next().is_none() && is_anchored && is_here()).then_some(variable)
        };
        let first = open_variable(&moves[0]);
        moves.iter().map_while(open_variable).take_while(|&it| Some(it) == first).count().max(1)
    }

    pub(super) fn intersect(
        &mut self,
        body: &Body<'a>,
        moves: &[Move],
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let (all_bound, mut branches) = (vec![true; bound.len()], Vec::new());
        for next in moves {
            let Kind::Pattern(pattern) = &body.items[next.item].kind else { continue };
            let window = self.window(body, next.item);
            let mut lookup = |bound| {
                Ok::<_, Error>(Access { window, ..self.paths.lookup(pattern, bound, &|_| true)? })
            };
            branches.push(Branch { walk: lookup(bound)?, probe: lookup(&all_bound)? });
        }
        let repeats =
            body.items[moves[0].item].binds.iter().any(|&slot| !bound[slot] && !is_live(slot));
        Ok(Fragment { steps: vec![Step::Intersect(branches)], branches: true, repeats })
    }

    fn by_method(
        &mut self,
        body: &Body<'a>,
        next: &Move,
        pattern: &Pattern<'a>,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let window = self.window(body, next.item);
        let access = match (&next.method, pattern.source, &pattern.expansion) {
            (Method::Nested(nested), _, Some(expansion)) => {
                return self.expanded(
                    &body.items[next.item],
                    &expansion.shape,
                    nested,
                    bound,
                    is_live,
                );
            }
            (&Method::Range(column), ..) => {
                return Ok(self.range(body, pattern, column, bound, is_live));
            }
            (&Method::Ordered(column), Source::Stored(table), _) => {
                let path = Path::Ordered(table.by_value(column, self.paths.runtime.terms)?);
                self.paths.scan(pattern, path, bound, is_live)
            }
            // Reading all of the newest rows is cheaper than an index on them.
            (_, Source::Derived(relation), _) if window.is_some() && window == self.first => {
                self.paths.scan(pattern, Path::Scan(relation), bound, is_live)
            }
            _ => self.paths.lookup(pattern, bound, is_live)?,
        };
        Ok(Access { window, ..access }.into())
    }

    /// The steps for the rows in which the operand of `constraint` is no key.
    fn without_key(
        &mut self,
        body: &Body<'a>,
        index: usize,
        pattern: &Pattern<'a>,
        constraint: &Constraint,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let column = pattern.cells.iter().position(|cell| *cell == Some(constraint.slot));
        // In a recursion a relation may still grow, and an index of its values would not follow.
        let is_complete = self.first.is_none() || matches!(pattern.source, Source::Stored(_));
        let has_other_key = pattern.slots().any(|slot| bound[slot]);
        Ok(match (constraint.comparison, column) {
            (Comparison::SameTerm, _) => Fragment::default(),
            (Comparison::Equal, Some(column)) if is_complete && !has_other_key => {
                self.range(body, pattern, column, bound, is_live)
            }
            _ => Access {
                window: self.window(body, index),
                ..self.paths.lookup(pattern, bound, is_live)?
            }
            .into(),
        })
    }

    fn range(
        &mut self,
        body: &Body<'a>,
        pattern: &Pattern<'a>,
        column: usize,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Fragment<'a> {
        let applies = |it: &&Constraint| {
            Some(it.slot) == pattern.cells[column]
                && it.comparison.is_range()
                && it.operand.inputs.iter().all(|&input| bound[input])
        };
        let constraints = body.constraints.iter().filter(applies).cloned().collect();
        let path = match pattern.source {
            Source::Stored(table) => Path::Sorted(table.led_by(&[])),
            Source::Derived(relation) => Path::Scan(relation),
        };
        let access = self.paths.scan(pattern, path, bound, is_live);
        let (branches, repeats) = (!access.once, access.repeats);
        let scan = RangeScan { source: pattern.source, column, constraints, access };
        Fragment { steps: vec![Step::Range(scan.into())], branches, repeats }
    }

    /// Only the clause's own items have windows.
    fn window(&self, body: &Body<'a>, index: usize) -> Option<usize> {
        std::ptr::eq(body, &self.clause.body).then_some(index)
    }
}

impl<'a> From<Access<'a>> for Fragment<'a> {
    fn from(access: Access<'a>) -> Self {
        Self { branches: !access.once, repeats: access.repeats, steps: vec![Step::Match(access)] }
    }
}
