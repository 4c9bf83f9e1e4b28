//! Analyses and rewrites, for a backend that translates more than one pattern.
//!
//! | To | Use |
//! | --- | --- |
//! | Expand rules, for a language that has none | [`Unfolder`] |
//! | Keep only the rules that cannot be expanded in place | [`inline`] |
//! | Order rules, and find recursion | [`Dependencies`] |
//! | Learn where null can occur | [`Nulls`] |
//! | Learn what a query asks of a store | [`needs`] |
//!
//! ```
//! use qel_backend::model::oxrdf::vocab::rdfs;
//! use qel_backend::model::{Atom, Goal, Level, Predicate, Query, Rule, Variable};
//! use qel_backend::rules::{Clause, Unfolder, needs};
//!
//! // text(X, T) :- rdfs:label(X, T) .  text(X, T) :- rdfs:comment(X, T) .  ?- text(X, T) .
//! let ([x, t], text) = (["X", "T"].map(Variable::new), Predicate::named("text"));
//! let rules = [rdfs::LABEL, rdfs::COMMENT].map(|property| {
//!     let body = vec![Atom::triple(x.clone(), property, t.clone()).into()];
//!     Rule::new(text.clone(), [x.clone(), t.clone()], body)
//! });
//! let call = Atom::new(text, [x.clone(), t.clone()]);
//! let query = Query::new(rules.into(), Goal::select([x, t], vec![call.into()]));
//!
//! assert_eq!(needs(&query).level, Level::Disjunctive);
//! assert_eq!(Unfolder::new(&query).branches(Clause::from(&query.goal), 100).count(), 2);
//! ```

pub use qel_rules::{
    Branches, Clause, Component, Dependencies, Nulls, TooManyBranches, Unfolder, Use, check,
    inline, needs, normalize, required_variables, visible_variables,
};
