//! `cargo xtask demo`: a hub, three providers with different backends, and a query that needs them all.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use qel_test_servers::Qel;

use crate::qel;

const QUERY: &str = "\
@prefix uni: <http://example.org/terms#> .
?(Course, Textbook, Topic) :-
    uni:textbook(C, B), dc:title(C, Course),
    dc:title(B, Textbook), dc:subject(B, S),
    skos:prefLabel(S, Topic), qel:language(Topic, \"en\")
    order by Course .";

pub(crate) fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let demo = Demo(folder.path());
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/data");
    for name in ["books.rdf", "courses.ttl", "topics.ttl"] {
        fs::copy(examples.join(name), folder.path().join(name))?;
    }

    println!("# A hub");
    let mut hub = demo.serve("hub", &["--hub", "--listen", "/ip4/127.0.0.1/tcp/0"])?;
    let join =
        ["--join", hub.address().split("/p2p/").next().unwrap_or_default()].map(str::to_owned);
    let join = join.each_ref().map(String::as_str);

    println!("\n# Courses in a file, books in SQLite, and topics behind an RQL interpreter");
    demo.show(&["load", "--source", "sqlite:books.db", "books.rdf"])?;
    let mut providers = Vec::new();
    for (name, source) in [
        ("university", ["--data", "courses.ttl"]),
        ("library", ["--source", "sqlite:books.db"]),
        (
            "thesaurus",
            ["--source", "rql:qel query --data topics.ttl --lang rql --format rssdb {query-file}"],
        ),
    ] {
        providers.push(demo.serve(name, &[source, join].concat())?);
    }

    println!("\n# Who is there");
    demo.show(&[&["peers"], &join[..]].concat())?;

    println!(
        "\n# Each course's textbook and what it is about, which no provider knows alone\n{QUERY}\n"
    );
    fs::write(folder.path().join("textbooks.qel"), QUERY)?;
    let question = ["query", "textbooks.qel", "--format", "table"];
    let answer = demo.show(&[&question[..], &join].concat())?;
    let expected =
        qel::output(demo.command(&question)?.args(["--data", &examples.to_string_lossy()]))?;
    ensure!(answer == expected, "the three files in one store give\n{expected}");

    for peer in providers.iter_mut().chain([&mut hub]) {
        ensure!(peer.log().contains("query answered"), "a peer was never asked:\n{}", peer.log());
        ensure!(peer.stop()?.success(), "a peer did not stop cleanly:\n{}", peer.log());
    }
    println!("\n# The providers have withdrawn, and the hub has stopped");
    Ok(())
}

/// The folder that all commands run in.
struct Demo<'a>(&'a Path);

impl Demo<'_> {
    fn serve(&self, name: &str, arguments: &[&str]) -> Result<Qel> {
        let arguments = [&["serve", "--name", name, "--state", name], arguments].concat();
        println!("$ qel {} &", shlex::try_join(arguments.iter().copied())?);
        Ok(Qel::start(&mut self.command(&arguments)?)?)
    }

    fn show(&self, arguments: &[&str]) -> Result<String> {
        println!("$ qel {}", shlex::try_join(arguments.iter().copied())?);
        let output = qel::output(&mut self.command(arguments)?)?;
        print!("{output}");
        Ok(output)
    }

    /// `qel` stands in for the RQL interpreter too, so it has to be on the path.
    fn command(&self, arguments: &[&str]) -> Result<Command> {
        let mut command = qel::command()?;
        let folder = Path::new(command.get_program()).parent().map(Path::to_owned);
        command.env("PATH", std::env::join_paths(folder)?).env_remove("QEL_LOG");
        command.current_dir(self.0).args(arguments);
        Ok(command)
    }
}
