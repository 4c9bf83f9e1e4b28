//! The latest short queries, kept prepared, because clients tend to repeat them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use qel_model::{Literal, Prefixes, Rule};

use crate::{Entailment, Input, Prepared, Preparer};

/// The queries that are kept. With one more, those that were not used since the last such time are dropped.
const MOST_QUERIES: usize = 512;

const LONGEST_TEXT: usize = 8 << 10;

/// The most bytes of a kept query with its rules, when they are spelled out in full.
const LARGEST_QUERY: usize = 64 << 10;

/// Clones share the queries.
#[derive(Debug, Clone, Default)]
pub(crate) struct PreparedCache(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    /// What the preparer gave every query that is kept.
    settings: (Vec<Rule>, Prefixes, Entailment, usize),
    /// By their text.
    queries: HashMap<Box<str>, Entry>,
}

#[derive(Debug)]
struct Entry {
    input: Input,
    prepared: Prepared,
    is_used: bool,
}

impl PreparedCache {
    /// What `preparer` made of `input` before.
    pub(crate) fn get(&self, preparer: &Preparer, input: &Input) -> Option<Prepared> {
        let text = Some(input.text.text()).filter(|text| text.len() <= LONGEST_TEXT)?;
        let mut state = self.lock();
        let has_settings = state.has_settings_of(preparer);
        let entry =
            state.queries.get_mut(text).filter(|it| has_settings && is_same(&it.input, input))?;
        entry.is_used = true;
        Some(entry.prepared.clone())
    }

    pub(crate) fn insert(&self, preparer: &Preparer, input: Input, prepared: &Prepared) {
        let query = &prepared.query;
        let bytes = query
            .rules
            .iter()
            .map(Rule::byte_len)
            .chain(query.goal.body.iter().map(Literal::byte_len));
        if input.text.text().len() > LONGEST_TEXT || bytes.sum::<usize>() > LARGEST_QUERY {
            return;
        }
        let mut state = self.lock();
        if !state.has_settings_of(preparer) {
            let Preparer { rules, prefixes, entailment, warnings, .. } = preparer;
            let settings = (rules.clone(), prefixes.clone(), *entailment, warnings.len());
            *state = State { settings, queries: HashMap::new() };
        }
        if state.queries.len() >= MOST_QUERIES {
            state.queries.retain(|_, entry| std::mem::take(&mut entry.is_used));
        }
        if state.queries.len() < MOST_QUERIES {
            let entry = Entry { input, prepared: prepared.clone(), is_used: false };
            state.queries.insert(entry.input.text.text().into(), entry);
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn has_settings_of(&self, preparer: &Preparer) -> bool {
        let (rules, prefixes, entailment, warnings) = &self.settings;
        (rules, prefixes, *entailment, *warnings)
            == (&preparer.rules, &preparer.prefixes, preparer.entailment, preparer.warnings.len())
    }
}

/// Whether two inputs of the same text are read alike.
fn is_same(a: &Input, b: &Input) -> bool {
    (a.language, &a.base, &a.dataset, a.text.name(), a.text.limits(), &a.warnings)
        == (b.language, &b.base, &b.dataset, b.text.name(), b.text.limits(), &b.warnings)
}
