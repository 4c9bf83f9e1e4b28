//! BaseX.

use std::process::Command;
use std::sync::OnceLock;

use crate::process::{Launch, Process};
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
                let home = format!("-Dorg.basex.path={}/", folder.display());
                let quick_start = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx512m";
                command.env("JAVA_TOOL_OPTIONS", format!("{home} {quick_start}"));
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

    /// A name that no database has yet.
    pub fn fresh_database_name(&self) -> String {
        fresh_name()
    }
}
