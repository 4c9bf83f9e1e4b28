//! An OAI-PMH repository.

use std::fs;
use std::process::Command;

use crate::installed;
use crate::process::{Launch, Process, run};

const WRITABLE: &str = "the server's folder is writable";

/// A server made with the Python package `oai-repo`. It ends when dropped.
///
/// It sends two records a page, never announces a deletion, and refuses a resumption token once
/// its records have changed.
#[derive(Debug)]
pub struct OaiRepo {
    process: Process,
}

impl OaiRepo {
    /// A repository of `records`: see [`replace`](Self::replace).
    pub fn holding(records: &str) -> Option<Self> {
        let probe = "import importlib.util as u; assert u.find_spec('oai_repo')";
        if run(Command::new("python3").args(["-c", probe])).is_err() {
            installed::skip("oai-repo", "pip install oai-repo");
            return None;
        }
        let process = Process::start("oai", |folder, port| {
            fs::write(folder.join("oai.py"), include_str!("oai.py"))?;
            fs::write(folder.join("records.tsv"), records)?;
            let mut command = Command::new("python3");
            command.args(["oai.py", &port.to_string()]);
            Ok(Launch::new(command, "listening"))
        });
        Some(Self { process })
    }

    /// The `oai+http://` URL.
    pub fn url(&self) -> String {
        format!("oai+http://127.0.0.1:{}/oai", self.process.port)
    }

    /// Sets the records: lines of an identifier, a datestamp, a set, a title and a subject, between tabs.
    pub fn replace(&self, records: &str) {
        let [draft, path] = ["draft", "records.tsv"].map(|name| self.process.folder().join(name));
        fs::write(&draft, records).and_then(|()| fs::rename(draft, path)).expect(WRITABLE);
    }

    /// Keeps every page after a list's first waiting, or lets them go.
    pub fn hold_later_pages(&self, hold: bool) {
        let path = self.process.folder().join("hold");
        if hold { fs::write(path, "") } else { fs::remove_file(path) }.expect(WRITABLE);
    }

    /// The query string of each request so far, decoded.
    pub fn requests(&self) -> Vec<String> {
        let log = fs::read_to_string(self.process.folder().join("requests.log"));
        log.unwrap_or_default().lines().map(str::to_owned).collect()
    }
}
