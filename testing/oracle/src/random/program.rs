//! Random rules and goals.

use fastrand::Rng;
use qel_model::oxrdf::Quad;
use qel_model::oxrdf::vocab::rdf;
use qel_model::{
    Aggregate, AggregateFunction, Arg, Atom, Capabilities, Column, Feature, Goal, Level, Literal,
    OrderKey, Output, Predicate, Query, Rule, Variable,
};

use super::clause::Scope;
use super::pick;
use super::terms::{ATTRIBUTES, LINKS, NAMESPACE, Sort, iri};

/// The part of `capabilities` that one query may use. Small parts keep failures easy to read.
pub(super) fn style(rng: &mut Rng, capabilities: &Capabilities) -> Capabilities {
    let mut style = capabilities.clone();
    let highest = u8::from(capabilities.level).max(1);
    let level = rng.u8(1..=highest).max(rng.u8(1..=highest));
    style.level = Level::try_from(level).unwrap_or_default();
    if style.level < Level::Relational {
        style.features.remove(&Feature::Negation);
    }
    if style.level < Level::Relational || rng.u8(..3) == 0 {
        style.outer_join_level = None;
    }
    style.features.retain(|_| rng.u8(..4) > 0);
    if rng.u8(..4) == 0 {
        style.builtins.clear();
    }
    style
}

/// A predicate that a body may call.
#[derive(Clone)]
pub(super) struct Callable {
    pub(super) predicate: Predicate,
    pub(super) sorts: Vec<Sort>,
}

pub(super) struct Generator<'a> {
    pub(super) rng: Rng,
    pub(super) data: &'a [Quad],
    pub(super) style: &'a Capabilities,
    /// The properties that no rule extends.
    pub(super) properties: Vec<Callable>,
    /// The predicates whose rules are complete. Calling only these makes no recursion by accident.
    pub(super) defined: Vec<Callable>,
    rules: Vec<Rule>,
}

impl<'a> Generator<'a> {
    pub(super) fn new(rng: Rng, data: &'a [Quad], style: &'a Capabilities) -> Self {
        let links = LINKS.map(|name| (iri(name), Sort::Node));
        let attributes = ATTRIBUTES.map(|(name, sort)| (iri(name), sort));
        let properties = (links.into_iter().chain(attributes))
            .chain([(rdf::TYPE.into(), Sort::Class)])
            .map(|(iri, sort)| Callable {
                predicate: Predicate::Iri(iri),
                sorts: vec![Sort::Node, sort],
            });
        let (defined, rules) = Default::default();
        Self { rng, data, style, properties: properties.collect(), defined, rules }
    }

    pub(super) fn query(mut self) -> Query {
        let level = self.style.level;
        if level >= Level::Disjunctive && self.chance(15) {
            self.extend_property();
        }
        let count = self.rng.usize(usize::from(level > Level::Conjunctive)..=3);
        let recursive = self.rng.usize(..count.max(1));
        for index in 0..count {
            let name = Predicate::named(format!("r{index}"));
            let callable = match self.rng.u8(..10) {
                _ if level >= Level::LinearRecursive && index == recursive => self.recursion(name),
                0 => self.facts(name),
                1 | 2 if self.style.has(Feature::Aggregates) => self.view(name, true),
                _ => self.view(name, false),
            };
            self.defined.push(callable);
        }
        let goal = self.goal();
        self.rng.shuffle(&mut self.rules);
        let mut query = Query::new(self.rules, goal);
        query.prefixes.insert("ex", NAMESPACE);
        query
    }

    pub(super) fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    fn may(&mut self, feature: Feature, percent: u8) -> bool {
        self.style.has(feature) && self.chance(percent)
    }

