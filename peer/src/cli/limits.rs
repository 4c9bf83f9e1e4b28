//! What stops a command early: its limits, its deadline and Ctrl-C.

use std::time::Duration;

use qel_backend::Context;
use tokio::runtime::Handle;

use super::{Status, report};
use crate::config::units::duration;
use crate::{Config, Limits};

/// How long the sources get to stop their remote work, once a command has ended early.
const CANCELLATION_GRACE: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct LimitArgs {
    /// Change a limit, as under [limits] in peer.toml: memory=2GiB, say. A refusal names its limit
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Limits")]
    limit: Vec<Limits>,
}

impl LimitArgs {
    /// `config`, with these arguments added. The last one for a limit counts.
    pub(super) fn add_to(&self, mut config: Config) -> Config {
        config.limits = self.limit.iter().fold(config.limits, |earlier, later| later.or(earlier));
        config
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
#[group(skip)]
pub(super) struct DeadlineArgs {
    /// One deadline for everything, such as 30s or 5m
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    timeout: Option<Duration>,
    /// Answer from the other sources when one fails, with exit status 3
    #[arg(long)]
    allow_partial: bool,
}

impl DeadlineArgs {
    /// A context with these arguments. Its time starts now.
    pub(super) fn context(&self) -> Context {
        let mut context = Context::default().with_partial_answers(self.allow_partial);
        if let Some(timeout) = self.timeout {
            context = context.with_timeout(timeout);
        }
        context
    }
}

/// Makes Ctrl-C cancel `context`, and end the process if the command does not then end by itself.
pub(super) fn cancel_on_ctrl_c(context: &Context) {
    let context = context.clone();
    tokio::spawn(async move {
        if tokio::signal::ctrl_c().await.is_ok() {
            context.cancel();
            // The command may be blocked on a pipe that nobody reads.
            let _ = tokio::time::timeout(4 * CANCELLATION_GRACE, tokio::signal::ctrl_c()).await;
            report::error("cancelled");
            std::process::exit(Status::Failed as i32);
        }
    });
}

/// Cancels `context`, and waits briefly for the tasks that cancel the stores' remote work.
pub(super) async fn wind_down(context: &Context) {
    context.cancel();
    let metrics = Handle::current().metrics();
    let _ = tokio::time::timeout(CANCELLATION_GRACE, async {
        // One task waits for Ctrl-C.
        while metrics.num_alive_tasks() > 1 {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    })
    .await;
}
