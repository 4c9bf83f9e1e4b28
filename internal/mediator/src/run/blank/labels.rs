//! Matches the blank nodes of two replies that hold the same rows under different labels.
//!
//! ```text
//! first reply     (<a>, _:x)  (_:x, "Ann")  (<a>, _:y)
//! second reply    (<a>, _:1)  (<a>, _:2)    (_:2, "Ann")      so _:2 is _:x, and _:1 is _:y
//! ```
//!
//! This is graph isomorphism, by colour refinement: each node's colour becomes a hash of its rows,
//! in which other nodes stand for their colours. Nodes that stay alike are interchangeable in all
//! but contrived graphs, and the result is checked.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use qel_model::{EncodedTerm, Row, RowBatch};

/// A row, with the number of the table that it is in.
type Fact<'a> = (usize, Row<'a>);
type Colours<'a> = HashMap<EncodedTerm<'a>, u64>;

/// The label in `old` of each blank node in `new`, if the two are the same tables but for labels.
pub(super) fn correspondence<'a>(
    new: &[&'a RowBatch],
    old: &[&RowBatch],
) -> Option<HashMap<EncodedTerm<'a>, String>> {
    let (new, old) = (facts(new), facts(old));
    let pairs: HashMap<_, _> =
        canonical_order(&new).into_iter().zip(canonical_order(&old)).collect();
    let cells = |row: Row<'_>, renames: bool| -> Vec<_> {
        let text = |term: EncodedTerm<'_>| {
            let renamed = pairs.get(&term).filter(|_| renames);
            renamed.map_or(term.as_str(), |it| it.as_str()).to_owned()
        };
        row.cells().map(|cell| cell.map(text)).collect()
    };
    let set = |facts: &[Fact<'_>], renames| -> HashSet<_> {
        facts.iter().map(|&(table, row)| (table, cells(row, renames))).collect()
    };
    (set(&new, true) == set(&old, false))
        .then(|| pairs.iter().map(|(&node, old)| (node, old.as_str().to_owned())).collect())
}

fn facts<'a>(tables: &[&'a RowBatch]) -> Vec<Fact<'a>> {
    let numbered = tables.iter().enumerate();
    numbered.flat_map(|(table, rows)| rows.rows().map(move |row| (table, row))).collect()
}

fn nodes(row: Row<'_>) -> impl Iterator<Item = EncodedTerm<'_>> {
    row.cells().flatten().filter(|term| term.is_blank())
}

/// The blank nodes of `facts`, in an order that does not depend on their labels.
fn canonical_order<'a>(facts: &[Fact<'a>]) -> Vec<EncodedTerm<'a>> {
    let coloured = |component: Vec<Fact<'a>>| {
        let mut nodes = Vec::from_iter(distinct_colours(&component));
        nodes.sort_by_key(|&(_, colour)| colour);
        nodes.into_iter().unzip::<_, _, Vec<_>, Vec<_>>()
    };
    let mut components: Vec<_> = components(facts).into_iter().map(coloured).collect();
    components.sort_by(|(_, ours), (_, theirs)| ours.cmp(theirs));
    components.into_iter().flat_map(|(nodes, _)| nodes).collect()
}

/// `facts`, in groups that share no blank node.
fn components<'a>(facts: &[Fact<'a>]) -> Vec<Vec<Fact<'a>>> {
    let mut facts_of = HashMap::<_, Vec<_>>::new();
    for (index, &(_, row)) in facts.iter().enumerate() {
        nodes(row).for_each(|node| facts_of.entry(node).or_default().push(index));
    }
    let (mut components, mut is_placed) = (Vec::new(), vec![false; facts.len()]);
    for start in 0..facts.len() {
        let (mut component, mut pending) = (Vec::new(), vec![start]);
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut is_placed[index], true) {
                component.push(facts[index]);
                pending.extend(
                    nodes(facts[index].1).filter_map(|node| facts_of.remove(&node)).flatten(),
                );
            }
        }
        components.extend((!component.is_empty()).then_some(component));
    }
    components
}

/// Refines the colours, and recolours one of the nodes that are left alike, until all differ.
fn distinct_colours<'a>(facts: &[Fact<'a>]) -> Colours<'a> {
    let mut colours: Colours<'a> =
        facts.iter().flat_map(|&(_, row)| nodes(row)).map(|node| (node, 0)).collect();
    let mut classes = 0;
    loop {
        colours = refined(facts, &colours);
        let mut by_colour = BTreeMap::<_, Vec<_>>::new();
        colours.iter().for_each(|(&node, &colour)| by_colour.entry(colour).or_default().push(node));
        if std::mem::replace(&mut classes, by_colour.len()) < by_colour.len() {
            continue;
        }
        let Some((colour, alike)) = by_colour.iter().find(|(_, nodes)| nodes.len() > 1) else {
            return colours;
        };
        colours.insert(alike[0], hash((colour, classes)));
    }
}

fn refined<'a>(facts: &[Fact<'a>], colours: &Colours<'a>) -> Colours<'a> {
    let mut next: Colours<'a> =
        colours.iter().map(|(&node, colour)| (node, hash(colour))).collect();
    for &(table, row) in facts {
        let cells: Vec<_> =
            row.cells().map(|cell| cell.map(|term| colours.get(&term).ok_or(term))).collect();
        let row_colour = hash((table, cells));
        for (column, cell) in row.cells().enumerate() {
            if let Some(colour) = cell.and_then(|term| next.get_mut(&term)) {
                *colour = colour.wrapping_add(hash((row_colour, column)));
            }
        }
    }
    next
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(rows: &str) -> RowBatch {
        let mut batch = RowBatch::new(2);
        rows.split(", ").for_each(|row| batch.push(row.split(' ').map(EncodedTerm::new)));
        batch
    }

    fn old_label(node: &str, new: &str, old: &str) -> Option<String> {
        let new = table(new);
        correspondence(&[&new], &[&table(old)])?.remove(&EncodedTerm::new(node)?)
    }

    #[test]
    fn a_node_is_known_by_its_rows_and_those_of_its_neighbours() {
        let old = "<x:a> _:x, <x:a> _:y, _:x _:p, _:y _:q, _:p <x:ann>";
        let new = "<x:a> _:1, _:1 _:3, <x:a> _:2, _:2 _:4, _:4 <x:ann>";
        assert_eq!(old_label("_:2", new, old).unwrap(), "_:x");
        assert_eq!(old_label("_:3", new, old).unwrap(), "_:q");
    }

    #[test]
    fn interchangeable_nodes_are_matched_consistently() {
        let old = "_:r _:a, _:r _:b, _:a _:c, _:b _:d, _:e _:f, _:f _:e";
        let new = "_:6 _:7, _:7 _:6, _:3 _:4, _:1 _:2, _:1 _:3, _:2 _:5";
        assert_eq!(old_label("_:1", new, old).unwrap(), "_:r");
    }

    #[test]
    fn other_rows_have_no_correspondence() {
        assert_eq!(old_label("_:1", "<x:a> _:1, <x:b> _:1", "<x:a> _:x, <x:b> _:y"), None);
    }
}
