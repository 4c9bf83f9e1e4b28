//! Which sources can contribute to a body, and which of its joins never leave a source.
//!
//! A body or predicate is *local* when its rows over all sources are just the rows that each
//! source finds alone. It can then be sent whole to each of them.

mod body;
mod contents;
mod domain;
mod extent;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use body::{Seeds, grow};
pub(crate) use contents::Contents;
pub(crate) use domain::Domain;
pub(crate) use extent::{Bounds, Extent, Relation, Share, Values, union};
use qel_model::{Atom, Expression, Function, Literal, Output, Rule, Signature, Variable};
use qel_rules::{Component, Dependencies, uses};

use crate::pattern::Pattern;

/// The sources that a query is asked of, by index.
pub(crate) type Scope = BTreeMap<usize, Arc<Contents>>;

/// A recursion whose domains still grow after this many rounds is not taken to be local.
const MOST_ROUNDS: usize = 24;

/// What is known of a query's predicates over one scope.
pub(crate) struct Locality<'a> {
    scope: &'a Scope,
    places: HashMap<Signature, Place>,
    /// The sources that have triples for each predicate's rules to read.
    reads: HashMap<Signature, BTreeSet<usize>>,
    patterns: RefCell<HashMap<Pattern, Rc<Relation>>>,
}

/// Where a predicate can be evaluated.
#[derive(Debug, Clone)]
enum Place {
    /// It reads no data, so every source gives the same rows.
    Anywhere,
    /// It is local: each source gives its share, and nothing if it has none.
    Each(Rc<Relation>),
    /// This source has all its data. Another might give wrong rows, by a negation or a count.
    Only(usize),
    /// Only the engine can evaluate it.
    Here,
}

impl<'a> Locality<'a> {
    pub(crate) fn of(dependencies: &Dependencies<'_>, scope: &'a Scope) -> Self {
        let (places, reads, patterns) = Default::default();
        let mut locality = Self { scope, places, reads, patterns };
        for component in dependencies.components() {
            let reads: BTreeSet<_> =
                component.rules.iter().flat_map(|rule| locality.reads(&rule.body)).collect();
            locality.place(component, &reads);
            locality.reads.extend(component.members.iter().map(|m| (m.clone(), reads.clone())));
        }
        locality
    }

    /// The sources that have triples for `body` or the rules that it reaches.
    pub(crate) fn reads(&self, body: &[Literal]) -> BTreeSet<usize> {
        let mut sources = BTreeSet::new();
        for (atom, _) in uses(body) {
            match Pattern::of(atom) {
                Some(pattern) => sources.extend(self.triples(pattern).keys()),
                None => sources.extend(self.reads.get(&atom.signature()).into_iter().flatten()),
            }
        }
        sources
    }

    fn place(&mut self, component: &Component<'_>, reads: &BTreeSet<usize>) {
        let literals = || component.rules.iter().flat_map(|rule| &rule.body);
        let calls = |is: fn(&Place) -> bool| {
            let mut atoms = literals().flat_map(Literal::atoms);
            atoms.any(|atom| self.places.get(&atom.signature()).is_some_and(is))
        };
        // A part must have the same rows each time that it is asked, and no undefined one.
        let stays = component.recurses_through_negation()
            || literals().any(is_volatile)
            || calls(|place| matches!(place, Place::Here));
        let is_pinned = calls(|place| matches!(place, Place::Only(_)));
        if !stays && !is_pinned && self.place_locally(component).is_some() {
            return;
        }
        let place = match reads.first() {
            _ if stays || reads.len() > 1 => Place::Here,
            Some(&source) => Place::Only(source),
            None => Place::Anywhere,
        };
        self.places.extend(component.members.iter().map(|member| (member.clone(), place.clone())));
    }

    /// Grows the component's relations from nothing, for as long as each rule stays local.
    fn place_locally(&mut self, component: &Component<'_>) -> Option<()> {
        let mut found: BTreeMap<_, _> =
            component.members.iter().map(|member| (member.clone(), Relation::new())).collect();
        for _ in 0..MOST_ROUNDS {
            self.set_local(&found);
            let mut derived = BTreeMap::<_, Vec<_>>::new();
            for rule in &component.rules {
                derived.entry(rule.signature()).or_default().push(self.rule(rule)?);
            }
            let next: BTreeMap<_, _> =
                derived.into_iter().map(|(member, all)| (member, union(all))).collect();
            let settled = !component.is_recursive() || domains(&next).eq(domains(&found));
            found = next;
            if settled {
                self.set_local(&found);
                return Some(());
            }
        }
        None
    }

    fn set_local(&mut self, relations: &BTreeMap<Signature, Relation>) {
        for (member, relation) in relations {
            self.places.insert(member.clone(), Place::Each(Rc::new(relation.clone())));
        }
    }

    /// What a local rule derives at each source.
    fn rule(&self, rule: &Rule) -> Option<Relation> {
        let extent = self.whole(&rule.body)?;
        let keys = group_keys(&rule.head);
        let groups_are_local = !keys.is_empty() && extent.is_partitioned_by(keys);
        (!rule.aggregates() || groups_are_local).then(|| extent.project(&rule.head))
    }

    fn place_of(&self, atom: &Atom) -> Place {
        let Some(pattern) = Pattern::of(atom) else {
            return self.places.get(&atom.signature()).cloned().unwrap_or(Place::Here);
        };
        let member = pattern.member;
        let mut relation = Relation::clone(&self.triples(pattern));
        for share in relation.values_mut() {
            if member {
                share.columns.remove(1);
            }
            share.columns.resize_with(atom.args.len(), || Values::new(Domain::anything(), 1.0));
        }
        Place::Each(Rc::new(relation))
    }

    fn triples(&self, pattern: Pattern) -> Rc<Relation> {
        let mut known = self.patterns.borrow_mut();
        let relation = known.entry(pattern).or_insert_with_key(|pattern| {
            let sources = self.scope.iter();
            Rc::new(sources.filter_map(|(&i, has)| Some((i, has.triples(pattern)?))).collect())
        });
        relation.clone()
    }
}

/// The variables that a head returns as they are, and so groups its aggregates by.
pub(crate) fn group_keys<'a>(head: impl IntoIterator<Item = &'a Output>) -> Vec<&'a Variable> {
    head.into_iter().filter(|output| !output.is_aggregate()).filter_map(Output::variable).collect()
}

fn domains(
    relations: &BTreeMap<Signature, Relation>,
) -> impl Iterator<Item = (&Signature, usize, Vec<&Domain>)> {
    relations.iter().flat_map(|(member, relation)| {
        relation.iter().map(move |(&source, share)| {
            (member, source, share.columns.iter().map(|values| &values.domain).collect())
        })
    })
}

/// Whether `literal` may give another result each time that it is evaluated.
fn is_volatile(literal: &Literal) -> bool {
    fn varies(expression: &Expression) -> bool {
        let Expression::Call(function, args) = expression else { return false };
        args.iter().any(varies)
            || matches!(function, Function::Keyword(name)
                if matches!(&**name, "BNODE" | "NOW" | "RAND" | "STRUUID" | "UUID"))
    }
    matches!(literal, Literal::Condition(value) | Literal::Assign(_, value) if varies(value))
}
