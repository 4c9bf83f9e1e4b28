//! Fresh names for what rewrites add.

use std::collections::{HashMap, HashSet};

use qel_model::{Literal, Output, Predicate, Query, Variable};

/// Hands out predicate and variable names that a query does not use yet.
#[derive(Debug, Default)]
pub struct Names {
    taken: HashSet<String>,
    /// The last number tried for each stem, so that many names from one stem stay cheap.
    counters: HashMap<String, usize>,
}

impl Names {
    /// Notes every name in `query`.
    pub fn of(query: &Query) -> Self {
        let literals = || query.bodies().flatten();
        let called = literals().flat_map(Literal::atoms).map(|atom| &atom.predicate);
        let predicates =
            query.rules.iter().map(|rule| &rule.predicate).chain(called).filter_map(|predicate| {
                match predicate {
                    Predicate::Name(name) => Some(&**name),
                    _ => None,
                }
            });
        let outputs = query.rules.iter().flat_map(|rule| &rule.head).chain(query.goal.outputs());
        let variables =
            literals().flat_map(Literal::variables).chain(outputs.filter_map(Output::variable));
        let taken = predicates.chain(variables.map(Variable::name)).map(str::to_owned).collect();
        Self { taken, counters: HashMap::new() }
    }

    /// A new predicate named after `stem`.
    pub fn predicate(&mut self, stem: &str) -> Predicate {
        Predicate::named(self.fresh(stem))
    }

    /// A new variable named after `stem`.
    pub fn variable(&mut self, stem: &str) -> Variable {
        Variable::new(self.fresh(stem))
    }

    /// Names are plain identifiers, so that a rewritten query still prints as QEL.
    fn fresh(&mut self, stem: &str) -> String {
        let mut stem: String = stem.chars().filter(|c| c.is_alphanumeric() || *c == '_').collect();
        if !stem.starts_with(char::is_alphabetic)
            || matches!(&*stem, "s" | "not" | "true" | "false")
        {
            stem.insert(0, 'p');
        }
        let counter = self.counters.entry(stem.clone()).or_insert(1);
        let mut name = stem.clone();
        while !self.taken.insert(name.clone()) {
            *counter += 1;
            name = format!("{stem}{counter}");
        }
        name
    }
}

/// A short name for `predicate`: of an IRI, its last segment.
pub(crate) fn stem(predicate: &Predicate) -> &str {
    match predicate {
        Predicate::Name(name) => name,
        Predicate::Iri(iri) => iri.as_str().rsplit(['#', '/', ':']).next().unwrap_or_default(),
        Predicate::Triple | Predicate::Quad | Predicate::Member => "data",
    }
}
