//! Gathers the literals of one body into the largest groups that can be pushed.
//!
//! ```text
//! body       :name(T, N), :alma(T, S), :city(S, C), qel:like(N, "A%"), :age*(T, A)
//! group 1    :name(T, N), :alma(T, S), qel:like(N, "A%"), :age*(T, A)
//! group 2    :city(S, C)
//! ```
//!
//! A group starts from one atom, and takes each atom that joins with it locally. Filters,
//! negations and outer joins then follow the group that binds all their inputs.

use std::collections::BTreeSet;

use qel_model::{Goal, Literal, Variable};
use qel_rules::{bound_variables, required_variables, visible_variables};

use super::pushdown::PushdownCheck;
use crate::locality::{AtomEstimates, BodyEstimate, Bounds, join_local_atoms};
use crate::pattern::Pattern;

pub(super) type Variables = BTreeSet<Variable>;

/// Literals, by their index in the body.
type Members = BTreeSet<usize>;

/// Literals that go to the sources together.
pub(super) struct Group {
    pub members: Members,
    pub estimate: BodyEstimate,
}

/// A body that cannot be pushed whole.
pub(super) struct Body<'a> {
    pushdown: &'a PushdownCheck<'a>,
    literals: &'a [Literal],
    /// The variables that are wanted outside the body.
    needed: &'a Variables,
    /// The variables that unstarred literals bind, here or around.
    bound: &'a Variables,
    atom_estimates: AtomEstimates,
    joined: Bounds,
}

impl<'a> Body<'a> {
    pub(super) fn new(
        pushdown: &'a PushdownCheck<'a>,
        literals: &'a [Literal],
        needed: &'a Variables,
        bound: &'a Variables,
        outer: &Bounds,
    ) -> Self {
        let (atom_estimates, joined) = pushdown.locality.atom_estimates(literals, outer);
        Self { pushdown, literals, needed, bound, atom_estimates, joined }
    }

    /// A group for every unstarred atom that sources can answer, with all that can go along.
    pub(super) fn groups(&self) -> Vec<Group> {
        let mut atom_estimates = self.atom_estimates.clone();
        atom_estimates.retain(|&index, _| self.can_go_alone(index));
        let mut groups = Vec::new();
        while let Some((first, mut estimate)) = atom_estimates.pop_first() {
            let mut members = Members::from([first]);
            join_local_atoms(&mut estimate, &mut atom_estimates, |index| {
                self.connects(&members, index)
                    && self.fits(&members, index)
                    && members.insert(index)
            });
            groups.push(Group { members, estimate });
        }
        let mut taken: Members = self.atom_estimates.keys().copied().collect();
        for group in &mut groups {
            while let Some(index) = self.add_filter(group, &taken) {
                // A built-in is copied into every group that has its inputs.
                if !matches!(self.literals[index], Literal::Builtin(_)) {
                    taken.insert(index);
                }
            }
        }
        self.add_outer_joins(&mut groups);
        groups
    }

    /// A group for the starred atom at `index`, if sources can answer it.
    pub(super) fn alone(&self, index: usize) -> Option<Group> {
        let literal = &self.literals[index];
        let mut estimate = self.pushdown.locality.estimate(literal.atoms().first()?)?;
        estimate.restrict(&self.bounds_for(literal));
        self.can_go_alone(index).then(|| Group { members: Members::from([index]), estimate })
    }

    /// Whether `group` leaves nothing of the literal at `index` for the engine to do.
    pub(super) fn completes(&self, group: &Group, index: usize) -> bool {
        group.members.contains(&index) && !self.is_inexact(index)
    }

    /// The terms that the body's unstarred atoms can give the variables of `literal`.
    pub(super) fn bounds_for(&self, literal: &Literal) -> Bounds {
        let variables = literal.variables();
        let joined = self.joined.iter().filter(|(variable, _)| variables.contains(variable));
        let joined = joined.map(|(variable, domain)| (variable.clone(), domain.clone()));
        self.atom_estimates
            .values()
            .flat_map(|atom_estimate| atom_estimate.bounds(&variables))
            .chain(joined)
            .collect()
    }

