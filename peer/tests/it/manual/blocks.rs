//! The blocks that hold no commands parse, each by what reads its language.

use std::fs;
use std::path::Path;

use qel_formats::rdf;
use qel_peer::backend::{SourceConfig, registered};
use qel_peer::model::{Arg, Atom, Goal, Query, SourceText};
use qel_peer::{Config, Context, Input, Language, Preparer, Update, UpdateLanguage};
use toml::{Table, Value};

use super::assert_none;
use super::page::{Block, Page};
use crate::support::{Sandbox, repository};

type Outcome = Result<(), Box<dyn std::error::Error>>;

#[test]
fn every_block_parses() {
    let pages = Page::all();
    assert_none(pages.iter().flat_map(|page| {
        let blocks = page.blocks().filter(|block| !block.is_excused);
        blocks.filter_map(|block| Some(page.fault(block.range.start, check(page, &block).err()?)))
    }));
}

#[test]
fn a_wrong_block_is_found() {
    for (language, text) in [
        ("", "anything"),
        ("text", "$ qel backends"),
        ("rust", "fn main() {}"),
        ("qel", "?(X) :- dc:title(Y, _) ."),
        ("mel", "insert dc:title(X, 1) ."),
        ("sparql", "SELECT"),
        ("json", "{"),
        ("xml", "<a>"),
        ("turtle", "<a> <b> ."),
        ("toml", "dta = []"),
        ("toml", "[[source]]\nurl = 'file:examples'\noptions.lenent = true"),
        ("toml", "version = 1\n[[record]]\npth = 'a'"),
        ("toml", "[dependencies]\nqel-peer = { features = ['none'] }"),
    ] {
        let page = Page { path: "new.md".into(), text: format!("```{language}\n{text}\n```\n") };
        assert!(check(&page, &page.blocks().next().unwrap()).is_err(), "{}", page.text);
    }
}

fn check(page: &Page, block: &Block<'_>) -> Outcome {
    let text = block.text;
    match block.language.as_str() {
        "console" | "sh" => Ok(()),
        "text" => {
            let is_command =
                |line: &str| ["$ ", "qel ", "cargo "].iter().any(|it| line.starts_with(it));
            ensure(!text.lines().any(is_command), "put commands in a `sh` or `console` block")
        }
        "rust" => {
            let is_doctest = read("peer/src/lib.rs").contains(&format!("/{}\")]", page.path));
            ensure(is_doctest, "add this page to the doctests in peer/src/lib.rs")
        }
        "mel" => update(UpdateLanguage::Mel, text),
        "json" => Ok(serde_json::Deserializer::from_str(text)
            .into_iter::<serde_json::Value>()
            .try_for_each(|value| value.map(drop))?),
        "turtle" => {
            let reader = rdf::Reader::new().with_format(rdf::Format::Turtle);
            Ok(reader.triples(&rdf::Input::bytes("block.ttl", text)).map(drop)?)
        }
        "xml" => xml(text),
        "toml" => toml(text),
        "" => Err("name the block's language".into()),
        other => query(other.parse()?, text),
    }
}

/// A query, rules without one, or in SPARQL an update.
fn query(language: Language, text: &str) -> Outcome {
    if text.contains("visible_record") {
        let rules = language.parse_rules(&SourceText::new("block", text))?;
        return qel_mapping::AccessRules::new(rules).map(drop).map_err(|all| all[0].clone().into());
    }
    let input = || Input::new("block", text).with_language(language);
    let mut preparer = Preparer::default();
    if preparer.add_rules(input()).is_ok() {
        let rules = language.parse_rules(&SourceText::new("block", text))?;
        let calls = rules.iter().map(|rule| {
            let args = rule.head.iter().map(|_| Arg::Any);
            Atom::new(rule.predicate.clone(), args).into()
        });
        let goal = Goal::new(Vec::new(), calls.collect());
        return Ok(preparer.prepare_query(Query::new(Vec::new(), goal)).map(drop)?);
    }
    match preparer.prepare(input()) {
        Err(_) if language == Language::SPARQL && !text.contains("SELECT") => {
            update(UpdateLanguage::Sparql, text)
        }
        outcome => Ok(outcome.map(drop)?),
    }
}

