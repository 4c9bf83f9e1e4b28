//! Oxigraph.

use std::ffi::OsStr;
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
        Self::launch(None)
    }

    /// A store on disk, with `file` in its default graph.
    pub fn holding(file: &Path) -> Option<Self> {
        Self::launch(Some(file))
    }

    /// The `http://` URL for queries.
    pub fn query_url(&self) -> String {
        format!("http://127.0.0.1:{}/query", self.process.port)
    }

    /// The `http://` URL for updates.
    pub fn update_url(&self) -> String {
        format!("http://127.0.0.1:{}/update", self.process.port)
    }

    fn launch(file: Option<&Path>) -> Option<Self> {
        let program = installed::find("oxigraph", Vec::new(), "pip install oxigraph")?;
        let process = Process::start("oxigraph", |folder, port| {
            let mut command = Command::new(&program);
            command.args(["serve", "--bind", &format!("127.0.0.1:{port}")]);
            if let Some(file) = file {
                let store = folder.join("store");
                let location = [OsStr::new("--location"), store.as_os_str()];
                run(Command::new(&program).arg("load").args(location).arg("--file").arg(file))?;
                run(Command::new(&program).arg("optimize").args(location))?;
                command.args(location);
            }
            Ok(Launch::new(command, "Listening for requests"))
        });
        Some(Self { process })
    }
}
