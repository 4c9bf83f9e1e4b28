//! Expands the call of a predicate that has not been derived, so that its arguments reach its rules.
//!
//! ```text
//! name(X, N, 1) :- rdfs:label(X, N) .
//! name(X, N, 2) :- foaf:name(X, N) .
//! ?(T, K) :- dc:creator(b, A), name(A, T, K) .
//! ```
//!
//! Here the call gets the branches `rdfs:label(A, T), K = 1` and `foaf:name(A, T), K = 2`. The planner
//! then chooses between running them for each `A` and deriving `name` first.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Output, Rule};

use super::builder::Builder;
use super::{Body, Expansion, Kind, Pattern, Shape, Slot, Slots, Source};
use crate::Error;
use crate::run::{Definition, RelationId};

/// The most rules that are expanded inside one another.
const DEEPEST: usize = 10;

impl<'a> Builder<'_, 'a> {
    /// Adds the body of the only rule for `atom` to `body`, if the call is just short for that body.
    pub(super) fn add_in_place(&mut self, body: &mut Body<'a>, atom: &Atom) -> Result<bool, Error> {
        let Some(definition) = self.relation(atom).and_then(|it| self.runtime.definition(it))
        else {
            return Ok(false);
        };
        let ([rule], true) = (definition.rules, definition.is_view) else { return Ok(false) };
        let required = qel_rules::required_variables(&rule.body, &BTreeSet::new());
        let returned: BTreeSet<_> = rule.head.iter().filter_map(Output::variable).collect();
        if required != returned
            || atom.args.contains(&Arg::Any)
            || !self.take_room(definition.rules)
        {
            return Ok(false);
        }
        let cells: Vec<_> = atom.args.iter().map(|arg| self.cell(arg)).collect();
        self.add_rule(body, rule, &cells, None).map(|_| true)
    }

    /// The expansion of `pattern`. A predicate that could only be derived whole is derived now.
    pub(super) fn expansion(
        &mut self,
        pattern: &Pattern<'a>,
    ) -> Result<Option<Box<Expansion<'a>>>, Error> {
        let Source::Derived(relation) = pattern.source else { return Ok(None) };
        let Some(definition) = self.runtime.definition(relation) else { return Ok(None) };
        if !definition.is_view && definition.restrictable.is_empty() && self.runtime.runs_plans() {
            return self.runtime.derive_whole(relation).map(|()| None);
        }
        if !self.take_room(definition.rules) {
            return Ok(None);
        }
        let columns = (!definition.is_view).then_some(&definition.restrictable[..]);
        let (mut branches, mut heads) = (Vec::new(), Vec::new());
        for rule in definition
            .rules
            .iter()
            .filter(|rule| !self.recurses(rule, &definition))
            .collect::<Vec<_>>()
        {
            let mut branch = Body::default();
            heads.push(self.add_rule(&mut branch, rule, &pattern.cells, columns)?);
            branches.push(branch);
        }
        let shape = match (definition.rules, &heads[..]) {
            _ if definition.is_recursive => Shape::Recursive,
            _ if definition.is_view => Shape::Union { tag: self.tag(&heads, &pattern.cells) },
            ([rule], [head]) => {
                let plain = rule.head.iter().zip(head).filter(|(output, _)| !output.is_aggregate());
                let keys = self.variables_among(&plain.map(|(_, &slot)| slot).collect::<Slots>());
                let limit = rule.slice.as_ref().and_then(|slice| slice.limit);
                Shape::Reduced { keys: rule.aggregates().then_some(keys), limit }
            }
            _ => Shape::Reduced { keys: None, limit: None },
        };
        Ok(Some(Expansion { branches, shape }.into()))
    }

    /// Adds `rule` to `body`, with its head unified with `cells`, or with `only` some columns of
    /// them. Returns the slots of the head.
    fn add_rule(
        &mut self,
        body: &mut Body<'a>,
        rule: &Rule,
        cells: &[Option<Slot>],
        only: Option<&[usize]>,
    ) -> Result<Slots, Error> {
        let callers = std::mem::take(&mut self.scope);
        let required = qel_rules::required_variables(&rule.body, &BTreeSet::new());
        let mut head = Slots::new();
        for (column, (output, cell)) in rule.head.iter().zip(cells).enumerate() {
            let argument = cell.filter(|_| only.is_none_or(|columns| columns.contains(&column)));
            // A starred literal must not see the argument, or its other matches would turn into null.
            let variable = output.variable().filter(|variable| required.contains(variable));
            match (argument, variable) {
                (Some(argument), Some(variable)) if !self.scope.contains_key(variable) => {
                    self.scope.insert(variable.clone(), argument);
                }
                (Some(argument), _) => {
                    let head = self.output(output);
                    self.add_unification(body, head, argument, variable.is_some());
                }
                (None, _) => {}
            }
            head.push(self.output(output));
        }
        self.depth += 1;
        let added = self.add_literals(body, &rule.body, &BTreeSet::new());
        (self.scope, self.depth) = (callers, self.depth - 1);
        added.map(|()| head)
    }

    fn add_unification(
        &mut self,
        body: &mut Body<'a>,
        head: Slot,
        argument: Slot,
        is_symmetric: bool,
    ) {
        let (inputs, binds) = match is_symmetric {
            true => (Slots::new(), self.variables_among(&[head, argument])),
            false => (self.variables_among(&[head]), self.variables_among(&[argument])),
        };
        let kind = Kind::Unify { head, argument, is_symmetric };
        body.items.push(self.item(kind, inputs, binds, String::new()));
    }

    /// An argument of the call for which each of `heads` has another constant.
    fn tag(&self, heads: &[Slots], cells: &[Option<Slot>]) -> Option<Slot> {
        let tells_apart = |column: usize| {
            let constants: BTreeSet<_> =
                heads.iter().filter_map(|head| self.constants[head[column]]).collect();
            constants.len() == heads.len()
        };
        (0..cells.len())
            .rev()
            .filter(|&column| tells_apart(column))
            .find_map(|column| cells[column])
    }

    fn recurses(&self, rule: &Rule, definition: &Definition<'_>) -> bool {
        let is_member = |relation: RelationId| {
            self.runtime.definition(relation).is_some_and(|it| it.component == definition.component)
        };
        definition.is_recursive
            && qel_rules::uses(&rule.body)
                .any(|(atom, _)| self.relation(atom).is_some_and(is_member))
    }

    fn take_room(&mut self, rules: &[&Rule]) -> bool {
        let literals: usize = rules.iter().map(|rule| rule.body.len() + 1).sum();
        let left = self.room.checked_sub(literals).filter(|_| self.depth < DEEPEST);
        left.map(|left| self.room = left).is_some()
    }
}
