//! The manual is true: its commands run, its other blocks parse, and its links lead somewhere.
//!
//! | A block marked | Is |
//! | --- | --- |
//! | `console` | run on a terminal, where each `$` command must print what follows it |
//! | `sh` | run, and each command must succeed |
//! | `rust` | a doctest of this crate |
//! | `text` | a picture or a sample of output, and holds no command |
//! | anything else | parsed. With `title="NAME"` it is also a file for the page's commands. |
//!
//! A page's commands run in order, in a folder with a copy of `examples/`. `<!-- not run: REASON -->`
//! before a block excuses it, but its flags must still exist. With `QEL_UPDATE_MANUAL=1` the
//! `console` blocks are rewritten with what they print now.

mod addresses;
mod blocks;
mod commands;
mod links;
mod page;
mod terminal;

/// Fails with all of `faults`, each of which says where it is.
#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>) {
    let faults: Vec<_> = faults.into_iter().collect();
    assert!(faults.is_empty(), "the manual is wrong:\n\n{}\n", faults.join("\n\n"));
}
