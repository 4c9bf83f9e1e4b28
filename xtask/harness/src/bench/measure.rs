//! Timing, and the peak memory of a process.

use std::fmt;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::qel;

/// What a whole process took.
#[derive(Clone, Copy)]
pub(super) struct Cost {
    pub(super) time: Duration,
    pub(super) megabytes: f64,
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2?}, {:.0} MB", self.time, self.megabytes)
    }
}

/// Runs `command` under GNU `time`, with its output going to a file or nowhere.
pub(super) fn process(command: &Command, output: Option<&Path>) -> Result<Cost> {
    let report = tempfile::NamedTempFile::new()?;
    let mut timed =
        wrapped(Command::new("time").args(["--format=%M", "--output"]).arg(report.path()), command);
    timed.stdout(output.map(File::create).transpose()?.map_or_else(Stdio::null, Stdio::from));
    let (_, time) = time(|| qel::output(&mut timed))?;
    let kibibytes: f64 = fs::read_to_string(report.path())?.trim().parse()?;
    Ok(Cost { time, megabytes: kibibytes * 1024.0 / 1e6 })
}

/// The run of median time among three.
pub(super) fn process_thrice(command: &Command, output: Option<&Path>) -> Result<Cost> {
    Ok(median((0..3).map(|_| process(command, output)).collect::<Result<_>>()?))
}

/// The run of median time. There must be one.
pub(super) fn median(mut costs: Vec<Cost>) -> Cost {
    costs.sort_by_key(|cost| cost.time);
    costs[costs.len() / 2]
}

/// `wrapper`, followed by `command` with its arguments and environment.
pub(super) fn wrapped(wrapper: &Command, command: &Command) -> Command {
    let mut whole = Command::new(wrapper.get_program());
    whole.args(wrapper.get_args()).arg(command.get_program()).args(command.get_args());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => whole.env(name, value),
            None => whole.env_remove(name),
        };
    }
    whole
}

pub(super) fn time<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, Duration)> {
    let started = Instant::now();
    Ok((work()?, started.elapsed()))
}

/// The time that `share` of `times` stay within.
pub(super) fn quantile(times: &mut [Duration], share: f64) -> Duration {
    times.sort_unstable();
    times.get((times.len() as f64 * share) as usize).copied().unwrap_or_default()
}

pub(super) fn geometric_mean(ratios: &[f64]) -> f64 {
    ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64)
}

/// The most memory that a running process has held. Linux only.
pub(super) fn peak_megabytes(pid: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.context("the peak is not told")?.trim().parse::<f64>()? * 1024.0 / 1e6)
}

pub(super) fn lines(path: &Path) -> Result<impl Iterator<Item = std::io::Result<String>> + use<>> {
    Ok(BufReader::new(File::open(path)?).lines())
}
