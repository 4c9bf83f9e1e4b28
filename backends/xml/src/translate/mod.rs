//! QEL as XQuery.
//!
//! A relation is a sequence of arrays of strings: encoded terms, or `''` for null. Each property and
//! each predicate is one global variable, and joins look rows up in maps over those. In short:
//!
//! ```text
//! ?(T) :- dc:type(X, "Book"), dc:title(X, T) .
//!
//! declare variable $triples1 := (: the triples with dc:type, by the mapping :);
//! declare variable $triples2 := (: those with dc:title :);
//! declare variable $triples2-by1 := local:index($triples2, 1);
//! local:distinct(
//!   for $row1 in $triples1[?3 = '"Book"']
//!   for $row2 in $triples2-by1($row1?1)
//!   return [$row2?3])
//! ```

mod body;
mod builtin;

use std::collections::{BTreeMap, BTreeSet};

use qel_backend::{Error, Result, Translation};
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{
    Arg, Atom, Builtin, Capabilities, Feature, Level, Predicate, Query, Signature, Support,
    encode_term,
};
use qel_xml_mapping::{Mapping, xquery};

pub(crate) const LANGUAGE: &str = "xquery";

/// The blank node of a record without a subject. BaseX keeps a node's id until it is rebuilt.
const BLANK_SUBJECT: &str = "'_:r' || db:node-id($record)";

pub(crate) fn capabilities() -> Capabilities {
    Capabilities::default()
        .with_level(Level::Relational)
        .with_outer_joins(Level::Relational)
        .with_builtins([Builtin::Equals, Builtin::Like], Support::Exact)
        .with_features([
            Feature::Negation,
            Feature::Bindings,
            Feature::Limit,
            Feature::StableBlankNodes,
        ])
}

/// A query over the database that is open.
pub(crate) struct Program {
    prolog: String,
    rows: String,
}

impl Program {
    pub(crate) fn translation(&self) -> Translation {
        Translation::new(LANGUAGE, format!("{}{}\n", self.prolog, self.rows))
    }

    /// Returns each row as its percent-encoded cells, each before a comma, which no serialiser alters.
    pub(crate) fn as_lines(&self) -> String {
        format!("{}{} ! local:line(.)", self.prolog, self.rows)
    }
}

pub(crate) fn translate(query: &Query, mapping: &Mapping) -> Result<Program> {
    let missing = capabilities().lacks(&qel_rules::needs(query));
    if !missing.is_empty() {
        return Err(Error::unsupported(format!(
            "XQuery is not written for {}",
            missing.join(", ")
        )));
    }
    let mut translator = Translator::new(mapping);
    let mut predicates = BTreeMap::<_, Vec<_>>::new();
    for rule in &query.rules {
        let rows = translator.clause(rule.head.iter(), &rule.body)?;
        predicates.entry(translator.predicate(rule.signature())).or_default().push(rows);
    }
    for (name, clauses) in predicates {
        translator.declare(&name, &format!("local:distinct(({}))", clauses.join(",")));
    }
    let goal = &query.goal;
    let mut rows = format!("local:distinct({})", translator.clause(goal.outputs(), &goal.body)?);
    if goal.offset > 0 || goal.limit.is_some() {
        // XQuery counts in doubles here.
        let exact = |count: u64| count.min(1 << 50);
        let limit = goal.limit.map(|limit| format!(", {}", exact(limit))).unwrap_or_default();
        rows = format!("subsequence({rows}, {}{limit})", exact(goal.offset) + 1);
    }
    let prolog = [xquery::FUNCTIONS, include_str!("functions.xq"), &translator.declarations];
    Ok(Program { prolog: prolog.concat(), rows })
}

/// Names are numbered, so that none of the user's reaches the text.
struct Translator<'a> {
    mapping: &'a Mapping,
    declarations: String,
    properties: BTreeMap<Option<NamedNode>, String>,
    predicates: BTreeMap<Signature, String>,
    indexes: BTreeSet<String>,
    row_variables: usize,
}

impl<'a> Translator<'a> {
    fn new(mapping: &'a Mapping) -> Self {
        Self {
            mapping,
            declarations: String::new(),
            properties: BTreeMap::new(),
            predicates: BTreeMap::new(),
            indexes: BTreeSet::new(),
            row_variables: 0,
        }
    }

    /// The variable with the rows that `atom` is matched against.
    fn relation(&mut self, atom: &Atom) -> String {
        match (&atom.predicate, &atom.args[..]) {
            (Predicate::Triple, [_, Arg::Term(Term::NamedNode(property)), _]) => {
                self.triples(Some(property.clone()))
            }
            (Predicate::Triple, _) => self.triples(None),
            _ => self.predicate(atom.signature()),
        }
    }

    fn triples(&mut self, property: Option<NamedNode>) -> String {
        if let Some(name) = self.properties.get(&property) {
            return name.clone();
        }
        let name = format!("$triples{}", self.properties.len() + 1);
        let wanted = property.as_ref().map(NamedNode::as_ref);
        self.declare(&name, &xquery::triples(self.mapping, wanted, "collection()", BLANK_SUBJECT));
        self.properties.insert(property, name.clone());
        name
    }

    fn predicate(&mut self, signature: Signature) -> String {
        let number = self.predicates.len() + 1;
        self.predicates.entry(signature).or_insert_with(|| format!("$rule{number}")).clone()
    }

    /// The variable with a map from each term in `column`, counted from 1, to its rows.
    fn index(&mut self, relation: &str, column: usize) -> String {
        let name = format!("{relation}-by{column}");
        if self.indexes.insert(name.clone()) {
            self.declare(&name, &format!("local:index({relation}, {column})"));
        }
        name
    }

    fn declare(&mut self, name: &str, value: &str) {
        self.declarations += &format!("declare variable {name} := {value};\n");
    }
}

/// `text` as a string literal, unless it has a character that no XML document has.
fn string_literal(text: &str) -> Option<String> {
    xquery::is_xml_text(text).then(|| xquery::string(text))
}

fn constant(term: &Term) -> Option<String> {
    string_literal(encode_term(term, &mut String::new()).as_str())
}

fn control_character_error() -> Error {
    Error::unsupported("XQuery has no way to write a control character")
}
