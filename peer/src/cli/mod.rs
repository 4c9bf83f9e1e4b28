//! The `qel` command line, for any program that wants it with backends of its own:
//!
//! ```no_run
//! // use my_backend as _;
//! fn main() -> std::process::ExitCode {
//!     qel_peer::cli::main()
//! }
//! ```

mod annotate;
mod backends;
mod capabilities;
mod check;
mod explain;
mod input;
mod inspect;
mod limits;
mod load;
#[cfg(any(feature = "http", feature = "network"))]
mod logs;
mod manual;
#[cfg(feature = "sql")]
mod map;
#[cfg(feature = "network")]
mod membership;
#[cfg(feature = "network")]
mod network;
mod outcome;
#[cfg(feature = "network")]
mod peers;
mod position;
mod progress;
mod query;
mod question;
mod report;
mod search;
#[cfg(any(feature = "http", feature = "network"))]
mod serve;
mod shell;
mod sources;
mod translate;
mod update;

use std::process::ExitCode;

use clap::Parser;

use outcome::{Outcome, Status};

/// As large as the main thread's, because any thread may read a query that is nested to the ceiling.
const STACK_SIZE: usize = 8 << 20;

/// Runs the command that the process's arguments name, and returns its exit status.
pub fn main() -> ExitCode {
    let command = Command::parse();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.enable_all().thread_stack_size(STACK_SIZE).build();
    let runtime = runtime.map_err(outcome::Failure::from_runtime);
    let outcome = runtime.and_then(|runtime| {
        let outcome = runtime.block_on(command.run());
        // A thread that still waits for standard input must not hold the process.
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|failure| failure.report()).into()
}

/// Asks one question of files, databases, endpoints and peers.
#[derive(Parser)]
#[command(name = "qel", version, max_term_width = 100, after_help = EXIT_STATUS)]
enum Command {
    /// Answer a query
    Query(query::Args),
    /// Look for words in all triples, and show what surrounds each hit
    Search(search::Args),
    /// Show what sources hold: classes, properties with examples, and what was left unread
    Inspect(inspect::Args),
    /// Ask one query after another, with history and completion
    Shell(shell::Args),
    /// Report a query's errors, or its level and the capabilities that it needs
    Check(check::Args),
    /// Show what each source is sent, in its own language, and what stays here
    Explain(explain::Args),
    /// Write a query in another language
    Translate(translate::Args),
    /// Add RDF files to a store: all of them, or after any error none
    Load(load::Args),
    /// Insert, delete and change triples in a store, or at a peer whose multiaddress is --source
    Update(update::Args),
    /// Record statements about any resource in your own store, or list or withdraw them
    Annotate(annotate::Args),
    /// Show a store's position among its copies, and its checksum
    Position(position::Args),
    /// Draft an R2RML mapping of a database's tables from their keys
    #[cfg(feature = "sql")]
    Map(map::Args),
    /// Answer other peers, as a provider or a hub, or answer HTTP. Listens once the sources are ready
    #[cfg(any(feature = "http", feature = "network"))]
    Serve(serve::Args),
    /// List the peers of a network, and what they offer
    #[cfg(feature = "network")]
    Peers(peers::Args),
    /// Create a members-only network, invite to it, join it, revoke members and change keys
    #[cfg(feature = "network")]
    Network(membership::Args),
    /// Print this peer's lasting id, for others' allow-lists
    #[cfg(feature = "network")]
    Id(peers::IdArgs),
    /// List the backends and their capabilities
    Backends(backends::Args),
    /// Print a script that completes qel's commands and options
    Completions(manual::CompletionsArgs),
    /// Print the man page
    Man(manual::ManArgs),
}

const EXIT_STATUS: &str =
    "Exit status: 0 complete, 1 failed, 2 bad usage or bad query, 3 partial answer.";

impl Command {
    /// Runs on the main thread, which is no worker of the runtime and so may block on its output.
    async fn run(self) -> Outcome {
        match self {
            Self::Query(args) => query::run(args).await,
            Self::Search(args) => search::run(args).await,
            Self::Inspect(args) => inspect::run(args).await,
            Self::Shell(args) => shell::run(args).await,
            Self::Check(args) => check::run(&args),
            Self::Explain(args) => explain::run(args).await,
            Self::Translate(args) => translate::run(&args),
            Self::Load(args) => load::run(args).await,
            Self::Update(args) => update::run(args).await,
            Self::Annotate(args) => annotate::run(args).await,
            Self::Position(args) => position::run(args).await,
            #[cfg(feature = "sql")]
            Self::Map(args) => map::run(args).await,
            #[cfg(any(feature = "http", feature = "network"))]
            Self::Serve(args) => serve::run(args).await,
            #[cfg(feature = "network")]
            Self::Peers(args) => peers::run(args).await,
            #[cfg(feature = "network")]
            Self::Network(args) => membership::run(args).await,
            #[cfg(feature = "network")]
            Self::Id(args) => peers::show_id(&args),
            Self::Backends(args) => backends::run(&args),
            Self::Completions(args) => manual::completions(&args),
            Self::Man(args) => manual::man(&args),
        }
    }
}
