//! Expressions with SPARQL's meaning, for the languages that have more than QEL's built-ins.

mod functions;
#[cfg(feature = "sparql")]
mod sparql;

use std::sync::Arc;

use oxrdf::{NamedNode, Term};
use serde::{Deserialize, Serialize};

use crate::Variable;

/// An expression. Unlike a built-in, it sees null and can raise an error.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Expression {
    /// A variable's value: an error when it is null.
    Variable(Variable),
    /// A constant.
    Term(Term),
    /// A function or operator with its arguments.
    Call(Function, Vec<Expression>),
}

impl Expression {
    /// A call of the [`Function::Keyword`] spelled `keyword`.
    pub fn keyword(keyword: &str, args: impl IntoIterator<Item = Self>) -> Self {
        Self::Call(Function::Keyword(keyword.into()), args.into_iter().collect())
    }

    /// Every occurrence of a variable.
    pub fn variables(&self) -> Vec<&Variable> {
        match self {
            Self::Variable(variable) => vec![variable],
            Self::Term(_) => Vec::new(),
            Self::Call(_, args) => args.iter().flat_map(Self::variables).collect(),
        }
    }
}

/// A function of SPARQL.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    /// An operator or a keyword, as SPARQL spells it in upper case: `&&`, `<=`, `BOUND`, `STRLEN`.
    Keyword(Arc<str>),
    /// A cast or an extension function.
    Iri(NamedNode),
}

impl Function {
    /// Whether its second argument is a regular expression.
    #[doc(hidden)]
    pub fn takes_regex(&self) -> bool {
        matches!(self, Self::Keyword(keyword) if matches!(&**keyword, "REGEX" | "REPLACE"))
    }

    /// About the most bytes that a call holds, with its value, if its arguments have these `sizes`.
    #[doc(hidden)]
    pub fn bytes_held(&self, sizes: &[usize]) -> usize {
        let all = sizes.iter().copied().fold(0, usize::saturating_add);
        let value = match (self, sizes) {
            // The replacement may follow each character, or repeat each match.
            (Self::Keyword(keyword), &[text, _, replacement, ..]) if &**keyword == "REPLACE" => {
                (text + 1).saturating_mul(2 * replacement + 1)
            }
            _ => all,
        };
        // A string that grows by doubling can take twice its length.
        value.saturating_mul(2).saturating_add(all)
    }
}
