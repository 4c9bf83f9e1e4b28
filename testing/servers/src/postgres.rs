//! PostgreSQL.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{fs, io};

use nix::unistd::{Uid, User};

use crate::process::{Launch, Process, hand_over, run, run_as};
use crate::{fresh_name, installed, random_password};

const SETTINGS: [&str; 10] = [
    "listen_addresses=127.0.0.1",
    "fsync=off",
    "synchronous_commit=off",
    "full_page_writes=off",
    "wal_level=minimal",
    "max_wal_senders=0",
    "lc_messages=C",
    "ssl=on",
    "ssl_cert_file=../server.crt",
    "ssl_key_file=../server.key",
];

/// A PostgreSQL server that asks for a password, and takes connections with or without TLS.
///
/// Where it is built with ICU it sorts text as English does, like most real servers.
#[derive(Debug)]
pub struct Postgres {
    process: Process,
    programs: PathBuf,
    password: String,
}

impl Postgres {
    /// The server that all tests of this process share.
    pub fn shared() -> Option<&'static Self> {
        static SHARED: OnceLock<Postgres> = OnceLock::new();
        let programs = programs()?;
        Some(SHARED.get_or_init(|| Self::start(programs, false)))
    }

    /// A server of its own, to [`reconfigure`](Self::reconfigure).
    pub fn private() -> Option<Self> {
        Some(Self::start(programs()?, false))
    }

    /// A server of its own, whose writes fail as on a full disk once a table or an index has 1 MiB.
    pub fn cramped() -> Option<Self> {
        Some(Self::start(programs()?, true))
    }

    /// Creates an empty database, and returns its `postgres://` URL with the password.
    pub fn fresh_database(&self) -> String {
        let name = fresh_name();
        self.sql(&self.url("postgres"), &format!("CREATE DATABASE {name} STRATEGY FILE_COPY"));
        self.url(&name)
    }

    /// Runs `statements` in the database at `url`, and returns the rows with `|` between cells.
    pub fn sql(&self, url: &str, statements: &str) -> String {
        self.psql(url, statements).unwrap_or_else(|error| panic!("{error}"))
    }

    /// Whether libpq can log in with `url`.
    pub fn accepts(&self, url: &str) -> bool {
        self.psql(url, "SELECT").is_ok()
    }

    /// The URL that leads to the database at `url` through the server's Unix socket.
    pub fn socket_url(&self, url: &str) -> String {
        let (folder, port) = (self.process.folder().display(), self.process.port);
        format!("{}?host={folder}&port={port}", url.replace(&format!("127.0.0.1:{port}"), ""))
    }

    /// Writes `files` such as `server.crt` and `data/pg_hba.conf`, and waits until the server has read them.
    pub fn reconfigure(&self, files: &[(&str, &str)]) {
        for (name, text) in files {
            let written = fs::write(self.process.folder().join(name), text);
            written.unwrap_or_else(|error| panic!("cannot write {name}: {error}"));
        }
        let url = self.socket_url(&self.url("postgres"));
        let before = self.sql(&url, "SELECT pg_conf_load_time()");
        self.sql(&url, "SELECT pg_reload_conf()");
        while self.sql(&url, "SELECT pg_conf_load_time()") == before {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }

    /// The PEM file of the authority that signed the server's certificate for `localhost` and `127.0.0.1`.
    pub fn root_certificate(&self) -> PathBuf {
        self.process.folder().join("root.crt")
    }

    /// The password of the user `qel`.
    pub fn password(&self) -> &str {
        &self.password
    }

    pub(crate) fn port(&self) -> u16 {
        self.process.port
    }

    fn psql(&self, url: &str, statements: &str) -> io::Result<String> {
        let mut psql = Command::new(self.programs.join("psql"));
        psql.args(["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--command"]);
        run(psql.args([statements, url]))
    }

    fn url(&self, database: &str) -> String {
        format!("postgres://qel:{}@127.0.0.1:{}/{database}", self.password, self.process.port)
    }

    fn start(programs: PathBuf, is_cramped: bool) -> Self {
        let password = random_password();
        let process = Process::start("postgres", |folder, port| {
            let owner = unprivileged_owner()?;
            make_certificates(folder)?;
            fs::write(folder.join("password"), &password)?;
            hand_over(folder, owner)?;
            let initdb = |collation: &[&str]| {
                let mut initdb = Command::new(programs.join("initdb"));
                initdb.args(["--pgdata=data", "--username=qel", "--pwfile=password", "--no-sync"]);
                initdb.args(["--auth=password", "--encoding=UTF8", "--locale=C"]).args(collation);
                initdb.args(is_cramped.then_some("--wal-segsize=1"));
                run(run_as(initdb.current_dir(folder), owner))
            };
            initdb(&["--locale-provider=icu", "--icu-locale=en"]).or_else(|_| initdb(&[]))?;

            let mut command = Command::new("sh");
            let limit = if is_cramped { "ulimit -f 2048;" } else { "" };
            command.args(["-c", &format!(r#"{limit} exec "$0" "$@""#)]);
            command.arg(programs.join("postgres"));
            command.args(["-D", "data", "-p", &port.to_string(), "-k"]).arg(folder);
            command.args(SETTINGS.into_iter().flat_map(|setting| ["-c", setting]));
            Ok(Launch { command, owner, signal: "QUIT", ready: "ready to accept connections" })
        });
        Self { process, programs, password }
    }
}

fn programs() -> Option<PathBuf> {
    let initdb = installed::find("initdb", debian_folders(), "apt-get install postgresql")?;
    Some(initdb.canonicalize().ok()?.parent()?.to_owned())
}

/// Debian keeps each version's programs off `PATH`. The newest comes first.
fn debian_folders() -> Vec<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut folders: Vec<_> = versions.map(|version| version.path().join("bin")).collect();
    folders.sort_by(|a, b| b.cmp(a));
    folders
}

/// PostgreSQL refuses to run as root.
pub(crate) fn unprivileged_owner() -> io::Result<Option<(u32, u32)>> {
    if !Uid::effective().is_root() {
        return Ok(None);
    }
    let user = User::from_name("nobody")?.ok_or_else(|| io::Error::other("no user `nobody`"))?;
    Ok(Some((user.uid.as_raw(), user.gid.as_raw())))
}

/// Writes `root.crt`, and `server.crt` with `server.key` for `localhost` and `127.0.0.1`.
pub(crate) fn make_certificates(folder: &Path) -> io::Result<()> {
    let request = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
    let root = "-subj /CN=qel-test-root -keyout root.key -out root.crt";
    let server = "-subj /CN=localhost -keyout server.key -out server.crt -CA root.crt -CAkey root.key \
                  -addext basicConstraints=critical,CA:FALSE \
                  -addext subjectAltName=DNS:localhost,IP:127.0.0.1";
    for subject in [root, server] {
        let arguments = request.split_whitespace().chain(subject.split_whitespace());
        run(Command::new("openssl").args(arguments).current_dir(folder))?;
    }
    Ok(())
}
