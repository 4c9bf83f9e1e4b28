//! One input to the interactive shell: prefixes, rules and perhaps a query.

use qel_model::{Goal, Prefixes, Query, Rule};

/// Prefixes and rules, which may come with a query.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Entry {
    /// The prefixes from before, and those that the text declares.
    pub prefixes: Prefixes,
    /// The rules and facts that the text states.
    pub rules: Vec<Rule>,
    /// The query, with any rules that were made for it alone.
    pub query: Option<Query>,
}

impl Entry {
    /// An entry whose query, if there is a `goal`, has no rules of its own.
    pub fn new(prefixes: Prefixes, rules: Vec<Rule>, goal: Option<Goal>) -> Self {
        let query = goal.map(|goal| {
            let mut query = Query::new(Vec::new(), goal);
            query.prefixes = prefixes.clone();
            query
        });
        Self { prefixes, rules, query }
    }
}
