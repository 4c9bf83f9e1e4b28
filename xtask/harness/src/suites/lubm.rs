//! The Lehigh University Benchmark on one university, from the command line.

use std::process::Command;

use anyhow::Result;

use super::{Shared, Tally};
use crate::qel;

/// The rows of queries 1 to 14 under the benchmark's rules, as Nemo counts them.
const ROWS: [usize; 14] = [4, 0, 6, 34, 719, 7790, 67, 7790, 208, 4, 224, 15, 1, 5916];
const CLASSMATES: usize = 233_742;

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let data = shared.decompressed("lubm/lubm-1.nt.xz")?;
    let query = |name: &str| -> Result<Command> {
        let mut command = qel::command()?;
        command.arg("query").arg(shared.path(&format!("lubm/{name}.qel"))).arg("--data").arg(&data);
        Ok(command)
    };
    for (number, expected) in (1..).zip(ROWS) {
        let name = format!("q{number:02}");
        let rules = shared.path("lubm/rules.qel");
        tally.check(&name, || qel::expect_rows(query(&name)?.arg("--rules").arg(rules), expected));
    }
    tally.check("classmates", || qel::expect_rows(&mut query("classmates")?, CLASSMATES));
    Ok(())
}
