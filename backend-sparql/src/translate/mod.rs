//! From QEL to SPARQL.
//!
//! ```text
//! ?(B) :- dc:title(B, T), not dc:creator(B, _) .
//!
//! SELECT DISTINCT ?B WHERE { ?B dc:title ?T . FILTER NOT EXISTS { ?B dc:creator ?any } }
//! ```
//!
//! A body becomes a group whose solutions are the body's matches, some perhaps more than once.
//! `DISTINCT` removes the repeats where they could show: in the answer and under an aggregate.

mod aggregate;
mod body;
mod builtin;
mod call;
mod columns;
mod compare;
mod expression;
mod goal;
mod group;
mod path;
mod scope;
mod table;
mod terms;
mod text;

use std::collections::{BTreeSet, HashSet};

use qel_backend::{Error, Result};
use qel_model::Query;
use qel_rules::Dependencies;

use self::columns::Columns;
use self::group::{Group, subselect};
use self::scope::Scope;
pub(crate) use self::terms::Terms;
use crate::dialect::Dialect;
use crate::graphs::Graphs;
use crate::select::Select;

/// The most rules and literals in one translation. A rule counts once for each of its calls.
const MAX_PARTS: usize = 2000;
/// The deepest nesting of calls and negations.
const MAX_DEPTH: usize = 40;

/// Translates a checked query in normal form, or names what has no exact counterpart.
pub(crate) fn translate(query: &Query, dialect: Dialect, graphs: &Graphs) -> Result<Select> {
    let query = qel_rules::inline(query);
    with_translator(&query, dialect, graphs, |translator| translator.goal(&query.goal))
}

/// The query that counts, up to `at_most`, the matches of each literal in the goal of `query`.
/// Each count has a column and a row of its own.
pub(crate) fn count_matches(
    query: &Query,
    at_most: u64,
    dialect: Dialect,
    graphs: &Graphs,
) -> Result<Select> {
    with_translator(query, dialect, graphs, |translator| {
        let (mut names, mut branches) = (Vec::new(), Vec::new());
        for pattern in query.goal.body.chunks(1) {
            let matches = translator.body(pattern, &mut Scope::default())?;
            let (one, count) = (translator.fresh("match"), translator.fresh("n"));
            let first = subselect(&format!("(1 AS {one})"), &matches, &format!(" LIMIT {at_most}"));
            branches.push(subselect(&format!("(COUNT(*) AS {count})"), &Group::of(first), ""));
            names.push(count);
        }
        let union = Group::of(branches.join(" UNION ")).braced();
        let text = format!("SELECT {} WHERE {union}", names.join(" "));
        Ok(Select::plain(text, &Vec::from_iter(names.iter().map(String::as_str))))
    })
}

fn with_translator(
    query: &Query,
    dialect: Dialect,
    graphs: &Graphs,
    write: impl FnOnce(&mut Translator<'_>) -> Result<Select>,
) -> Result<Select> {
    let dependencies = Dependencies::of(&query.rules);
    let mut translator = Translator {
        dialect,
        graphs,
        columns: Columns::of(&dependencies),
        dependencies: &dependencies,
        terms: Terms::new(dialect, Some(&query.prefixes)),
        names: HashSet::new(),
        parts: 0,
        reads_named_graphs: false,
        caveats: BTreeSet::new(),
    };
    let mut select = write(&mut translator)?;
    let comments =
        translator.caveats.iter().map(|what| format!("# SPARQL's meaning, not QEL's: {what}.\n"));
    select.prologue = comments.chain(translator.terms.prefix_lines()).collect();
    select.reads_named_graphs = translator.reads_named_graphs;
    Ok(select)
}

struct Translator<'a> {
    dialect: Dialect,
    graphs: &'a Graphs,
    dependencies: &'a Dependencies<'a>,
    columns: Columns,
    terms: Terms<'a>,
    /// The variable names in use, in lower case because Virtuoso ignores case.
    names: HashSet<String>,
    parts: usize,
    reads_named_graphs: bool,
    caveats: BTreeSet<&'static str>,
}

impl Translator<'_> {
    /// A new variable with its `?`, named after `stem` as far as that is safe.
    fn fresh(&mut self, stem: &str) -> String {
        let stem = stem.trim_start_matches(['?', '_']);
        let stem: String =
            stem.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').collect();
        let stem = if stem.starts_with(char::is_alphabetic) { &stem } else { "v" };
        let mut name = format!("?{stem}");
        for number in 2.. {
            if self.names.insert(name.to_ascii_lowercase()) {
                break;
            }
            name = format!("?{stem}{number}");
        }
        name
    }

    /// Accounts for `parts` more parts, nested `depth` deep.
    fn grow(&mut self, parts: usize, depth: usize) -> Result<()> {
        self.parts += parts;
        if self.parts > MAX_PARTS || depth > MAX_DEPTH {
            let limits = format!("{MAX_PARTS} literals or {MAX_DEPTH} levels");
            return decline(&format!("rules that expand to more than {limits}"));
        }
        Ok(())
    }

    /// Declines `what`, unless this is a document, where a comment warns of it.
    fn approximate(&mut self, what: &'static str) -> Result<()> {
        if self.dialect != Dialect::Document {
            return decline(what);
        }
        self.caveats.insert(what);
        Ok(())
    }

    /// Declines `what` on Virtuoso, which gets it wrong.
    fn unless_virtuoso(&self, what: &str) -> Result<()> {
        if self.dialect == Dialect::Virtuoso {
            return Err(Error::unsupported(format!(
                "Virtuoso does not give QEL's answer for {what}"
            )));
        }
        Ok(())
    }
}

fn decline<T>(what: &str) -> Result<T> {
    Err(Error::unsupported(format!("SPARQL has no exact counterpart of {what}")))
}
