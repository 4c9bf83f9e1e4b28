//! The decision tree: a call of several rules is a decision, and each leaf a conjunctive query.
//!
//! ```text
//! name(X, N) :- rdfs:label(X, N) .
//! name(X, N) :- foaf:name(X, N) .
//! ?(N) :- dc:creator(B, A), name(A, N) .
//!
//! ?(N) :- dc:creator(B, A), rdfs:label(A, N) .
//! ?(N) :- dc:creator(B, A), foaf:name(A, N) .
//! ```

use std::fmt;

use super::{Clause, Unfolder};

/// The most calls unfolded in one branch, and the most literals in it. Rules that each call the
/// one before twice grow exponentially without ever branching.
const LONGEST_BRANCH: usize = 512;

/// The leaves of a clause's decision tree, made on demand, earlier calls and rules first.
///
/// Their union has the rows of the clause, whose order and limit apply to that union. A leaf still
/// holds the calls that [`Unfolder`] leaves in place. After an error there is no further item.
#[derive(Debug)]
pub struct Branches<'u, 'a> {
    unfolder: &'u mut Unfolder<'a>,
    /// The open decisions, each with the number of calls unfolded to reach it.
    pending: Vec<(Clause, usize)>,
    cap: usize,
    /// Dead ends count, since they take as long to find.
    leaves: usize,
}

/// The expansion would pass its cap: the query has to be split, or sent with its rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct TooManyBranches {
    /// The cap.
    pub cap: usize,
}

impl<'u, 'a> Branches<'u, 'a> {
    pub(super) fn new(unfolder: &'u mut Unfolder<'a>, clause: Clause, cap: usize) -> Self {
        Self { unfolder, pending: vec![(clause, 0)], cap, leaves: 0 }
    }
}

impl Iterator for Branches<'_, '_> {
    type Item = Result<Clause, TooManyBranches>;

    fn next(&mut self) -> Option<Self::Item> {
        while let Some((clause, depth)) = self.pending.pop() {
            let choices = self.unfolder.step(&clause, usize::MAX);
            self.leaves += usize::from(choices.as_ref().is_none_or(Vec::is_empty));
            if self.leaves > self.cap || depth.max(clause.body.len()) > LONGEST_BRANCH {
                self.pending.clear();
                return Some(Err(TooManyBranches { cap: self.cap }));
            }
            let Some(choices) = choices else { return Some(Ok(clause)) };
            self.pending.extend(choices.into_iter().rev().map(|choice| (choice, depth + 1)));
        }
        None
    }
}

impl fmt::Display for TooManyBranches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the rules expand to more than {} branches, or to one of over {LONGEST_BRANCH} literals",
            self.cap
        )
    }
}

impl std::error::Error for TooManyBranches {}
