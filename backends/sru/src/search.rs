//! A query as CQL searches.
//!
//! A query is taken if all its patterns are about one record. Its constants and `like`s narrow every
//! search, and the rows of a bound join are spread over several:
//!
//! ```text
//! values I { "0201537710" "0131038052" }, dc:identifier(X, I), dc:creator(X, C), qel:like(C, "Abit%")
//! =>  dc.creator="Abit*" and (bath.isbn="0201537710" or bath.isbn="0131038052")
//! ```

use percent_encoding::percent_decode_str;
use qel_backend::{Error, Result};
use qel_model::oxrdf::Term;
use qel_model::value::LikePattern;
use qel_model::vocab::DC;
use qel_model::{
    Arg, Atom, Builtin, Capabilities, Feature, Level, Literal, Predicate, Query, Support, Variable,
};

use crate::cql::{self, Cql, Unsupported, Word};
use crate::options::Indexes;

/// Catalogues limit the operators of a search, and servers the length of a URL.
const MAX_TERMS: usize = 40;

pub(crate) fn capabilities() -> Capabilities {
    Capabilities::default()
        .with_level(Level::Conjunctive)
        .with_builtins([Builtin::Like, Builtin::Ilike], Support::Exact)
        .with_features([Feature::Bindings, Feature::Limit])
}

/// What a query needs from the catalogue.
pub(crate) struct Plan {
    /// The records that it names, which an earlier search may have brought.
    pub(crate) subjects: Option<Vec<String>>,
    /// Together they find the records that may match, whatever `subjects` says.
    pub(crate) searches: Vec<Cql>,
}

pub(crate) struct Planner<'a> {
    pub(crate) indexes: &'a Indexes,
    pub(crate) unsupported: &'a Unsupported,
}

impl Planner<'_> {
    pub(crate) fn plan(&self, query: &Query) -> Result<Plan> {
        let body = &query.goal.body;
        let atoms: Vec<_> = body.iter().flat_map(Literal::atoms).collect();
        let subject = atoms.first().and_then(|atom| atom.args.first());
        let is_about_subject =
            |atom: &&Atom| atom.predicate == Predicate::Triple && atom.args.first() == subject;
        if !query.rules.is_empty()
            || !atoms.iter().all(is_about_subject)
            || (atoms.len() > 1 && subject == Some(&Arg::Any))
        {
            return Err(Error::unsupported("a CQL search is about one record"));
        }
        let (mut fixed, mut alternatives) = (Vec::new(), None);
        for atom in &atoms {
            let [_, Arg::Term(Term::NamedNode(property)), object] = &atom.args[..] else {
                continue;
            };
            let property = property.as_str();
            match object {
                Arg::Term(term) => fixed.push(self.equal_to(property, term)),
                Arg::Variable(variable) => {
                    let indexes =
                        self.indexes.by_property.get(property).map_or(&[][..], Vec::as_slice);
                    fixed.extend(patterns(body, variable).map(|it| {
                        Cql::words(indexes, &cql::words_of_pattern(&it), self.unsupported)
                    }));
                    let searches = || {
                        Some(
                            bindings(body, variable)?
                                .iter()
                                .map(|term| self.equal_to(property, term))
                                .collect::<Vec<_>>(),
                        )
                    };
                    alternatives = alternatives
                        .or_else(|| searches().filter(|all| !all.contains(&Cql::ALL_RECORDS)));
                }
                Arg::Any => {}
            }
        }
        // A search inside words is the last resort.
        if alternatives.is_some()
            || fixed.iter().any(|it| *it != Cql::ALL_RECORDS && !it.has_open_start())
        {
            fixed.retain(|it| !it.has_open_start());
        }
        let fixed = Cql::and(fixed);
        let subjects = match subject {
            Some(Arg::Term(term)) => Some(vec![term.clone()]),
            Some(Arg::Variable(variable)) => bindings(body, variable),
            _ => Some(Vec::new()).filter(|_| atoms.is_empty()),
        };
        let iri = |term| match term {
            Term::NamedNode(iri) => Some(iri.into_string()),
            _ => None,
        };
        Ok(Plan {
            subjects: subjects.map(|terms| terms.into_iter().filter_map(iri).collect()),
            searches: alternatives.map_or_else(
                || vec![fixed.clone()],
                |all| batches(all).map(|it| Cql::and([fixed.clone(), it])).collect(),
            ),
        })
    }

    /// The searches for the records with these escaped identifiers, if the catalogue has such an index.
    pub(crate) fn by_id(&self, ids: &[&str]) -> Option<Vec<Cql>> {
        let term = |id: &&str| Cql::Term {
            index: self.indexes.id.clone(),
            word: Word::whole(&percent_decode_str(id).decode_utf8_lossy()),
        };
        (!self.unsupported.indexes.contains(&self.indexes.id))
            .then(|| batches(ids.iter().map(term).collect()).collect())
    }

    fn equal_to(&self, property: &str, value: &Term) -> Cql {
        let Term::Literal(value) = value else { return Cql::ALL_RECORDS };
        let digits = value.value().replace('-', "");
        let is_standard_number = property.strip_prefix(DC) == Some("identifier")
            && [8, 10, 13].contains(&digits.len())
            && digits.trim_end_matches(['X', 'x']).bytes().all(|byte| byte.is_ascii_digit());
        match self.indexes.by_property.get(property) {
            Some(indexes) => {
                Cql::words(indexes, &cql::words_of_value(value.value()), self.unsupported)
            }
            None if is_standard_number => {
                let other_kind = if digits.len() == 8 { "isbn" } else { "issn" };
                let indexes: Vec<_> = self
                    .indexes
                    .standard_numbers
                    .iter()
                    .filter(|it| !it.ends_with(other_kind))
                    .cloned()
                    .collect();
                Cql::or(
                    [value.value(), &digits].map(|number| {
                        Cql::words(&indexes, &[Word::whole(number)], self.unsupported)
                    }),
                )
            }
            None => Cql::ALL_RECORDS,
        }
    }
}

/// The constant patterns that `variable` must match.
fn patterns<'a>(body: &'a [Literal], variable: &'a Variable) -> impl Iterator<Item = LikePattern> {
    body.iter().filter_map(move |literal| {
        let Literal::Builtin(call) = literal else { return None };
        match (call.builtin, call.left.arg()?.variable(), call.right.arg()?) {
            (Builtin::Like | Builtin::Ilike, Some(text), Arg::Term(Term::Literal(pattern)))
                if text == variable =>
            {
                Some(LikePattern::new(pattern.value()))
            }
            _ => None,
        }
    })
}

/// The values that a bound join has sent for `variable`.
fn bindings(body: &[Literal], variable: &Variable) -> Option<Vec<Term>> {
    body.iter().find_map(|literal| {
        let Literal::Table(table) = literal else { return None };
        let column = table.variables.iter().position(|it| it == variable)?;
        Some(
            table.rows.rows().filter_map(|row| Some(row.cells().nth(column)??.to_term())).collect(),
        )
    })
}

/// `alternatives`, joined by `or` into searches of a bounded size.
fn batches(alternatives: Vec<Cql>) -> impl Iterator<Item = Cql> {
    let mut alternatives = alternatives.into_iter().peekable();
    std::iter::from_fn(move || {
        let first = alternatives.next()?;
        let (mut terms, mut batch) = (first.terms().len(), vec![first]);
        while let Some(next) = alternatives.next_if(|next| terms + next.terms().len() <= MAX_TERMS)
        {
            terms += next.terms().len();
            batch.push(next);
        }
        Some(Cql::or(batch))
    })
}
