//! The locality of the literals in one body.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::{Atom, Literal};
use qel_rules::required_variables;

use super::{Bounds, Domain, Extent, Locality, Place, Relation, Share, is_volatile};

/// A larger table stays in the engine, which sends each source only the rows that may concern it.
const MOST_ROWS_SENT_TO_ALL: usize = 64;

/// The extent of each positive atom that sources can answer, by its index in the body.
pub(crate) type Seeds = BTreeMap<usize, Extent>;

impl Locality<'_> {
    /// The rows of `body` at each source, if the whole of it is local.
    pub(crate) fn whole(&self, body: &[Literal]) -> Option<Extent> {
        let (mut seeds, _) = self.seeds(body, &Bounds::new());
        let (_, mut extent) = seeds.pop_first()?;
        grow(&mut extent, &mut seeds, |_| true);
        if !seeds.is_empty() {
            return None;
        }
        extent.widen(required_variables(body, &BTreeSet::new()));
        body.iter().try_fold(extent, |extent, literal| self.attach(extent, literal))
    }

    /// The atoms of `body` that sources can answer, each without the sources whose rows cannot
    /// join with the others or with `outer`; and the bounds that all these put on their variables.
    pub(crate) fn seeds(&self, body: &[Literal], outer: &Bounds) -> (Seeds, Bounds) {
        let mut given = outer.clone();
        let mut seeds = Seeds::new();
        for (index, literal) in body.iter().enumerate() {
            match literal {
                Literal::Atom(atom) => seeds.extend(self.extent(atom).map(|found| (index, found))),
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
            let joined = join_bounds(&seeds, &given);
            let dropped = seeds.values_mut().fold(false, |any, seed| seed.restrict(&joined) | any);
            if seeds.values().any(Extent::is_empty) {
                seeds.values_mut().for_each(|seed| *seed = Extent::default());
            } else if dropped {
                continue;
            }
            return (seeds, joined);
        }
    }

    /// The rows of a local conjunction once `literal` is part of it, if it then stays local.
    /// An atom that has a seed is taken to be part of `extent` already.
    pub(crate) fn attach(&self, mut extent: Extent, literal: &Literal) -> Option<Extent> {
        if !self.can_evaluate(&extent, literal) {
            return None;
        }
        match literal {
            Literal::Atom(_) => {}
            Literal::Table(_) | Literal::Builtin(_) | Literal::Condition(_) => extent.filter(),
            Literal::Assign(variable, _) => extent.widen([variable]),
            Literal::Not(inner) => self.refutes_locally(&extent, inner).then_some(())?,
            Literal::Optional(atom) => match self.extent(atom) {
                Some(mut optional) => {
                    optional.restrict(&extent.bounds(&literal.variables()));
                    extent.is_tied_to(&optional).then(|| extent.extend(atom, &optional))?;
                }
                None => extent.widen(atom.variables()),
            },
        }
        Some(extent)
    }

    /// The matches of `atom` at each source, unless it reads no data or only the engine can evaluate it.
    pub(crate) fn extent(&self, atom: &Atom) -> Option<Extent> {
        match self.place_of(atom) {
            Place::Each(relation) => Some(Extent::of(atom, &relation)),
            Place::Only(source) => {
                Some(Extent::of(atom, &Relation::from([(source, Share::unknown(atom.args.len()))])))
            }
            Place::Anywhere | Place::Here => None,
        }
    }

    /// Whether `literal` may be sent to the sources of `extent`.
    fn can_evaluate(&self, extent: &Extent, literal: &Literal) -> bool {
        let mut can = !is_volatile(literal);
        literal.walk(&mut |literal| {
            can &= match literal {
                Literal::Atom(atom) | Literal::Optional(atom) => {
                    match self.places.get(&atom.signature()) {
                        Some(Place::Here) => false,
                        Some(Place::Only(only)) => extent.sources().all(|source| source == *only),
                        _ => true,
                    }
                }
                Literal::Table(table) => {
                    table.rows.len() <= MOST_ROWS_SENT_TO_ALL || extent.sources().len() <= 1
                }
                _ => true,
            };
        });
        can
    }

    /// Whether each match of `inner` for a row of `around` lies in that row's source.
    fn refutes_locally(&self, around: &Extent, inner: &[Literal]) -> bool {
        let variables: Vec<_> = inner.iter().flat_map(Literal::variables).collect();
        let (mut seeds, _) = self.seeds(inner, &around.bounds(&variables));
        let mut matched = around.clone();
        grow(&mut matched, &mut seeds, |_| true);
        seeds.is_empty()
            && inner.iter().all(|literal| match literal {
                Literal::Not(nested) => self.refutes_locally(&matched, nested),
                _ => true,
            })
    }
}

/// Moves into `extent` each seed that is tied to it and that `admit`, given its index, agrees to.
pub(crate) fn grow(extent: &mut Extent, seeds: &mut Seeds, mut admit: impl FnMut(usize) -> bool) {
    while let Some((&index, seed)) =
        seeds.iter().find(|&(&index, seed)| extent.is_tied_to(seed) && admit(index))
    {
        *extent = extent.join(seed);
        seeds.remove(&index);
    }
}

/// The terms left for each variable that two seeds share, or that `given` bounds.
fn join_bounds(seeds: &Seeds, given: &Bounds) -> Bounds {
    let mut holders = BTreeMap::<_, Vec<_>>::new();
    for seed in seeds.values() {
        seed.variables().for_each(|variable| holders.entry(variable).or_default().push(seed));
    }
    let mut bounds = given.clone();
    for (variable, seeds) in holders {
        if seeds.len() > 1 || given.contains_key(variable) {
            let domains = seeds.iter().map(|seed| seed.domain(variable));
            let shared = domains.chain(bounds.remove(variable)).reduce(|a, b| a.intersection(&b));
            bounds.extend(shared.map(|domain| (variable.clone(), domain)));
        }
    }
    bounds
}
