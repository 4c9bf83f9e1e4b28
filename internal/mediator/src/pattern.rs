//! The atoms that read the data.

use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Predicate, Query, Variable};

/// Each data predicate, with the name of its twin whose one more argument names the source.
/// No query language can spell these names.
const TRACED: [(Predicate, &str); 3] = [
    (Predicate::Triple, "triple held by"),
    (Predicate::Quad, "quad held by"),
    (Predicate::Member, "member held by"),
];

/// The triples that a data atom reads, whatever its variables.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Pattern {
    /// Subject, property and object.
    pub constants: [Option<Term>; 3],
    /// Whether the property is one of `rdf:_1`, `rdf:_2`, ...
    pub member: bool,
    /// Whether it is a `qel:quad`, which may also match triples outside the default graph.
    pub any_graph: bool,
}

impl Pattern {
    /// Every triple of the default graph.
    pub(crate) const ANY: Self =
        Self { constants: [None, None, None], member: false, any_graph: false };

    /// The pattern of `atom`, if it reads the data.
    pub(crate) fn of(atom: &Atom) -> Option<Self> {
        let constant = |index: usize| atom.args.get(index).and_then(Arg::term).cloned();
        match untraced(&atom.predicate).as_ref().unwrap_or(&atom.predicate) {
            data @ (Predicate::Triple | Predicate::Quad) => {
                let any_graph = *data == Predicate::Quad;
                Some(Self { constants: [0, 1, 2].map(constant), member: false, any_graph })
            }
            Predicate::Member => Some(Self {
                constants: [constant(0), None, constant(1)],
                member: true,
                any_graph: false,
            }),
            Predicate::Iri(_) | Predicate::Name(_) => None,
        }
    }

    /// The different patterns in `query`.
    pub(crate) fn all_in(query: &Query) -> Vec<Self> {
        let mut seen = std::collections::HashSet::new();
        atoms(query).filter_map(Self::of).filter(|pattern| seen.insert(pattern.clone())).collect()
    }

    /// Whether every triple that `other` matches has this pattern's constants.
    pub(crate) fn subsumes(&self, other: &Self) -> bool {
        let mut pairs = self.constants.iter().zip(&other.constants);
        self.any_graph == other.any_graph
            && pairs.all(|(ours, theirs)| ours.is_none() || ours == theirs)
    }

    /// Whether it has a subject or an object for an index to start from.
    pub(crate) fn is_anchored(&self) -> bool {
        self.constants[0].is_some() || self.constants[2].is_some()
    }

    /// The atom with these constants, and a variable of its own in every other place.
    pub(crate) fn to_atom(&self, as_quad: bool) -> Atom {
        let constants = self.constants.iter().chain(as_quad.then_some(&None));
        let args = constants.zip(["S", "P", "O", "G"]).map(|(constant, name)| {
            constant.clone().map_or_else(|| Variable::new(name).into(), Arg::Term)
        });
        Atom::new(if as_quad { Predicate::Quad } else { Predicate::Triple }, args)
    }
}

/// Every atom of `query`.
pub(crate) fn atoms(query: &Query) -> impl Iterator<Item = &Atom> {
    query.bodies().flatten().flat_map(qel_model::Literal::atoms)
}

/// The twin of a data predicate that also names the source.
pub(crate) fn traced(predicate: &Predicate) -> Option<Predicate> {
    TRACED.iter().find(|(data, _)| data == predicate).map(|(_, name)| Predicate::named(*name))
}

/// The data predicate that `predicate` is the twin of.
pub(crate) fn untraced(predicate: &Predicate) -> Option<Predicate> {
    let Predicate::Name(name) = predicate else { return None };
    TRACED.iter().find(|(_, twin)| **twin == **name).map(|(data, _)| data.clone())
}