    fn goal(&mut self) -> Goal {
        let (body, scope) = self.body(&Vec::from_iter(self.defined.last().cloned()), &[]);
        let aggregates = self.may(Feature::Aggregates, 20);
        let head = self.head(&scope, aggregates);
        let mut columns: Vec<Column> = Vec::new();
        for (index, (value, _)) in head.into_iter().enumerate() {
            let own_name = value.variable().filter(|_| !value.is_aggregate()).map(Variable::name);
            let name = own_name.filter(|name| columns.iter().all(|column| column.name != *name));
            columns.push(Column { name: name.map_or(format!("Out{index}"), str::to_owned), value });
        }
        let mut goal = Goal::new(columns, body);
        if self.may(Feature::Ordering, 25) {
            let keys = (0..goal.columns.len())
                .map(|column| OrderKey { column, descending: self.rng.bool() });
            goal.order = keys.collect();
            self.rng.shuffle(&mut goal.order);
            goal.order.truncate(self.rng.usize(1..4));
        }
        if self.may(Feature::Limit, if goal.order.is_empty() { 8 } else { 60 }) {
            goal.limit = self.chance(85).then(|| self.rng.u64(..6));
            goal.offset = pick(&mut self.rng, &[0, 0, 1, 2]);
        }
        goal.keep_duplicates = self.may(Feature::Duplicates, 15);
        goal
    }

    /// Any head for a body with these variables.
    fn head(&mut self, scope: &Scope, aggregates: bool) -> Vec<(Output, Sort)> {
        let mut variables = scope.variables.clone();
        self.rng.shuffle(&mut variables);
        let widths: &[_] = if aggregates { &[0, 1, 1, 2] } else { &[0, 1, 1, 2, 2, 2, 2, 3, 3, 4] };
        variables.truncate(pick(&mut self.rng, widths));
        let mut head: Vec<_> = variables.into_iter().map(|(v, sort)| (v.into(), sort)).collect();
        if self.chance(12) {
            let sort = pick(&mut self.rng, &[Sort::Node, Sort::Text, Sort::Number]);
            head.push((self.constant(sort).into(), sort));
        }
        if self.chance(6) {
            head.extend(head.first().cloned());
        }
        if self.may(Feature::Expressions, 5) {
            head.push((Output::Null, Sort::Node));
        }
        if aggregates && !scope.variables.is_empty() {
            for _ in 0..self.rng.usize(1..=2) {
                head.push(self.aggregate(scope));
            }
        }
        self.rng.shuffle(&mut head);
        head
    }

    fn aggregate(&mut self, scope: &Scope) -> (Output, Sort) {
        use AggregateFunction::{Avg, Count, CountDistinct, Max, Min, Sum};
        let (variable, sort) = pick(&mut self.rng, &scope.variables);
        let functions: &[_] = match sort {
            Sort::Number | Sort::Mixed => &[Count, Sum, Sum, Avg, Avg, Min, Max],
            _ => &[Count, Count, Count, CountDistinct, CountDistinct, Sum, Min, Max],
        };
        let function = pick(&mut self.rng, functions);
        let sort = if matches!(function, Min | Max) { sort } else { Sort::Number };
        (Output::Aggregate(Aggregate { function, variable }), sort)
    }

    /// A predicate without recursion. Its first rule decides its shape.
    fn view(&mut self, predicate: Predicate, aggregates: bool) -> Callable {
        let previous = self.defined.last().cloned().filter(|_| self.rng.u8(..4) > 0);
        let (body, scope) = self.body(&Vec::from_iter(previous), &[]);
        let (head, sorts): (Vec<_>, _) = self.head(&scope, aggregates).into_iter().unzip();
        self.rules.push(Rule::new(predicate.clone(), head, body));
        let callable = Callable { predicate, sorts };
        if self.style.level >= Level::Disjunctive {
            for _ in 0..self.rng.usize(..=2) {
                self.add_rule(&callable, &[], &[]);
            }
        }
        callable
    }

    fn facts(&mut self, predicate: Predicate) -> Callable {
        let sorts = [Sort::Node, Sort::Mixed][..self.rng.usize(1..=2)].to_vec();
        for _ in 0..if self.style.level >= Level::Disjunctive { 3 } else { 1 } {
            let head: Vec<_> = sorts.iter().map(|&sort| self.constant(sort)).collect();
            self.rules.push(Rule::new(predicate.clone(), head, Vec::new()));
        }
        Callable { predicate, sorts }
    }

