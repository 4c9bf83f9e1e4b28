//! A lowered pattern, and the ways to combine two.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::{Arg, Atom, Expression, Literal, Output, Rule, Variable};
use qel_rules::{Substitution, visible_variables};

use super::{Lowerer, number, table};

/// Starts the name of a variable that the query cannot mention.
pub(super) const UNNAMED: char = '#';

/// Starts the name of the active graph, or of a key of the outer solution. Every block inside the
/// `GRAPH` or the `EXISTS` binds it, and each operator works on each of its values apart.
pub(super) const CONTEXT: &str = "##";

pub(super) fn is_context(name: &str) -> bool {
    name.starts_with(CONTEXT)
}

/// A body, and which of its variables are SPARQL's. No two blocks share a variable until they are joined.
#[derive(Clone, Default)]
pub(super) struct Block {
    pub(super) body: Vec<Literal>,
    pub(super) bindings: BTreeMap<String, Binding>,
    /// What its solutions are to be sorted by, if they end up as the answer.
    pub(super) order: Vec<SortKey>,
}

#[derive(Clone)]
pub(super) struct SortKey {
    pub(super) variable: Variable,
    pub(super) descending: bool,
}

#[derive(Clone)]
pub(super) struct Binding {
    pub(super) variable: Variable,
    /// It is never null, and an unstarred literal binds it. QEL's join on it is then SPARQL's.
    pub(super) certain: bool,
}

impl Binding {
    pub(super) fn value(&self) -> Expression {
        Expression::Variable(self.variable.clone())
    }
}

impl Block {
    /// The names that both blocks bind.
    pub(super) fn shared(&self, other: &Self) -> Vec<String> {
        self.bindings.keys().filter(|name| other.bindings.contains_key(*name)).cloned().collect()
    }

    pub(super) fn is_certain(&self, name: &str) -> bool {
        self.bindings.get(name).is_some_and(|binding| binding.certain)
    }

    /// The variables that SPARQL has a name for, each once.
    pub(super) fn named(&self) -> Vec<Variable> {
        let mut seen = BTreeSet::new();
        self.bindings
            .values()
            .map(|binding| &binding.variable)
            .filter(|variable| seen.insert(*variable))
            .cloned()
            .collect()
    }

