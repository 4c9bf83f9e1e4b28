//! Magic sets: a rule derives only the rows that some call asks for.
//!
//! A call with known arguments is redirected to a copy of its predicate. Each rule of the copy starts
//! with a guard, the "magic" predicate, which holds the values that the calls bring.
//!
//! ```text
//! above(X, Y) :- part_of(X, Y) .                    above_wanted(wheel) .
//! above(X, Z) :- above(X, Y), part_of(Y, Z) .   =>  above_asked(X, Y) :- above_wanted(X), part_of(X, Y) .
//! ?(Y) :- above(wheel, Y) .                         above_asked(X, Z) :- above_wanted(X), above_asked(X, Y), part_of(Y, Z) .
//!                                                   ?(Y) :- above_asked(wheel, Y) .
//! ```

mod factor;
mod sideways;

use std::collections::{BTreeMap, BTreeSet};

use qel_model::{Atom, Literal, Predicate, Query, Rule, Signature};

use self::sideways::Sizes;
use super::restrict::head_args;
use crate::names::stem;
use crate::{Dependencies, Names, Use, restrictable_columns};

/// The bytes of rules after which the rewrite is given up. Each call copies the literals before it.
const MOST_COPIED: usize = 16 << 20;

/// Rewrites a checked query in normal form into one with the same answer that derives fewer rows.
///
/// `estimate` gives the number of rows that match an atom without rules, where the caller knows it.
/// The constants of the query, and the atoms with few rows, then decide which rows the rules derive.
/// `None` if no call has a known argument, or the rewrite would be too large or change the meaning.
pub fn magic_sets(query: &Query, estimate: &dyn Fn(&Atom) -> Option<f64>) -> Option<Query> {
    let dependencies = Dependencies::of(&query.rules);
    // A guard with undefined rows would make the rows behind it undefined.
    if query.rules.is_empty() || !is_stratified(&dependencies) {
        return None;
    }
    let sizes = Sizes::new(&dependencies, estimate);
    // Passing values into a negation, an outer join or an aggregate can close a cycle through it.
    [Reach::EveryCall, Reach::MonotoneCalls].into_iter().find_map(|reach| {
        let rewritten = rewrite_within(query, &dependencies, &sizes, reach)?;
        is_stratified(&Dependencies::of(&rewritten.rules)).then_some(rewritten)
    })
}

/// The calls that are given known arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    EveryCall,
    MonotoneCalls,
}

/// One way in which a predicate is called.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Demand {
    signature: Signature,
    /// The known arguments. With none, the whole predicate is derived under its own name.
    columns: Vec<usize>,
    factored: bool,
}

/// The predicates that serve a demand.
#[derive(Clone)]
struct Served {
    answers: Predicate,
    guard: Predicate,
}

fn rewrite_within(
    query: &Query,
    dependencies: &Dependencies<'_>,
    sizes: &Sizes<'_>,
    reach: Reach,
) -> Option<Query> {
    // What one call needs whole, all calls read whole, so that it is derived once.
    let (mut whole, mut copied) = (BTreeSet::new(), 0);
    loop {
        let mut rewriter = Rewriter {
            dependencies,
            sizes,
            reach,
            whole,
            names: Names::of(query),
            copies: BTreeMap::new(),
            passable: BTreeMap::new(),
            reached: BTreeSet::new(),
            pending: Vec::new(),
            rules: Vec::new(),
            copied,
        };
        let body = rewriter.body(&query.goal.body, None);
        // Wide predicates can be called in exponentially many ways.
        rewriter.serve_demands(query.rules.len() * 32 + 1024)?;
        copied = rewriter.copied;
        let Rewriter { copies, rules, whole: needed_whole, .. } = rewriter;
        if copies.is_empty() {
            return None;
        }
        if copies.keys().all(|demand| !needed_whole.contains(&demand.signature)) {
            let mut rewritten = Query::new(rules, query.goal.clone());
            (rewritten.goal.body, rewritten.prefixes) = (body, query.prefixes.clone());
            return Some(rewritten);
        }
        whole = needed_whole;
    }
}

