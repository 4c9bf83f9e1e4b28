//! `OPTIONAL`, `MINUS` and `EXISTS`: a pattern that is tried against each solution of another.

use std::collections::BTreeSet;

use qel_model::{Arg, Atom, Expression, Literal, Variable};
use qel_rules::Substitution;
use spargebra::algebra::{Expression as Sparql, GraphPattern};

use super::block::{Binding, Block};
use super::expression::mentioned;
use super::{Lowerer, NOTHING};

/// The solutions of an inner pattern that fit those of an outer one.
struct Matches {
    /// Uses `keys` for the outer solution, and variables of its own for the rest.
    block: Block,
    keys: Vec<Variable>,
}

impl Lowerer<'_> {
    pub(super) fn optional(
        &mut self,
        left: &GraphPattern,
        right: &GraphPattern,
        condition: Option<&Sparql>,
    ) -> Option<Block> {
        let (mut outer, inner) = (self.pattern(left)?, self.pattern(right)?);
        let Matches { mut block, keys } = self.matches(&mut outer, inner, condition)?;
        // Without a match a key keeps its value, but another name for it has to be unbound.
        for (name, alias) in &mut block.bindings {
            if keys.contains(&alias.variable) && !outer.is_certain(name) {
                let copy = self.variable(name);
                block.body.push(Literal::Assign(copy.clone(), alias.value()));
                alias.variable = copy;
            }
        }
        let own: Vec<_> =
            self.exports(&block).into_iter().filter(|variable| !keys.contains(variable)).collect();
        let call = self.call("optional", [keys, own].concat(), block.body);
        outer.body.push(Literal::Optional(call));
        for (name, found) in block.bindings {
            let binding = match outer.bindings.get(&name).cloned() {
                None => Binding { certain: false, ..found },
                Some(known) if known.certain => known,
                Some(known) => self.assign(
                    &mut outer,
                    &name,
                    Expression::keyword("COALESCE", [known.value(), found.value()]),
                ),
            };
            outer.bindings.insert(name, binding);
        }
        Some(outer)
    }

    pub(super) fn minus(&mut self, left: &GraphPattern, right: &GraphPattern) -> Option<Block> {
        let mut outer = self.pattern(left)?;
        let inner = self.counting(false, |this| this.pattern(right))?;
        self.free.extend(outer.bindings.keys().chain(inner.bindings.keys()).cloned());
        let shared = outer.shared(&inner);
        if shared.is_empty() {
            return Some(outer);
        }
        // A solution is removed only by one with which it has a bound variable in common.
        shared.iter().find(|name| outer.is_certain(name) && inner.is_certain(name))?;
        let Matches { block, keys } = self.matches(&mut outer, inner, None)?;
        let removes = self.define("minus", keys, block.body);
        outer.body.push(Literal::Not(vec![removes.into()]));
        Some(outer)
    }

    /// The atom that holds for the solutions of `outer` for which `pattern` has one.
    pub(super) fn exists(&mut self, outer: &mut Block, pattern: &GraphPattern) -> Option<Atom> {
        let (pattern, condition) = match pattern {
            GraphPattern::Filter { expr, inner } => (&**inner, Some(expr)),
            _ => (pattern, None),
        };
        let free_outside = std::mem::take(&mut self.free);
        let inner = self.counting(false, |this| this.pattern(pattern))?;
        // `EXISTS` substitutes the outer values, which is a join only where the pattern always binds them.
        let needs_substitution = |name: &String| {
            self.free.contains(name)
                || (inner.bindings.contains_key(name) && !inner.is_certain(name))
        };
        if outer.bindings.keys().any(needs_substitution) {
            return None;
        }
        self.free.extend(free_outside);
        self.free.extend(inner.bindings.keys().filter(|name| !outer.is_certain(name)).cloned());
        let Matches { block, keys } = self.matches(outer, inner, condition)?;
        Some(self.define("exists", keys, block.body))
    }

    fn matches(
        &mut self,
        outer: &mut Block,
        mut inner: Block,
        condition: Option<&Sparql>,
    ) -> Option<Matches> {
        let mut names: BTreeSet<_> = outer.shared(&inner).into_iter().collect();
        names.extend(
            condition
                .map(mentioned)
                .unwrap_or_default()
                .into_iter()
                .filter(|name| outer.bindings.contains_key(name)),
        );
        let context = if names.iter().all(|name| outer.is_certain(name) && inner.is_certain(name)) {
            let bindings = names
                .into_iter()
                .map(|name| (name.clone(), outer.bindings[&name].clone()))
                .collect();
            let known = Block { body: Vec::new(), bindings };
            Matches { keys: known.named(), block: known }
        } else {
            self.context(outer, &names)
        };
        // The keys are the outer block's variables, so the inner ones give way to them.
        inner = self.join(context.block, inner);
        if let Some(condition) = condition {
            inner = self.filter(inner, condition)?;
        }
        let bound = qel_rules::required_variables(&inner.body, &BTreeSet::new());
        // Aliases in the inner block can merge two keys into one.
        context.keys.iter().all(|key| bound.contains(key)).then_some(())?;
        Some(Matches { block: inner, keys: context.keys })
    }

    /// Makes `outer` a rule of its own, and returns a second call of it that binds `names`.
    ///
    /// Null joins with nothing, so each variable that may be unbound gets a key that spells it.
    fn context(&mut self, outer: &mut Block, names: &BTreeSet<String>) -> Matches {
        let mut keys = BTreeSet::new();
        for name in names {
            let binding = outer.bindings[name].clone();
            let spelled = Expression::keyword(
                "COALESCE",
                [binding.value(), Expression::Term(NOTHING.into_owned().into())],
            );
            keys.insert(if binding.certain {
                binding.variable
            } else {
                self.assign(outer, "key", spelled).variable
            });
        }
        let mut head = self.exports(outer);
        head.extend(keys.iter().filter(|key| !head.contains(key)).cloned().collect::<Vec<_>>());
        let call = self.define("left", head, std::mem::take(&mut outer.body));
        outer.body.push(call.clone().into());

        let bindings =
            names.iter().map(|name| (name.clone(), outer.bindings[name].clone())).collect();
        let mut block = Block { body: Vec::new(), bindings };
        let named = block.named();
        let is_used = |arg: &Arg| {
            arg.variable()
                .is_some_and(|variable| keys.contains(variable) || named.contains(variable))
        };
        block.body.push(
            Atom::new(
                call.predicate,
                call.args.into_iter().map(|arg| if is_used(&arg) { arg } else { Arg::Any }),
            )
            .into(),
        );
        block.substitute(&Substitution::renaming(
            named.iter().filter(|variable| !keys.contains(*variable)),
            &mut self.names,
        ));
        Matches { block, keys: keys.into_iter().collect() }
    }

    /// An atom with the matches of `body`: its only literal if that will do, else the call of a new rule.
    fn call(&mut self, stem: &str, head: Vec<Variable>, body: Vec<Literal>) -> Atom {
        match &body[..] {
            [Literal::Atom(atom)] if atom.variables().all(|variable| head.contains(variable)) => {
                atom.clone()
            }
            _ => self.define(stem, head, body),
        }
    }
}
