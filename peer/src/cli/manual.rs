//! `qel completions` and `qel man`.

use std::fs;
use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::Command;
use super::outcome::{Failure, Outcome, Status, print};

#[derive(clap::Args)]
pub(super) struct CompletionsArgs {
    /// The shell to write for
    shell: Shell,
}

#[derive(clap::Args)]
pub(super) struct ManArgs {
    /// Write qel.1 and a page for each command into this folder, instead of printing qel.1
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn completions(args: &CompletionsArgs) -> Outcome {
    // The generator panics when its output fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Command::command(), "qel", &mut script);
    print(String::from_utf8_lossy(&script))
}

pub(super) fn man(args: &ManArgs) -> Outcome {
    let command = Command::command().disable_help_subcommand(true);
    let Some(folder) = &args.out else {
        let mut page = Vec::new();
        clap_mangen::Man::new(command).render(&mut page).map_err(Failure::Output)?;
        return print(String::from_utf8_lossy(&page));
    };
    fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder)).map_err(
        |error| Failure::Failed(format!("cannot write to {}: {error}", folder.display())),
    )?;
    Ok(Status::Complete)
}
