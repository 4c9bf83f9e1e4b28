//! The prefixes and rules that stay defined from one entry to the next.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use qel_languages::{Entry, Language};
use qel_model::{Goal, Literal, Predicate, Prefixes, Query, Rule, SourceText};

use crate::cli::outcome::Outcome;
use crate::cli::report;
use crate::{Input, Prepared, Preparer};

/// What errors call a typed text.
const TYPED: &str = "<input>";

pub(super) struct Definitions {
    pub(super) prefixes: Prefixes,
    /// It holds the rules.
    pub(super) preparer: Preparer,
    /// The warnings shown so far, so that one about a rule is not repeated with each query.
    warned: HashSet<String>,
}

impl Definitions {
    pub(super) fn new(preparer: Preparer) -> Self {
        Self { prefixes: Prefixes::default(), preparer, warned: HashSet::new() }
    }

    /// Keeps what `text` defines, and returns its query. After an error, nothing has changed.
    pub(super) fn enter(&mut self, text: &str, language: Language) -> Outcome<Option<Prepared>> {
        let input = Input::new(TYPED, text).with_language(language).within(self.preparer.limits);
        if language == Language::SPARQL && !only_defines(text, &self.prefixes) {
            let mut preparer = with_empty_placeholders(self.preparer.clone());
            preparer.prefixes = self.prefixes.clone();
            let prepared = preparer.prepare(input)?;
            self.prefixes = prepared.query.prefixes.clone();
            return Ok(Some(prepared));
        }
        let language = if language == Language::SPARQL { Language::QEL } else { language };
        self.keep(language.parse_entry(input.source()?, self.prefixes.clone())?)
    }

    /// Keeps the prefixes and rules of a file.
    pub(super) fn load(&mut self, path: &Path) -> Outcome<()> {
        let input = Input::read(path)?.within(self.preparer.limits);
        input.warnings.iter().for_each(report::warning_in);
        let rules = input.language.parse_rules(input.source()?)?;
        let entry = input.language.parse_entry(input.source()?, self.prefixes.clone());
        let prefixes = entry.map_or_else(|_| self.prefixes.clone(), |entry| entry.prefixes);
        self.keep(Entry::new(prefixes, rules, None)).map(drop)
    }

    /// The predicates that rules define, as they are typed.
    pub(super) fn names(&self) -> BTreeSet<String> {
        self.preparer
            .rules
            .iter()
            .map(|rule| self.name_of(rule))
            .filter(|it| !it.contains(' '))
            .collect()
    }

    /// Drops the rules of the predicate that is typed as `name`. Says whether there were any.
    pub(super) fn forget(&mut self, name: &str) -> bool {
        let rules = std::mem::take(&mut self.preparer.rules);
        let (dropped, kept): (Vec<_>, _) =
            rules.into_iter().partition(|it| self.name_of(it) == name);
        self.preparer.rules = kept;
        !dropped.is_empty()
    }

    /// The rules, in QEL.
    pub(super) fn listing(&self) -> String {
        let mut query = Query::new(self.preparer.rules.clone(), empty_goal());
        query.prefixes = self.prefixes.clone();
        let text = qel_languages::qel::write(&query);
        let rules = text.lines().filter(|line| !line.is_empty() && !line.starts_with(['@', '?']));
        rules.collect::<Vec<_>>().join("\n")
    }

    fn keep(&mut self, entry: Entry) -> Outcome<Option<Prepared>> {
        let mut preparer = self.preparer.clone();
        let known: HashSet<_> = self.preparer.rules.iter().collect();
        preparer.rules.extend(entry.rules.into_iter().filter(|rule| !known.contains(rule)));
        let has_query = entry.query.is_some();
        let query = entry.query.unwrap_or_else(|| Query::new(Vec::new(), empty_goal()));
        let prepared = with_empty_placeholders(preparer.clone()).prepare_query(query)?;
        for warning in prepared.warnings() {
            if self.warned.insert(warning.to_string()) {
                report::warning_in(warning);
            }
        }
        (self.prefixes, self.preparer) = (entry.prefixes, preparer);
        Ok(has_query.then_some(prepared))
    }

    fn name_of(&self, rule: &Rule) -> String {
        match &rule.predicate {
            Predicate::Iri(iri) => spell(iri.as_str(), &self.prefixes),
            other => other.to_string(),
        }
    }
}

/// Whether `text` is prefixes and rules in QEL, which reads SPARQL's `PREFIX` lines too.
pub(super) fn only_defines(text: &str, prefixes: &Prefixes) -> bool {
    let entry = Language::QEL.parse_entry(&SourceText::new(TYPED, text), prefixes.clone());
    entry.is_ok_and(|entry| entry.query.is_none())
}

/// `iri` as it is typed.
pub(super) fn spell(iri: &str, prefixes: &Prefixes) -> String {
    let abbreviated = prefixes.abbreviate(iri).map(|(prefix, local)| format!("{prefix}:{local}"));
    abbreviated.unwrap_or_else(|| format!("<{iri}>"))
}

/// Rules are typed one by one, so one may call a name that is still to come. Until then it has no rows.
fn with_empty_placeholders(mut preparer: Preparer) -> Preparer {
    let defined: BTreeSet<_> = preparer.rules.iter().map(|rule| &rule.predicate).collect();
    let calls = preparer.rules.iter().flat_map(|rule| &rule.body).flat_map(Literal::atoms);
    let missing: BTreeSet<_> = calls
        .filter(|atom| matches!(&atom.predicate, Predicate::Name(name) if !name.contains(' ')))
        .filter(|atom| !defined.contains(&atom.predicate))
        .map(|atom| atom.signature())
        .collect();
    for signature in missing {
        let name = &signature.predicate;
        report::warning(format_args!(
            "a rule calls `{name}`, which has no rows until it is defined"
        ));
        preparer.rules.push(Rule::without_rows(signature.predicate, signature.arity));
    }
    preparer
}

fn empty_goal() -> Goal {
    Goal::new(Vec::new(), Vec::new())
}
