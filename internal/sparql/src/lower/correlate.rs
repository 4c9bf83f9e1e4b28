//! `OPTIONAL`, `MINUS`, `EXISTS` and `LATERAL`: a pattern that is tried against each solution of another.
//!
//! ```text
//! ?b dc:title ?t OPTIONAL { ?b dc:creator ?a . ?a foaf:name ?n }
//!
//! optional(B, A, N) :- dc:creator(B, A), foaf:name(A, N) .
//! ... :- dc:title(B, T), optional*(B, A, N) .
//! ```
//!
//! Where the inner pattern needs a value that it does not bind itself, its rule reads the outer solutions too.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Expression, Literal, Output, Rule, Variable, vocab};
use qel_rules::Substitution;
use spargebra::algebra::{Expression as Sparql, GraphPattern};

use super::block::{Binding, Block, is_context};
use super::expression::or_unbound_marker;
use super::{Lowerer, number};
use crate::algebra::{names_in_expression, names_in_pattern};

/// The most variables that may be unbound for which an `OPTIONAL` gets a rule for each case.
const MOST_UNCERTAIN_KEYS: usize = 3;

/// The solutions of an inner pattern that fit those of an outer one.
struct Matches {
    block: Block,
    /// The outer variables that pick a solution's matches, each with the one that `block` has for it.
    keys: Vec<(Variable, Variable)>,
}

