//! `qel position`.

use std::time::Duration;

use qel_backend::{Context, Error, Standing};

use super::load::StoreArgs;
use super::outcome::{Outcome, print};
use crate::open::in_source;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// Compute the checksum anew from every statement, and fail if it is not the recorded one
    #[arg(long)]
    verify: bool,
}

pub(super) async fn run(args: Args) -> Outcome {
    let context = Context::default();
    let (peer, name) = args.store.open_to_read(&context).await?;
    let store = &peer.member(&name)?.backend;
    let standing = async {
        let refusal = "only qel's own store in SQLite or PostgreSQL has a position";
        let replicable = store.replicable().ok_or_else(|| Error::config(refusal))?;
        let recorded = store.standing(&context).await?;
        if args.verify || recorded == Standing::default() {
            replicable.verify(&context).await
        } else {
            Ok(recorded)
        }
    };
    let Standing { position, origin, age, .. } =
        standing.await.map_err(|error| in_source(&name, error))?;
    let age = age.map(|age| humantime::format_duration(Duration::from_secs(age.as_secs())));
    let lines = [
        Some(position.map_or("position none".to_owned(), |it| format!("position {}", it.number))),
        position.map(|position| format!("checksum {}", position.checksum)),
        origin.map(|origin| format!("origin {origin}")),
        age.map(|age| format!("age {age}")),
    ];
    print(lines.into_iter().flatten().collect::<Vec<_>>().join("\n"))
}
