//! A server process that cannot outlive this one.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Runs a server until standard input closes, which the kernel sees to however the tests end.
const SUPERVISOR: &str = r#"
folder=$1 signal=$2; shift 2
exec 3<&0
"$@" </dev/null 3<&- & server=$!
(read -r _ <&3; kill -s "$signal" "$server") & watcher=$!
wait "$server"
kill "$watcher" 2>/dev/null
rm -rf "$folder"
"#;

/// Generous, because the machine may be busy compiling.
const STARTUP_LIMIT: Duration = Duration::from_secs(240);

/// How to run a server.
pub(crate) struct Launch {
    /// The program, which must not fork into the background, and its arguments.
    pub(crate) command: Command,
    /// The user and group to run it as, if not this process's.
    pub(crate) owner: Option<(u32, u32)>,
    /// The signal that ends it at once.
    pub(crate) signal: &'static str,
    /// What it prints once it listens.
    pub(crate) ready: &'static str,
}

impl Launch {
    pub(crate) fn new(command: Command, ready: &'static str) -> Self {
        Self { command, owner: None, signal: "KILL", ready }
    }
}

#[derive(Debug)]
pub(crate) struct Process {
    supervisor: Child,
    folder: TempDir,
    pub(crate) port: u16,
}

impl Process {
    /// Starts what `prepare` sets up in a new folder for a free port.
    pub(crate) fn start(name: &str, prepare: impl Fn(&Path, u16) -> io::Result<Launch>) -> Self {
        // Another process may take the port before the server does.
        let attempt = || Self::try_start(name, &prepare);
        (attempt().or_else(|_| attempt()).or_else(|_| attempt()))
            .unwrap_or_else(|error| panic!("cannot start {name}: {error}"))
    }

    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    fn try_start(
        name: &str,
        prepare: &impl Fn(&Path, u16) -> io::Result<Launch>,
    ) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix(&format!("qel-{name}-")).tempdir()?;
        let port = free_port()?;
        let Launch { command, owner, signal, ready } = prepare(folder.path(), port)?;
        let log_path = folder.path().join("output.log");
        let output = File::create(&log_path)?;
        let log = File::open(&log_path)?;

        let mut supervisor = Command::new("sh");
        supervisor.args(["-c", SUPERVISOR, "sh"]).arg(folder.path()).arg(signal);
        supervisor.arg(command.get_program()).args(command.get_args());
        supervisor.envs(command.get_envs().filter_map(|(key, value)| Some((key, value?))));
        supervisor.stdin(Stdio::piped()).stdout(output.try_clone()?).stderr(output);
        // In a group of its own, so that Ctrl-C leaves it to clean up.
        supervisor.current_dir(folder.path()).process_group(0);
        run_as(&mut supervisor, owner);

        let mut process = Self { supervisor: supervisor.spawn()?, folder, port };
        process.wait_for(ready, log)?;
        Ok(process)
    }

    fn wait_for(&mut self, ready: &str, mut log: File) -> io::Result<()> {
        let deadline = Instant::now() + STARTUP_LIMIT;
        loop {
            let failed = self.supervisor.try_wait()?.is_some() || Instant::now() > deadline;
            let mut output = Vec::new();
            log.rewind()?;
            log.read_to_end(&mut output)?;
            let output = String::from_utf8_lossy(&output);
            if failed {
                return Err(io::Error::other(format!("it never got ready, and said:\n{output}")));
            }
            if output.contains(ready) {
                return Ok(());
            }
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Waiting closes the supervisor's standard input first.
        self.supervisor.wait().ok();
    }
}

/// A port on loopback that is free now.
///
/// # Errors
/// When there is none.
pub fn free_port() -> io::Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

/// Gives `folder` and its files to `owner`, and keeps everyone else out.
pub(crate) fn hand_over(folder: &Path, owner: Option<(u32, u32)>) -> io::Result<()> {
    use std::os::unix::fs::{PermissionsExt, chown};
    std::fs::set_permissions(folder, std::fs::Permissions::from_mode(0o700))?;
    let (user, group) = owner.unzip();
    folder.read_dir()?.try_for_each(|file| chown(file?.path(), user, group))?;
    chown(folder, user, group)
}

pub(crate) fn run_as(command: &mut Command, owner: Option<(u32, u32)>) -> &mut Command {
    if let Some((user, group)) = owner {
        command.uid(user).gid(group);
    }
    command
}

/// Runs `command` to its end, and returns what it printed.
pub(crate) fn run(command: &mut Command) -> io::Result<String> {
    let output = command.output()?;
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    if output.status.success() {
        Ok(out.into_owned())
    } else {
        Err(io::Error::other(format!("{} failed: {out}{err}", command.get_program().display())))
    }
}
