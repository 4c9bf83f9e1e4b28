//! Counting the outcomes of tests.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Result, anyhow};

#[derive(Default)]
pub(crate) struct Tally {
    passed: usize,
    failed: usize,
    excluded: usize,
}

impl Tally {
    /// Runs one test. An error or a panic fails it.
    pub(crate) fn check(&mut self, name: &str, test: impl FnOnce() -> Result<()>) {
        match catch_unwind(AssertUnwindSafe(test)).unwrap_or_else(|_| Err(anyhow!("it panicked"))) {
            Ok(()) => self.passed += 1,
            Err(error) => {
                self.failed += 1;
                println!("  FAILED {name}: {error:#}");
            }
        }
    }

    /// Leaves one test out, and says why.
    pub(crate) fn exclude(&mut self, name: &str, reason: &str) {
        self.excluded += 1;
        println!("  excluded {name}: {reason}");
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.passed += other.passed;
        self.failed += other.failed;
        self.excluded += other.excluded;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.passed + self.failed == 0
    }

    pub(super) fn is_clean(&self) -> bool {
        self.failed == 0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} passed, {} failed", self.passed, self.failed)?;
        if self.excluded > 0 {
            write!(f, ", {} skipped", self.excluded)?;
        }
        Ok(())
    }
}