    /// The query of `members`. It returns only the variables that something else wants.
    pub(super) fn goal(&self, members: &Members) -> Goal {
        let mut body = self.select(members);
        if let [Literal::Optional(atom)] = &body[..] {
            body = vec![atom.clone().into()];
        }
        let others =
            (0..self.literals.len()).filter(|i| !members.contains(i) || self.is_inexact(*i));
        let wanted: BTreeSet<_> =
            others.flat_map(|index| self.literals[index].variables()).chain(self.needed).collect();
        let columns = visible_variables(&body).into_iter().filter(|v| wanted.contains(v));
        Goal::select(columns, body)
    }

    /// Adds a filter, negation or table whose inputs `group` binds, and returns its index.
    fn add_filter(&self, group: &mut Group, taken: &Members) -> Option<usize> {
        let literals = self.select(&group.members);
        let bound = required_variables(&literals, &BTreeSet::new());
        group.estimate.widen(bound.iter().copied());
        let has_all = |variables: Vec<&Variable>| {
            !variables.is_empty() && variables.iter().all(|variable| bound.contains(variable))
        };
        (0..self.literals.len()).filter(|index| !taken.contains(index)).find(|&index| {
            let literal = &self.literals[index];
            let variables = literal.variables();
            let applies = match literal {
                Literal::Builtin(call) if !self.is_inexact(index) => has_all(call.inputs()),
                Literal::Builtin(_) | Literal::Condition(_) => has_all(variables),
                Literal::Not(_) => {
                    has_all(variables.into_iter().filter(|v| self.bound.contains(v)).collect())
                }
                Literal::Atom(_) | Literal::Table(_) => variables.iter().any(|v| bound.contains(v)),
                Literal::Optional(_) | Literal::Assign(..) => false,
            };
            applies && !group.members.contains(&index) && self.add(group, index)
        })
    }

    /// An outer join commutes with the rest of the body when all that it is given comes from one
    /// group, and nothing before it looks at its new variables.
    fn add_outer_joins(&self, groups: &mut [Group]) {
        let mut earlier: BTreeSet<_> = self.bound.iter().collect();
        let mut looked_at = BTreeSet::new();
        for (index, literal) in self.literals.iter().enumerate() {
            match literal {
                Literal::Optional(atom) => {
                    let (given, new): (BTreeSet<_>, BTreeSet<_>) =
                        atom.variables().partition(|variable| earlier.contains(variable));
                    if !given.is_empty() && new.is_disjoint(&looked_at) {
                        groups.iter_mut().any(|group| {
                            given.is_subset(&bound_variables(&self.select(&group.members)))
                                && self.add(group, index)
                        });
                    }
                    earlier.extend(new);
                }
                Literal::Assign(variable, expression) => {
                    earlier.insert(variable);
                    looked_at.extend(expression.variables());
                }
                Literal::Condition(expression) => looked_at.extend(expression.variables()),
                _ => {}
            }
        }
    }

    fn add(&self, group: &mut Group, index: usize) -> bool {
        match self.pushdown.locality.attach(group.estimate.clone(), &self.literals[index]) {
            Some(estimate) if self.fits(&group.members, index) => {
                group.estimate = estimate;
                group.members.insert(index)
            }
            _ => false,
        }
    }

    fn can_go_alone(&self, index: usize) -> bool {
        let is_data = self.literals[index].atoms().iter().all(|atom| Pattern::of(atom).is_some());
        is_data || self.fits(&Members::new(), index)
    }

    fn fits(&self, members: &Members, index: usize) -> bool {
        let with = || members.iter().copied().chain([index]).collect();
        self.pushdown.takes_with_recheck(|| self.goal(&with()))
    }

    /// A product of unrelated atoms is larger than the two apart.
    fn connects(&self, members: &Members, index: usize) -> bool {
        let variables = self.literals[index].variables();
        members.iter().flat_map(|&m| self.literals[m].variables()).any(|v| variables.contains(&v))
    }

    fn is_inexact(&self, index: usize) -> bool {
        self.pushdown.source.is_some_and(|source| source.is_inexact(&self.literals[index]))
    }

    fn select(&self, members: &Members) -> Vec<Literal> {
        members.iter().map(|&index| self.literals[index].clone()).collect()
    }
}
