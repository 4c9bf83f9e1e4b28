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
pub(crate) use self::terms::Terms;
use crate::dialect::Dialect;
use crate::select::Select;

/// The most rules and literals in one translation. A rule counts once for each of its calls.
const MAX_PARTS: usize = 2000;
/// The deepest nesting of calls and negations.
const MAX_DEPTH: usize = 40;

/// Translates a checked query in normal form, or names what has no exact counterpart.
pub(crate) fn translate(query: &Query, dialect: Dialect) -> Result<Select> {
    let query = qel_rules::inline(query);
    let dependencies = Dependencies::of(&query.rules);
    let terms = Terms::new(dialect, Some(&query.prefixes));
    let mut translator = Translator {
        dialect,
        columns: Columns::of(&dependencies),
        dependencies: &dependencies,
        terms,
        names: HashSet::new(),
        parts: 0,
        caveats: BTreeSet::new(),
    };
    let mut select = translator.goal(&query.goal)?;
    let comments =
        translator.caveats.iter().map(|what| format!("# SPARQL's meaning, not QEL's: {what}.\n"));
    select.prologue = comments.chain(translator.terms.prefix_lines()).collect();
    Ok(select)
}

struct Translator<'a> {
    dialect: Dialect,
    dependencies: &'a Dependencies<'a>,
    columns: Columns,
    terms: Terms<'a>,
    /// The variable names in use, in lower case because Virtuoso ignores case.
    names: HashSet<String>,
    parts: usize,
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
