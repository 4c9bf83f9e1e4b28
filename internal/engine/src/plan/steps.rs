//! From ordered literals to steps.

use super::access::Paths;
use super::order::join_order;
use super::{Access, Branch, Step, Windows};
use crate::clause::{Body, Clause, Late, Pattern, Slot, Source, Test};
use crate::run::Runtime;

/// A literal, at its place in the order.
#[derive(Clone, Copy)]
enum Item<'c, 'a> {
    Pattern(usize, &'c Pattern<'a>),
    Test(&'c Test<'a>),
    Negation(&'c Body<'a>),
    Late(&'c Late<'a>),
}

impl Item<'_, '_> {
    fn slots(self) -> Vec<Slot> {
        match self {
            Self::Pattern(_, pattern) | Self::Late(Late::Optional { matches: pattern, .. }) => {
                pattern.slots().collect()
            }
            Self::Test(test) | Self::Late(Late::Condition(test)) => test.slots().collect(),
            Self::Negation(body) => body.slots(),
            Self::Late(Late::Assign { target, inputs, .. }) => {
                inputs.iter().copied().chain([*target]).collect()
            }
        }
    }
}

/// A step, and what is known once it has run.
struct Stage<'a> {
    step: Step<'a>,
    /// The variables that have a value and are used later.
    live: Vec<Slot>,
    /// Whether it can go on more than once.
    branches: bool,
    /// Whether it can make two rows alike in all that is live.
    merges: bool,
}

pub(super) struct Compiler<'c, 'a> {
    clause: &'c Clause<'a>,
    pub(super) paths: Paths<'c, 'a>,
}

impl<'c, 'a> Compiler<'c, 'a> {
    pub(super) fn new(clause: &'c Clause<'a>, runtime: &'c mut Runtime<'a>) -> Self {
        Self { clause, paths: Paths { runtime, indexes: Vec::new(), reads_remote: false } }
    }

    /// The steps of the whole clause, and whether they can find a row twice.
    pub(super) fn clause(
        &mut self,
        windows: &Windows,
        first: Option<usize>,
    ) -> (Vec<Step<'a>>, bool) {
        let clause = self.clause;
        let bound: Vec<_> = clause.constants.iter().map(Option::is_some).collect();
        let items = self.schedule(&clause.body, &bound, windows, first);
        let stages = self.stages(&items, bound, &clause.outputs, Some(first));

        // Once the outputs are bound, the rest only has to have one match.
        let has_outputs = |stage: &Stage<'_>| {
            clause
                .outputs
                .iter()
                .all(|slot| clause.constants[*slot].is_some() || stage.live.contains(slot))
        };
        let last_branch = stages.iter().rposition(|stage| stage.branches);
        let cut = stages.iter().position(has_outputs).filter(|&cut| Some(cut) < last_branch);
        let keeps_other_variables =
            |cut: usize| stages[cut].live.iter().any(|slot| !clause.outputs.contains(slot));
        let may_repeat =
            stages.iter().take(cut.map_or(usize::MAX, |cut| cut + 1)).any(|stage| stage.merges)
                || cut.is_some_and(keeps_other_variables);

