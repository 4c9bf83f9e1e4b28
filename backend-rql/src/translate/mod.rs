//! QEL to RQL.
//!
//! The rules are unfolded into a union of conjunctive queries, the *branches*. Each branch becomes
//! a select, and each starred literal a sub-select. `?(T) :- dc:title(B, T) .` has one branch,
//! which selects `T` from the path `{B}n0:title{T}`.

mod conditions;
mod select;
mod spelling;
mod write;

use qel_backend::model::Query;
use qel_backend::rules::{Clause, Unfolder, needs};
use qel_backend::{Error, Result};

use crate::dialect::Dialect;
use crate::plan::Plan;

/// The most selects in a query, sub-selects included. It bounds their nesting too.
const MAX_SELECTS: usize = 128;

/// What becomes of the interpreter's answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It is taken as it comes, so a condition that RQL cannot spell is an error.
    Standalone,
    /// Its tuples are checked here, so the variables that conditions test are selected too.
    Rechecked,
}

pub(crate) fn translate(query: &Query, dialect: Dialect, purpose: Purpose) -> Result<Plan> {
    let lacking = dialect.capabilities().lacks(&needs(query));
    if !lacking.is_empty() {
        return Err(Error::unsupported(format!("this RQL dialect lacks {}", lacking.join(", "))));
    }
    let mut translator = Translator {
        dialect,
        purpose,
        unfolder: Unfolder::new(query),
        namespaces: Vec::new(),
        counters: [0; 3],
        selects: 0,
    };
    let mut branches = Vec::new();
    for clause in translator.branches((&query.goal).into())? {
        translator.counters = [0; 3];
        branches.push(translator.select(&clause, &[])?);
    }
    if branches.is_empty() {
        return Err(Error::unsupported("no rule's head fits its call, so there is nothing to ask"));
    }
    let text = write::query(&branches, &translator.namespaces, dialect, purpose);
    Ok(Plan { dialect, text, branches })
}

/// What the selects of one query share.
struct Translator<'a> {
    dialect: Dialect,
    purpose: Purpose,
    unfolder: Unfolder<'a>,
    /// RQL refuses a namespace that is declared twice, so all selects use one list.
    namespaces: Vec<String>,
    /// The variables named so far in this branch, by [`Role`].
    counters: [usize; 3],
    selects: usize,
}

/// What an RQL variable stands for. A path holds no constant, only a variable that a condition fixes.
#[derive(Debug, Clone, Copy)]
enum Role {
    Variable,
    Resource,
    Literal,
}

impl Translator<'_> {
    fn branches(&mut self, clause: Clause) -> Result<Vec<Clause>> {
        // Branches that turn out to match nothing count against the cap, so it is set higher.
        let branches: Result<Vec<_>, _> = self.unfolder.branches(clause, MAX_SELECTS).collect();
        let branches = branches.map_err(|cause| Error::unsupported(cause.to_string()))?;
        self.selects += branches.len();
        let most = self.dialect.max_branches();
        if branches.len() > most {
            let count = branches.len();
            let message =
                format!("the rules expand to {count} branches, and one query takes {most}");
            return Err(Error::unsupported(message));
        }
        if self.selects > MAX_SELECTS {
            return Err(Error::unsupported(format!("it would take over {MAX_SELECTS} selects")));
        }
        Ok(branches)
    }

    fn fresh(&mut self, role: Role, is_property: bool) -> String {
        let sigil = if is_property { "@" } else { "" };
        let counter = &mut self.counters[role as usize];
        *counter += 1;
        match role {
            Role::Variable => format!("{sigil}VAR{}", *counter - 1),
            Role::Resource => format!("{sigil}R{counter}"),
            Role::Literal => format!("{sigil}L{counter}"),
        }
    }

    /// `n0:title`, unless the IRI does not split into a namespace and a name that RQL can spell.
    fn qualified_name(&mut self, iri: &str) -> Option<String> {
        // Sesame adds what RDFS infers to a named property, but not to a property variable.
        if self.dialect.is_sesame() && self.purpose == Purpose::Rechecked {
            return None;
        }
        let (namespace, name) = iri.split_at(iri.rfind('#').or_else(|| iri.rfind('/'))? + 1);
        let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
        let namespace = self.dialect.iri(namespace).filter(|_| is_name)?;
        let index = self.namespaces.iter().position(|known| *known == namespace);
        let index = index.unwrap_or_else(|| {
            self.namespaces.push(namespace);
            self.namespaces.len() - 1
        });
        Some(format!("n{index}:{name}"))
    }
}
