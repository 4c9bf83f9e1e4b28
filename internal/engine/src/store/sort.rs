//! Sorting rows in time that is linear in their number, unless their first ids crowd together.

use crate::rows::Id;

/// Fewer rows are sorted by comparison alone.
const FEWEST_ROWS_FOR_BUCKETS: usize = 1 << 10;

/// The rows that a bucket gets on average.
const ROWS_PER_BUCKET: usize = 8;

/// Sorts `cells` as rows of two to four ids, and drops repeats.
pub(super) fn sort_distinct(arity: usize, cells: Vec<Id>) -> Vec<Id> {
    match arity {
        2 => by_key(cells, |&[a, b]| u64::from(a) << 32 | u64::from(b)),
        3 => by_key::<3, _>(cells, |row| pack(row)),
        _ => by_key::<4, _>(cells, |row| pack(row)),
    }
}

fn pack(row: &[Id]) -> u128 {
    row.iter().fold(0, |packed, &id| packed << 32 | u128::from(id))
}

fn by_key<const N: usize, K: Ord>(mut cells: Vec<Id>, key: impl Fn(&[Id; N]) -> K) -> Vec<Id> {
    let (rows, _) = cells.as_chunks_mut::<N>();
    if rows.len() < FEWEST_ROWS_FOR_BUCKETS || rows.is_sorted_by_key(&key) {
        rows.sort_unstable_by_key(&key);
    } else {
        let (mut bucketed, ends) = distribute(rows);
        let mut start = 0;
        for end in ends {
            bucketed[start..end as usize].sort_unstable_by_key(&key);
            start = end as usize;
        }
        cells = bucketed.into_flattened();
    }
    let (rows, _) = cells.as_chunks_mut::<N>();
    let mut kept = 0;
    for row in 0..rows.len() {
        if kept == 0 || rows[row] != rows[kept - 1] {
            rows[kept] = rows[row];
            kept += 1;
        }
    }
    cells.truncate(kept * N);
    cells.shrink_to_fit();
    cells
}

/// The rows in buckets of rising first ids, and where each bucket ends.
fn distribute<const N: usize>(rows: &[[Id; N]]) -> (Vec<[Id; N]>, Vec<u32>) {
    let (least, greatest) = rows
        .iter()
        .fold((Id::MAX, 0), |(least, greatest), row| (row[0].min(least), row[0].max(greatest)));
    let width = (greatest - least) as usize / (rows.len() / ROWS_PER_BUCKET) + 1;
    let shift = width.next_power_of_two().ilog2();
    let bucket = |id: Id| (id - least) as usize >> shift;

    let mut places = vec![0_u32; bucket(greatest) + 1];
    rows.iter().for_each(|row| places[bucket(row[0])] += 1);
    let mut start = 0;
    for place in &mut places {
        start += std::mem::replace(place, start);
    }
    let mut bucketed = vec![[0; N]; rows.len()];
    for row in rows {
        let place = &mut places[bucket(row[0])];
        bucketed[*place as usize] = *row;
        *place += 1;
    }
    (bucketed, places)
}