struct Rewriter<'r, 'q> {
    dependencies: &'r Dependencies<'q>,
    sizes: &'r Sizes<'r>,
    reach: Reach,
    whole: BTreeSet<Signature>,
    names: Names,
    copies: BTreeMap<Demand, Served>,
    passable: BTreeMap<Signature, Vec<usize>>,
    reached: BTreeSet<Demand>,
    pending: Vec<Demand>,
    rules: Vec<Rule>,
    /// The bytes of all rules written so far, in this try and the earlier ones.
    copied: usize,
}

impl Rewriter<'_, '_> {
    /// Writes the rules of every demand, or gives up past `most_rules`.
    fn serve_demands(&mut self, most_rules: usize) -> Option<()> {
        while let Some(demand) = self.pending.pop() {
            let rules = self.dependencies.rules(&demand.signature);
            match self.copies.get(&demand).cloned() {
                None => rules.iter().for_each(|&rule| self.add_rule(rule.clone(), None)),
                Some(copy) if demand.factored => self.add_factored(&demand, &copy),
                Some(copy) => {
                    for &rule in rules {
                        let guard = Atom::new(copy.guard.clone(), head_args(rule, &demand.columns));
                        let mut rule = rule.clone();
                        rule.predicate = copy.answers.clone();
                        self.add_rule(rule, Some(guard));
                    }
                }
            }
            (self.rules.len() <= most_rules && self.copied <= MOST_COPIED).then_some(())?;
        }
        (self.copied <= MOST_COPIED).then_some(())
    }

    fn add_rule(&mut self, mut rule: Rule, guard: Option<Atom>) {
        if self.copied <= MOST_COPIED {
            rule.body = self.body(&rule.body, guard);
            self.keep(rule);
        }
    }

    fn keep(&mut self, rule: Rule) {
        self.copied += rule.byte_len();
        if self.copied <= MOST_COPIED {
            self.rules.push(rule);
        }
    }

    /// The columns of `call` that may be given a value.
    fn passable(&mut self, call: &Atom, used: Use) -> &[usize] {
        let signature = call.signature();
        let rules = self.dependencies.rules(&signature);
        let is_barred = || {
            self.reach == Reach::MonotoneCalls
                && (used != Use::Positive || rules.iter().any(|rule| rule.needs_all_rows()))
        };
        if self.whole.contains(&signature) || is_barred() {
            return &[];
        }
        self.passable.entry(signature).or_insert_with(|| restrictable_columns(rules))
    }

    /// Points `call` at the copy for its known `columns`, whose values `context` binds.
    fn redirect(&mut self, call: &mut Atom, columns: Vec<usize>, context: Vec<Literal>) {
        let signature = call.signature();
        let given: Vec<_> = columns.iter().map(|&column| call.args[column].clone()).collect();
        let factored = !columns.is_empty()
            && factor::applies(self.dependencies, &signature, &columns, context.is_empty());
        let demand = Demand { signature, columns, factored };
        if self.reached.insert(demand.clone()) {
            self.pending.push(demand.clone());
        }
        if given.is_empty() {
            self.whole.insert(demand.signature);
            return;
        }
        let name = stem(&call.predicate);
        let copy = self.copies.entry(demand).or_insert_with(|| Served {
            answers: self.names.predicate(&format!("{name}_asked")),
            guard: self.names.predicate(&format!("{name}_wanted")),
        });
        let wanted = Atom::new(copy.guard.clone(), given);
        call.predicate = copy.answers.clone();
        if !context.contains(&wanted.clone().into()) {
            self.keep(Rule::new(wanted.predicate, wanted.args, context).at(call.span.clone()));
        }
    }
}

fn is_stratified(dependencies: &Dependencies<'_>) -> bool {
    dependencies.components().iter().all(|component| {
        component.rules.iter().all(|rule| {
            component
                .recursive_calls(rule)
                .all(|(_, used)| used == Use::Positive && !rule.needs_all_rows())
        })
    })
}
