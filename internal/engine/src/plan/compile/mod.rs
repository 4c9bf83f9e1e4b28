//! From ordered items to steps, which drop repeats as soon as a variable is done with.
//!
//! In `?(A) :- wrote(A, B), about(B, T), broader(T, maths)` the variable `B` is done with after the
//! second pattern, and the outputs are known after the first. So the steps are:
//!
//! ```text
//! Match wrote   Exists( Match about   Match broader   Found )   Emit
//! ```

mod nested;
mod patterns;

use super::access::{IsLive, Paths};
use super::describe::Describer;
use super::order::{Method, Move};
use super::{Plan, Step};
use crate::Error;
use crate::clause::{Body, Clause, Item, Kind, Slot};
use crate::rows::NULL;
use crate::run::Runtime;

/// The steps of one item.
#[derive(Default)]
struct Fragment<'a> {
    steps: Vec<Step<'a>>,
    /// Whether they can go on more than once.
    branches: bool,
    /// Whether they can make two rows alike in all that is live.
    repeats: bool,
}

/// A fragment, and the variables that its body has bound by then and that are used later.
struct Stage<'a> {
    fragment: Fragment<'a>,
    live: Vec<Slot>,
}

struct Compiler<'c, 'a> {
    clause: &'c Clause<'a>,
    paths: Paths<'c, 'a>,
    /// The clause's own item that starts from its newest rows.
    first: Option<usize>,
    read: Vec<bool>,
    describer: Option<Describer>,
}

pub(super) fn plan<'a>(
    clause: &Clause<'a>,
    runtime: &mut Runtime<'a>,
    moves: &[Move],
    first: Option<usize>,
) -> Result<Plan<'a>, Error> {
    let (constants, outputs) = (&clause.constants[..], &clause.outputs);
    let describer = runtime.profile.is_some().then(Describer::default);
    let paths = Paths { runtime, constants, indexes: Vec::new(), reads_pending: false };
    let mut compiler =
        Compiler { clause, paths, first, read: vec![false; constants.len()], describer };
    let bound = constants.iter().map(Option::is_some).collect();
    let stages = compiler.stages(&clause.body, moves, bound, &|slot| outputs.contains(&slot))?;

    // Once the outputs are bound, the rest only has to have one match.
    let has_outputs = |stage: &Stage<'_>| {
        outputs.iter().all(|it| constants[*it].is_some() || stage.live.contains(it))
    };
    let last_branch = stages.iter().rposition(|stage| stage.fragment.branches);
    let cut = stages.iter().position(has_outputs).filter(|&cut| Some(cut) < last_branch);
    let keeps_other_variables =
        |cut: usize| stages[cut].live.iter().any(|it| !outputs.contains(it));
    let may_repeat =
        stages.iter().take(cut.map_or(usize::MAX, |cut| cut + 1)).any(|it| it.fragment.repeats)
            || cut.is_some_and(keeps_other_variables);

    let (mut steps, mut item_ends) = (Vec::with_capacity(2 * stages.len() + 3), Vec::new());
    for (position, Stage { fragment, live }) in stages.into_iter().enumerate() {
        steps.extend(fragment.steps);
        if fragment.repeats && Some(position) < last_branch {
            live.iter().for_each(|&slot| compiler.read[slot] = true);
            steps.push(Step::Distinct { memo: position, live });
        }
        if cut.is_none_or(|cut| position <= cut) {
            item_ends.push(steps.len());
        }
    }
    if let Some(&start) = item_ends.last().filter(|_| cut.is_some()) {
        let rest = Fragment { steps: steps.split_off(start), ..Fragment::default() };
        steps.extend(rest.into_exists(false).steps);
        item_ends.push(steps.len());
    }
    let Compiler { paths: Paths { runtime, indexes, reads_pending, .. }, read, describer, .. } =
        compiler;
    let estimated_rows = moves.last().map_or(1.0, |last| last.rows);
    let report =
        describer.and_then(|it| it.finish(&mut steps, &mut item_ends, estimated_rows, runtime));
    steps.push(Step::Emit);
    Ok(Plan {
        steps,
        item_ends,
        initial: constants.iter().map(|constant| constant.unwrap_or(NULL)).collect(),
        outputs: outputs.clone(),
        may_repeat,
        is_weighted: false,
        indexes,
        reads_pending,
        report,
        read,
    })
}

