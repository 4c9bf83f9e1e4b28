//! The syntax tree of a search. Each word carries the modes, such as `case(...)`, that enclose it.

use qel_model::Span;

pub(super) enum Search {
    Word(Word),
    Any(Vec<Search>),
    /// A conjunction. At least one of its searches is not negated.
    All {
        wanted: Vec<Search>,
        unwanted: Vec<Search>,
    },
}

pub(super) struct Word {
    pub(super) text: Vec<Piece>,
    pub(super) place: Place,
    pub(super) is_case_sensitive: bool,
    pub(super) reach: Reach,
    pub(super) span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Piece {
    Char(char),
    /// `?`
    AnyChar,
    /// `*`
    AnyText,
}

/// The terms that a word is looked for in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Anywhere,
    Resources,
    Literals,
}

/// Which triples belong to a hit.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reach {
    pub(super) distance: usize,
    /// The hit and the triples around it must pass each of these.
    pub(super) sources: Vec<Sources>,
}

/// The list and the flag of document mode.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sources {
    pub(super) names: Vec<Vec<Piece>>,
    pub(super) are_wanted: bool,
}

impl Search {
    pub(super) fn for_each_word(&mut self, visit: &mut impl FnMut(&mut Word)) {
        match self {
            Self::Word(word) => visit(word),
            Self::Any(searches) => searches.iter_mut().for_each(|it| it.for_each_word(visit)),
            Self::All { wanted, unwanted } => {
                wanted.iter_mut().chain(unwanted).for_each(|it| it.for_each_word(visit));
            }
        }
    }
}
