//! Folders, large files and threads.

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use qel_formats::rdf::{Error, Input, Progress, Reader};
use tempfile::TempDir;

use crate::rdf_formats::{gzip, read_all};

const LINES: usize = 10_000;

/// A file of several parts. Its lines have 512 bytes, so some start exactly where a part does.
fn large_file(edit: impl Fn(usize, String) -> String) -> (TempDir, Vec<Input>) {
    let line = |n| edit(n, format!("_:s <e:p> \"{n:0497}\" .\n"));
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("large.nt"), (1..=LINES).map(line).collect::<String>()).unwrap();
    let inputs = Input::find([folder.path()]).unwrap();
    (folder, inputs)
}

#[test]
fn a_folder_gives_its_rdf_files_once_and_says_what_it_passed_over() {
    let folder = tempfile::tempdir().unwrap();
    let files: [(&str, &[u8]); 9] = [
        ("b/deep.NT.gz", &gzip(b"<e:s> <e:p> <e:deep> .")),
        ("a.owl", b"@prefix x: <e:> . x:s x:p x:first ."),
        ("c.json", br#"{"@context": "b/context.jsonld", "@id": "e:s", "p": "json"}"#),
        ("b/context.jsonld", br#"{"@context": {"p": "e:p", "x": "other:"}}"#),
        ("package.json", br#"{"name": "tool"}"#),
        ("more.zip", b"PK"),
        ("README.md", b"# Data"),
        (".git/hidden.ttl", b"not Turtle"),
        ("._a.owl", b"\0\x05\x16\x07"),
    ];
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    let inputs = Input::find([folder.path(), &folder.path().join("b/../a.owl")]).unwrap();
    let (lines, report) = read_all(&Reader::new(), &inputs).unwrap();

    let objects: Vec<_> = lines.iter().map(|line| line.split(' ').nth(2).unwrap()).collect();
    assert_eq!(objects, ["\"json\"", "<e:deep>", "<e:first>"]);
    assert_eq!(report.prefixes["x"], "e:");
    let warnings = report.warnings.join("\n");
    assert!(warnings.contains("more.zip") && warnings.contains("package.json"), "{warnings}");
}

#[test]
fn a_context_outside_the_documents_folder_is_not_read() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    fs::write(folder.path().join("context.json"), r#"{"@context": {}}"#).unwrap();
    fs::write(folder.path().join("data/a.jsonld"), r#"{"@context": "../context.json"}"#).unwrap();
    let inputs = Input::find([folder.path().join("data")]).unwrap();
    assert!(read_all(&Reader::new(), &inputs).unwrap_err().to_string().contains("no local copy"));
}

#[test]
fn the_parts_of_a_large_file_give_each_line_once() {
    let comment = format!("#{}\n", "x".repeat(5 << 20));
    for (at, extra) in [(0, ""), (1, " "), (5000, &comment)] {
        let (_folder, inputs) =
            large_file(|n, line| if n == at { extra.to_owned() + &line } else { line });
        let furthest = AtomicU64::new(0);
        let progress = |progress: Progress| _ = furthest.fetch_max(progress.read, Relaxed);
        let reader = Reader::new().with_threads(3).with_progress(&progress);
        let (mut lines, _) = read_all(&reader, &inputs).unwrap();

        assert_eq!(lines.len(), LINES);
        lines.dedup();
        assert_eq!(lines.len(), LINES);
        assert_eq!(lines[0].split(' ').next(), lines[LINES - 1].split(' ').next());
        assert_eq!(Some(furthest.load(Relaxed)), inputs[0].size());
    }
}

#[test]
fn faults_in_later_parts_have_their_line_in_the_file() {
    let (_folder, inputs) =
        large_file(|n, line| if n == 8100 || n == 8300 { "bad\n".into() } else { line });
    let reader = Reader::new().with_threads(3);
    assert!(read_all(&reader, &inputs).unwrap_err().to_string().contains("large.nt:8100:1: "));
    let (lines, report) = read_all(&reader.lenient(true), &inputs).unwrap();
    assert_eq!((lines.len(), report.skipped), (LINES - 2, 2));
    assert!(report.warnings[1].contains("large.nt:8300:1: "));
}

#[test]
fn an_interrupt_stops_the_read() {
    let (_folder, inputs) = large_file(|_, line| line);
    let calls = AtomicU64::new(0);
    let interrupt = || calls.fetch_add(1, Relaxed) > 5;
    let outcome = read_all(&Reader::new().with_interrupt(&interrupt), &inputs);
    assert!(matches!(outcome, Err(Error::Interrupted)));
}

#[test]
fn a_file_that_changes_between_its_parts_is_an_error() {
    let (folder, inputs) = large_file(|_, line| line);
    fs::write(folder.path().join("large.nt"), "<e:s> <e:p> <e:o> .\n").unwrap();
    assert!(read_all(&Reader::new(), &inputs).unwrap_err().to_string().contains("changed"));
    assert_ne!(Input::find([folder.path()]).unwrap(), inputs);
}