impl Lowerer<'_> {
    pub(super) fn optional(
        &mut self,
        mut outer: Block,
        inner: Block,
        condition: Option<&Sparql>,
    ) -> Block {
        let (names, shared) = (correlated(&outer, &inner, condition), outer.shared(&inner));
        let uncertain = names.iter().filter(|name| !outer.is_certain(name)).count();
        let (call, found) = if (1..=MOST_UNCERTAIN_KEYS).contains(&uncertain)
            && names.iter().all(|it| inner.is_certain(it))
        {
            self.optional_by_cases(&mut outer, inner, condition, &shared)
        } else {
            self.optional_with_keys(&mut outer, inner, condition)
        };
        outer.body.push(Literal::Optional(call));
        for (name, found) in found.bindings {
            let binding = match outer.bindings.get(&name).cloned() {
                None => Binding { certain: false, ..found },
                Some(known) if known.certain || !shared.contains(&name) => known,
                Some(known) => self.assign(
                    &mut outer,
                    &name,
                    Expression::keyword("COALESCE", [known.value(), found.value()]),
                ),
            };
            outer.bindings.insert(name, binding);
        }
        outer
    }

    /// The solutions of `outer` that `OPTIONAL` would leave as they are.
    pub(super) fn without_match(
        &mut self,
        mut outer: Block,
        inner: Block,
        condition: Option<&Sparql>,
    ) -> Block {
        self.free.extend(inner.bindings.keys().filter(|name| !outer.is_certain(name)).cloned());
        let matches = self.matches(&mut outer, inner, condition);
        outer.body.push(Literal::Not(vec![self.call_of("matched", matches, Vec::new()).into()]));
        outer
    }

    pub(super) fn minus(&mut self, left: &GraphPattern, right: &GraphPattern) -> Block {
        let mut outer = self.pattern(left);
        let mut inner = self.counting(false, |this| this.pattern(right));
        self.free.extend(outer.bindings.keys().chain(inner.bindings.keys()).cloned());
        let is_given = |name: &String| {
            is_context(name) || self.outer.as_ref().is_some_and(|it| it.is_certain(name))
        };
        let shared: Vec<_> =
            outer.shared(&inner).into_iter().filter(|name| !is_given(name)).collect();
        if shared.is_empty() {
            return outer;
        }
        // A solution is removed only by one with which it has a bound variable in common.
        let mut in_common = None;
        if !shared.iter().any(|name| outer.is_certain(name) && inner.is_certain(name)) {
            let is_bound = |side: &str, name: &String| {
                Sparql::Bound(qel_model::oxrdf::Variable::new_unchecked(format!("{side} {name}")))
            };
            let both =
                |name| Sparql::And(is_bound("left", name).into(), is_bound("right", name).into());
            in_common = shared.iter().map(both).reduce(|a, b| Sparql::Or(a.into(), b.into()));
            for name in &shared {
                outer.bindings.insert(format!("left {name}"), outer.bindings[name].clone());
                inner.bindings.insert(format!("right {name}"), inner.bindings[name].clone());
            }
        }
        let matches = self.matches(&mut outer, inner, in_common.as_ref());
        outer.bindings.retain(|name, _| !name.starts_with("left "));
        outer.body.push(Literal::Not(vec![self.call_of("minus", matches, Vec::new()).into()]));
        outer
    }

    /// The call of a new predicate that holds for the solutions of `outer` for which `pattern` has one.
    pub(super) fn exists(&mut self, outer: &mut Block, whole: &GraphPattern) -> Atom {
        let (pattern, condition) = match whole {
            GraphPattern::Filter { expr, inner } => (&**inner, Some(expr)),
            _ => (whole, None),
        };
        let (free_outside, rules, services) =
            (std::mem::take(&mut self.free), self.rules.len(), self.services.len());
        let inner = self.counting(false, |this| this.pattern(pattern));
        // `EXISTS` substitutes the outer values, which is a join only where the pattern always binds them.
        let needs_substitution = |name: &String| {
            !is_context(name)
                && (self.free.contains(name)
                    || (inner.bindings.contains_key(name) && !inner.is_certain(name)))
        };
        let matches = if outer.bindings.keys().any(needs_substitution) {
            self.forget_since(rules, services);
            self.for_each_solution(outer, whole, false)
        } else {
            self.free.extend(inner.bindings.keys().filter(|name| !outer.is_certain(name)).cloned());
            self.matches(outer, inner, condition)
        };
        self.free.extend(free_outside);
        let (keys, head) = matches.keys.into_iter().unzip::<_, _, Vec<_>, _>();
        Atom::new(self.define("exists", head, matches.block.body).predicate, keys)
    }

    pub(super) fn lateral(&mut self, left: &GraphPattern, right: &GraphPattern) -> Block {
        let mut outer = self.pattern(left);
        let matches = self.for_each_solution(&mut outer, right, self.counts);
        let (call, found) = self.extension("lateral", &outer, matches);
        outer.body.push(call.into());
        found
            .bindings
            .into_iter()
            .filter(|(name, _)| !outer.is_certain(name))
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|(name, it)| {
                outer.bindings.insert(name, it);
            });
        outer
    }

    /// `block`, with the variables that an `EXISTS` or a `LATERAL` around it substitutes.
    pub(super) fn with_outer_variables(&mut self, block: Block) -> Block {
        let Some(mut outer) = self.outer.clone() else { return block };
        outer.substitute(&Substitution::renaming(&outer.named(), &mut self.names));
        self.join(outer, block)
    }

    /// The solutions of `pattern` with the values of each solution of `outer` substituted in it.
    /// `counts` says whether it matters how often each of them occurs.
    fn for_each_solution(
        &mut self,
        outer: &mut Block,
        pattern: &GraphPattern,
        counts: bool,
    ) -> Matches {
        let mentioned = names_in_pattern(pattern);
        self.free.extend(mentioned.iter().filter(|name| !outer.is_certain(name)).cloned());
        let names = outer
            .bindings
            .keys()
            .filter(|name| is_context(name) || mentioned.contains(name))
            .cloned()
            .collect();
        let (given, keys) = self.outer_solutions(outer, &names);
        let given = self.counting(false, |this| this.seal(given, "given"));
        let around = self.outer.replace(given);
        let block = self.counting(counts, |this| this.pattern(pattern));
        self.outer = around;
        Matches::new(block, keys)
    }

    fn optional_with_keys(
        &mut self,
        outer: &mut Block,
        inner: Block,
        condition: Option<&Sparql>,
    ) -> (Atom, Block) {
        let matches = self.matches(outer, inner, condition);
        self.extension("optional", outer, matches)
    }

    /// The call that extends a solution of `outer` by its `matches`, and the names that this binds.
    fn extension(&mut self, stem: &str, outer: &Block, mut matches: Matches) -> (Atom, Block) {
        let is_key = |keys: &[(Variable, Variable)], variable: &Variable| {
            keys.iter().any(|(a, b)| a == variable || b == variable)
        };
        // Without a match a key keeps its value, but another name for it has to be unbound.
        for (name, alias) in &mut matches.block.bindings {
            if is_key(&matches.keys, &alias.variable) && !outer.is_certain(name) {
                let copy = self.variable(name);
                matches.block.body.push(Literal::Assign(copy.clone(), alias.value()));
                alias.variable = copy;
            }
        }
        let own = self
            .exports(&matches.block)
            .into_iter()
            .filter(|it| !is_key(&matches.keys, it))
            .collect();
        let found = Block { bindings: matches.block.bindings.clone(), ..Block::default() };
        (self.call_of(stem, matches, own), found)
    }

    /// An unbound key is compatible with every solution of `inner`. So there is a rule for each set of
    /// keys that may be unbound, which has a marker for them:
    ///
    /// ```text
    /// optional(W, W, N, 0) :- foaf:name(W, N) .
    /// optional(qel:nothing, W, N, 1) :- foaf:name(W, N) .
    /// ... :- Key := COALESCE(Outer, qel:nothing), optional*(Key, W, N, Case) .
    /// ```
    fn optional_by_cases(
        &mut self,
        outer: &mut Block,
        inner: Block,
        condition: Option<&Sparql>,
        shared: &[String],
    ) -> (Atom, Block) {
        let mut inner = condition.into_iter().fold(inner, |inner, it| self.filter(inner, it));
        let own = self.exports(&inner);
        if inner.body.len() > 1 {
            inner.body = vec![self.define("inner", own.clone(), inner.body).into()];
        }
        let uncertain: Vec<_> = shared.iter().filter(|name| !outer.is_certain(name)).collect();
        let predicate = self.names.predicate("optional");
        for case in 0..1_usize << uncertain.len() {
            let key = |name| match uncertain.iter().position(|it| *it == name) {
                Some(bit) if case & 1 << bit != 0 => Output::from(vocab::UNBOUND),
                _ => inner.bindings[name].variable.clone().into(),
            };
            let head = shared.iter().map(key).chain(own.iter().cloned().map(Output::from));
            self.rules.push(Rule::new(
                predicate.clone(),
                head.chain([number(case).into()]),
                inner.body.clone(),
            ));
        }
        let mut args: Vec<_> = shared.iter().map(|name| self.key(outer, name)).collect();
        args.extend(own.into_iter().chain([self.variable("case")]));
        (Atom::new(predicate, args), inner)
    }

    fn matches(&mut self, outer: &mut Block, inner: Block, condition: Option<&Sparql>) -> Matches {
        let names = correlated(outer, &inner, condition);
        let (given, keys) =
            if names.iter().all(|name| outer.is_certain(name) && inner.is_certain(name)) {
                let bindings = names
                    .into_iter()
                    .map(|name| (name.clone(), outer.bindings[&name].clone()))
                    .collect();
                let mut given = Block { bindings, ..Block::default() };
                let keys =
                    given.named().into_iter().map(|key| self.name_key(&mut given, key)).collect();
                (given, keys)
            } else {
                self.outer_solutions(outer, &names)
            };
        // The keys are the outer block's variables, so the inner ones give way to them.
        let block = self.join(given, inner);
        Matches::new(condition.into_iter().fold(block, |block, it| self.filter(block, it)), keys)
    }

    /// Makes `outer` a rule of its own. Returns a second call of it that binds `names`, and the keys of that.
    fn outer_solutions(
        &mut self,
        outer: &mut Block,
        names: &BTreeSet<String>,
    ) -> (Block, Vec<(Variable, String)>) {
        let keys: BTreeSet<_> = names.iter().map(|name| self.key(outer, name)).collect();
        let mut head = self.exports(outer);
        head.extend(keys.iter().filter(|key| !head.contains(key)).cloned().collect::<Vec<_>>());
        let call = self.define("left", head, std::mem::take(&mut outer.body));
        outer.body.push(call.clone().into());

        let bindings =
            names.iter().map(|name| (name.clone(), outer.bindings[name].clone())).collect();
        let mut block = Block { bindings, ..Block::default() };
        let named = block.named();
        let is_used =
            |arg: &Arg| arg.variable().is_some_and(|it| keys.contains(it) || named.contains(it));
        block.body.push(
            Atom::new(
                call.predicate,
                call.args.into_iter().map(|arg| if is_used(&arg) { arg } else { Arg::Any }),
            )
            .into(),
        );
        block.substitute(&Substitution::renaming(
            named.iter().filter(|it| !keys.contains(*it)),
            &mut self.names,
        ));
        let keys = keys.into_iter().map(|key| self.name_key(&mut block, key)).collect();
        (block, keys)
    }

    /// A variable of `outer` by which its `name` can be joined on. Null joins with nothing, so it has a marker for that.
    fn key(&mut self, outer: &mut Block, name: &str) -> Variable {
        let binding = outer.bindings[name].clone();
        if binding.certain {
            binding.variable
        } else {
            self.assign(outer, "key", or_unbound_marker(binding.value())).variable
        }
    }

    /// Gives `key` a name in `block`, under which it passes through every operator.
    fn name_key(&mut self, block: &mut Block, key: Variable) -> (Variable, String) {
        let name = format!("{}{}", super::block::CONTEXT, self.variable("given"));
        block.bindings.insert(name.clone(), Binding { variable: key.clone(), certain: true });
        (key, name)
    }

    /// An atom of the keys and `own` with the `matches`: their only literal if that will do, else the call of a new rule.
    fn call_of(&mut self, stem: &str, matches: Matches, own: Vec<Variable>) -> Atom {
        let (keys, inner_keys): (Vec<_>, Vec<_>) = matches.keys.into_iter().unzip();
        let (args, head) = ([keys, own.clone()].concat(), [inner_keys, own].concat());
        match &matches.block.body[..] {
            [Literal::Atom(atom)]
                if args == head && atom.variables().all(|it| head.contains(it)) =>
            {
                atom.clone()
            }
            _ => Atom::new(self.define(stem, head, matches.block.body).predicate, args),
        }
    }
}

impl Matches {
    /// `keys` are the outer variables, each with its name in `block`.
    fn new(mut block: Block, keys: Vec<(Variable, String)>) -> Self {
        let keys = keys
            .into_iter()
            .filter_map(|(key, name)| Some((key, block.bindings.remove(&name)?.variable)));
        Self { keys: keys.collect(), block }
    }
}

/// The names of `outer` that `inner` or `condition` has too.
fn correlated(outer: &Block, inner: &Block, condition: Option<&Sparql>) -> BTreeSet<String> {
    let in_condition = condition.into_iter().flat_map(names_in_expression);
    outer
        .shared(inner)
        .into_iter()
        .chain(in_condition.filter(|it| outer.bindings.contains_key(it)))
        .collect()
}
