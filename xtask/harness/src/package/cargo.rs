//! Cargo, in a target folder that all the steps share.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use toml::Table;

use crate::qel;

pub(super) struct Cargo {
    /// The checkout.
    pub(super) root: PathBuf,
    /// The crates that are published.
    pub(super) packages: Vec<Package>,
    target: PathBuf,
    /// The workspace's profiles. Packages lose them, and would compile the dependencies again.
    profiles: PathBuf,
}

#[derive(Deserialize)]
pub(super) struct Package {
    pub(super) name: String,
    pub(super) features: BTreeMap<String, Vec<String>>,
    version: String,
    publish: Option<Vec<String>>,
}

impl Cargo {
    pub(super) fn new() -> Result<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize()?;
        let target = qel::target_dir()?.join("packaging");
        let profiles = target.join("profiles.toml");
        let mut manifest: Table = fs::read_to_string(root.join("Cargo.toml"))?.parse()?;
        manifest.retain(|key, _| key == "profile");
        fs::create_dir_all(&target)?;
        fs::write(&profiles, manifest.to_string())?;

        let mut cargo = Self { root, packages: Vec::new(), target, profiles };
        run(cargo.command("fetch").args(["--quiet", "--locked"]))?;
        let listed =
            qel::output(cargo.command("metadata").args(["--no-deps", "--format-version=1"]));
        let mut metadata: serde_json::Value = serde_json::from_str(&listed?)?;
        cargo.packages = serde_json::from_value(metadata["packages"].take())?;
        cargo.packages.retain(|package| package.publish.is_none());
        Ok(cargo)
    }

    pub(super) fn command(&self, subcommand: &str) -> Command {
        let mut cargo = qel::cargo();
        cargo.current_dir(&self.root).arg(subcommand).arg("--config").arg(&self.profiles);
        cargo.env("CARGO_TARGET_DIR", &self.target).env("CARGO_INCREMENTAL", "0");
        cargo
    }

    /// Packages the crates as they are in the checkout, committed or not.
    pub(super) fn package(&self) -> Command {
        let mut cargo = self.command("package");
        cargo.args(["--workspace", "--locked", "--allow-dirty"]);
        cargo
    }

    /// The file that [`package`](Self::package) makes.
    pub(super) fn archive(&self, package: &Package) -> PathBuf {
        self.target.join(format!("package/{}.crate", package.folder()))
    }

    /// Cargo takes a version of a package never to change, and would verify against the last run's.
    pub(super) fn forget_packages(&self) -> Result<()> {
        let home = env::var_os("CARGO_HOME").map(PathBuf::from);
        let home = home.or_else(|| Some(env::home_dir()?.join(".cargo"))).context("no home")?;
        // The name of a registry's folder starts with its host, and a local registry has none.
        let local = starting_with(&home.join("registry/src"), "-");
        let unpacked = local.flat_map(|registry| {
            self.packages.iter().map(move |package| registry.join(package.folder()))
        });
        let built = starting_with(&self.target.join("debug/.fingerprint"), "qel-");
        for folder in unpacked.filter(|folder| folder.exists()).chain(built) {
            fs::remove_dir_all(folder)?;
        }
        Ok(())
    }
}

impl Package {
    /// The folder that its archive unpacks to.
    pub(super) fn folder(&self) -> String {
        format!("{}-{}", self.name, self.version)
    }
}

/// Runs `command` in view of the user. It must succeed.
pub(super) fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(status.success(), "{command:?} failed ({status})");
    Ok(())
}

fn starting_with(folder: &Path, start: &'static str) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(move |entry| entry.file_name().to_string_lossy().starts_with(start))
        .map(|entry| entry.path())
}