    fn extend_property(&mut self) {
        let property = self.properties.remove(self.rng.usize(..self.properties.len()));
        let recursive = self.style.level >= Level::LinearRecursive && self.rng.bool();
        self.add_rule(&property, &Vec::from_iter(recursive.then(|| property.clone())), &[]);
        self.defined.push(property);
    }

    fn recursion(&mut self, predicate: Predicate) -> Callable {
        let general = self.style.level == Level::Recursive;
        let through_negation =
            general && self.style.has(Feature::Negation) && self.may(Feature::WellFounded, 65);
        if !through_negation && self.chance(45) {
            return self.closure(predicate, general);
        }
        let shapes: [&[_]; 4] =
            [&[Sort::Node], &[Sort::Node], &[Sort::Node; 2], &[Sort::Node, Sort::Mixed]];
        let this = Callable { predicate, sorts: pick(&mut self.rng, &shapes).to_vec() };
        let mut other = this.clone();
        if self.chance(35) {
            other.predicate = Predicate::named("partner");
            self.add_rule(&other, std::slice::from_ref(&this), &[]);
        }
        if !through_negation || self.rng.bool() {
            self.add_rule(&this, &[], &[]);
        }
        let (positive, negated) = match self.rng.u8(..4) {
            0 if through_negation => (vec![this.clone()], vec![other]),
            _ if through_negation => (vec![], vec![other]),
            _ if general => (vec![other, this.clone()], vec![]),
            _ => (vec![other], vec![]),
        };
        self.add_rule(&this, &positive, &negated);
        this
    }

    /// A transitive closure in one of its usual spellings, which translators look for.
    fn closure(&mut self, predicate: Predicate, non_linear: bool) -> Callable {
        let is_link = |callable: &&Callable| callable.sorts == [Sort::Node; 2];
        let links: Vec<_> = self.properties.iter().chain(&self.defined).filter(is_link).collect();
        let base = pick(&mut self.rng, &links).predicate.clone();
        let other = pick(&mut self.rng, &links).predicate.clone();
        let step = if self.chance(75) { base.clone() } else { other };
        let [x, y, z] = ["X", "Y", "Z"].map(Variable::new);
        let call = |predicate: &Predicate, from: &Variable, to: &Variable| -> Literal {
            Atom::new(predicate.clone(), [from.clone(), to.clone()]).into()
        };
        let body = match self.rng.u8(..5) {
            _ if non_linear => vec![call(&predicate, &x, &y), call(&predicate, &y, &z)],
            0 | 1 => vec![call(&predicate, &x, &y), call(&step, &y, &z)],
            2 | 3 => vec![call(&step, &x, &y), call(&predicate, &y, &z)],
            _ => vec![call(&step, &y, &x), call(&predicate, &y, &z)],
        };
        for body in [vec![call(&base, &x, &z)], body] {
            self.rules.push(Rule::new(predicate.clone(), [x.clone(), z.clone()], body));
        }
        Callable { predicate, sorts: vec![Sort::Node; 2] }
    }

    /// One more rule for `callable`, whose body has these calls among others.
    fn add_rule(&mut self, callable: &Callable, positive: &[Callable], negated: &[Callable]) {
        let (body, scope) = self.body(positive, negated);
        let mut unused = scope.variables.clone();
        self.rng.shuffle(&mut unused);
        let mut output = |&sort: &Sort| -> Arg {
            let fitting = unused.iter().position(|(_, own)| *own == sort || sort == Sort::Mixed);
            match fitting {
                Some(index) if self.chance(8) => unused[index].0.clone().into(),
                Some(index) if self.chance(92) => unused.remove(index).0.into(),
                _ => self.constant(sort).into(),
            }
        };
        let head: Vec<_> = callable.sorts.iter().map(&mut output).collect();
        self.rules.push(Rule::new(callable.predicate.clone(), head, body));
    }
}
