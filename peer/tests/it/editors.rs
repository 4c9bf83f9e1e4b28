//! Every kind of file gives the same result, however an editor saved it.

use std::fs;
use std::path::Path;

use crate::support::{Run, Sandbox};

/// What each command below must print.
const NOTE: &str = r#""Zoë\nMüller""#;

/// A file in `tests/files`, and a command that reads it: by its name, or else from standard input.
const READERS: &[(&str, &str)] = &[
    ("data.ttl", "query query.qel --data data.ttl"),
    ("data.ttl", "query query.qel --data -"),
    ("data.nt", "query query.qel --data data.nt"),
    ("data.nq", "query query.qel --data data.nq"),
    ("data.trig", "query query.qel --data data.trig"),
    ("data.rdf", "query query.qel --data data.rdf"),
    ("data.jsonld", "query query.qel --data data.jsonld"),
    ("context.json", "query query.qel --data data.jsonld"),
    ("query.qel", "query query.qel --data data.nt"),
    ("query.qel", "query - --data data.nt"),
    ("query.xml", "query query.xml --data data.nt"),
    ("query.rq", "query query.rq --data data.nt"),
    ("query.rdql", "query query.rdql --data data.nt"),
    ("query.rql", "query query.rql --data data.nt"),
    ("query.erql", "query query.erql --data data.nt"),
    ("query.triple", "query query.triple --data data.nt"),
    ("rules.qel", "query -e '?- <x:said>(_, N) .' --rules rules.qel --data data.nt"),
    ("rules.qel", "query -e '?- <x:said>(_, N) .' --config mapped.toml"),
    ("ontology.ttl", "query -e '?- <x:résumé>(_, N) .' --config mapped.toml"),
    ("update.mel", "update update.mel --dry-run --source sqlite:notes.db"),
    ("update.ru", "update update.ru --dry-run --source sqlite:notes.db"),
    ("r2rml.ttl", "query -e '?- <x:note>(_, N) .' --source sqlite:notes.db?mapping=r2rml.ttl"),
    ("records.xml", "query -e '?- <x:note>(_, N) .' --source xml:records.xml?mapping=paths.toml"),
    ("paths.toml", "query -e '?- <x:note>(_, N) .' --source xml:records.xml?mapping=paths.toml"),
    ("peer.toml", "query -e '?- <x:said>(X, N), qel:quad(X, _, _, <x:Zoë>) .' --config peer.toml"),
    ("script.txt", "shell"),
];

#[test]
fn notepads_utf_8() {
    assert_all_read(|text| format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n")).into());
}

#[test]
fn powershells_utf_16() {
    assert_all_read(utf_16);
}

#[test]
fn the_old_macs_line_ends() {
    assert_all_read(|text| text.replace('\n', "\r").into());
}

/// The code page is a guess. A mapping decides what others are told, so there it is refused.
#[test]
fn windows_1252() {
    let save = |text: &str| text.chars().map(|c| u8::try_from(c).unwrap()).collect();
    each_run(save, |command, run| match command.contains("mapped.toml") {
        true => drop(run.ends(2, &["read as Windows-1252", "save the file as UTF-8"])),
        false => assert!(run.stdout.contains(NOTE), "{command}: {run:#?}"),
    });
}

#[test]
fn a_key_that_went_through_an_editor_is_the_same_key() {
    let (sandbox, key) = (Sandbox::new(), "state/network/identity.json");
    let id = sandbox.run("id").output();
    sandbox.write(key, utf_16(&fs::read_to_string(sandbox.path(key)).unwrap()));
    assert_eq!(sandbox.run("id").output(), id);
}

#[test]
fn a_secret_that_was_read_from_a_windows_file_is_only_its_text() {
    let sandbox = samples();
    sandbox.write("secret.toml", "[[source]]\nurl = 'file:data.nt'\noptions.graph.env = 'SECRET'");
    let mut query = sandbox.command("query -e '?- qel:quad(_, _, _, G) .' --config secret.toml");
    let run = Run::of(query.env("SECRET", "\u{feff}x:hush\r").spawn().unwrap());
    assert_eq!(run.output(), "?G\n<x:hush>\n");
}

fn utf_16(text: &str) -> Vec<u8> {
    let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn assert_all_read(save: fn(&str) -> Vec<u8>) {
    each_run(save, |command, run| {
        assert!(run.stdout.contains(NOTE) && run.stderr.is_empty(), "{command}: {run:#?}");
    });
}

fn each_run(save: fn(&str) -> Vec<u8>, check: fn(&str, Run)) {
    let sandbox = samples();
    sandbox.run("load --source sqlite:notes.db data.nt").output();
    for (file, command) in READERS {
        let clean = fs::read_to_string(sandbox.path(file)).unwrap();
        check(command, sandbox.write(file, save(&clean)).run_with_input(command, save(&clean)));
        sandbox.write(file, clean);
    }
}

fn samples() -> Sandbox {
    let sandbox = Sandbox::new();
    for file in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files")).unwrap() {
        let file = file.unwrap();
        sandbox.write(file.file_name(), fs::read(file.path()).unwrap());
    }
    sandbox
}
