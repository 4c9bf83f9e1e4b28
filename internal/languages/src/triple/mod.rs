//! TRIPLE's Horn subset, with `NOT`: molecules, rules and one query.
//!
//! ```
//! use qel_model::SourceText;
//! use qel_languages::{qel, triple};
//!
//! let source = SourceText::new("q.triple", "FORALL X <- EXISTS T X[dc:title -> T].");
//! let query = triple::parse_query(&source)?;
//! assert_eq!(qel::write(&query), "?(X) :- dc:title(X, T) .\n");
//! # Ok::<(), qel_model::Diagnostic>(())
//! ```

mod clauses;
mod formula;
mod terms;
mod write;

use std::collections::BTreeSet;
use std::sync::Arc;

use qel_model::{
    Arg, Atom, Diagnostic, Goal, Literal, Operand, Predicate, Prefixes, Query, Rule, SourceText,
    Variable,
};

use crate::scan::{Comments, Scanner};
use crate::{Entry, portable};

/// What a molecule with a variable property calls. No text can spell this name.
const ANY_STATEMENT: &str = "any statement";

/// Reads facts, rules and a query. Without `FORALL X <- body.`, the last rule's head is the query.
///
/// # Errors
/// The first fault in the text. Safety and undefined predicates are not checked here.
pub fn parse_query(source: &Arc<SourceText>) -> Result<Query, Diagnostic> {
    let mut scanner = Scanner::with_comments(source, Comments::HashAndSlash);
    let program = clauses::program(&mut scanner)?;
    let goal = program.query.or(program.last_head).ok_or_else(|| {
        scanner
            .error("there is no query")
            .with_hint("add one, such as `FORALL X, T <- X[dc:title -> T].`")
    })?;
    let mut query = Query::new([program.rules, program.alternatives].concat(), goal);
    query.prefixes = scanner.prefixes;
    link(&mut query);
    Ok(query)
}

/// Reads a file of rules and facts. A query that is given them must then pass through [`link`].
///
/// # Errors
/// The first fault in the text. A query is one.
pub fn parse_rules(source: &Arc<SourceText>) -> Result<Vec<Rule>, Diagnostic> {
    let program = clauses::program(&mut Scanner::with_comments(source, Comments::HashAndSlash))?;
    if let Some(goal) = program.query {
        return Err(Diagnostic::new("a rule file cannot hold a query", &goal.span)
            .with_hint("move the query to a file of its own"));
    }
    let mut query = Query::new(program.rules, Goal::new(Vec::new(), Vec::new()));
    link(&mut query);
    Ok(query.rules)
}

/// Lets each molecule with a variable property see all that the query's rules and facts state.
///
/// It changes only what came from TRIPLE, and is needed again after rules have been added.
pub fn link(query: &mut Query) {
    let any = Predicate::named(ANY_STATEMENT);
    query.rules.retain(|rule| rule.predicate != any);
    if !portable::predicates(query).any(|predicate| *predicate == any) {
        return;
    }
    let [s, p, o] = ["S", "P", "O"].map(|name| Arg::from(Variable::new(name)));
    let stated = Atom::triple(s.clone(), p.clone(), o.clone());
    let properties: BTreeSet<_> =
        portable::extended_properties(query).into_iter().cloned().collect();
    let derived = properties.into_iter().map(|property| {
        (property.clone().into(), Atom::new(Predicate::Iri(property), [s.clone(), o.clone()]))
    });
    query.rules.extend([(p, stated)].into_iter().chain(derived).map(|(property, atom)| {
        Rule::new(any.clone(), [s.clone(), property, o.clone()], vec![Literal::Atom(atom)])
    }));
}

/// Writes a query that parses back to one with the same answers.
///
/// # Errors
/// The query holds something that TRIPLE cannot express. The error names it.
pub fn write(query: &Query) -> Result<String, Diagnostic> {
    write::query(&portable::with_tables_as_facts(query))
}

pub(crate) fn parse_entry(
    source: &Arc<SourceText>,
    prefixes: Prefixes,
) -> Result<Entry, Diagnostic> {
    let mut scanner = Scanner::with_comments(source, Comments::HashAndSlash);
    scanner.prefixes = prefixes;
    let program = clauses::program(&mut scanner)?;
    let mut entry = Entry::new(scanner.prefixes, program.rules, program.query);
    if let Some(query) = &mut entry.query {
        query.rules = program.alternatives;
    }
    Ok(entry)
}

/// Visits the arguments of the atoms and built-ins in `literals`, except those inside arithmetic.
fn for_each_arg(literals: &mut [Literal], visit: &mut impl FnMut(&mut Arg)) {
    for literal in literals {
        literal.walk_mut(&mut |literal| match literal {
            Literal::Atom(atom) => atom.args.iter_mut().for_each(&mut *visit),
            Literal::Builtin(call) => {
                for operand in [&mut call.left, &mut call.right] {
                    if let Operand::Arg(arg) = operand {
                        visit(arg);
                    }
                }
            }
            _ => {}
        });
    }
}
