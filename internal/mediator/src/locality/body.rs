//! The locality of the literals in one body.
//!
//! Each atom starts with the sources that may match it. A source is then dropped from an atom if
//! its terms cannot join with those of the other atoms, which may drop further ones in turn.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::{Atom, Literal};
use qel_rules::required_variables;

use super::{
    BodyEstimate, Bounds, Domain, Locality, Placement, RelationEstimate, RowEstimate, is_volatile,
};

/// A larger table stays in the engine, which sends each source only the rows that may concern it.
const MAX_ROWS_SENT_TO_ALL: usize = 64;

/// The estimate of each positive atom that sources can answer, by its index in the body.
pub(crate) type AtomEstimates = BTreeMap<usize, BodyEstimate>;

impl Locality<'_> {
    /// The rows of `body` at each source, if the whole of it is local.
    pub(crate) fn local_estimate(&self, body: &[Literal]) -> Option<BodyEstimate> {
        let (mut atom_estimates, _) = self.atom_estimates(body, &Bounds::new());
        let (_, mut estimate) = atom_estimates.pop_first()?;
        join_local_atoms(&mut estimate, &mut atom_estimates, |_| true);
        if !atom_estimates.is_empty() {
            return None;
        }
        estimate.widen(required_variables(body, &BTreeSet::new()));
        body.iter().try_fold(estimate, |estimate, literal| self.attach(estimate, literal))
    }

    /// The atoms of `body` that sources can answer, each without the sources whose rows cannot
    /// join with the others or with `outer`; and the bounds that all these put on their variables.
    pub(crate) fn atom_estimates(
        &self,
        body: &[Literal],
        outer: &Bounds,
    ) -> (AtomEstimates, Bounds) {
        let mut given = outer.clone();
        let mut atom_estimates = AtomEstimates::new();
        for (index, literal) in body.iter().enumerate() {
            match literal {
                Literal::Atom(atom) => {
                    atom_estimates.extend(self.estimate(atom).map(|found| (index, found)))
                }
                Literal::Table(table) => {
                    for (column, variable) in table.variables.iter().enumerate() {
                        let terms = table.rows.rows().filter_map(|row| row.get(column));
                        given.insert(variable.clone(), Domain::of_terms(terms));
                    }
                }
                _ => {}
            }
        }
        loop {
            let joined = join_bounds(&atom_estimates, &given);
            let dropped = atom_estimates
                .values_mut()
                .fold(false, |any, atom_estimate| atom_estimate.restrict(&joined) | any);
            if atom_estimates.values().any(BodyEstimate::is_empty) {
                atom_estimates
                    .values_mut()
                    .for_each(|atom_estimate| *atom_estimate = BodyEstimate::default());
            } else if dropped {
                continue;
            }
            return (atom_estimates, joined);
        }
    }

    /// The rows of a local conjunction once `literal` is part of it, if it then stays local.
    /// An atom that reads data is taken to be joined into `estimate` already.
    pub(crate) fn attach(
        &self,
        mut estimate: BodyEstimate,
        literal: &Literal,
    ) -> Option<BodyEstimate> {
        if !self.can_evaluate(&estimate, literal) {
            return None;
        }
        match literal {
            Literal::Atom(_) => {}
            Literal::Table(_) | Literal::Builtin(_) | Literal::Condition(_) => estimate.filter(),
            Literal::Assign(variable, _) => estimate.widen([variable]),
            Literal::Not(inner) => self.is_local_negation(&estimate, inner).then_some(())?,
            Literal::Optional(atom) => match self.estimate(atom) {
                Some(mut optional) => {
                    optional.restrict(&estimate.bounds(&literal.variables()));
                    estimate
                        .joins_locally_with(&optional)
                        .then(|| estimate.extend(atom, &optional))?;
                }
                None => estimate.widen(atom.variables()),
            },
        }
        Some(estimate)
    }

    /// The matches of `atom` at each source, unless it reads no data or only the engine can evaluate it.
    pub(crate) fn estimate(&self, atom: &Atom) -> Option<BodyEstimate> {
        match self.placement_of(atom) {
            Placement::EachSource(relation) => Some(BodyEstimate::of(atom, &relation)),
            Placement::OneSource(source) => Some(BodyEstimate::of(
                atom,
                &RelationEstimate::from([(source, RowEstimate::unknown(atom.args.len()))]),
            )),
            Placement::Anywhere | Placement::Engine => None,
        }
    }

    /// Whether `literal` may be sent to the sources of `estimate`.
    fn can_evaluate(&self, estimate: &BodyEstimate, literal: &Literal) -> bool {
        let mut can = !is_volatile(literal);
        literal.walk(&mut |literal| {
            can &= match literal {
                Literal::Atom(atom) | Literal::Optional(atom) => {
                    match self.placements.get(&atom.signature()) {
                        Some(Placement::Engine) => false,
                        Some(Placement::OneSource(only)) => {
                            estimate.sources().all(|source| source == *only)
                        }
                        _ => true,
                    }
                }
                Literal::Table(table) => {
                    table.rows.len() <= MAX_ROWS_SENT_TO_ALL || estimate.sources().len() <= 1
                }
                _ => true,
            };
        });
        can
    }

    /// Whether each match of `inner` for a row of `around` lies in that row's source.
    fn is_local_negation(&self, around: &BodyEstimate, inner: &[Literal]) -> bool {
        let variables: Vec<_> = inner.iter().flat_map(Literal::variables).collect();
        let (mut atom_estimates, _) = self.atom_estimates(inner, &around.bounds(&variables));
        let mut matched = around.clone();
        join_local_atoms(&mut matched, &mut atom_estimates, |_| true);
        atom_estimates.is_empty()
            && inner.iter().all(|literal| match literal {
                Literal::Not(nested) => self.is_local_negation(&matched, nested),
                _ => true,
            })
    }
}

/// Joins into `estimate`, and removes, each atom whose join with it is local and whose index `admit` accepts.
pub(crate) fn join_local_atoms(
    estimate: &mut BodyEstimate,
    atom_estimates: &mut AtomEstimates,
    mut admit: impl FnMut(usize) -> bool,
) {
    while let Some((&index, atom_estimate)) = atom_estimates
        .iter()
        .find(|&(&index, atom_estimate)| estimate.joins_locally_with(atom_estimate) && admit(index))
    {
        *estimate = estimate.join(atom_estimate);
        atom_estimates.remove(&index);
    }
}

/// The terms left for each variable that two atoms share, or that `given` bounds.
fn join_bounds(atom_estimates: &AtomEstimates, given: &Bounds) -> Bounds {
    let mut holders = BTreeMap::<_, Vec<_>>::new();
    for atom_estimate in atom_estimates.values() {
        atom_estimate
            .variables()
            .for_each(|variable| holders.entry(variable).or_default().push(atom_estimate));
    }
    let mut bounds = given.clone();
    for (variable, atom_estimates) in holders {
        if atom_estimates.len() > 1 || given.contains_key(variable) {
            let domains = atom_estimates.iter().map(|atom_estimate| atom_estimate.domain(variable));
            let shared = domains.chain(bounds.remove(variable)).reduce(|a, b| a.intersection(&b));
            bounds.extend(shared.map(|domain| (variable.clone(), domain)));
        }
    }
    bounds
}
