//! The well-founded model of a query's rules, one component after another.
//!
//! Recursion through `not` takes the alternating fixpoint. For `wins(X) :- move(X, Y), not wins(Y)`, the
//! rows that are possible are first derived as if the `not` held, the certain ones as if it held only
//! outside those, and so on in turns until neither set changes. What is left between them is undefined.

use foldhash::HashMap;
use qel_model::{Diagnostic, Literal, Output, Prefixes, Rule, Signature, Span};
use qel_rules::{Component, uses};

use crate::Error;
use crate::clause::Clause;
use crate::fixpoint::saturate;
use crate::plan::{Plan, Purpose};
use crate::relation::Relation;
use crate::run::{RelationId, Runtime, Task};

/// A predicate's rows. Those that are possible but not certain are undefined.
#[derive(Clone, Copy)]
struct Bounds {
    certain: RelationId,
    /// The same relation, unless some row is undefined.
    possible: RelationId,
}

/// Which of the two bounds is being derived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bound {
    Certain,
    Possible,
}

/// The relations of the predicates evaluated so far.
pub(crate) struct Model<'q> {
    bounds: HashMap<Signature, Bounds>,
    prefixes: &'q Prefixes,
}

type Targets = HashMap<Signature, RelationId>;

impl<'q> Model<'q> {
    /// A model of the relations that `runtime` gets on demand.
    pub(crate) fn new(runtime: &Runtime<'_>, prefixes: &'q Prefixes) -> Self {
        let bounds = runtime.on_demand().map(|(signature, relation)| {
            (signature.clone(), Bounds { certain: relation, possible: relation })
        });
        Self { bounds: bounds.collect(), prefixes }
    }

    /// The relation that a call under `depth` negations reads, when `bound` is being derived.
    pub(crate) fn resolve(
        &self,
        bound: Bound,
        signature: &Signature,
        depth: usize,
    ) -> Option<RelationId> {
        let bounds = self.bounds.get(signature)?;
        Some(if (bound == Bound::Certain) == depth.is_multiple_of(2) {
            bounds.certain
        } else {
            bounds.possible
        })
    }

    /// Evaluates `component`. All that it calls must have been added.
    pub(crate) fn add(
        &mut self,
        runtime: &mut Runtime<'_>,
        component: &Component<'_>,
    ) -> Result<(), Error> {
        for rule in component.rules.iter().filter(|rule| rule.needs_all_rows()) {
            self.require_defined(runtime, &every_variable(&rule.body), &rule.body, &rule.span)?;
        }
        let negates_itself = component.recurses_through_negation();
        if !negates_itself && !component.rules.iter().any(|rule| self.reads_undefined(&rule.body)) {
            let derived = self.derive(runtime, component, &component.rules, Bound::Certain)?;
            self.bounds.extend(derived.into_iter().map(|(signature, relation)| {
                (signature, Bounds { certain: relation, possible: relation })
            }));
            return Ok(());
        }

        // The alternating fixpoint. At first nothing is certain, so every negation of a member may hold.
        let optimistic: Vec<_> =
            component.rules.iter().map(|rule| without_negations_of(component, rule)).collect();
        for (signature, possible) in self.derive(
            runtime,
            component,
            &optimistic.iter().collect::<Vec<_>>(),
            Bound::Possible,
        )? {
            let certain = runtime.add_relation(signature.arity);
            self.bounds.insert(signature, Bounds { certain, possible });
        }
        let mut changed = self.tighten(runtime, component, Bound::Certain)?;
        while negates_itself && (self.tighten(runtime, component, Bound::Possible)? || changed) {
            changed = self.tighten(runtime, component, Bound::Certain)?;
        }
        for member in &component.members {
            if let Some(bounds) = self.bounds.get_mut(member)
                && runtime.relations[bounds.certain].len()
                    == runtime.relations[bounds.possible].len()
            {
                drop(runtime.take(std::mem::replace(&mut bounds.possible, bounds.certain)));
            }
        }
        Ok(())
    }

