//! `qel serve`.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

/// A `qel serve` process that is ready. Dropping it kills it with `SIGKILL`.
#[derive(Debug)]
pub struct Qel {
    child: Child,
    /// The lines before `ready`, each a key and a value.
    announced: Vec<(String, String)>,
    log: NamedTempFile,
}

impl Qel {
    /// Runs `command`, a whole `qel serve` command line, and waits until it says `ready`.
    ///
    /// # Errors
    /// When it ends before that. The error holds its log.
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let log = NamedTempFile::new()?;
        let errors = File::options().append(true).open(&log)?;
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors).spawn()?;
        let output = child.stdout.take().map(BufReader::new);
        let mut qel = Self { child, announced: Vec::new(), log };
        for line in output.into_iter().flat_map(BufRead::lines) {
            let line = line?;
            let Some((key, value)) = line.split_once(' ') else { return Ok(qel) };
            qel.announced.push((key.to_owned(), value.to_owned()));
        }
        Err(io::Error::other(format!("{command:?} never got ready, and said:\n{}", qel.log())))
    }

    /// The first value that it announced under `key`, such as `id` or `listen`.
    ///
    /// # Panics
    /// If it announced none.
    pub fn announced(&self, key: &str) -> &str {
        let found = self.announced.iter().find(|(announced, _)| announced == key);
        found.map_or_else(|| panic!("no `{key}` in {:?}", self.announced), |(_, value)| value)
    }

    /// The multiaddress to join it at.
    pub fn address(&self) -> &str {
        self.announced("listen")
    }

    /// What it has written to standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends `SIGHUP`, and waits until it has logged how the reload went.
    ///
    /// # Errors
    /// When it could not reload, or has not within a minute. The error holds its log.
    pub fn reload(&self) -> io::Result<()> {
        let (logged, started) = (self.log().len(), Instant::now());
        kill(Pid::from_raw(self.pid().cast_signed()), Signal::SIGHUP)?;
        loop {
            let news = self.log().split_off(logged);
            if news.contains("reloaded the configuration") {
                return Ok(());
            } else if news.contains("could not reload") || started.elapsed().as_secs() > 60 {
                return Err(io::Error::other(news));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Sends `SIGTERM`, and waits for it to end.
    ///
    /// # Errors
    /// When it has been stopped before.
    pub fn stop(&mut self) -> io::Result<ExitStatus> {
        if self.child.try_wait()?.is_some() {
            return Err(io::Error::other(format!(
                "it has ended already, and said:\n{}",
                self.log()
            )));
        }
        kill(Pid::from_raw(self.pid().cast_signed()), Signal::SIGTERM)?;
        self.child.wait()
    }
}

impl Drop for Qel {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
