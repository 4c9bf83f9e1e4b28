//! The index of large files under the state folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use qel_backend::Context;
use qel_backend_files::{Files, Options};

/// A file of over a mebibyte with `triples` triples.
fn write_data(folder: &Path, triples: usize) {
    let lines: String = (0..triples)
        .map(|number| format!("<x:{number}> <x:p> \"{}\" .\n", "text ".repeat(30_000)))
        .collect();
    fs::write(folder.join("data.nt"), lines).expect("a writable folder");
}

/// The statements found, whether the file was parsed for them, and the warnings.
async fn open(folder: &Path) -> (u64, bool, Vec<String>) {
    let mut options = Options::new([folder.join("data.nt")]);
    options.state_dir = Some(folder.to_owned());
    let parsed = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&parsed);
    let files = Files::open_with_progress(
        options,
        move |_| flag.store(true, Ordering::Relaxed),
        &Context::default(),
    )
    .await;
    let report = files.expect("a good file").report().clone();
    (report.statements, parsed.load(Ordering::Relaxed), report.warnings)
}

fn index(folder: &Path) -> PathBuf {
    fs::read_dir(folder.join("indexes"))
        .expect("a folder of indexes")
        .flatten()
        .next()
        .expect("an index")
        .path()
}

#[tokio::test]
async fn an_index_serves_until_the_file_changes() {
    let folder = tempfile::tempdir().unwrap();
    write_data(folder.path(), 8);
    assert_eq!(open(folder.path()).await, (8, true, vec![]));
    assert_eq!(open(folder.path()).await, (8, false, vec![]));
    write_data(folder.path(), 9);
    assert_eq!(open(folder.path()).await, (9, true, vec![]));
    assert_eq!(open(folder.path()).await, (9, false, vec![]));
}

#[tokio::test]
async fn a_damaged_or_newer_index_is_named_and_made_anew() {
    let folder = tempfile::tempdir().unwrap();
    write_data(folder.path(), 8);
    open(folder.path()).await;
    for (position, cause) in
        [(10, "its format is `qel-files 2`"), (30, "damaged"), (5000, "damaged")]
    {
        let mut bytes = fs::read(index(folder.path())).unwrap();
        bytes[position] ^= 3;
        fs::write(index(folder.path()), bytes).unwrap();
        let (statements, parsed, warnings) = open(folder.path()).await;
        assert!(statements == 8 && parsed && warnings[0].contains(cause), "{warnings:?}");
        assert_eq!(open(folder.path()).await, (8, false, vec![]));
    }
}

#[cfg(unix)]
#[tokio::test]
async fn an_edit_that_keeps_the_size_and_the_time_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.nt");
    write_data(folder.path(), 8);
    open(folder.path()).await;
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    fs::write(&path, fs::read_to_string(&path).unwrap().replacen("<x:0>", "#x:0>", 1)).unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_modified(modified).unwrap();
    assert_eq!(open(folder.path()).await, (7, true, vec![]));
}
