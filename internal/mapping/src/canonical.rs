//! Puts an answer in a form that depends on nothing but its rows.
//!
//! The order in which a store finds rows depends on all its data. So do the rows that a `limit`
//! without an order keeps, and the labels of blank nodes. Here rows are sorted, and blank nodes
//! numbered as they appear:
//!
//! ```text
//! _:b7f3-12  "Logic"        _:v1  "AI"
//! _:b7f3-4   "AI"       →   _:v1  "Prolog"
//! _:b7f3-4   "Prolog"       _:v2  "Logic"
//! ```
//!
//! To sort without its label, a blank node is first coloured by the rows that it is in.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Backend, Context, Reservation, Result, RowStream};
use qel_model::value::SortKey;
use qel_model::{EncodedTerm, Goal, OrderKey, Query, Row, RowBatch};

/// Each round tells blank nodes apart by what is one step further away.
const COLOURING_ROUNDS: usize = 4;

/// The canonical answer of `source`, which takes any query. It is held whole before it is sent.
pub(crate) async fn execute(
    source: &dyn Backend,
    query: &Query,
    context: &Context,
) -> Result<RowStream> {
    let goal = query.goal.clone();
    let mut asked = query.clone();
    asked.goal.offset = 0;
    let mut first_rows = None;
    // The source can find the first rows in a total order itself, unless labels would decide it.
    if let Some(limit) = goal.limit {
        (asked.goal.order, asked.goal.limit) =
            (total_order(&goal), Some(limit.saturating_add(goal.offset)));
        let (rows, memory) = collect(source, &asked, context).await?;
        let has_blank_node = blank_nodes(rows.iter().flat_map(RowBatch::rows)).next().is_some();
        first_rows = (!has_blank_node).then_some((rows, memory));
    }
    (asked.goal.order, asked.goal.limit) = (Vec::new(), None);
    let (rows, memory) = match first_rows {
        Some(rows) => rows,
        None => collect(source, &asked, context).await?,
    };
    let batches = context.run_blocking(move |_| Ok(canonical(&rows, &goal))).await?;
    // The reservation goes with the stream.
    let held = stream::iter(batches).map(move |batch| {
        let _ = &memory;
        Ok(batch)
    });
    Ok(held.boxed())
}

async fn collect(
    source: &dyn Backend,
    query: &Query,
    context: &Context,
) -> Result<(Vec<RowBatch>, Reservation)> {
    let (mut rows, mut batches, mut memory) =
        (source.execute(query, context).await?, Vec::new(), context.reserve());
    while let Some(batch) = rows.try_next().await? {
        // The rows, their copy, and a key for each cell.
        memory.grow(2 * batch.byte_len() + batch.len() * batch.width() * size_of::<Key<'_>>())?;
        batches.push(batch);
    }
    Ok((batches, memory))
}

/// The goal's order, and then its other columns.
fn total_order(goal: &Goal) -> Vec<OrderKey> {
    let others =
        (0..goal.columns.len()).filter(|&column| goal.order.iter().all(|it| it.column != column));
    goal.order
        .iter()
        .copied()
        .chain(others.map(|column| OrderKey { column, descending: false }))
        .collect()
}

/// A cell's place in the order. All blank nodes have one `SortKey`, and then their number.
type Key<'a> = (SortKey<'a>, usize);

fn canonical(batches: &[RowBatch], goal: &Goal) -> Vec<RowBatch> {
    let mut rows: Vec<_> = batches.iter().flat_map(RowBatch::rows).collect();
    let order = total_order(goal);
    // Labels only break the ties between nodes of one colour, which look alike. Sorting again by
    // first appearance takes out what the labels have left in the order.
    let mut coloured: Vec<_> =
        colours(&rows).into_iter().map(|(label, colour)| (colour, label)).collect();
    coloured.sort_unstable();
    sort(&mut rows, &order, &numbered(coloured.iter().map(|&(_, label)| label)));
    if !coloured.is_empty() {
        let numbers = numbered(blank_nodes(rows.iter().copied()));
        sort(&mut rows, &order, &numbers);
    }

    let as_usize = |count: u64| usize::try_from(count).unwrap_or(usize::MAX);
    let kept =
        rows.into_iter().skip(as_usize(goal.offset)).take(goal.limit.map_or(usize::MAX, as_usize));
    let labels: HashMap<_, _> = numbered(blank_nodes(kept.clone()))
        .into_iter()
        .map(|(label, number)| (label, format!("_:v{number}")))
        .collect();
    let (mut batches, mut batch) = (Vec::new(), RowBatch::new(goal.columns.len()));
    for row in kept {
        batch.push(row.cells().map(|cell| {
            let label = labels.get(cell?.as_str());
            label.map(|label| EncodedTerm::new_unchecked(label)).or(cell)
        }));
        if batch.is_full() {
            batches.push(batch.take());
        }
    }
    batches.extend((!batch.is_empty()).then_some(batch));
    batches
}

fn sort<'a>(rows: &mut Vec<Row<'a>>, order: &[OrderKey], numbers: &HashMap<&str, usize>) {
    let key = |cell: Option<EncodedTerm<'a>>| match cell.and_then(|term| numbers.get(term.as_str()))
    {
        Some(&number) => (SortKey::new(Some(EncodedTerm::new_unchecked("_:v"))), number),
        None => (SortKey::new(cell), 0),
    };
    let mut keyed: Vec<(Vec<Key<'a>>, _)> =
        rows.drain(..).map(|row| (row.cells().map(key).collect(), row)).collect();
    keyed.sort_unstable_by(|(a, _), (b, _)| {
        let by_key = order.iter().map(|&OrderKey { column, descending }| {
            let ordering = a[column].cmp(&b[column]);
            if descending { ordering.reverse() } else { ordering }
        });
        by_key.fold(Ordering::Equal, Ordering::then)
    });
    rows.extend(keyed.into_iter().map(|(_, row)| row));
}

/// A colour for each blank node, which depends on the rows that it is in and on no label.
fn colours<'a>(rows: &[Row<'a>]) -> HashMap<&'a str, u64> {
    let mut colours: HashMap<_, _> =
        blank_nodes(rows.iter().copied()).map(|label| (label, 0)).collect();
    if colours.is_empty() {
        return colours;
    }
    for _ in 0..COLOURING_ROUNDS {
        let mut refined = colours.clone();
        for row in rows {
            let mut shape = DefaultHasher::new();
            for cell in row.cells().map(|cell| cell.map(EncodedTerm::as_str)) {
                cell.map(|text| colours.get(text).ok_or(text)).hash(&mut shape);
            }
            for (column, cell) in row.cells().enumerate() {
                if let Some(colour) = cell.and_then(|term| refined.get_mut(term.as_str())) {
                    let mut place = shape.clone();
                    column.hash(&mut place);
                    *colour = place.finish().wrapping_add(*colour);
                }
            }
        }
        colours = refined;
    }
    colours
}

fn blank_nodes<'a>(rows: impl Iterator<Item = Row<'a>>) -> impl Iterator<Item = &'a str> {
    rows.flat_map(Row::cells).flatten().filter(|term| term.is_blank()).map(EncodedTerm::as_str)
}

/// Numbers `labels` from 1, as they first appear.
fn numbered<'a>(labels: impl Iterator<Item = &'a str>) -> HashMap<&'a str, usize> {
    let mut numbers = HashMap::new();
    for label in labels {
        let next = numbers.len() + 1;
        numbers.entry(label).or_insert(next);
    }
    numbers
}
