//! The commands in `console` and `sh` blocks do what the pages say.

use std::sync::Mutex;
use std::{env, fs, iter, thread};

use qel_test_servers::is_installed;

use super::addresses::Addresses;
use super::assert_none;
use super::page::{Block, Page};
use super::terminal::Terminal;
use crate::support::{QEL, Run, Sandbox, repository};

/// What the pages use beside `qel`, and a machine may lack.
const PROGRAMS: [&str; 2] = ["curl", "sqlite3"];

/// What `qel shell` shows before a line that is typed.
const PROMPT: &str = "qel> ";

#[test]
fn the_commands_of_every_page_run() {
    let pages = Mutex::new(Page::all());
    let next = || pages.lock().unwrap().pop();
    let check = || iter::from_fn(next).filter_map(|page| check(&page).err()).collect::<Vec<_>>();
    // A skip is reported under its thread's name.
    let worker = || thread::Builder::new().name("a page of the manual".to_owned());
    let faults = thread::scope(|scope| {
        [(); 2].map(|()| worker().spawn_scoped(scope, check).unwrap()).map(|it| it.join())
    });
    assert_none(faults.into_iter().flat_map(Result::unwrap));
}

#[test]
fn the_commands_that_are_not_run_exist() {
    let pages = Page::all();
    assert_none(pages.iter().flat_map(|page| {
        let blocks = page.blocks().filter(|block| block.is_excused && has_commands(block));
        blocks.filter_map(|block| {
            let fault = commands(&block).iter().find_map(|(command, _)| exists(command).err())?;
            Some(page.fault(block.range.start, fault))
        })
    }));
}

#[test]
fn a_wrong_command_is_found() {
    for text in ["sh\nqel query gone.qel | cat", "console\n$ echo one\ntwo", "sh\ncargo test"] {
        let page = Page { path: "new.md".into(), text: format!("```{text}\n```\n") };
        assert_ne!(replay(&page), Ok(page.text));
    }
    for command in ["qel query --dta x", "cargo xtask tset", "cargo run --example gone"] {
        assert!(exists(command).is_err(), "{command}");
    }
}

fn check(page: &Page) -> Result<(), String> {
    let replayed = replay(page)?;
    if replayed == page.text {
        return Ok(());
    } else if env::var_os("QEL_UPDATE_MANUAL").is_some() {
        return fs::write(repository().join(&page.path), replayed).map_err(|it| it.to_string());
    }
    let [written, printed] = [&page.text, &replayed].map(|text| text.split_inclusive('\n'));
    let agreed =
        iter::zip(written, printed).take_while(|(a, b)| a == b).map(|(a, _)| a.len()).sum();
    let printed: Vec<_> = replayed[agreed..].lines().take(20).collect();
    Err(page.fault(agreed, format_args!("this should read\n{}", printed.join("\n"))))
}

/// The text of `page`, with the output of each command replaced by what it prints.
fn replay(page: &Page) -> Result<String, String> {
    let blocks: Vec<_> = page.blocks().filter(|block| !block.is_excused).collect();
    let typed: String = blocks.iter().filter(|it| has_commands(it)).map(|it| it.text).collect();
    let has_programs = PROGRAMS.iter().all(|name| !typed.contains(name) || is_installed(name));
    let Some(addresses) = Addresses::of(&typed).filter(|_| has_programs) else {
        return Ok(page.text.clone());
    };
    let mut terminal = Terminal::new(addresses);

    let (mut replayed, mut done) = (String::new(), 0);
    for block in &blocks {
        let fault = |problem| page.fault(block.range.start, problem);
        if let Some(name) = &block.title {
            terminal.write(name, block.text).map_err(fault)?;
        } else if has_commands(block) {
            replayed += &page.text[done..block.range.start];
            replayed += &run(block, &mut terminal).map_err(fault)?;
            done = block.range.end;
        }
    }
    Ok(replayed + &page.text[done..])
}

/// The text that `block` should have.
fn run(block: &Block<'_>, terminal: &mut Terminal) -> Result<String, String> {
    let (mut transcript, shows_output) = (String::new(), block.language == "console");
    for (command, entries) in commands(block) {
        let script = match entries.replace(PROMPT, "") {
            input if input.is_empty() => command.clone(),
            input => format!("{} <<'END'\n{input}END", command.trim_end()),
        };
        let (succeeded, printed) = terminal.run(&script)?;
        let shows_failure = printed.contains("error:") || printed.contains("warning:");
        if !(succeeded || shows_output && shows_failure) {
            return Err(format!("`{}` failed:\n{printed}", command.trim_end()));
        }
        transcript += &format!("$ {command}{entries}{printed}");
    }
    Ok(if shows_output { transcript } else { block.text.to_owned() })
}

fn has_commands(block: &Block<'_>) -> bool {
    matches!(block.language.as_str(), "console" | "sh")
}

/// Each command with all its lines, and the lines that are typed at its prompt.
fn commands(block: &Block<'_>) -> Vec<(String, String)> {
    let prompt = if block.language == "console" { "$ " } else { "" };
    let mut commands: Vec<(String, String)> = Vec::new();
    let mut lines = block.text.split_inclusive('\n');
    while let Some(line) = lines.next() {
        if let Some(start) = line.strip_prefix(prompt).filter(|start| !start.trim().is_empty()) {
            let mut command = start.to_owned();
            while command.ends_with("\\\n") || shlex::split(&command).is_none() {
                command += lines.next().expect("the command never ends");
            }
            commands.push((command, String::new()));
        } else if let Some((_, entries)) = commands.last_mut().filter(|_| line.starts_with(PROMPT))
        {
            *entries += line;
        }
    }
    commands
}

/// Checks what can be checked of `command` without running it.
fn exists(command: &str) -> Result<(), String> {
    let words = shlex::split(&command.replace("\\\n", "")).unwrap_or_default();
    let words: Vec<_> = words.iter().map(String::as_str).filter(|&it| it != "--release").collect();
    let is_there = match words[..] {
        ["qel", ref rest @ ..]
        | ["cargo", "run", "--example", "qel-my-store", "--", ref rest @ ..] => {
            // The parser comes to `--help` only if it accepts all that stands before it.
            let arguments = rest.iter().take_while(|word| !["|", ">", "<", "&"].contains(word));
            let sandbox = Sandbox::new();
            let help = sandbox.program(QEL).args(arguments).arg("--help").spawn().unwrap();
            Run::of(help).status == Some(0)
        }
        ["cargo", "run", "--example", name, ..] => {
            repository().join(format!("peer/examples/{name}.rs")).exists()
        }
        ["cargo", "xtask", task, ..] => {
            let usage = fs::read_to_string(repository().join("xtask/src/main.rs")).unwrap();
            usage.lines().any(|line| line.split(' ').take(3).eq(["", "", task]))
        }
        _ => true,
    };
    is_there.then_some(()).ok_or_else(|| format!("`{}` would be refused", command.trim_end()))
}
