//! Virtuoso.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU16, Ordering};
use std::{fs, io};

use crate::process::{Launch, Process, free_port, run};
use crate::{fresh_name, installed, random_password};

/// A Virtuoso server whose SPARQL endpoint takes updates from anyone on this machine.
#[derive(Debug)]
pub struct Virtuoso {
    process: Process,
    sql_port: u16,
    password: String,
}

impl Virtuoso {
    /// Where it cuts an answer short.
    pub const ROW_LIMIT: usize = 10_000;

    /// The server that all tests of this process share.
    pub fn shared() -> Option<&'static Self> {
        static SHARED: OnceLock<Virtuoso> = OnceLock::new();
        let program = program()?;
        Some(SHARED.get_or_init(|| Self::start(&program, Self::ROW_LIMIT, 20_000)))
    }

    /// A server for benchmarks, with 2.7 GB of buffers and no row limit to speak of.
    pub fn for_benchmarks() -> Option<Self> {
        Some(Self::start(&program()?, 10_000_000, 340_000))
    }

    /// The `http://` URL for queries and updates. Its default graph is the union of all graphs.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/sparql", self.process.port)
    }

    /// The IRI of a graph that nothing has used yet.
    pub fn fresh_graph(&self) -> String {
        format!("http://example.org/graphs/{}", fresh_name())
    }

    /// Loads an N-Triples or Turtle file into a fresh graph, and returns the graph's IRI.
    pub fn load(&self, file: &Path) -> io::Result<String> {
        let (graph, copy) = (self.fresh_graph(), fresh_name());
        fs::copy(file, self.process.folder().join(&copy))?;
        self.sql(
            &self.password,
            &format!("DB.DBA.TTLP_MT(file_open('{copy}'), '', '{graph}', 0);"),
        )?;
        Ok(graph)
    }

    /// Stops the queries that run now.
    pub fn cancel_queries(&self) -> io::Result<()> {
        self.sql(&self.password, "txn_killall(6);")
    }

    fn sql(&self, password: &str, statements: &str) -> io::Result<()> {
        let address = format!("127.0.0.1:{}", self.sql_port);
        let arguments = [&address, "dba", password, "ERRORS=STDOUT", &format!("EXEC={statements}")];
        let output = run(Command::new("isql-vt").args(arguments))?;
        if output.contains("*** Error") { Err(io::Error::other(output)) } else { Ok(()) }
    }

    fn start(program: &Path, row_limit: usize, buffers: usize) -> Self {
        let sql_port = AtomicU16::default();
        let process = Process::start("virtuoso", |folder, http_port| {
            let port = free_port()?;
            sql_port.store(port, Ordering::Relaxed);
            fs::write(
                folder.join("virtuoso.ini"),
                configuration(port, http_port, row_limit, buffers),
            )?;
            let mut command = Command::new(program);
            command.args(["+foreground", "+configfile", "virtuoso.ini"]);
            Ok(Launch::new(command, "Server online at"))
        });
        let server = Self { process, sql_port: sql_port.into_inner(), password: random_password() };
        let setup = format!(
            "GRANT SPARQL_UPDATE TO \"SPARQL\"; DB.DBA.RDF_DEFAULT_USER_PERMS_SET('nobody', 7); \
             user_set_password('dba', '{}');",
            server.password
        );
        // A new database has this password.
        server.sql("dba", &setup).unwrap_or_else(|error| panic!("cannot set up Virtuoso: {error}"));
        server
    }
}

fn program() -> Option<PathBuf> {
    installed::find("virtuoso-t", Vec::new(), "apt-get install virtuoso-opensource-7-bin")
}

fn configuration(sql_port: u16, http_port: u16, row_limit: usize, buffers: usize) -> String {
    let dirty_buffers = buffers / 4 * 3;
    format!(
        "[Database]
DatabaseFile = virtuoso.db
TransactionFile = virtuoso.trx
ErrorLogFile = virtuoso.log
TempStorage = TempDatabase
[TempDatabase]
DatabaseFile = temp.db
TransactionFile = temp.trx
[Parameters]
ServerPort = 127.0.0.1:{sql_port}
DisableUnixSocket = 1
CaseMode = 2
CheckpointInterval = 0
CheckpointSyncMode = 0
DirsAllowed = .
NumberOfBuffers = {buffers}
MaxDirtyBuffers = {dirty_buffers}
[HTTPServer]
ServerPort = 127.0.0.1:{http_port}
ServerRoot = .
ServerThreads = 20
MaxKeepAlives = 20
[SPARQL]
ResultSetMaxRows = {row_limit}
"
    )
}