    /// The variables with a [`CONTEXT`] name, each once.
    pub(super) fn context(&self) -> Vec<Variable> {
        let context = self.bindings.iter().filter(|(name, _)| is_context(name));
        context.map(|(_, it)| it.variable.clone()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub(super) fn substitute(&mut self, substitution: &Substitution) {
        self.body.iter_mut().for_each(|literal| substitution.apply(literal));
        let keys = self.order.iter_mut().map(|key| &mut key.variable);
        for variable in self.bindings.values_mut().map(|it| &mut it.variable).chain(keys) {
            if let Arg::Variable(renamed) = substitution.variable(variable) {
                *variable = renamed;
            }
        }
    }
}

impl Lowerer<'_> {
    /// The variables that must pass through a rule's head for no solution of `block` to be lost.
    pub(super) fn exports(&self, block: &Block) -> Vec<Variable> {
        if self.counts { visible_variables(&block.body) } else { block.named() }
    }

    /// `block` as the one call of a new rule.
    pub(super) fn seal(&mut self, block: Block, stem: &str) -> Block {
        let call = self.define(stem, self.exports(&block), block.body);
        Block { body: vec![call.into()], ..block }
    }

    /// Keeps a function such as `RAND` from being evaluated anew for each row of a later join.
    pub(super) fn seal_if_volatile(&mut self, block: Block) -> Block {
        if block.body.iter().any(Literal::is_volatile) { self.seal(block, "drawn") } else { block }
    }

    /// The compatible pairs of solutions. An unbound variable is compatible with any value.
    pub(super) fn join(&mut self, mut left: Block, mut right: Block) -> Block {
        let mut substitution = Substitution::default();
        let mut loose = Vec::new();
        for name in left.shared(&right) {
            let (kept, other) = (&left.bindings[&name], &right.bindings[&name]);
            if !(kept.certain
                && other.certain
                && substitution
                    .unify(&kept.variable.clone().into(), &other.variable.clone().into()))
            {
                loose.push(name);
            }
        }
        left.substitute(&substitution);
        right.substitute(&substitution);
        left.body.extend(right.body);
        if left.order.is_empty() {
            left.order = right.order;
        }
        for name in loose {
            let [a, b] = [&left.bindings[&name], &right.bindings[&name]].map(Binding::clone);
            left.body.push(Literal::Condition(compatible(&a, &b)));
            let merged = [a.clone(), b.clone()].into_iter().find(|binding| binding.certain);
            let merged = merged.unwrap_or_else(|| {
                self.assign(
                    &mut left,
                    &name,
                    Expression::keyword("COALESCE", [a.value(), b.value()]),
                )
            });
            right.bindings.insert(name, merged);
        }
        left.bindings.extend(right.bindings);
        left
    }

    /// Joins `other` with a union. A name that only some branches bind is no key to look the union
    /// up by, so then each branch is joined for itself:
    ///
    /// ```text
    /// ?b dc:creator ?a { ?b rdfs:label ?n } UNION { ?a foaf:name ?n }
    ///
    /// union(A, B, N, 0) :- dc:creator(B, A), rdfs:label(B, N) .
    /// union(A, B, N, 1) :- dc:creator(B, A), foaf:name(A, N) .
    /// ```
    pub(super) fn join_union(&mut self, other: Block, branches: Vec<Block>) -> Block {
        let is_key_of_some = |name: &String| {
            let keyed = branches.iter().filter(|branch| branch.is_certain(name)).count();
            other.is_certain(name) && (1..branches.len()).contains(&keyed)
        };
        if !other.bindings.keys().any(is_key_of_some) {
            let union = self.union(branches);
            return self.join(other, union);
        }
        let other = self.seal_if_volatile(other);
        let joins = branches.into_iter().map(|branch| self.join(other.clone(), branch)).collect();
        self.union(joins)
    }

    pub(super) fn union(&mut self, branches: Vec<Block>) -> Block {
        let names: BTreeSet<_> =
            branches.iter().flat_map(|branch| branch.bindings.keys().cloned()).collect();
        let hidden = |branch: &Block| {
            let named = branch.named();
            self.exports(branch)
                .into_iter()
                .filter(|variable| !named.contains(variable))
                .collect::<Vec<_>>()
        };
        let hidden: Vec<_> = branches.iter().map(hidden).collect();
        // One more column than any branch fills, so that each row holds its branch's number.
        let extra =
            if self.counts { hidden.iter().map(Vec::len).max().unwrap_or(0) + 1 } else { 0 };

        let mut binding = |name: &String| Binding {
            variable: self.variable(name),
            certain: branches.iter().all(|branch| branch.is_certain(name)),
        };
        let bindings: BTreeMap<_, _> =
            names.iter().map(|name| (name.clone(), binding(name))).collect();
        let mut args: Vec<_> = bindings.values().map(|binding| binding.variable.clone()).collect();
        args.extend((0..extra).map(|_| self.variable("copy")));
        let predicate = self.names.predicate("union");
        for (index, (branch, hidden)) in branches.into_iter().zip(hidden).enumerate() {
            let named = names.iter().map(|name| {
                branch
                    .bindings
                    .get(name)
                    .map_or(Output::Null, |binding| binding.variable.clone().into())
            });
            let rest = hidden
                .into_iter()
                .map(Output::from)
                .chain(std::iter::repeat(number(index).into()))
                .take(extra);
            self.rules.push(Rule::new(
                predicate.clone(),
                named.chain(rest).collect::<Vec<_>>(),
                branch.body,
            ));
        }
        Block { body: vec![Atom::new(predicate, args).into()], bindings, order: Vec::new() }
    }

    /// A binding in `block` for `value`. A variable or a constant needs no evaluation.
    pub(super) fn assign(&mut self, block: &mut Block, name: &str, value: Expression) -> Binding {
        if let Some(alias) = block.bindings.values().find(|binding| binding.value() == value) {
            return alias.clone();
        }
        if let Expression::Variable(variable) = &value
            && block
                .body
                .iter()
                .any(|it| matches!(it, Literal::Assign(target, _) if target == variable))
        {
            return Binding { variable: variable.clone(), certain: false };
        }
        let variable = self.variable(name);
        let certain = matches!(value, Expression::Term(_));
        block.body.push(match value {
            Expression::Term(term) => table(vec![variable.clone()], [vec![Some(term)]]),
            value => Literal::Assign(variable.clone(), value),
        });
        Binding { variable, certain }
    }
}

/// The test that two values are the same, or one is unbound.
fn compatible(a: &Binding, b: &Binding) -> Expression {
    let same = |key: &Binding, other: &Binding| {
        Expression::keyword("SAMETERM", [key.value(), other.value()])
    };
    let (key, other) = match (a.certain, b.certain) {
        (_, true) => (a, b),
        (true, _) => (b, a),
        _ => {
            let yes = Expression::Term(qel_model::oxrdf::Literal::from(true).into());
            return Expression::keyword("COALESCE", [same(a, b), yes]);
        }
    };
    // In this form an evaluator can look the key up.
    let is_unbound = Expression::keyword("!", [Expression::keyword("BOUND", [key.value()])]);
    Expression::keyword("||", [is_unbound, same(key, other)])
}
