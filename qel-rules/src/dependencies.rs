//! Which predicates depend on which, and so the order to evaluate them in.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use petgraph::graph::DiGraph;
use qel_model::{Atom, Literal, Query, Rule, Signature};

/// How a body uses an atom.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// It must match.
    Positive,
    /// It is somewhere under a `not`.
    Negated,
    /// It is starred.
    Optional,
}

/// Every atom of `body`, with how it is used.
pub fn uses(body: &[Literal]) -> impl Iterator<Item = (&Atom, Use)> {
    body.iter().flat_map(|literal| {
        let used = match literal {
            Literal::Not(_) => Use::Negated,
            Literal::Optional(_) => Use::Optional,
            _ => Use::Positive,
        };
        literal.atoms().into_iter().map(move |atom| (atom, used))
    })
}

/// Predicates that are defined through each other, or one that is not recursive.
#[derive(Debug)]
#[non_exhaustive]
pub struct Component<'a> {
    /// The predicates.
    pub members: BTreeSet<Signature>,
    /// Their rules.
    pub rules: Vec<&'a Rule>,
}

impl<'a> Component<'a> {
    /// The atoms in `rule` that call back into this component.
    pub fn recursive_calls(&self, rule: &'a Rule) -> impl Iterator<Item = (&'a Atom, Use)> {
        uses(&rule.body).filter(|(atom, _)| self.members.contains(&atom.signature()))
    }

    /// Whether any rule calls back into the component.
    pub fn is_recursive(&self) -> bool {
        self.rules.iter().any(|rule| self.recursive_calls(rule).next().is_some())
    }

    /// Whether no rule calls back more than once.
    pub fn is_linear(&self) -> bool {
        self.rules.iter().all(|rule| self.recursive_calls(rule).count() <= 1)
    }

    /// Whether the recursion passes through a `not`.
    pub fn recurses_through_negation(&self) -> bool {
        self.rules
            .iter()
            .flat_map(|rule| self.recursive_calls(rule))
            .any(|(_, used)| used == Use::Negated)
    }
}

/// The rules of a query, by what they define and in evaluation order.
#[derive(Debug)]
pub struct Dependencies<'a> {
    definitions: BTreeMap<Signature, Vec<&'a Rule>>,
    components: Vec<Component<'a>>,
    component_index: HashMap<Signature, usize>,
}

impl<'a> Dependencies<'a> {
    /// Analyses `rules`.
    pub fn of(rules: &'a [Rule]) -> Self {
        let mut definitions = BTreeMap::<_, Vec<_>>::new();
        for rule in rules {
            definitions.entry(rule.signature()).or_default().push(rule);
        }
        let mut graph = DiGraph::new();
        let nodes: HashMap<_, _> =
            definitions.keys().map(|signature| (signature, graph.add_node(signature))).collect();
        for rule in rules {
            for callee in uses(&rule.body).filter_map(|(atom, _)| nodes.get(&atom.signature())) {
                graph.add_edge(nodes[&rule.signature()], *callee, ());
            }
        }
        // Kosaraju's, because petgraph's version of it does not recurse. Callees come first.
        let components: Vec<_> = petgraph::algo::kosaraju_scc(&graph)
            .into_iter()
            .map(|nodes| {
                let members: BTreeSet<_> =
                    nodes.into_iter().map(|node| graph[node].clone()).collect();
                let rules =
                    members.iter().flat_map(|member| &definitions[member]).copied().collect();
                Component { members, rules }
            })
            .collect();
        let numbered = components.iter().enumerate();
        let component_index = numbered
            .flat_map(|(index, component)| {
                component.members.iter().map(move |member| (member.clone(), index))
            })
            .collect();
        Self { definitions, components, component_index }
    }

    /// The rules that define `signature`, in written order.
    pub fn rules(&self, signature: &Signature) -> &[&'a Rule] {
        self.definitions.get(signature).map_or(&[], Vec::as_slice)
    }

    /// Every predicate that has a rule.
    pub fn defined(&self) -> impl Iterator<Item = &Signature> {
        self.definitions.keys()
    }

    /// The components, each after all that it calls.
    pub fn components(&self) -> &[Component<'a>] {
        &self.components
    }

    /// The component of `signature`, if it has a rule.
    pub fn component(&self, signature: &Signature) -> Option<&Component<'a>> {
        Some(&self.components[*self.component_index.get(signature)?])
    }

    /// The predicates with rules that `body` calls, directly or not.
    pub fn reachable(&self, body: &[Literal]) -> BTreeSet<Signature> {
        let mut reached = BTreeSet::new();
        let mut bodies = vec![body];
        while let Some(body) = bodies.pop() {
            for signature in uses(body).map(|(atom, _)| atom.signature()) {
                let rules = self.rules(&signature);
                if !rules.is_empty() && reached.insert(signature) {
                    bodies.extend(rules.iter().map(|rule| rule.body.as_slice()));
                }
            }
        }
        reached
    }
}

/// Drops the rules that the goal cannot reach.
pub fn prune(query: &mut Query) {
    let reachable = Dependencies::of(&query.rules).reachable(&query.goal.body);
    query.rules.retain(|rule| reachable.contains(&rule.signature()));
}