fn update(language: UpdateLanguage, text: &str) -> Outcome {
    Ok(Update::parse(language, text).map(drop)?)
}

/// A whole document is a query or an update. A part of one must be well-formed.
fn xml(text: &str) -> Outcome {
    if text.contains("<qel:Modification") {
        Ok(Update::parse(UpdateLanguage::Mel, Input::new("block.rdf", text)).map(drop)?)
    } else if text.starts_with("<rdf:RDF") {
        query(Language::QEL_XML, text)
    } else {
        let prefixes = ["dc", "edu", "qel", "rdf", "rdfs"].map(|it| format!("xmlns:{it}='x:{it}'"));
        Ok(roxmltree::Document::parse(&format!("<a {}>{text}</a>", prefixes.join(" ")))
            .map(drop)?)
    }
}

fn toml(text: &str) -> Outcome {
    let table: Table = text.parse()?;
    if let Some(dependencies) = table.get("dependencies") {
        let own: Table = read("peer/Cargo.toml").parse()?;
        let named = dependencies.get("qel-peer").and_then(|it| it.get("features")?.as_array());
        let mut named = named.into_iter().flatten().filter_map(Value::as_str);
        ensure(named.all(|name| own["features"].get(name).is_some()), "a feature is unknown")
    } else if table.contains_key("record") {
        let sandbox = Sandbox::new();
        sandbox.write("mapping.toml", text).write("record.xml", "<a/>");
        let run = sandbox
            .run("query -e '?- dc:title(X, _) .' --source xml:record.xml?mapping=mapping.toml");
        ensure(run.status == Some(0), &run.stderr)
    } else if table.contains_key("table") {
        let sandbox = Sandbox::new();
        sandbox.write("mapping.toml", text).write("none.ttl", "# No table");
        let run =
            sandbox.run("query -e '?- dc:title(X, _) .' --data none.ttl --mapping mapping.toml");
        ensure(run.status == Some(0), &run.stderr)
    } else {
        Config::parse(Input::new("peer.toml", text), Path::new(""))?;
        table.get("source").and_then(Value::as_array).into_iter().flatten().try_for_each(options)
    }
}

/// A backend reads its options only as it opens a source. So it gets them with one more, which it
/// comes to last and must refuse, before it has contacted anything.
fn options(source: &Value) -> Outcome {
    const LAST: &str = "~";
    let url = source.get("url").and_then(Value::as_str);
    let (Some(url), Some(Value::Table(options))) = (url, source.get("options")) else {
        return Ok(());
    };
    let scheme = url.split(':').next().unwrap_or_default();
    let backend = registered()?.into_iter().find(|backend| backend.schemes.contains(&scheme));
    let open = backend.and_then(|backend| backend.open).ok_or("no backend opens this URL")?;

    let mut config = SourceConfig::new(without_host(url));
    for (key, value) in options {
        config = config.with_option(key, without_secrets(serde_json::to_value(value)?));
    }
    let opening = async { open(config.with_option(LAST, true), Context::default()).await };
    let error =
        tokio::runtime::Runtime::new()?.block_on(opening).err().ok_or("it takes any option")?;
    ensure(error.option() == Some(LAST), &error.to_string())
}

/// `url` with a port that nothing can listen on, should a backend not stop at its options.
fn without_host(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    format!("{scheme}://ana@127.0.0.1:0/{}", rest.split_once('/').unwrap_or_default().1)
}

fn without_secrets(value: serde_json::Value) -> serde_json::Value {
    match value {
        serde_json::Value::Array(items) => items.into_iter().map(without_secrets).collect(),
        _ if value.get("env").is_some() => "secret".into(),
        _ => value,
    }
}

fn ensure(holds: bool, problem: &str) -> Outcome {
    if holds { Ok(()) } else { Err(problem.into()) }
}

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}
