//! Bound joins with a store that keeps a literal's value, but not its spelling.
//!
//! ```text
//! key         "07"^^xsd:int
//! sent        "07"^^xsd:int and 7        the store may hold it under either
//! received    (<b>, "7"^^xsd:int)        and answer with a third
//! restored    (<b>, "07"^^xsd:int)
//! ```
//!
//! Only spellings of one value of one primitive type are confused: `7` stays apart from `7.0`.

use std::collections::{HashMap, HashSet};
use std::str::FromStr;

use oxsdatatypes::{Boolean, Date, DateTime, Decimal, Double, Float, Integer};
use qel_model::oxrdf::TermRef;
use qel_model::value::Value;
use qel_model::{EncodedTerm, RowBatch, vocab};

use super::keys::Keys;

/// The keys of one fetch, by their canonical spelling.
pub(super) struct Respellings {
    columns: Vec<usize>,
    spellings: HashMap<Vec<String>, Vec<Vec<String>>>,
}

impl Respellings {
    /// `None` if no key has a literal that could be respelled.
    pub(super) fn of(keys: &Keys) -> Option<Self> {
        let mut spellings = HashMap::<_, Vec<_>>::new();
        for key in
            keys.rows.rows().filter(|key| key.cells().flatten().any(|it| canonical(it).is_some()))
        {
            let own = key.cells().flatten().map(|term| term.as_str().to_owned()).collect();
            spellings.entry(canonical_key(key.cells())).or_default().push(own);
        }
        (!spellings.is_empty()).then(|| Self { columns: keys.columns.clone(), spellings })
    }

    /// Adds to `keys` the canonical spelling of each.
    pub(super) fn widen(&self, keys: &mut Keys) {
        let text = |term: EncodedTerm<'_>| term.as_str().to_owned();
        let own: HashSet<Vec<_>> =
            keys.rows.rows().map(|key| key.cells().flatten().map(text).collect()).collect();
        let canonical: HashSet<_> =
            keys.rows.rows().map(|key| canonical_key(key.cells())).collect();
        for key in canonical.difference(&own) {
            keys.rows.push(key.iter().map(|term| Some(EncodedTerm::new_unchecked(term))));
        }
    }

    /// Each of `rows`, once for each spelling that its key was asked for in.
    pub(super) fn restore(&self, rows: &RowBatch) -> RowBatch {
        let mut restored = RowBatch::new(rows.width());
        for row in rows.rows() {
            let key = canonical_key(self.columns.iter().map(|&column| row.get(column)));
            let Some(spellings) = self.spellings.get(&key) else {
                restored.push(row.cells());
                continue;
            };
            for spelling in spellings {
                restored.push(row.cells().enumerate().map(|(column, cell)| {
                    let place = self.columns.binary_search(&column);
                    place.map_or(cell, |place| Some(EncodedTerm::new_unchecked(&spelling[place])))
                }));
            }
        }
        restored
    }
}

fn canonical_key<'a>(cells: impl Iterator<Item = Option<EncodedTerm<'a>>>) -> Vec<String> {
    cells
        .flatten()
        .map(|term| canonical(term).unwrap_or_else(|| term.as_str().to_owned()))
        .collect()
}

/// The encoding that all spellings of a number, boolean or time share.
fn canonical(term: EncodedTerm<'_>) -> Option<String> {
    fn reprinted<T: FromStr + ToString>(text: &str) -> Option<String> {
        text.parse::<T>().ok().map(|value| value.to_string())
    }
    let TermRef::Literal(literal) = term.decode() else { return None };
    let (name, text) = (literal.datatype().as_str().strip_prefix(vocab::XSD)?, literal.value());
    let (name, text) = match name {
        "boolean" => (name, reprinted::<Boolean>(text)?),
        "date" => (name, reprinted::<Date>(text)?),
        "dateTime" => (name, reprinted::<DateTime>(text)?),
        "decimal" => (name, reprinted::<Decimal>(text)?),
        "double" => (name, reprinted::<Double>(text)?),
        "float" => (name, reprinted::<Float>(text)?),
        _ => ("integer", Value::new(term).into_number().and(reprinted::<Integer>(text))?),
    };
    Some(format!("\"{text}\"^^<{}{name}>", vocab::XSD))
}
