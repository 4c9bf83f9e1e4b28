//! Deriving a predicate for the keys that a plan looks up, as an external relation is fetched for them.
//!
//! The keys become a relation that each rule is joined with. In a recursion, magic sets pass them on.

use std::sync::Arc;

use foldhash::HashMap;
use qel_model::{Atom, Goal, Predicate, Query, Rule, Signature, Variable};
use qel_rules::{Component, Dependencies};

use super::pending::{KeySet, Origin};
use super::{RelationId, Runtime};
use crate::Error;
use crate::clause::Slots;
use crate::fixpoint::saturate;
use crate::profile::Profile;
use crate::relation::Relation;

/// A predicate that is asked for keys more often is derived whole, unless that would download a source.
const MOST_TIMES_ASKED: usize = 8;

/// No query language can spell this name.
const KEYS: &str = "the keys";

/// The rules of a predicate that is derived on demand.
#[derive(Clone)]
pub(crate) struct Definition<'a> {
    pub(crate) rules: &'a [&'a Rule],
    /// The same for predicates that are defined through each other.
    pub(crate) component: usize,
    pub(crate) is_recursive: bool,
    /// Whether its rules can run in the place of a call.
    pub(crate) is_view: bool,
    /// The columns whose keys spare work.
    pub(crate) restrictable: Slots,
}

impl<'a> Runtime<'a> {
    /// Has the predicates of `components` derived on demand. This comes before all other relations.
    ///
    /// Unless plans are only shown, a recursion must have one predicate and no `not` in its cycle.
    /// Without `expands_views`, no rule runs in the place of a call.
    pub(crate) fn add_definitions(
        &mut self,
        dependencies: &'a Dependencies<'a>,
        expands_views: bool,
    ) {
        for (number, component) in dependencies.components().iter().enumerate() {
            let is_recursive = Component::is_recursive(component);
            for signature in &component.members {
                let rules = dependencies.rules(signature);
                let is_plain = |rule: &&Rule| !rule.needs_all_rows() && !rule.is_volatile();
                let has_joins = rules.iter().any(|rule| !rule.body.is_empty());
                let definition = Definition {
                    rules,
                    component: number,
                    is_recursive,
                    is_view: expands_views
                        && !is_recursive
                        && has_joins
                        && rules.iter().all(is_plain),
                    restrictable: if expands_views {
                        qel_rules::restrictable_columns(rules).into()
                    } else {
                        Slots::new()
                    },
                };
                self.add_pending(signature.clone(), Origin::Rules(definition));
            }
        }
    }

