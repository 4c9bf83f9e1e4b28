//! BaseX.

use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use crate::process::{Launch, Process, run};
use crate::{fresh_name, installed, random_password};

/// A BaseX server that speaks its client protocol.
#[derive(Debug)]
pub struct BaseX {
    process: Process,
    password: String,
}

impl BaseX {
    /// The server that all tests of this process share.
    pub fn shared() -> Option<&'static Self> {
        static SHARED: OnceLock<BaseX> = OnceLock::new();
        let program = installed::find("basexserver", Vec::new(), "apt-get install basex")?;
        Some(SHARED.get_or_init(|| {
            let password = random_password();
            let process = Process::start("basex", |folder, port| {
                let mut command = Command::new(&program);
                command.args(["-n127.0.0.1", &format!("-p{port}"), "-z"]);
                command.arg(format!("-cALTER PASSWORD admin {password}"));
                configured(&mut command, folder);
                Ok(Launch::new(command, "Server was started"))
            });
            Self { process, password }
        }))
    }

    /// The port on `127.0.0.1`.
    pub fn port(&self) -> u16 {
        self.process.port
    }

    /// The password of the user `admin`.
    pub fn password(&self) -> &str {
        &self.password
    }

    /// Makes a new database of the XML files at `path`, with all their white space, and gives its URL.
    pub fn database_of(&self, path: &Path) -> String {
        let (name, port, password) = (fresh_name(), self.port(), self.password());
        let mut client = Command::new("basexclient");
        client.args(["-n127.0.0.1", &format!("-p{port}"), "-Uadmin", &format!("-P{password}")]);
        client.args(["-cSET CHOP false", &format!("-cCREATE DB {name} {}", path.display())]);
        run(configured(&mut client, self.process.folder())).expect("BaseX reads the files");
        format!("basex://admin:{password}@127.0.0.1:{port}/{name}")
    }
}

fn configured<'a>(command: &'a mut Command, home: &Path) -> &'a mut Command {
    let quick_start = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx512m";
    command.env("JAVA_TOOL_OPTIONS", format!("-Dorg.basex.path={}/ {quick_start}", home.display()))
}
