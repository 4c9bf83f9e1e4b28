//! Checked rules that derive properties.

use std::collections::BTreeSet;

use qel_model::oxrdf::NamedNode;
use qel_model::{Diagnostic, Goal, Literal, Predicate, Query, Rule, Span, vocab};
use qel_rules::{Dependencies, Nulls};

/// Rules that add triples to a source. Those with a property for a head derive it, and the others are private.
#[derive(Debug, Clone)]
pub struct Mapping {
    /// Their bodies read the source through `qel:s`, and derived properties by their IRIs.
    pub(crate) rules: Vec<Rule>,
    pub(crate) properties: BTreeSet<NamedNode>,
}

impl Mapping {
    /// A translation between vocabularies. A property in a body means the source's own triples, so
    /// rules in both directions do not make a query recursive.
    ///
    /// # Errors
    /// The rules are unsafe, derive no property, or could derive a null.
    pub fn of_rules(rules: Vec<Rule>) -> Result<Self, Vec<Diagnostic>> {
        Self::new(rules, false)
    }

    /// Views. As in any QEL, a property in a body also has what the rules derive for it.
    ///
    /// # Errors
    /// As for [`of_rules`](Self::of_rules).
    pub fn of_views(rules: Vec<Rule>) -> Result<Self, Vec<Diagnostic>> {
        Self::new(rules, true)
    }

    fn new(mut rules: Vec<Rule>, sees_itself: bool) -> Result<Self, Vec<Diagnostic>> {
        let properties: BTreeSet<_> = rules.iter().filter_map(property).cloned().collect();
        if properties.is_empty() {
            let first = rules.first().map_or_else(Span::default, |rule| rule.span.clone());
            let error = Diagnostic::new("no rule derives a property", &first);
            return Err(vec![error.with_hint("write a head such as `dc:title(X, T)`")]);
        }
        for literal in rules.iter_mut().flat_map(|rule| &mut rule.body) {
            literal.walk_mut(&mut |literal| {
                if let Literal::Atom(atom) | Literal::Optional(atom) = literal
                    && let (Predicate::Iri(iri), 2) = (&atom.predicate, atom.args.len())
                    && !iri.as_str().starts_with(vocab::QEL)
                    && !(sees_itself && properties.contains(iri))
                {
                    atom.args.insert(1, iri.clone().into());
                    atom.predicate = Predicate::Triple;
                }
            });
        }
        let query = Query::new(rules, Goal::new(Vec::new(), Vec::new()));
        qel_rules::check(&query)?;
        refuse_nulls(&query.rules).map_err(|error| vec![error])?;
        Ok(Self { rules: query.rules, properties })
    }
}

/// The property that `rule` derives, unless it is private.
pub(crate) fn property(rule: &Rule) -> Option<&NamedNode> {
    match &rule.predicate {
        Predicate::Iri(iri) if rule.head.len() == 2 => Some(iri),
        _ => None,
    }
}

fn refuse_nulls(rules: &[Rule]) -> Result<(), Diagnostic> {
    let nulls = Nulls::of(&Dependencies::of(rules));
    let may_be_null = |rule: &&Rule| rule.head.iter().any(|it| nulls.in_output(it, &rule.body));
    match rules.iter().filter(|rule| property(rule).is_some()).find(may_be_null) {
        Some(rule) => Err(Diagnostic::new("this rule could put a null in a triple", &rule.span)
            .with_hint("derive the value in a named rule, and test it here, as with `V = V`")),
        None => Ok(()),
    }
}
