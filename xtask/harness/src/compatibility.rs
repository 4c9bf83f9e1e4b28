//! `cargo xtask compatibility`: peers of the first release and of this one work in one open network.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use qel_test_servers::Qel;
use tempfile::TempDir;

use crate::qel;

/// The commit of the first release, which is version 1 of the protocol.
const RELEASE: &str = "d8a0394";
const LISTEN: &str = "--listen /ip4/127.0.0.1/tcp/0";
const BOOKS: usize = 3000;

/// Each needs both providers. The last two use what later releases may plan in new ways.
const QUERIES: [&str; 5] = [
    "-e '?(B, T, Y) :- <x:title>(B, T), <x:year>(B, Y) order by B .'",
    "-e '?(count(B) as N) :- <x:title>(B, _), not <x:year>(B, _) .'",
    "-e '?(N, Y) :- <x:by>(B, A), <x:name>(A, N), <x:year>(B, Y) order by N .'",
    "--lang sparql -e 'SELECT ?y (COUNT(?b) AS ?n) (GROUP_CONCAT(DISTINCT STRLEN(?t)) AS ?l) \
     { ?b <x:year> ?y ; <x:title> ?t } GROUP BY ?y ORDER BY ?y'",
    "--lang sparql -e 'SELECT ?b ?y { { SELECT ?b { ?b <x:title> ?t } ORDER BY DESC(?t) LIMIT 5 } \
     OPTIONAL { ?b <x:year> ?y } } ORDER BY ?b'",
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `qel` of the first release [default: built from the repository's history]
    #[arg(long, value_name = "FILE")]
    released: Option<PathBuf>,
}

/// One of the two programs.
struct Version {
    name: &'static str,
    program: PathBuf,
}

type Check = fn(&Folder, &Version, &Version) -> Result<()>;

pub(crate) fn run(args: &Args) -> Result<()> {
    let program =
        args.released.as_ref().map_or_else(build_release, |it| Ok(fs::canonicalize(it)?))?;
    let released = Version { name: "released", program };
    let current = Version { name: "current", program: qel::command()?.get_program().into() };
    for (one, other) in [(&released, &current), (&current, &released)] {
        let checks: [(_, Check); 3] = [
            ("queries", queries),
            ("updates and replication", replication),
            ("state folders", upgrade),
        ];
        for (what, check) in checks {
            let what = format!("{what}, {} with {}", one.name, other.name);
            check(&Folder::new()?, one, other).context(what.clone())?;
            println!("ok  {what}");
        }
    }
    access(&Folder::new()?, &released, &current).context("access rules")?;
    println!("ok  access rules, with a released hub or asker");
    Ok(())
}

fn build_release() -> Result<PathBuf> {
    let folder = qel::target_dir()?.join("released");
    let (archive, source) = (folder.join("source.tar"), folder.join("source"));
    fs::create_dir_all(&source)?;
    let repository = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    qel::output(
        Command::new("git")
            .current_dir(repository)
            .args(["archive", RELEASE, "--output"])
            .arg(&archive),
    )?;
    qel::output(Command::new("tar").arg("-xf").arg(&archive).current_dir(&source))?;
    let mut build = qel::cargo();
    build
        .current_dir(&source)
        .args(["build", "--locked", "--bin", "qel", "--target-dir"])
        .arg(&folder);
    ensure!(build.status()?.success(), "the first release does not build");
    Ok(folder.join("debug/qel"))
}

/// A hub of `one` is linked with a hub of `other`, and each has a provider of the other version.
fn queries(folder: &Folder, one: &Version, other: &Version) -> Result<()> {
    let north = folder.serve(one, "north", "", &format!("--hub {LISTEN}"))?;
    let to_north = format!("--join {}", north.address());
    let south = folder.serve(other, "south", "", &format!("--hub {LISTEN} {to_north}"))?;
    let to_south = format!("--join {}", south.address());
    let _titles = folder.serve(other, "titles", "", &format!("--data titles.nt {to_north}"))?;
    folder.run(one, "load years.nt --source sqlite:years.db")?;
    let _years = folder.serve(one, "years", "", &format!("--source sqlite:years.db {to_south}"))?;
    for asker in [one, other] {
        for query in QUERIES {
            let expected =
                folder.run(asker, &format!("query {query} --data titles.nt --data years.nt"))?;
            // A hub plans for the first two, and the asker for the third.
            for hubs in [&to_north, &to_south, &format!("{to_north} {to_south}")] {
                let answer = folder.run(asker, &format!("query {query} {hubs}"))?;
                ensure!(answer == expected, "the {} asker got other rows for {query}", asker.name);
            }
        }
        let listed = folder.run(asker, &format!("peers {to_north}"))?;
        ensure!(listed.matches("provider ").count() == 2, "{listed}");
    }
    Ok(())
}

/// An origin of `one` has a writer and a replica of `other`.
fn replication(folder: &Folder, one: &Version, other: &Version) -> Result<()> {
    let [writer, follower] =
        ["asker", "replica"].map(|name| folder.run(other, &format!("id --state {name}")));
    let store = |name: &str| format!("[[source]]\nurl = 'sqlite:{name}.db'\nwritable = true");
    let hub = folder.serve(other, "hub", "", &format!("--hub {LISTEN}"))?;
    let join = format!("--join {}", hub.address());
    folder.run(one, "load years.nt --source sqlite:origin.db")?;
    let grants =
        format!("writers = ['{}']\nfollowers = ['{}']\n", writer?.trim(), follower?.trim());
    let origin =
        folder.serve(one, "origin", &(grants + &store("origin")), &format!("{LISTEN} {join}"))?;
    let follow = format!("follow = '{}'\n{}", origin.address(), store("replica"));
    let _replica = folder.serve(other, "replica", &follow, &join)?;

    folder.run(
        other,
        &format!("update -e 'insert <x:new>(<x:a>, <x:b>) .' --source {}", origin.address()),
    )?;
    let has_it = |asker, source: &str| {
        folder
            .run(asker, &format!("query -e '?(O) :- <x:new>(_, O) .' {source}"))
            .is_ok_and(|it| it == "?O\n<x:b>\n")
    };
    eventually("the replica has the write", || has_it(other, "--source sqlite:replica.db"))?;
    eventually("the network has it", || has_it(one, &join) && has_it(other, &join))?;
    drop(origin);
    eventually("the replica stands in", || has_it(one, &join) && has_it(other, &join))
}

/// A hub of `other` starts from the state folder of a hub of `one`, and knows whom to wait for.
fn upgrade(folder: &Folder, one: &Version, other: &Version) -> Result<()> {
    let hub = folder.serve(one, "hub", "", &format!("--hub {LISTEN}"))?;
    let member =
        folder.serve(one, "titles", "", &format!("--data titles.nt --join {}", hub.address()))?;
    let id = hub.announced("id").to_owned();
    drop((hub, member));
    let hub = folder.serve(other, "hub", "", &format!("--hub {LISTEN}"))?;
    ensure!(hub.announced("id") == id, "the hub has a new id");
    let outcome = folder.run(other, &format!("query {} --join {}", QUERIES[1], hub.address()));
    ensure!(
        outcome.is_err_and(|error| error.to_string().contains("`titles (")),
        "the member is not missed"
    );
    Ok(())
}

/// Without a signature, a provider gives what anyone may see, and says so.
fn access(folder: &Folder, released: &Version, current: &Version) -> Result<()> {
    let asker = folder.run(current, "id --state asker")?;
    let rules =
        format!("visible_record(<x:0>) . visible_record(<x:1>) :- asker(\"{}\") .", asker.trim());
    folder.write("access.qel", &rules)?;
    for (hub, asker) in [(released, current), (current, released), (current, current)] {
        let is_signed = hub.name == asker.name;
        let hub = folder.serve(hub, "hub", "", &format!("--hub {LISTEN}"))?;
        let join = format!("--join {}", hub.address());
        let offer = "[offer]\naccess = 'access.qel'";
        let mut provider =
            folder.serve(current, "titles", offer, &format!("--data titles.nt {join}"))?;
        let output = folder
            .command(asker, &format!("query -e '?(B) :- <x:title>(B, _) .' {join}"))
            .output()?;
        let [rows, warnings] =
            [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        ensure!(rows == if is_signed { "?B\n<x:0>\n<x:1>\n" } else { "?B\n<x:0>\n" }, "{output:?}");
        ensure!(warnings.contains("could not tell who asks") != is_signed, "{output:?}");
        provider.stop()?;
    }
    Ok(())
}

/// Where one check's commands run.
struct Folder(TempDir);

impl Folder {
    fn new() -> Result<Self> {
        let folder = Self(tempfile::tempdir()?);
        let title = |n| format!("<x:{n}> <x:title> \"{n:0>100}\" .\n");
        let authors = "<x:0> <x:by> _:a .\n_:a <x:name> \"Ana\" .\n<x:2> <x:by> _:b .\n_:b <x:name> \"Bo\" .\n";
        folder.write("titles.nt", &((0..BOOKS).map(title).collect::<String>() + authors))?;
        let year = |n| format!("<x:{n}> <x:year> \"{}\" .\n", 1990 + n % 7);
        folder.write("years.nt", &(0..BOOKS).step_by(2).map(year).collect::<String>())?;
        Ok(folder)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        Ok(fs::write(self.0.path().join(name), text)?)
    }

    fn command(&self, version: &Version, arguments: &str) -> Command {
        let mut command = Command::new(&version.program);
        command.current_dir(&self.0).env("QEL_STATE", "asker");
        command.args(shlex::split(arguments).unwrap_or_default());
        command
    }

    fn run(&self, version: &Version, arguments: &str) -> Result<String> {
        qel::output(&mut self.command(version, arguments))
    }

    /// Starts a peer whose state folder is its `name`. `settings` continue the `[network]` table.
    fn serve(&self, version: &Version, name: &str, settings: &str, arguments: &str) -> Result<Qel> {
        self.write(&format!("{name}.toml"), &format!("[network]\nsettle = '0s'\n{settings}"))?;
        let arguments =
            format!("serve --name {name} --state {name} --config {name}.toml {arguments}");
        Ok(Qel::start(&mut self.command(version, &arguments))?)
    }
}

fn eventually(what: &str, holds: impl Fn() -> bool) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        ensure!(Instant::now() < deadline, "never: {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
    Ok(())
}