    /// Fails, naming a row, if `body` yields `outputs` that are neither true nor false.
    pub(crate) fn require_defined(
        &self,
        runtime: &mut Runtime<'_>,
        outputs: &[Output],
        body: &[Literal],
        span: &Span,
    ) -> Result<(), Error> {
        if !self.reads_undefined(body) {
            return Ok(());
        }
        let mut rows = Relation::new(outputs.len(), runtime.budget);
        let mut certain = 0;
        for bound in [Bound::Certain, Bound::Possible] {
            certain = rows.len();
            let clause = Clause::new(outputs, body, runtime, &|signature, depth| {
                self.resolve(bound, signature, depth)
            })?;
            let plan = Plan::new(&clause, runtime, Purpose::default())?;
            runtime.run(&Task::whole(&plan), &mut |found| Ok(rows.extend(found)?))?;
        }
        let spell = |id| match runtime.terms.get(id) {
            None => "null".to_owned(),
            Some(term) => match term
                .text()
                .filter(|_| term.is_iri())
                .and_then(|iri| self.prefixes.abbreviate(iri))
            {
                Some((prefix, local)) => format!("{prefix}:{local}"),
                None => term.to_string(),
            },
        };
        let describe = |row: &[_]| {
            let cells = outputs.iter().zip(row).filter_map(|(output, &id)| {
                Some(format!("{} = {}", output.variable()?, spell(id)))
            });
            cells.collect::<Vec<_>>().join(", ")
        };
        let Some(example) = rows.rows().range(certain..rows.len()).map(describe).min() else {
            return Ok(());
        };
        let message = match rows.len() - certain {
            1 => format!(
                "the row ({example}) is undefined: through `not`, its truth depends on itself"
            ),
            count => format!(
                "{count} rows are undefined, such as ({example}): through `not`, their truth depends on itself"
            ),
        };
        Err(Error::Query(
            Diagnostic::new(message, span).with_hint(
                "the data has a cycle that passes through a negated call of the same rule",
            ),
        ))
    }

    pub(crate) fn reads_undefined(&self, body: &[Literal]) -> bool {
        uses(body)
            .filter_map(|(atom, _)| self.bounds.get(&atom.signature()))
            .any(|bounds| bounds.certain != bounds.possible)
    }

    /// Derives one bound anew from the present two, and says whether it moved.
    fn tighten(
        &mut self,
        runtime: &mut Runtime<'_>,
        component: &Component<'_>,
        bound: Bound,
    ) -> Result<bool, Error> {
        let mut moved = false;
        for (signature, new) in self.derive(runtime, component, &component.rules, bound)? {
            let Some(bounds) = self.bounds.get_mut(&signature) else { continue };
            let old = std::mem::replace(
                if bound == Bound::Certain { &mut bounds.certain } else { &mut bounds.possible },
                new,
            );
            // Each bound moves one way only, so sizes tell.
            moved |= runtime.take(old).len() != runtime.relations[new].len();
        }
        Ok(moved)
    }

    /// The least fixpoint of `rules`, with every negation read from the model as it stands.
    fn derive(
        &self,
        runtime: &mut Runtime<'_>,
        component: &Component<'_>,
        rules: &[&Rule],
        bound: Bound,
    ) -> Result<Targets, Error> {
        let targets: Targets = component
            .members
            .iter()
            .map(|member| (member.clone(), runtime.add_relation(member.arity)))
            .collect();
        let rules: Vec<_> = rules.iter().map(|&rule| (targets[&rule.signature()], rule)).collect();
        let resolve = |signature: &Signature, depth| {
            targets
                .get(signature)
                .copied()
                .filter(|_| depth == 0)
                .or_else(|| self.resolve(bound, signature, depth))
        };
        saturate(runtime, &rules, &resolve)?;
        Ok(targets)
    }
}

/// The named variables of `body`, as outputs.
pub(crate) fn every_variable(body: &[Literal]) -> Vec<Output> {
    qel_rules::visible_variables(body).into_iter().map(Output::from).collect()
}

fn without_negations_of(component: &Component<'_>, rule: &Rule) -> Rule {
    let mut rule = rule.clone();
    let calls_member = |literal: &Literal| {
        literal.atoms().iter().any(|atom| component.members.contains(&atom.signature()))
    };
    rule.body.retain(|literal| !(matches!(literal, Literal::Not(_)) && calls_member(literal)));
    rule
}
