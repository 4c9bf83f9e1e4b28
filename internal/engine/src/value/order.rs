//! The order of `order by`, on ids.

use std::cmp::Ordering;

use qel_model::EncodedTerm;
use qel_model::value::{SortClass, SortKey};

use super::Terms;
use crate::rows::{Id, Rows};

/// Compares as [`SortKey`] does, but builds one only where parsed values and texts tie.
#[inline]
pub(crate) fn compare(a: Id, b: Id, terms: &Terms<'_>) -> Ordering {
    if a == b { Ordering::Equal } else { Key::new(a, terms).compare(&Key::new(b, terms), terms) }
}

/// Each row's place among the different values in `column`, so that each value is read only once.
pub(crate) fn ranks(rows: &Rows, column: usize, terms: &Terms<'_>) -> Vec<u32> {
    let mut places = foldhash::HashMap::<Id, u32>::default();
    let mut keys = Vec::new();
    let mut ranks: Vec<_> = (rows.iter())
        .map(|row| {
            *places.entry(row[column]).or_insert_with(|| {
                keys.push((Key::new(row[column], terms), keys.len()));
                keys.len() as u32 - 1
            })
        })
        .collect();
    keys.sort_unstable_by(|(a, _), (b, _)| a.compare(b, terms));
    let mut rank_of_place = vec![0; keys.len()];
    (0..).zip(keys).for_each(|(rank, (_, place))| rank_of_place[place] = rank);
    ranks.iter_mut().for_each(|place| *place = rank_of_place[*place as usize]);
    ranks
}

struct Key<'t> {
    class: SortClass,
    number: f64,
    /// Empty in the classes that sort by value.
    text: &'t str,
    id: Id,
}

impl<'t> Key<'t> {
    #[inline]
    fn new(id: Id, terms: &'t Terms<'_>) -> Self {
        let parsed = terms.parsed(id);
        let text = match parsed.class {
            SortClass::Iri | SortClass::String | SortClass::OtherLiteral => {
                terms.get(id).and_then(EncodedTerm::text).unwrap_or_default()
            }
            _ => "",
        };
        Self { class: parsed.class, number: parsed.number, text, id }
    }

    #[inline]
    fn compare(&self, other: &Self, terms: &Terms<'_>) -> Ordering {
        (self.class.cmp(&other.class))
            .then_with(|| self.number.total_cmp(&other.number))
            .then_with(|| self.text.cmp(other.text))
            .then_with(|| SortKey::new(terms.get(self.id)).cmp(&SortKey::new(terms.get(other.id))))
    }
}
