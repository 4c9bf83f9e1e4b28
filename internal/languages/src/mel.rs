//! MEL, the modification language: QEL with `insert`, `delete` and `update` clauses.
//!
//! An `update` is lowered to a deletion of the old values, if there are any, and an insertion:
//!
//! ```text
//! update dc:rights(B, "public") :- old(B) .
//!
//! delete dc:rights(B, V) insert dc:rights(B, "public") :- old(B), dc:rights*(B, V) .
//! ```
//!
//! ```
//! use qel_model::SourceText;
//!
//! let text = "delete dc:subject(B, 'ai') insert dc:subject(B, 'AI') :- dc:subject(B, 'ai') .";
//! let clauses = qel_languages::mel::parse(&SourceText::new("rename.mel", text))?;
//! assert_eq!((clauses[0].delete.len(), clauses[0].insert.len()), (1, 1));
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;

use qel_model::{
    Arg, Atom, Diagnostic, Goal, Literal, Predicate, Query, Rule, SourceText, Span, Variable, vocab,
};

use crate::growth::Growth;
use crate::scan::Result;
use crate::{qel, qel_xml};

/// Statements to remove and to add, for each row of a query.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Modification {
    /// The statements to remove, as `qel:s` and `qel:quad` atoms.
    pub delete: Vec<Atom>,
    /// The statements to add, in the same form.
    pub insert: Vec<Atom>,
    /// A column for each of their variables. Without a query they hold once, as they are.
    pub query: Option<Query>,
}

/// Reads the text form or the RDF/XML form, whichever `source` is in.
///
/// # Errors
/// The first fault in the text. Safety and undefined predicates are not checked here.
pub fn parse(source: &Arc<SourceText>) -> Result<Vec<Modification>> {
    let start = source.text().trim_start_matches('\u{feff}').trim_start();
    let is_xml = ["<?xml", "<!", "<rdf:RDF"].iter().any(|opening| start.starts_with(opening));
    let (rules, clauses) =
        if is_xml { qel_xml::parse_mel(source)? } else { qel::parse_mel(source)? };
    if clauses.is_empty() {
        return Err(Diagnostic::new("there is nothing to change", &Span::new(source, 0..0))
            .with_hint("start a clause with `insert`, `delete` or `update`"));
    }
    // Each clause with a query gets all the rules.
    let (growth, copy) = (Growth::default(), rules.iter().map(Rule::byte_len).sum());
    let lower = |clause: Clause| {
        growth.add(
            if clause.body.is_empty() && clause.parts[2].is_empty() { 0 } else { copy },
            &clause.span,
        )?;
        clause.lower(&rules)
    };
    clauses.into_iter().map(lower).collect()
}

/// The words that start the parts of a clause.
pub(crate) const VERBS: [&str; 3] = ["delete", "insert", "update"];

/// A clause as it is written.
#[derive(Default)]
pub(crate) struct Clause {
    /// The statements after each of [`VERBS`].
    pub(crate) parts: [Vec<Literal>; 3],
    pub(crate) body: Vec<Literal>,
    pub(crate) span: Span,
}

impl Clause {
    fn lower(self, rules: &[Rule]) -> Result<Modification> {
        let Self { parts, mut body, span } = self;
        let [delete, insert, update] = parts.map(|part| {
            part.into_iter().map(|literal| statement(literal, &span)).collect::<Result<Vec<_>>>()
        });
        let (mut delete, mut insert) = (delete?, insert?);
        let written = delete.iter().chain(&insert).chain(update.iter().flatten());
        let mut variables: BTreeSet<_> = written.flat_map(Atom::variables).cloned().collect();
        let in_body: BTreeSet<_> = body.iter().flat_map(Literal::variables).collect();
        if let Some(free) = variables.iter().find(|variable| !in_body.contains(variable)) {
            return Err(Diagnostic::new(format!("the body gives `{free}` no value"), free.span())
                .with_hint("a bare name is a variable: bind it after `:-`, or write a constant"));
        }
        for (number, new) in update?.into_iter().enumerate() {
            // No text can spell this name.
            let value = Variable::new(format!("old value {number}"));
            let mut old = new.clone();
            old.args[2] = value.clone().into();
            variables.insert(value);
            body.push(Literal::Optional(old.clone()));
            delete.push(old);
            insert.push(new);
        }
        let query = (!body.is_empty()).then(|| {
            let mut goal = Goal::select(variables, body);
            goal.span = span;
            Query::new(rules.to_vec(), goal)
        });
        Ok(Modification { delete, insert, query })
    }
}

/// `literal` as a `qel:s` or `qel:quad` atom.
fn statement(literal: Literal, clause: &Span) -> Result<Atom> {
    let wrong = |span| {
        Diagnostic::new("only a statement can be changed", span)
            .with_hint("write `property(S, O)`, `qel:s(S, P, O)` or `qel:quad(S, P, O, G)`")
    };
    let Literal::Atom(mut atom) = literal else { return Err(wrong(clause)) };
    match (&atom.predicate, atom.args.len()) {
        (Predicate::Iri(property), 2) if !property.as_str().starts_with(vocab::QEL) => {
            atom.args.insert(1, property.clone().into());
            atom.predicate = Predicate::Triple;
        }
        (Predicate::Triple, 3) | (Predicate::Quad, 4) => {}
        _ => return Err(wrong(&atom.span)),
    }
    if atom.args.contains(&Arg::Any) {
        return Err(Diagnostic::new("`_` names no term to change", &atom.span)
            .with_hint("use a variable, and bind it after `:-`"));
    }
    Ok(atom)
}
