//! The least that a backend answers: one triple pattern.

use std::fmt;

use qel_model::oxrdf::{Term, TermRef, TripleRef};
use qel_model::{Literal, Predicate, Query, RowBatch};

use crate::{Error, Result};

/// A query within the default capabilities, taken apart.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TriplePattern {
    /// Subject, property and object.
    constants: [Option<Term>; 3],
    /// The position in a triple that fills each column.
    columns: Vec<usize>,
}

impl TriplePattern {
    /// The pattern that `query` consists of.
    ///
    /// # Errors
    /// Declines any query beyond the default capabilities.
    pub fn of(query: &Query) -> Result<Self> {
        let is_least = qel_rules::needs(query) == Default::default();
        let pattern = match &query.goal.body[..] {
            [Literal::Atom(atom)] if is_least && atom.predicate == Predicate::Triple => atom,
            _ => return Err(Error::unsupported("only single triple patterns are supported")),
        };
        let position = |variable| pattern.args.iter().position(|arg| arg.variable() == variable);
        Ok(Self {
            constants: [0, 1, 2].map(|index| pattern.args.get(index)?.term().cloned()),
            columns: query.goal.outputs().filter_map(|out| position(out.variable())).collect(),
        })
    }

    /// The subject, if it is a constant. It may be a literal, which nothing matches.
    pub fn subject(&self) -> Option<&Term> {
        self.constants[0].as_ref()
    }

    /// The property, if it is a constant.
    pub fn property(&self) -> Option<&Term> {
        self.constants[1].as_ref()
    }

    /// The object, if it is a constant.
    pub fn object(&self) -> Option<&Term> {
        self.constants[2].as_ref()
    }

    /// The query's rows for those of `triples` that match. No triple may come twice.
    pub fn rows<'a>(
        &self,
        triples: impl IntoIterator<Item = impl Into<TripleRef<'a>>>,
    ) -> RowBatch {
        let mut rows = RowBatch::new(self.columns.len());
        for triple in triples {
            let TripleRef { subject, predicate, object } = triple.into();
            let terms: [TermRef<'_>; 3] = [subject.into(), predicate.into(), object];
            let mut pairs = self.constants.iter().zip(terms);
            if pairs.all(|(constant, term)| constant.as_ref().is_none_or(|c| c.as_ref() == term)) {
                rows.push_terms(self.columns.iter().map(|&position| Some(terms[position])));
            }
        }
        rows
    }
}

impl fmt::Display for TriplePattern {
    /// Writes the constants as N-Triples does, and `?` for each variable.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |constant: &Option<Term>| constant.as_ref().map_or("?".into(), Term::to_string);
        f.write_str(&self.constants.each_ref().map(spell).join(" "))
    }
}

#[cfg(test)]
mod tests {
    use qel_model::oxrdf::{NamedNode, Triple};
    use qel_model::{Atom, Goal, Variable};

    use super::*;

    fn iri(name: &str) -> NamedNode {
        NamedNode::new(format!("x:{name}")).unwrap()
    }

    fn query(columns: [&str; 2], subject: &str, object: &str) -> Query {
        let atom = Atom::triple(Variable::new(subject), iri("p"), Variable::new(object));
        Query::new(Vec::new(), Goal::select(columns.map(Variable::new), vec![atom.into()]))
    }

    #[test]
    fn matching_triples_fill_the_columns_in_the_querys_order() {
        let pattern = TriplePattern::of(&query(["O", "S"], "S", "O")).unwrap();
        let triples = ["p", "q"].map(|property| Triple::new(iri("s"), iri(property), iri("o")));
        assert_eq!(format!("{:?}", pattern.rows(&triples)), "[[Some(<x:o>), Some(<x:s>)]]");
        assert_eq!(pattern.to_string(), "? <x:p> ?");
    }

    #[test]
    fn a_repeated_variable_is_more_than_a_pattern() {
        assert!(TriplePattern::of(&query(["S", "S"], "S", "S")).is_err());
    }
}