    /// The rules of `relation`, if it is derived on demand and not complete.
    pub(crate) fn definition(&self, relation: RelationId) -> Option<Definition<'a>> {
        let Origin::Rules(definition) = &self.pending(relation)?.origin else { return None };
        Some(definition.clone())
    }

    /// For a query that is only explained, plans the predicates that its plans would derive, or `all`.
    pub(crate) fn plan_derivations(
        &mut self,
        dependencies: &Dependencies<'_>,
        all: bool,
    ) -> Result<(), Error> {
        // Callers come first, since their plans decide whether a predicate is derived.
        for signature in dependencies.components().iter().rev().flat_map(|it| &it.members) {
            let relation = self.on_demand[signature];
            if all || self.profile.as_ref().is_some_and(|it| it.read.contains(&relation)) {
                self.apply(
                    dependencies.rules(signature).iter().map(|&rule| (relation, rule)),
                    &HashMap::default(),
                )?;
            }
        }
        self.profile.iter_mut().for_each(Profile::put_callees_first);
        Ok(())
    }

    /// Derives the rows for `missing`. Returns the keys whose rows it derived, or `None` if it derived all.
    pub(super) fn derive(
        &mut self,
        definition: &Definition<'a>,
        missing: KeySet,
    ) -> Result<Option<KeySet>, Error> {
        let target = missing.relation;
        let wanted = self.useful_part(definition, &missing)?;
        if wanted.columns.is_empty() {
            // Rows for earlier keys would be taken for the first round of a recursion, which does no harm.
            self.pending[target] = None;
            return self
                .apply(definition.rules.iter().map(|&rule| (target, rule)), &HashMap::default())
                .map(|()| None);
        }
        let KeySet { columns, keys, .. } = wanted;
        let (guard, relation) = (Predicate::named(KEYS), self.add_relation(columns.len()));
        self.relations[relation] = keys;
        let mut local = HashMap::from_iter([(
            Signature { predicate: guard.clone(), arity: columns.len() },
            relation,
        )]);
        if !definition.is_recursive {
            let rules: Vec<_> = definition
                .rules
                .iter()
                .map(|it| qel_rules::restrict(it, &columns, &guard))
                .collect();
            self.apply(rules.iter().map(|rule| (target, rule)), &local)?;
        } else if let Some((rules, answer)) = with_magic_sets(definition.rules, &columns, &guard) {
            for component in Dependencies::of(&rules).components() {
                local.extend(
                    component.members.iter().map(|it| (it.clone(), self.add_relation(it.arity))),
                );
                self.apply(
                    component.rules.iter().map(|&rule| (local[&rule.signature()], rule)),
                    &local,
                )?;
            }
            self.apply([(target, &answer)], &local)?;
        } else {
            return self.derive_whole(target).map(|()| None);
        }
        let keys = self.take(relation);
        local.into_values().for_each(|helper| drop(self.take(helper)));
        Ok(Some(KeySet { relation: target, columns, keys }))
    }

    /// `missing`, in the columns that are worth passing to the rules.
    fn useful_part(&self, definition: &Definition<'a>, missing: &KeySet) -> Result<KeySet, Error> {
        let rows = missing.keys.rows();
        let mut places: Slots = (0..missing.columns.len())
            .filter(|&it| definition.restrictable.contains(&missing.columns[it]))
            .collect();
        let has_externals =
            (0..self.pending.len()).any(|relation| self.estimate(relation).is_some());
        if self.pending(missing.relation).is_some_and(|it| it.times_asked >= MOST_TIMES_ASKED)
            && !has_externals
        {
            places.clear();
        }
        // One search from each start finds all its ends, where one for each pair would repeat most of it.
        if definition.is_recursive
            && places.len() > 1
            && places.len() == definition.rules[0].head.len()
        {
            let [first, second] = [0, 1].map(|place| rows.estimate_distinct(0..rows.len(), place));
            places.remove(usize::from(first <= second));
        }
        let mut keys = Relation::new(places.len(), self.budget);
        for key in rows.iter() {
            keys.insert(
                &places.iter().map(|&place| key[place]).collect::<smallvec::SmallVec<[_; 4]>>(),
            )?;
        }
        let columns = places.iter().map(|&place| missing.columns[place]).collect();
        Ok(KeySet { relation: missing.relation, columns, keys })
    }

    /// Applies `rules`, to which the predicates in `local` are those relations.
    fn apply<'r>(
        &mut self,
        rules: impl IntoIterator<Item = (RelationId, &'r Rule)>,
        local: &HashMap<Signature, RelationId>,
    ) -> Result<(), Error> {
        let on_demand = Arc::clone(&self.on_demand);
        let resolve = |signature: &Signature, _| {
            local.get(signature).or_else(|| on_demand.get(signature)).copied()
        };
        saturate(self, &rules.into_iter().collect::<Vec<_>>(), &resolve)
    }
}

/// Rules that follow the keys in `guard` through a recursion, and the rule that gathers its rows from them.
fn with_magic_sets(
    rules: &[&Rule],
    columns: &[usize],
    guard: &Predicate,
) -> Option<(Vec<Rule>, Rule)> {
    let Signature { predicate, arity } = rules.first()?.signature();
    let head: Vec<_> = (1..=arity).map(|column| Variable::new(format!("A{column}"))).collect();
    let keys = Atom::new(guard.clone(), columns.iter().map(|&column| head[column].clone()));
    let goal = Goal::select(
        head.clone(),
        vec![keys.into(), Atom::new(predicate.clone(), head.clone()).into()],
    );
    let query = Query::new(rules.iter().map(|&rule| rule.clone()).collect(), goal);
    let rewritten =
        qel_rules::magic_sets(&query, &|atom| (atom.predicate == *guard).then_some(1.0))?;
    Some((rewritten.rules, Rule::new(predicate, head, rewritten.goal.body)))
}
