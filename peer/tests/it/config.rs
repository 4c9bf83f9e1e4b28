//! `peer.toml`, from the command line.

use std::net::TcpListener;
use std::path::Path;
use std::{fs, thread};

use qel_peer::{Config, Input};

use crate::support::{Run, Sandbox, repository};

const QUERY: &str = "query -e '?- <x:p>(_, O) .' --config site/peer.toml";
const ANSWER: &str = "?O\n<x:o>\n";

fn site(config: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("site/peer.toml", config).write("site/données.nt", "<x:s> <x:p> <x:o> .");
    sandbox
}

#[test]
fn paths_start_from_the_files_folder() {
    for config in ["data = ['données.nt']", "[[source]]\nurl = 'file:données.nt'"] {
        assert_eq!(site(config).run(QUERY).output(), ANSWER, "{config}");
    }
}

#[test]
fn the_file_may_be_saved_in_any_encoding() {
    let utf16 = "\u{feff}data = ['données.nt']\r\n".encode_utf16().flat_map(u16::to_be_bytes);
    assert_eq!(site(utf16.collect::<Vec<_>>()).run(QUERY).output(), ANSWER);
    let latin1 = site(b"data = ['donn\xE9es.nt']").run(QUERY);
    assert_eq!(latin1.ends(0, &["warning: site/peer.toml:1:"]).stdout, ANSWER);
}

#[test]
fn a_mistake_is_named_with_its_place_and_its_remedy() {
    let source = |lines: &str| format!("[[source]]\nurl = 'file:données.nt'\n{lines}");
    for (config, place, remedy) in [
        ("[[sources]]".to_owned(), "1:3", "did you mean `source`?"),
        ("[source]\nurl = 'file:x'".to_owned(), "1:1", "double brackets"),
        ("data = 'a.ttl".to_owned(), "1:14", "string"),
        ("[[source]]\nname = 'a'".to_owned(), "1:1", "`url`"),
        ("[[source]]\nurl = 7".to_owned(), "2:7", "must be a string"),
        ("data = 'a.ttl'".to_owned(), "1:8", "square brackets"),
        ("state = “cache”".to_owned(), "1:", "typographic quote"),
        (r#"state = "C:\Users""#.to_owned(), "1:", "single quotes"),
        (source("name = ''"), "2:7", "name is empty"),
        (source("backnd = 'files'"), "3:1", "did you mean `backend`?"),
        (source("backend = 'file'"), "2:7", "did you mean `files`?"),
        (source("lenient = true"), "3:1", "[source.options]"),
        (source("[source.options]\nleniant = true"), "4:1", "did you mean `lenient`?"),
        (source("[source.require]\nlevel = 9"), "4:9", "from 0 to 5"),
        (source("[source.narrow]\nwithout = ['negaton']"), "4:", "did you mean `negation`?"),
        (source("[source.narrow]\nlevle = 1"), "4:1", "did you mean `level`?"),
        (source("name = 'a'\n[[source]]\nurl = 'file:b'\nname = 'a'"), "5:7", "same name"),
        (source("options.base = { env = 'QEL_UNSET' }"), "3:9", "`QEL_UNSET` is not set"),
    ] {
        let run = site(&config).run(&format!("{QUERY} --allow-partial"));
        run.ends(2, &[&format!("site/peer.toml:{place}"), remedy]);
    }
}

#[test]
fn values_come_from_the_environment() {
    let sandbox = site("[[source]]\nurl = { env = 'WHERE' }");
    let child = sandbox.command(QUERY).env("WHERE", "file:données.nt").spawn().unwrap();
    assert_eq!(Run::of(child).output(), ANSWER);
}

#[test]
fn no_message_holds_a_secret() {
    let hangs_up = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = hangs_up.local_addr().unwrap().port();
    thread::spawn(move || hangs_up.incoming().for_each(drop));
    let address = format!("ana:hush@127.0.0.1:{port}/db");
    for source in [
        format!("url = 'postgres://{address}'"),
        format!("url = 'postgress://{address}'"),
        format!("url = 'postgres://{address}' oops"),
        format!("url = '{address}'"),
        format!("url = 'sparql+http://{address}?key=hush'"),
        format!("url = 'sparql+http://127.0.0.1:{port}'\noptions.pasword = {{ env = 'SECRET' }}"),
        "url = 'host=db password=hush'".to_owned(),
        "url = { env = 'SECRET' }".to_owned(),
    ] {
        let sandbox = site(format!("data = ['données.nt']\n[[source]]\n{source}"));
        for command in [QUERY.to_owned(), QUERY.replace("query", "explain --allow-partial")] {
            let mut command = sandbox.command(&format!("{command} --timeout 300ms"));
            let run = Run::of(command.env("SECRET", "hush").spawn().unwrap());
            assert!(run.status != Some(0) && !format!("{run:?}").contains("hush"), "{run:#?}");
        }
    }
}

#[test]
fn narrowing_changes_the_plan_but_not_the_answer() {
    let sandbox = Sandbox::new();
    let run = |command: &str, narrow: &str| {
        let config = format!("[[source]]\nurl = 'file:examples/data'\nnarrow = {{ {narrow} }}");
        let arguments = format!("{command} examples/queries/prerequisites.qel --config peer.toml");
        sandbox.write("peer.toml", config).run(&arguments).output()
    };
    for narrow in ["level = 0, without = ['bindings']", "without = ['outer-joins']"] {
        assert_eq!(run("query", narrow), run("query", ""));
        assert_ne!(run("explain", narrow), run("explain", ""));
    }
}

#[test]
fn every_configuration_in_the_manual_is_read() {
    let mut count = 0;
    for page in walkdir::WalkDir::new(repository().join("docs")) {
        let page = page.unwrap().into_path();
        let text = fs::read_to_string(&page).unwrap_or_default();
        let blocks = text.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
        for block in blocks.filter(|block| !block.contains("dependencies]")) {
            let input = Input::new(&page.to_string_lossy(), block);
            Config::parse(input, Path::new("")).unwrap_or_else(|error| panic!("{error}"));
            count += 1;
        }
    }
    assert!(count > 0);
}
