//! How soon a peer is ready on unchanged files, and how long a small query takes.

use std::path::Path;

use anyhow::Result;

use super::measure::{quantile, time};
use super::workload::{Workload, cold_query};
use super::{Speedup, plain};
use crate::qel;

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    // The first start writes the index.
    workload.serve()?;
    let mut starts =
        (0..9).map(|_| Ok(time(|| workload.serve())?.1)).collect::<Result<Vec<_>>>()?;
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples");
    let (_, small) = plain::median(|| {
        qel::output(&mut cold_query(
            &examples.join("queries/prerequisites.qel"),
            &examples.join("data"),
        )?)
    })?;
    println!("| Work | Median |\n| --- | --- |");
    println!(
        "| `qel serve` until it is ready, from the index | {:.1?} |",
        quantile(&mut starts, 0.5)
    );
    println!("| The README's query, whole process | {small:.1?} |");
    Ok(Vec::new())
}
