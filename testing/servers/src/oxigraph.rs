//! Oxigraph.

use std::io;
use std::path::Path;
use std::process::Command;

use crate::installed;
use crate::process::{Launch, Process, run};

/// An Oxigraph server. It starts so fast that each test has its own, which ends when dropped.
#[derive(Debug)]
pub struct Oxigraph {
    process: Process,
}

impl Oxigraph {
    /// An empty store in memory.
    pub fn start() -> Option<Self> {
        Self::launch(|_, command| {
            command.arg("serve");
            Ok(())
        })
    }

    /// A store on disk, with `file` in its default graph.
    pub fn holding(file: &Path) -> Option<Self> {
        Self::launch(|folder, command| {
            let location = folder.join("store");
            command.args(["serve", "--location"]).arg(&location);
            Self::load(file, &location)
        })
    }

    /// A read-only server for the store that [`load`](Self::load) made at `location`.
    pub fn reading(location: &Path) -> Option<Self> {
        Self::launch(|_, command| {
            command.args(["serve-read-only", "--location"]).arg(location);
            Ok(())
        })
    }

    /// Makes a store in the folder `location`, with `file` in its default graph.
    pub fn load(file: &Path, location: &Path) -> io::Result<()> {
        let oxigraph = |subcommand| {
            let mut command = Command::new("oxigraph");
            command.args([subcommand, "--location"]).arg(location);
            command
        };
        run(oxigraph("load").arg("--file").arg(file))?;
        run(&mut oxigraph("optimize")).map(drop)
    }

    /// The `http://` URL for queries.
    pub fn query_url(&self) -> String {
        format!("http://127.0.0.1:{}/query", self.process.port)
    }

    /// The `http://` URL for updates.
    pub fn update_url(&self) -> String {
        format!("http://127.0.0.1:{}/update", self.process.port)
    }

    fn launch(prepare: impl Fn(&Path, &mut Command) -> io::Result<()>) -> Option<Self> {
        let program = installed::find("oxigraph", Vec::new(), "pip install oxigraph")?;
        let process = Process::start("oxigraph", |folder, port| {
            let mut command = Command::new(&program);
            prepare(folder, &mut command)?;
            command.args(["--bind", &format!("127.0.0.1:{port}")]);
            Ok(Launch::new(command, "Listening for requests"))
        });
        Some(Self { process })
    }
}
