//! `qel shell`.

mod commands;
mod complete;
mod definitions;
mod editor;
mod script;
mod session;

use qel_formats::results::Format;
use qel_languages::Language;

use super::input::one_of;
use super::outcome::{Failure, Outcome, Status};
use super::question::SettingArgs;
use super::report;
use commands::Command;
use editor::Editor;
use session::Session;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The language to start in
    #[arg(long, value_name = "LANGUAGE", default_value = "qel", value_parser = one_of(Language::ALL, Language::name))]
    lang: Language,
    /// How to write answers [default: table on a terminal, else tsv]
    #[arg(long, value_parser = one_of(Format::ALL, Format::name))]
    format: Option<Format>,
    #[command(flatten)]
    setting: SettingArgs,
}

pub(super) async fn run(args: Args) -> Outcome {
    let mut session = Session::open(args.setting, args.lang, args.format).await?;
    let mut editor = Editor::new(session.config.state.as_deref())?;
    if editor.is_interactive() {
        report::note(concat!(
            "qel ",
            env!("CARGO_PKG_VERSION"),
            ". Type .help for help, Ctrl-D to leave."
        ));
    }
    let mut status = Status::Complete;
    while let Some(text) = editor.read(&session)? {
        let outcome = match Command::parse(&text) {
            None => session.enter(&text).await,
            Some(Ok(Command::Quit)) => break,
            Some(Ok(command)) => command.run(&mut session).await,
            Some(Err(message)) => Err(Failure::Usage(message)),
        };
        let is_cut_off = outcome.as_ref().is_err_and(Failure::is_closed_pipe);
        let latest = outcome.unwrap_or_else(|failure| failure.report());
        // A script must not go on as if nothing had happened. A person has seen the message.
        if !editor.is_interactive() && latest != Status::Complete {
            status = latest;
        }
        if is_cut_off || matches!(status, Status::Failed | Status::BadUsage) {
            break;
        }
    }
    session.peer.close_for_exit();
    Ok(status)
}
