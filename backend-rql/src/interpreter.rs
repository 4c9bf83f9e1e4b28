//! Runs the interpreter command: once for each query, without a shell.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use qel_backend::{Error, ErrorKind, Result};
use tempfile::TempDir;
use tokio::process::{Child, Command};
use tokio::sync::Semaphore;

const QUERY: &str = "{query}";
const QUERY_FILE: &str = "{query-file}";
const RESULT_FILE: &str = "{result-file}";

#[derive(Debug)]
pub(crate) struct Interpreter {
    program: PathBuf,
    args: Vec<String>,
    working_dir: PathBuf,
    slots: Semaphore,
}

/// The files of one query, in a private folder that goes when this is dropped.
#[derive(Debug)]
pub(crate) struct Run(TempDir);

impl Interpreter {
    /// `words` are the program and its arguments. A path among them starts from `working_dir`.
    pub(crate) fn new(words: Vec<String>, working_dir: &Path, processes: usize) -> Result<Self> {
        let mut words = words.into_iter();
        let program = PathBuf::from(words.next().ok_or_else(|| {
            Error::config("the URL names no interpreter: write `rql:PROGRAM ARGUMENT...`")
        })?);
        let working_dir = std::path::absolute(Path::new(".").join(working_dir))
            .map_err(|cause| Error::caused_by(ErrorKind::Unavailable, &cause))?;
        let is_path = program.components().count() > 1;
        Ok(Self {
            program: if is_path { working_dir.join(program) } else { program },
            args: words.collect(),
            working_dir,
            slots: Semaphore::new(processes),
        })
    }

    /// Runs `query` to its end. Dropping the future kills the interpreter and what it started.
    pub(crate) async fn run(&self, query: &str) -> Result<Run> {
        let _slot = self.slots.acquire().await;
        let program = self.program.display();
        let failed = |kind, cause: io::Error| {
            Error::caused_by(kind, &cause).context(format!("cannot run `{program}`"))
        };
        let (run, mut command) = self.prepare(query).map_err(|it| failed(ErrorKind::Failed, it))?;
        let mut process =
            Process(command.spawn().map_err(|it| failed(ErrorKind::Unavailable, it))?);
        let status = process.0.wait().await.map_err(|it| failed(ErrorKind::Failed, it))?;
        let fault = match fs::metadata(run.result_file()) {
            _ if !status.success() => format!("failed ({status})"),
            Ok(file) if file.len() > 0 => return Ok(run),
            _ => "wrote no result".to_owned(),
        };
        let said = run.log_tail().ok().filter(|words| !words.is_empty());
        let said = said.map(|words| format!(": {words}")).unwrap_or_default();
        Err(Error::new(ErrorKind::Failed, format!("`{program}` {fault}{said}")))
    }

    fn prepare(&self, query: &str) -> io::Result<(Run, Command)> {
        let run = Run(tempfile::Builder::new().prefix("qel-rql-").tempdir()?);
        let (query_file, result_file) = (run.0.path().join("query.rql"), run.result_file());
        fs::write(&query_file, query)?;
        let values = [
            (QUERY, query.as_ref()),
            (QUERY_FILE, query_file.as_os_str()),
            (RESULT_FILE, result_file.as_os_str()),
        ];
        let fill = |arg: &String| {
            let filled = values.iter().find_map(|(placeholder, value)| {
                Some([arg.strip_suffix(placeholder)?.as_ref(), *value].into_iter().collect())
            });
            filled.unwrap_or_else(|| OsString::from(arg))
        };
        let has = |placeholder| self.args.iter().any(|arg| arg.ends_with(placeholder));
        let log = File::create(run.log_file())?;
        let takes_query = has(QUERY) || has(QUERY_FILE);
        let mut command = Command::new(&self.program);
        command
            .args(self.args.iter().map(fill))
            .current_dir(&self.working_dir)
            .stdin(if takes_query { Stdio::null() } else { File::open(&query_file)?.into() })
            .stdout(if has(RESULT_FILE) { log.try_clone()? } else { File::create(&result_file)? })
            .stderr(log)
            .kill_on_drop(true);
        #[cfg(unix)]
        command.process_group(0);
        Ok((run, command))
    }
}

impl Run {
    pub(crate) fn result_file(&self) -> PathBuf {
        self.0.path().join("result.xml")
    }

    fn log_file(&self) -> PathBuf {
        self.0.path().join("log")
    }

    /// The end of what the interpreter printed, on one line.
    fn log_tail(&self) -> io::Result<String> {
        const MAX_BYTES: u64 = 600;
        let mut log = File::open(self.log_file())?;
        log.seek(SeekFrom::Start(log.metadata()?.len().saturating_sub(MAX_BYTES)))?;
        let mut bytes = Vec::new();
        log.take(MAX_BYTES).read_to_end(&mut bytes)?;
        let text = String::from_utf8_lossy(&bytes).replace(char::is_control, " ");
        Ok(text.split_whitespace().collect::<Vec<_>>().join(" "))
    }
}

/// An interpreter is often a script around a JVM, so its whole process group is killed.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        // A child that was waited for has no id.
        #[cfg(unix)]
        if let Some(group) = self.0.id().and_then(|id| i32::try_from(id).ok()) {
            let group = nix::unistd::Pid::from_raw(group);
            // It fails only if the group has just ended.
            let _ = nix::sys::signal::killpg(group, nix::sys::signal::Signal::SIGKILL);
        }
    }
}
