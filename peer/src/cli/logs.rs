//! A server's log, on standard error.

use std::io;

use tracing_subscriber::EnvFilter;

use super::outcome::{Failure, Outcome};
use super::report;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct LogArgs {
    /// What to log: a level such as warn or debug, or MODULE=LEVEL,...
    #[arg(long, value_name = "FILTER", env = "QEL_LOG", default_value = "warn,qel=info")]
    log: String,
    /// How to write the log
    #[arg(long, value_enum, value_name = "FORMAT", default_value_t)]
    log_format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    /// One object a line
    Json,
}

impl LogArgs {
    /// Starts to log, unless the program around this command line has a subscriber of its own.
    pub(super) fn install(&self) -> Outcome<()> {
        let filter = EnvFilter::try_new(&self.log)
            .map_err(|error| Failure::Usage(format!("--log: {error}")))?;
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            // Otherwise a failed write is reported on standard error, which fails again and panics.
            .log_internal_errors(false)
            .with_target(false);
        let _ = match self.log_format {
            Format::Text => logs.with_ansi(report::has_color()).try_init(),
            Format::Json => logs.json().flatten_event(true).try_init(),
        };
        Ok(())
    }
}
