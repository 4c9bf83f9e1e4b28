//! The well-founded model of some rules over some data.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::{GraphName, Quad};
use qel_model::{Literal, Output, Predicate, Rule, Signature, vocab};

use super::builtins::Builtins;
use super::{Error, Relation, Tuple, cell, head};

pub(super) type Relations = BTreeMap<Signature, Relation>;

/// The two bounds of a three-valued model. A row that is possible but not true is undefined.
#[derive(Clone, Copy)]
pub(super) enum Side {
    True,
    Possible,
}

/// Where a body finds its rows.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub(super) side: Side,
    /// The predicates that are being derived. Atoms outside any `not` read these.
    pub(super) growing: Option<&'a Relations>,
    /// Takes every `not` to hold, for a first upper bound.
    pub(super) ignore_negation: bool,
}

impl View<'_> {
    /// A `not` is true if its inside is not possible, and possible if that is not true.
    pub(super) fn under_negation(self) -> Self {
        let side = match self.side {
            Side::True => Side::Possible,
            Side::Possible => Side::True,
        };
        Self { side, growing: None, ignore_negation: false }
    }
}

pub(super) struct Model<'a> {
    rules: &'a [Rule],
    data: &'a [Quad],
    certain: Relations,
    possible: Relations,
    pub(super) builtins: Builtins,
    pub(super) most_matches: usize,
}

impl<'a> Model<'a> {
    pub(super) fn new(rules: &'a [Rule], data: &'a [Quad], most_matches: usize) -> Self {
        let (certain, possible) = Default::default();
        Self { rules, data, certain, possible, builtins: Builtins::new(data), most_matches }
    }

    /// Computes every predicate that `body` calls.
    pub(super) fn solve_calls(&mut self, body: &[Literal]) -> Result<(), Error> {
        calls(body).try_for_each(|signature| self.solve(&signature))
    }

    pub(super) fn settled(&self, side: Side) -> View<'static> {
        View { side, growing: None, ignore_negation: false }
    }

    pub(super) fn relation<'v>(&'v self, signature: &Signature, view: View<'v>) -> &'v Relation {
        let settled = match view.side {
            Side::True => &self.certain,
            Side::Possible => &self.possible,
        };
        let growing = view.growing.and_then(|growing| growing.get(signature));
        growing.unwrap_or_else(|| &settled[signature])
    }

    /// Refuses to count or to miss a row that is neither true nor false.
    pub(super) fn require_defined(&self, signature: &Signature) -> Result<(), Error> {
        if self.certain[signature].len() == self.possible[signature].len() {
            Ok(())
        } else {
            Err(Error::Open("undefined rows under an aggregate or an outer join"))
        }
    }

    /// The head's row for each distinct match of the body, or for each group of them.
    pub(super) fn clause(
        &self,
        outputs: &[&Output],
        body: &[Literal],
        view: View<'_>,
    ) -> Result<Vec<Tuple>, Error> {
        let matches = self.matches(body, Default::default(), view)?;
        if !outputs.iter().any(|output| output.is_aggregate()) {
            return Ok(matches.iter().map(|binding| head::project(outputs, binding)).collect());
        }
        calls(body).try_for_each(|signature| self.require_defined(&signature))?;
        head::aggregate(outputs, &matches)
    }

    /// Computes `signature` together with the predicates that it is mutually recursive with.
    fn solve(&mut self, signature: &Signature) -> Result<(), Error> {
        if self.certain.contains_key(signature) {
            return Ok(());
        }
        let (mut group, below): (Vec<_>, Vec<_>) = (self.reachable(signature).into_iter())
            .partition(|callee| self.reachable(callee).contains(signature));
        below.iter().try_for_each(|callee| self.solve(callee))?;
        let recursive = !group.is_empty();
        group.push(signature.clone());
        let stored: Relations =
            group.into_iter().map(|member| (member.clone(), self.stored(&member))).collect();

        self.certain.extend(stored.clone());
        if recursive {
            let upper_bound = View { ignore_negation: true, ..self.settled(Side::Possible) };
            self.possible.extend(self.least_fixpoint(&stored, upper_bound)?);
        }
        loop {
            let certain = self.least_fixpoint(&stored, self.settled(Side::True))?;
            let possible = self.least_fixpoint(&stored, self.settled(Side::Possible))?;
            let unchanged = |new: &Relations, old: &Relations| {
                new.iter().all(|(member, rows)| old[member] == *rows)
            };
            let done = !recursive
                || (unchanged(&certain, &self.certain) && unchanged(&possible, &self.possible));
            self.certain.extend(certain);
            self.possible.extend(possible);
            if done {
                return Ok(());
            }
        }
    }

    /// Applies the rules of the predicates in `start` until they derive nothing new.
    fn least_fixpoint(&self, start: &Relations, view: View<'_>) -> Result<Relations, Error> {
        let mut relations = start.clone();
        loop {
            let mut grown = false;
            for rule in self.rules.iter().filter(|rule| start.contains_key(&rule.signature())) {
                let outputs: Vec<_> = rule.head.iter().collect();
                let view = View { growing: Some(&relations), ..view };
                let rows = self.clause(&outputs, &rule.body, view)?;
                let relation = relations.entry(rule.signature()).or_default();
                for row in rows {
                    grown |= relation.insert(row);
                }
            }
            if !grown {
                return Ok(relations);
            }
        }
    }

    /// What the rules of `signature` call, directly or not.
    fn reachable(&self, signature: &Signature) -> BTreeSet<Signature> {
        let mut reached = BTreeSet::new();
        let mut pending = vec![signature.clone()];
        while let Some(caller) = pending.pop() {
            let rules = self.rules.iter().filter(|rule| rule.signature() == caller);
            let callees = rules.flat_map(|rule| calls(&rule.body));
            pending.extend(callees.filter(|callee| reached.insert(callee.clone())));
        }
        reached
    }

    /// The rows that the data gives `signature`.
    fn stored(&self, signature: &Signature) -> Relation {
        let row = |quad: &Quad| {
            let (subject, property, object) = (&quad.subject, &quad.predicate, &quad.object);
            match (&signature.predicate, &quad.graph_name) {
                (Predicate::Triple, _) => Some(vec![cell(subject), cell(property), cell(object)]),
                (Predicate::Quad, GraphName::NamedNode(source)) => {
                    Some(vec![cell(subject), cell(property), cell(object), cell(source)])
                }
                (Predicate::Member, _) if vocab::member_index(property.as_str()).is_some() => {
                    Some(vec![cell(subject), cell(object)])
                }
                (Predicate::Iri(iri), _) if iri == property && signature.arity == 2 => {
                    Some(vec![cell(subject), cell(object)])
                }
                _ => None,
            }
        };
        self.data.iter().filter_map(row).collect()
    }
}

fn calls(body: &[Literal]) -> impl Iterator<Item = Signature> {
    body.iter().flat_map(Literal::atoms).map(|atom| atom.signature())
}
