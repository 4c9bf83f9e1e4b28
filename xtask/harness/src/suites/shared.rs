//! The folder of archives, which are unpacked under the target folder and never enter the project.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::qel;

pub(crate) struct Shared {
    dir: PathBuf,
    unpacked: PathBuf,
}

impl Shared {
    pub(crate) fn open(dir: &Path) -> Result<Self> {
        ensure!(dir.join("suites").is_dir(), "{} has no `suites` folder", dir.display());
        let unpacked = qel::target_dir()?.join("suites");
        if unpacked.exists() {
            fs::remove_dir_all(&unpacked)?;
        }
        fs::create_dir_all(&unpacked)?;
        Ok(Self { dir: dir.canonicalize()?, unpacked })
    }

    /// A file that needs no unpacking, such as `lubm/rules.qel`.
    pub(crate) fn path(&self, relative: &str) -> PathBuf {
        self.dir.join(relative)
    }

    /// The text of the paper that holds `phrase`.
    pub(crate) fn paper(&self, phrase: &str) -> Result<String> {
        for entry in fs::read_dir(self.path("papers"))? {
            let text = fs::read_to_string(entry?.path())?;
            if text.contains(phrase) {
                return Ok(text);
            }
        }
        bail!("no paper holds `{phrase}`")
    }

    /// The folder that `suites/NAME.tar.xz` unpacks to.
    pub(crate) fn archive(&self, name: &str) -> Result<PathBuf> {
        let folder = self.unpacked.join(name);
        if !folder.exists() {
            let archive = self.path(&format!("suites/{name}.tar.xz"));
            qel::output(Command::new("tar").arg("-xf").arg(archive).arg("-C").arg(&self.unpacked))?;
        }
        Ok(folder)
    }

    /// The file that `relative`, such as `lubm/lubm-1.nt.xz`, decompresses to.
    pub(crate) fn decompressed(&self, relative: &str) -> Result<PathBuf> {
        let archive = self.path(relative);
        let file = self.unpacked.join(archive.file_stem().context("the archive has no name")?);
        if !file.exists() {
            qel::output(Command::new("xz").arg("-dc").arg(archive).stdout(File::create(&file)?))?;
        }
        Ok(file)
    }
}
