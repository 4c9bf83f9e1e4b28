//! Which sources can contribute to a body, and which of its joins never leave a source.
//!
//! A body or predicate is *local* when its rows over all sources are just the rows that each
//! source finds alone. It can then be sent whole to each of them. Take two schools:
//!
//! ```text
//!                subjects of :name    subjects of :alma    objects of :alma
//!   source a     http://a.example     http://a.example     http://b.example
//!   source b     http://b.example     (none)               (none)
//!
//!   :name(T, N), :alma(T, S)    is local: T never pairs a triple of a with one of b
//!   :alma(T, S), :name(S, N)    is not: S leads from a to b
//! ```

mod body;
mod contents;
mod domain;
mod estimate;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use body::{AtomEstimates, join_local_atoms};
pub(crate) use contents::{Contents, Probed, Probes};
pub(crate) use domain::Domain;
pub(crate) use estimate::{
    BodyEstimate, Bounds, ColumnEstimate, RelationEstimate, RowEstimate, union,
};
use qel_model::{Atom, Expression, Function, Literal, Output, Rule, Signature, Variable};
use qel_rules::{Component, Dependencies, uses};

use crate::pattern::Pattern;

/// What each available source holds, by the index of the source.
pub(crate) type Catalog = BTreeMap<usize, Arc<Contents>>;

/// A recursion whose domains still grow after this many rounds is not taken to be local.
const MAX_ROUNDS: usize = 24;

/// What is known of a query's predicates at the sources of one catalog.
pub(crate) struct Locality<'a> {
    catalog: &'a Catalog,
    placements: HashMap<Signature, Placement>,
    /// The sources that have triples for each predicate's rules to read.
    reads: HashMap<Signature, BTreeSet<usize>>,
    patterns: RefCell<HashMap<Pattern, Rc<RelationEstimate>>>,
}

/// Where a predicate can be evaluated.
#[derive(Debug, Clone)]
enum Placement {
    /// It reads no data, so every source gives the same rows.
    Anywhere,
    /// It is local: its rows are the union of those that each source derives alone.
    EachSource(Rc<RelationEstimate>),
    /// This source has all its data. Another might give wrong rows, by a negation or a count.
    OneSource(usize),
    /// Only the engine can evaluate it.
    Engine,
}

impl<'a> Locality<'a> {
    pub(crate) fn of(dependencies: &Dependencies<'_>, catalog: &'a Catalog) -> Self {
        let (placements, reads, patterns) = Default::default();
        let mut locality = Self { catalog, placements, reads, patterns };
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
        let calls = |is: fn(&Placement) -> bool| {
            let mut atoms = literals().flat_map(Literal::atoms);
            atoms.any(|atom| self.placements.get(&atom.signature()).is_some_and(is))
        };
        // A source may be asked for a part several times, and must then give the same rows. Its
        // reply also has no way to mark a row as undefined.
        let stays = component.recurses_through_negation()
            || literals().any(is_volatile)
            || component.rules.iter().any(|rule| rule.is_volatile())
            || calls(|place| matches!(place, Placement::Engine));
        let is_pinned = calls(|place| matches!(place, Placement::OneSource(_)));
        if !stays && !is_pinned && self.place_locally(component).is_some() {
            return;
        }
        let place = match reads.first() {
            _ if stays || reads.len() > 1 => Placement::Engine,
            Some(&source) => Placement::OneSource(source),
            None => Placement::Anywhere,
        };
        self.placements
            .extend(component.members.iter().map(|member| (member.clone(), place.clone())));
    }

    /// Computes the component's domains as a fixpoint, and gives up if a rule turns out not to be local.
    fn place_locally(&mut self, component: &Component<'_>) -> Option<()> {
        let mut found: BTreeMap<_, _> = component
            .members
            .iter()
            .map(|member| (member.clone(), RelationEstimate::new()))
            .collect();
        for _ in 0..MAX_ROUNDS {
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

    fn set_local(&mut self, relations: &BTreeMap<Signature, RelationEstimate>) {
        for (member, relation) in relations {
            self.placements
                .insert(member.clone(), Placement::EachSource(Rc::new(relation.clone())));
        }
    }

    /// What a local rule derives at each source.
    fn rule(&self, rule: &Rule) -> Option<RelationEstimate> {
        let estimate = self.local_estimate(&rule.body)?;
        let keys = group_keys(&rule.head);
        let groups_are_local = !keys.is_empty() && estimate.is_partitioned_by(keys);
        (rule.slice.is_none() && (!rule.aggregates() || groups_are_local))
            .then(|| estimate.project(&rule.head))
    }

    fn placement_of(&self, atom: &Atom) -> Placement {
        let Some(pattern) = Pattern::of(atom) else {
            return self.placements.get(&atom.signature()).cloned().unwrap_or(Placement::Engine);
        };
        let member = pattern.member;
        let mut relation = RelationEstimate::clone(&self.triples(pattern));
        for share in relation.values_mut() {
            if member {
                share.columns.remove(1);
            }
            share
                .columns
                .resize_with(atom.args.len(), || ColumnEstimate::new(Domain::anything(), 1.0));
        }
        Placement::EachSource(Rc::new(relation))
    }

    fn triples(&self, pattern: Pattern) -> Rc<RelationEstimate> {
        let mut known = self.patterns.borrow_mut();
        let relation = known.entry(pattern).or_insert_with_key(|pattern| {
            let sources = self.catalog.iter();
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
    relations: &BTreeMap<Signature, RelationEstimate>,
) -> impl Iterator<Item = (&Signature, usize, Vec<(&Domain, bool)>)> {
    relations.iter().flat_map(|(member, relation)| {
        relation.iter().map(move |(&source, share)| {
            (
                member,
                source,
                share.columns.iter().map(|it| (&it.domain, it.is_own_subject)).collect(),
            )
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
