//! Tinyproxy, a web proxy.

use std::fs;
use std::process::Command;

use crate::installed::find;
use crate::process::{Launch, Process};

/// A proxy on loopback that wants a password, and tunnels to any port.
#[derive(Debug)]
pub struct Tinyproxy {
    process: Process,
    password: String,
}

impl Tinyproxy {
    /// Starts one, or gives `None` if it is not installed.
    pub fn start() -> Option<Self> {
        let program = find("tinyproxy", Vec::new(), "apt-get install tinyproxy-bin")?;
        let password = crate::random_password();
        let process = Process::start("tinyproxy", |folder, port| {
            let config =
                format!("Listen 127.0.0.1\nPort {port}\nBasicAuth qel {password}\nLogLevel Info\n");
            fs::write(folder.join("tinyproxy.conf"), config)?;
            let mut command = Command::new(&program);
            command.args(["-d", "-c", "tinyproxy.conf"]);
            Ok(Launch::new(command, "Accepting connections"))
        });
        Some(Self { process, password })
    }

    /// Its URL with the password, for `HTTPS_PROXY`.
    pub fn url(&self) -> String {
        format!("http://qel:{}@127.0.0.1:{}", self.password, self.process.port)
    }

    /// What it has logged, with a line for each tunnel.
    pub fn log(&self) -> String {
        fs::read_to_string(self.process.folder().join("output.log")).unwrap_or_default()
    }
}
