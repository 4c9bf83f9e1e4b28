//! Rewrites a query into a residual program for the engine, and the parts that it calls.
//!
//! ```text
//! before      reach(X, Y) :- :next(X, Y) .
//!             reach(X, Z) :- reach(X, Y), :next(Y, Z) .
//! residual    reach(X, Y) :- part1(X, Y) .
//!             reach(X, Z) :- reach(X, Y), part1(Y, Z) .
//! part1       ?(X, Y) :- :next(X, Y) .
//! ```

use std::collections::{BTreeSet, HashMap};

use qel_model::oxrdf::Literal as Constant;
use qel_model::{
    Arg, Atom, Column, Goal, Literal, Output, Predicate, Query, Rule, Signature, Variable,
};
use qel_rules::{Names, required_variables, uses, visible_variables};

use super::goal;
use super::group::{Body, Group, Variables};
use super::pushdown::PushdownCheck;
use crate::locality::{
    BodyEstimate, Bounds, ColumnEstimate, Domain, RelationEstimate, RowEstimate,
};

/// A part, before its sources' backends are considered.
pub(super) struct UnroutedPart {
    pub predicate: Predicate,
    pub query: Query,
    pub relation: RelationEstimate,
    /// Whether each source's rows get a last column with its index.
    pub names_source: bool,
}

pub(super) struct Splitter<'a> {
    pushdown: &'a PushdownCheck<'a>,
    names: Names,
    parts: Vec<UnroutedPart>,
    part_names: Vec<Predicate>,
    /// The parts of single atoms, so that rules which repeat one share its rows.
    single_atoms: HashMap<Goal, usize>,
}

impl UnroutedPart {
    pub(super) fn signature(&self) -> Signature {
        let arity = self.query.goal.columns.len() + usize::from(self.names_source);
        Signature { predicate: self.predicate.clone(), arity }
    }

    /// The query for one source, and what it gives.
    pub(super) fn at(
        &self,
        source: usize,
        share: &RowEstimate<Vec<ColumnEstimate>>,
    ) -> (Query, RowEstimate<Vec<ColumnEstimate>>) {
        let (mut query, mut share) = (self.query.clone(), share.clone());
        if self.names_source {
            let value = Constant::from(source.to_string()).into();
            query.goal.columns.push(Column { name: "source index".to_owned(), value });
            share.columns.push(ColumnEstimate::new(Domain::anything(), 1.0));
        }
        (query, share)
    }

    /// Widens the part's domains to cover another call of it.
    fn serve_also(&mut self, relation: RelationEstimate) {
        for (source, theirs) in relation {
            let ours = self.relation.entry(source).or_insert_with(|| theirs.clone());
            for (ours, theirs) in ours.columns.iter_mut().zip(&theirs.columns) {
                ours.domain = Domain::union([&ours.domain, &theirs.domain]);
            }
        }
    }
}

impl<'a> Splitter<'a> {
    pub(super) fn new(pushdown: &'a PushdownCheck<'a>) -> Self {
        let names = Names::of(pushdown.query);
        Self {
            pushdown,
            names,
            parts: Vec::new(),
            part_names: Vec::new(),
            single_atoms: HashMap::new(),
        }
    }

    pub(super) fn split(mut self) -> (Query, Vec<UnroutedPart>) {
        let PushdownCheck { query, dependencies, .. } = self.pushdown;
        let mut residual = Query::new(Vec::new(), self.goal(&query.goal));
        residual.prefixes = query.prefixes.clone();
        let called = |body: &[Literal]| uses(body).map(|(a, _)| a.signature()).collect::<Vec<_>>();
        let (mut pending, mut done) = (called(&residual.goal.body), BTreeSet::new());
        while let Some(signature) = pending.pop() {
            if !done.insert(signature.clone()) {
                continue;
            }
            for &rule in dependencies.rules(&signature) {
                let mut rule = rule.clone();
                if rule.aggregates() && rule.slice.is_none() && rule.extended_aggregates.is_empty()
                {
                    self.aggregate_rule(&mut rule);
                } else {
                    rule.body = self.clause(rule.head.iter(), &rule.body, rule.aggregates());
                }
                pending.extend(called(&rule.body));
                residual.rules.push(rule);
            }
        }
        (residual, self.parts)
    }

    fn goal(&mut self, goal: &Goal) -> Goal {
        if let Some(estimate) = self.pushdown.locality.local_estimate(&goal.body) {
            let predicate = self.next_name();
            let ways_to_split = goal::ways_to_split(goal, &estimate, &predicate);
            if let Some(halves) =
                ways_to_split.into_iter().find(|way| self.pushdown.takes(&way.pushed))
            {
                self.parts.push(UnroutedPart {
                    predicate,
                    relation: estimate.project(halves.pushed.outputs()),
                    query: self.pushdown.sub_query(halves.pushed),
                    names_source: halves.names_source,
                });
                return halves.rest;
            }
        }
        let mut residual = goal.clone();
        let counts_bindings = goal.aggregates() || goal.keep_duplicates;
        residual.body = self.clause(goal.outputs(), &goal.body, counts_bindings);
        residual
    }