        let (mut steps, mut rest) = (Vec::new(), Vec::new());
        for (position, stage) in stages.into_iter().enumerate() {
            let part = if cut.is_some_and(|cut| position > cut) { &mut rest } else { &mut steps };
            part.push(stage.step);
            if stage.merges && Some(position) < last_branch {
                part.push(Step::Distinct { memo: position, live: stage.live });
            }
        }
        if cut.is_some() {
            rest.push(Step::Found);
            steps.push(Step::Exists { steps: rest, negated: false });
        }
        steps.push(Step::Emit);
        (steps, may_repeat)
    }

    fn negation(&mut self, body: &'c Body<'a>, bound: &[bool]) -> Step<'a> {
        let items = self.schedule(body, bound, &[], None);
        let stages = self.stages(&items, bound.to_vec(), &[], None);
        Step::Exists {
            steps: stages.into_iter().map(|stage| stage.step).chain([Step::Found]).collect(),
            negated: true,
        }
    }

    /// Orders the patterns, and puts each test and negation as early as its variables allow.
    fn schedule(
        &self,
        body: &'c Body<'a>,
        bound: &[bool],
        windows: &Windows,
        first: Option<usize>,
    ) -> Vec<Item<'c, 'a>> {
        let order =
            join_order(body, &self.clause.constants, bound, self.paths.runtime, windows, first);
        let binders: Vec<_> = body
            .patterns
            .iter()
            .flat_map(Pattern::slots)
            .chain(body.tests.iter().filter_map(Test::output))
            .collect();
        let shared = |negation: &Body<'_>| {
            negation.slots().into_iter().filter(|slot| binders.contains(slot)).collect()
        };
        let tests = body.tests.iter().map(|test| (Item::Test(test), test.inputs.clone()));
        let mut waiting: Vec<_> = tests
            .chain(
                body.negations.iter().map(|negation| (Item::Negation(negation), shared(negation))),
            )
            .collect();

        let mut bound = bound.to_vec();
        let mut items = Vec::new();
        let mut patterns = order.into_iter().map(|index| (index, &body.patterns[index])).peekable();
        loop {
            // A pattern that only checks is cheaper than a test, and the given start stays the start.
            let urgent = patterns.next_if(|&(index, pattern)| {
                Some(index) == first || pattern.slots().all(|slot| bound[slot])
            });
            let ready =
                || waiting.iter().position(|(_, inputs)| inputs.iter().all(|&slot| bound[slot]));
            let item = if let Some((index, pattern)) = urgent {
                Item::Pattern(index, pattern)
            } else if let Some(position) = ready() {
                waiting.remove(position).0
            } else if let Some((index, pattern)) = patterns.next() {
                Item::Pattern(index, pattern)
            } else {
                break;
            };
            if !matches!(item, Item::Negation(_)) {
                item.slots().into_iter().for_each(|slot| bound[slot] = true);
            }
            items.push(item);
        }
        items.extend(body.tail.iter().map(Item::Late));
        items
    }

    /// `start` is `None` inside a negation, whose patterns have no windows.
    fn stages(
        &mut self,
        items: &[Item<'c, 'a>],
        mut bound: Vec<bool>,
        outputs: &[Slot],
        start: Option<Option<usize>>,
    ) -> Vec<Stage<'a>> {
        let mut last_use = vec![0; bound.len()];
        for (position, item) in items.iter().enumerate() {
            item.slots().into_iter().for_each(|slot| last_use[slot] = position);
        }
        outputs.iter().for_each(|&slot| last_use[slot] = usize::MAX);

        let mut stages: Vec<Stage<'a>> = Vec::new();
        let mut position = 0;
        while let Some(&item) = items.get(position) {
            let is_live = |slot: Slot| last_use[slot] > position;
            let crossing = self.crossing(&items[position..], &bound).filter(|_| position > 0);
            let (step, taken) = match crossing {
                Some(patterns) => {
                    (self.intersect(&patterns, &bound, start.is_some()), patterns.len())
                }
                None => (self.step(item, &bound, is_live, start), 1),
            };
            if !matches!(item, Item::Negation(_)) {
                item.slots().into_iter().for_each(|slot| bound[slot] = true);
            }
            position += taken;
            let live: Vec<_> = (0..bound.len())
                .filter(|&slot| {
                    bound[slot]
                        && self.clause.constants[slot].is_none()
                        && last_use[slot] >= position
                })
                .collect();
            let (branches, repeats) = match &step {
                Step::Match(access) => (!access.once, access.repeats),
                Step::Optional { matches, rules_out_null } => {
                    (!matches.once, matches.repeats || rules_out_null.is_some())
                }
                Step::Intersect(_) => (
                    true,
                    item.slots()
                        .iter()
                        .any(|slot| self.clause.constants[*slot].is_none() && !live.contains(slot)),
                ),
                _ => (false, false),
            };
            let forgets = stages
                .last()
                .is_some_and(|before| before.live.iter().any(|slot| !live.contains(slot)));
            stages.push(Stage { step, live, branches, merges: repeats || forgets });
        }
        stages
    }

    fn step(
        &mut self,
        item: Item<'c, 'a>,
        bound: &[bool],
        is_live: impl Fn(Slot) -> bool + Copy,
        start: Option<Option<usize>>,
    ) -> Step<'a> {
        match item {
            Item::Pattern(index, pattern) => {
                let access = if start == Some(Some(index)) {
                    self.paths.scan(pattern, bound, is_live)
                } else {
                    self.paths.access(pattern, bound, is_live)
                };
                Step::Match(Access { window: start.map(|_| index), ..access })
            }
            Item::Test(test) | Item::Late(Late::Condition(test)) => Step::Test {
                test: test.clone(),
                binds: test.output().is_some_and(|slot| !bound[slot]),
            },
            Item::Negation(body) => self.negation(body, bound),
            Item::Late(Late::Optional { matches, rules_out_null }) => Step::Optional {
                matches: self.paths.access(matches, bound, is_live),
                rules_out_null: rules_out_null
                    .as_ref()
                    .map(|pattern| self.paths.access(pattern, bound, |_| false)),
            },
            Item::Late(Late::Assign { target, inputs, value }) => {
                Step::Assign { target: *target, inputs: inputs.clone(), value: value.clone() }
            }
        }
    }

    /// The leading `items`, if two or more are local patterns that link one unbound variable to bound ones.
    fn crossing(
        &self,
        items: &[Item<'c, 'a>],
        bound: &[bool],
    ) -> Option<Vec<(usize, &'c Pattern<'a>)>> {
        let link = |item: &Item<'c, 'a>| {
            let &Item::Pattern(index, pattern) = item else { return None };
            let is_remote = matches!(pattern.source, Source::Derived(relation) if self.paths.runtime.remote(relation).is_some());
            let is_anchored =
                pattern.slots().any(|slot| bound[slot] && self.clause.constants[slot].is_none());
            let mut open =
                pattern.cells.iter().filter(|cell| !cell.is_some_and(|slot| bound[slot]));
            match (open.next(), open.next()) {
                (Some(&Some(slot)), None) if is_anchored && !is_remote => {
                    Some((slot, (index, pattern)))
                }
                _ => None,
            }
        };
        let (variable, _) = link(items.first()?)?;
        let patterns: Vec<_> = items
            .iter()
            .map_while(link)
            .take_while(|(slot, _)| *slot == variable)
            .map(|(_, pattern)| pattern)
            .collect();
        (patterns.len() > 1).then_some(patterns)
    }

    fn intersect(
        &mut self,
        patterns: &[(usize, &Pattern<'a>)],
        bound: &[bool],
        windowed: bool,
    ) -> Step<'a> {
        let all_bound = vec![true; bound.len()];
        let branch = |&(index, pattern): &(usize, &Pattern<'a>)| {
            let [walk, probe] = [bound, &all_bound].map(|bound| Access {
                window: windowed.then_some(index),
                ..self.paths.access(pattern, bound, |_| true)
            });
            Branch { walk, probe }
        };
        Step::Intersect(patterns.iter().map(branch).collect())
    }
}
