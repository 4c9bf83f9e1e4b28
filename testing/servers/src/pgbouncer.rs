//! PgBouncer.

use std::fs;
use std::process::Command;

use crate::postgres::unprivileged_owner;
use crate::process::{Launch, Process, hand_over};
use crate::{Postgres, installed};

/// PgBouncer in transaction mode, in front of a [`Postgres`].
///
/// It has one connection to each database, so each client gets what the last one has left on it.
#[derive(Debug)]
pub struct PgBouncer {
    process: Process,
    server_port: u16,
}

impl PgBouncer {
    /// Starts one of its own.
    pub fn start(server: &Postgres) -> Option<Self> {
        let program =
            installed::find("pgbouncer", vec!["/usr/sbin".into()], "apt-get install pgbouncer")?;
        let server_port = server.port();
        let process = Process::start("pgbouncer", |folder, port| {
            let settings = format!(
                "[databases]\n* = host=127.0.0.1 port={server_port}\n\
                 [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
                 auth_type = plain\nauth_file = users.txt\n\
                 pool_mode = transaction\ndefault_pool_size = 1\nquery_wait_timeout = 60\n"
            );
            fs::write(folder.join("pgbouncer.ini"), settings)?;
            fs::write(folder.join("users.txt"), format!("\"qel\" \"{}\"\n", server.password()))?;
            let owner = unprivileged_owner()?;
            hand_over(folder, owner)?;
            let mut command = Command::new(&program);
            command.arg("pgbouncer.ini");
            Ok(Launch { owner, ..Launch::new(command, "process up") })
        });
        Some(Self { process, server_port })
    }

    /// The URL that leads to the database at the server's `url` through PgBouncer.
    pub fn url(&self, url: &str) -> String {
        url.replace(&format!(":{}/", self.server_port), &format!(":{}/", self.process.port))
    }
}