impl<'a> Compiler<'_, 'a> {
    /// The stages of `body`, when the slots in `bound` have values and those that `is_needed` accepts are used after it.
    fn stages(
        &mut self,
        body: &Body<'a>,
        moves: &[Move],
        mut bound: Vec<bool>,
        is_needed: IsLive<'_>,
    ) -> Result<Vec<Stage<'a>>, Error> {
        if moves.len() != body.items.len() {
            return Err(Error::Limit("no order was found for the literals of a clause".to_owned()));
        }
        let mut last_use = vec![0; bound.len()];
        for (position, next) in moves.iter().enumerate() {
            body.items[next.item].slots().for_each(|slot| last_use[slot] = position);
        }
        let (mut stages, mut live, mut own) =
            (Vec::with_capacity(moves.len()), Vec::new(), Vec::new());
        let mut position = 0;
        while let Some(next) = moves.get(position) {
            let item = &body.items[next.item];
            let taken =
                if position > 0 { self.intersectable(body, &moves[position..], &bound) } else { 1 };
            let is_live = |slot: Slot| last_use[slot] >= position + taken || is_needed(slot);
            let together = &moves[position..position + taken];
            let line = self.describer.as_mut().map(Describer::open);
            let mut fragment = match taken {
                1 => self.item(body, next, &bound, &is_live)?,
                _ => self.intersect(body, together, &bound, &is_live)?,
            };
            if let Some((describer, line)) = self.describer.as_mut().zip(line) {
                describer.close(line, body, together, &mut fragment.steps, self.paths.runtime);
            }
            for slot in together.iter().flat_map(|it| body.items[it.item].slots()) {
                self.read[slot] |= bound[slot];
            }
            let forgotten: Vec<_> = live.extract_if(.., |slot| !is_live(*slot)).collect();
            for &slot in
                item.binds.iter().filter(|&&slot| !std::mem::replace(&mut bound[slot], true))
            {
                own.push(slot);
                live.extend(is_live(slot).then_some(slot));
            }
            // A slot that is unified with one that stays is not lost.
            let has_twin = matches!(item.kind, Kind::Unify { head, argument, .. }
                if [head, argument].into_iter().any(|slot| is_live(slot) || !own.contains(&slot)));
            fragment.repeats |= !forgotten.is_empty() && !has_twin;
            stages.push(Stage { fragment, live: live.clone() });
            position += taken;
        }
        Ok(stages)
    }

    fn item(
        &mut self,
        body: &Body<'a>,
        next: &Move,
        bound: &[bool],
        is_live: IsLive<'_>,
    ) -> Result<Fragment<'a>, Error> {
        let item: &Item<'a> = &body.items[next.item];
        let step = match (&item.kind, &next.method) {
            (Kind::Pattern(pattern), _) => {
                return self.pattern(body, next, pattern, bound, is_live);
            }
            (Kind::Not(_), Method::Nested(nested)) => {
                return Ok(self
                    .bodies(item, nested, bound, &|_| false)?
                    .remove(0)
                    .into_exists(true));
            }
            (Kind::Optional(optional), Method::Nested(nested)) => {
                return self.optional(item, optional, nested, bound, is_live);
            }
            (Kind::Test(test), _) => {
                Step::Test { test: test.clone(), binds: item.binds.iter().any(|&it| !bound[it]) }
            }
            (Kind::Assign(target, value), _) => {
                Step::Assign { target: *target, value: value.clone() }
            }
            (&Kind::Unify { head, argument, .. }, _) => match (bound[head], bound[argument]) {
                (true, true) => Step::Same([head, argument]),
                (true, false) => Step::Copy { from: head, to: argument },
                (false, _) => Step::Copy { from: argument, to: head },
            },
            (Kind::Not(_) | Kind::Optional(_), _) => {
                return Err(Error::Limit("a nested body was left without a plan".to_owned()));
            }
        };
        Ok(Fragment { steps: vec![step], ..Fragment::default() })
    }
}

impl Fragment<'_> {
    /// Goes on once if these steps find a match or, when `negated`, if they find none.
    fn into_exists(mut self, negated: bool) -> Self {
        self.steps.push(Step::Found);
        self.steps.insert(0, Step::Exists { len: self.steps.len(), negated });
        Self { steps: self.steps, branches: false, repeats: false }
    }

    /// The steps of all `branches`, each of which goes on at the end of the last.
    fn union(branches: Vec<Self>) -> Self {
        let merge = |later: Self, earlier: Self| {
            let fork = Step::Fork(earlier.steps.len() + 1);
            let jump = Step::Jump(later.steps.len());
            Self {
                steps: [fork]
                    .into_iter()
                    .chain(earlier.steps)
                    .chain([jump])
                    .chain(later.steps)
                    .collect(),
                branches: true,
                repeats: earlier.repeats || later.repeats,
            }
        };
        let nothing = || Self { steps: vec![Step::Fail], ..Self::default() };
        branches.into_iter().rev().reduce(merge).unwrap_or_else(nothing)
    }
}
