//! The lines of a script on standard input, however it was saved.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

use qel_formats::decode;

use crate::cli::report;

/// It reads no further than it must, so that a program can wait for each answer.
#[derive(Default)]
pub(super) struct Script {
    lines: VecDeque<String>,
    has_warned: bool,
}

impl Script {
    /// The next line without its end, or `None` at the end of the input.
    pub(super) fn line(&mut self) -> io::Result<Option<String>> {
        if self.lines.is_empty() {
            self.read_on()?;
        }
        Ok(self.lines.pop_front())
    }

    fn read_on(&mut self) -> io::Result<()> {
        let (mut input, mut bytes) = (io::stdin().lock(), Vec::new());
        input.read_until(b'\n', &mut bytes)?;
        // UTF-16 cannot be cut at a byte.
        if bytes.contains(&0) || bytes.starts_with(b"\xFF\xFE") {
            input.read_to_end(&mut bytes)?;
        }
        let decoded = decode::text(&bytes)?;
        if let Some(guess) = decoded.warnings.first().filter(|_| !self.has_warned) {
            report::warning(format_args!("<stdin>: {}", guess.message));
            self.has_warned = true;
        }
        self.lines.extend(decoded.text.lines().map(str::to_owned));
        Ok(())
    }
}