    /// Pushes a rule's aggregates in the ways that a goal's are pushed.
    fn aggregate_rule(&mut self, rule: &mut Rule) {
        let column = |value: &Output| {
            let name = value.variable().map_or("Value", Variable::name).to_owned();
            Column { name, value: value.clone() }
        };
        let rest = self.goal(&Goal::new(rule.head.iter().map(column).collect(), rule.body.clone()));
        (rule.head, rule.body) = (rest.outputs().cloned().collect(), rest.body);
    }

    /// What is left of a clause's body. If the head `counts_bindings`, no variable is projected away.
    fn clause<'h>(
        &mut self,
        head: impl Iterator<Item = &'h Output>,
        body: &[Literal],
        counts_bindings: bool,
    ) -> Vec<Literal> {
        let returned: Variables = head.filter_map(Output::variable).cloned().collect();
        let mut needed = visible_variables(body);
        needed.retain(|variable| counts_bindings || returned.contains(variable));
        let goal = Goal::select(needed.clone(), body.to_vec());
        match self.pushdown.locality.local_estimate(body) {
            Some(estimate) if self.pushdown.takes(&goal) => vec![self.part(goal, &estimate).into()],
            _ => self.body(body, &needed.into_iter().collect(), &Variables::new(), &Bounds::new()),
        }
    }

    /// What is left of `literals`. `outer` are the variables bound around them, within `bounds`.
    fn body(
        &mut self,
        literals: &[Literal],
        needed: &Variables,
        outer: &Variables,
        bounds: &Bounds,
    ) -> Vec<Literal> {
        let bound: Variables =
            required_variables(literals, &outer.iter().collect()).into_iter().cloned().collect();
        let body = Body::new(self.pushdown, literals, needed, &bound, bounds);
        let groups = body.groups();
        let mut residual: Vec<Literal> =
            groups.iter().map(|group| self.group(&body, group).into()).collect();
        for (index, literal) in literals.iter().enumerate() {
            if groups.iter().any(|group| body.completes(group, index)) {
                continue;
            }
            residual.push(match literal {
                Literal::Not(inner) => {
                    Literal::Not(self.body(inner, &bound, &bound, &body.bounds_for(literal)))
                }
                Literal::Optional(_) => match body.alone(index) {
                    Some(group) => Literal::Optional(self.group(&body, &group)),
                    None => literal.clone(),
                },
                _ => literal.clone(),
            });
        }
        residual
    }

    /// Makes a part of `group`, and returns its call.
    fn group(&mut self, body: &Body<'_>, group: &Group) -> Atom {
        let goal = body.goal(&group.members);
        match &goal.body[..] {
            [Literal::Atom(atom)] if atom.predicate.is_data() && !self.pushdown.takes(&goal) => {
                self.plain_pattern(atom)
            }
            _ => self.part(goal, &group.estimate),
        }
    }

    /// Asks for `atom` in the form that every backend takes, with a column for each place that is
    /// not a constant. The call repeats or ignores them.
    fn plain_pattern(&mut self, atom: &Atom) -> Atom {
        let (mut pattern, mut passed) = (atom.clone(), Vec::new());
        let mut names = Names::default();
        for arg in pattern.args.iter_mut().filter(|arg| arg.term().is_none()) {
            let column = names.variable(arg.variable().map_or("Any", Variable::name));
            passed.push(std::mem::replace(arg, column.into()));
        }
        let estimate = self.pushdown.locality.estimate(&pattern).unwrap_or_default();
        let goal = Goal::select(pattern.variables().cloned(), vec![pattern.clone().into()]);
        Atom::new(self.part(goal, &estimate).predicate, passed)
    }

    fn next_name(&mut self) -> Predicate {
        let stem = if self.pushdown.source.is_some() { "piece" } else { "part" };
        // A name that was drawn for a part which the backend then declined is used again.
        let number = self.parts.len();
        if self.part_names.len() == number {
            self.part_names.push(self.names.predicate(&format!("{stem}{}", number + 1)));
        }
        self.part_names[number].clone()
    }

    /// Makes a part of `goal`, whose columns are variables, and returns its call.
    fn part(&mut self, goal: Goal, estimate: &BodyEstimate) -> Atom {
        let args: Vec<_> = goal.outputs().filter_map(Output::variable).cloned().collect();
        let relation = estimate.project(goal.outputs());
        let next = self.parts.len();
        let index =
            shape(&goal).map_or(next, |shape| *self.single_atoms.entry(shape).or_insert(next));
        if index == next {
            let predicate = self.next_name();
            let query = self.pushdown.sub_query(goal);
            self.parts.push(UnroutedPart { predicate, query, relation, names_source: false });
        } else {
            self.parts[index].serve_also(relation);
        }
        Atom::new(self.parts[index].predicate.clone(), args)
    }
}

/// A goal of one atom, with each variable named after its first place.
fn shape(goal: &Goal) -> Option<Goal> {
    let [Literal::Atom(atom)] = &goal.body[..] else { return None };
    let renamed = |variable: &Variable| {
        let place = atom.args.iter().position(|arg| arg.variable() == Some(variable));
        Variable::new(place.unwrap_or_default().to_string())
    };
    let args =
        atom.args.iter().map(|arg| arg.variable().map_or(arg.clone(), |v| Arg::from(renamed(v))));
    let columns = goal.outputs().filter_map(Output::variable).map(renamed);
    Some(Goal::select(columns, vec![Atom::new(atom.predicate.clone(), args).into()]))
}
