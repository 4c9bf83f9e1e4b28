//! MariaDB.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use crate::postgres::{make_certificates, unprivileged_owner};
use crate::process::{Launch, Process, hand_over, run, run_as};
use crate::{fresh_name, installed, random_password};

const REMEDY: &str = "apt-get install mariadb-server";

const SETTINGS: [&str; 10] = [
    "--bind-address=127.0.0.1",
    "--skip-name-resolve",
    "--character-set-server=utf8mb4",
    "--collation-server=utf8mb4_general_ci",
    "--innodb-log-file-size=16M",
    "--innodb-flush-log-at-trx-commit=0",
    "--innodb-file-per-table=0",
    "--debug-no-sync",
    // A test that goes wrong must not take the machine with it.
    "--max-session-mem-used=512M",
    "--max-statement-time=60",
];

/// A MariaDB server that asks for a password, and takes connections with or without TLS.
///
/// As on most real servers, its strings compare without regard to case, accents and trailing spaces.
#[derive(Debug)]
pub struct MariaDb {
    process: Process,
    client: PathBuf,
    password: String,
}

impl MariaDb {
    /// The server that all tests of this process share.
    pub fn shared() -> Option<&'static Self> {
        static SHARED: OnceLock<MariaDb> = OnceLock::new();
        let find = |program| installed::find(program, vec!["/usr/sbin".into()], REMEDY);
        let programs = [find("mariadbd")?, find("mariadb-install-db")?, find("mariadb")?];
        Some(SHARED.get_or_init(|| Self::start(programs)))
    }

    /// Creates an empty database, and returns its `mysql://` URL with the password.
    pub fn fresh_database(&self) -> String {
        let name = fresh_name();
        self.sql("mysql", &format!("CREATE DATABASE {name}"));
        format!("mysql://qel:{}@127.0.0.1:{}/{name}", self.password, self.process.port)
    }

    /// Runs `statements` in the database at `url`, and returns the rows with `|` between cells.
    pub fn sql(&self, url: &str, statements: &str) -> String {
        let outcome = tempfile::NamedTempFile::new().and_then(|script| {
            fs::write(&script, statements)?;
            let mut client = Command::new(&self.client);
            client.args(["--no-defaults", "--user=qel", "--default-character-set=utf8mb4"]);
            client.args(["--batch", "--binary-mode", "--skip-column-names", "--socket"]);
            client.arg(self.socket()).args(url.rsplit('/').next());
            run(client.env("MYSQL_PWD", &self.password).stdin(script.reopen()?))
        });
        outcome.unwrap_or_else(|error| panic!("{error}")).replace('\t', "|")
    }

    /// The server's Unix socket.
    pub fn socket(&self) -> PathBuf {
        self.process.folder().join("socket")
    }

    /// The PEM file of the authority that signed the server's certificate for `localhost` and `127.0.0.1`.
    pub fn root_certificate(&self) -> PathBuf {
        self.process.folder().join("root.crt")
    }

    /// The password of the user `qel`.
    pub fn password(&self) -> &str {
        &self.password
    }

    fn start([server, installer, client]: [PathBuf; 3]) -> Self {
        let password = random_password();
        let process = Process::start("mariadb", |folder, port| {
            make_certificates(folder)?;
            let accounts = format!(
                "DELETE FROM mysql.global_priv WHERE user = '';\nFLUSH PRIVILEGES;\n\
                 GRANT ALL ON *.* TO qel IDENTIFIED BY '{password}' WITH GRANT OPTION;\n"
            );
            fs::write(folder.join("accounts.sql"), accounts)?;
            let owner = unprivileged_owner()?;
            hand_over(folder, owner)?;
            let path = |option: &str, file| format!("--{option}={}", folder.join(file).display());

            let mut install = Command::new(&installer);
            install.args(["--no-defaults", &path("datadir", "data"), "--skip-test-db"]);
            run(run_as(install.args(SETTINGS).current_dir(folder), owner))?;

            let mut command = Command::new(&server);
            command.args(["--no-defaults", &format!("--port={port}")]).args(SETTINGS).args([
                path("datadir", "data"),
                path("socket", "socket"),
                path("init-file", "accounts.sql"),
                path("ssl-cert", "server.crt"),
                path("ssl-key", "server.key"),
            ]);
            Ok(Launch { owner, ..Launch::new(command, "ready for connections") })
        });
        Self { process, client, password }
    }
}
