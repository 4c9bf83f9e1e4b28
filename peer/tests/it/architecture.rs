//! The manifests agree with the table of crates on the architecture page.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use toml::{Table, Value};

use crate::support::repository;

/// A line of the table. Its name is a folder, or the start of several followed by `*`.
struct Row {
    name: String,
    api: String,
    knows: Vec<String>,
}

#[test]
fn dependencies_point_the_way_that_the_table_says() {
    let rows = rows();
    let mut reach: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
    for row in &rows {
        let mut reached = BTreeSet::new();
        for known in &row.knows {
            let further = reach.get(known.as_str());
            reached.extend(further.unwrap_or_else(|| panic!("{known} is not above {}", row.name)));
            reached.insert(known.as_str());
        }
        assert!(reach.insert(&row.name, reached).is_none(), "{} is listed twice", row.name);
    }

    let mut used = BTreeSet::new();
    for (folder, manifest) in members() {
        let own = row_of(&rows, &folder).name.as_str();
        for dependency in own_dependencies(&manifest) {
            let other = row_of(&rows, &dependency).name.as_str();
            assert!(reach[own].contains(other), "{folder} may not depend on {dependency}");
            used.insert((own, other));
        }
    }
    for Row { name, knows, .. } in &rows {
        for known in knows {
            assert!(used.contains(&(name, known)), "{name} does not depend on {known}");
        }
    }
}

#[test]
fn the_published_crates_are_those_that_the_table_says_and_are_pinned() {
    let rows = rows();
    let workspace = &manifest(".")["workspace"];
    let exact = format!("={}", workspace["package"]["version"].as_str().unwrap());
    for (folder, Manifest { package, .. }) in members() {
        let is_published = package.get("publish").and_then(Value::as_bool).unwrap_or(true);
        assert_eq!(is_published, row_of(&rows, &folder).api != "unpublished", "{folder}");
        let required = workspace["dependencies"].get(package["name"].as_str().unwrap());
        if let Some(required) = required.filter(|_| is_published) {
            assert_eq!(required.get("version").and_then(Value::as_str), Some(&*exact), "{folder}");
        }
    }
}

fn rows() -> Vec<Row> {
    let page = fs::read_to_string(repository().join("docs/architecture.md")).unwrap();
    let lines = page.lines().skip_while(|line| !line.starts_with("| Folder |")).skip(2);
    let names = |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect();
    let row = |line: &str| match line.split('|').map(str::trim).collect::<Vec<_>>()[..] {
        ["", name, _, api, knows, ""] => {
            Row { name: name.replace('`', ""), api: api.to_owned(), knows: names(knows) }
        }
        _ => panic!("not a row of the table of crates: {line}"),
    };
    lines.take_while(|line| line.starts_with('|')).map(row).collect()
}

fn row_of<'a>(rows: &'a [Row], folder: &str) -> &'a Row {
    let found = rows.iter().find(|row| matches(&row.name, folder));
    found.unwrap_or_else(|| panic!("the table has no row for {folder}"))
}

fn matches(pattern: &str, folder: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == folder, |start| folder.starts_with(start))
}

#[derive(serde::Deserialize)]
struct Manifest {
    package: Table,
    #[serde(default)]
    dependencies: Table,
}

/// Each crate of the workspace, by its folder.
fn members() -> Vec<(String, Manifest)> {
    let patterns: Vec<String> = manifest(".")["workspace"]["members"].clone().try_into().unwrap();
    let mut folders: BTreeSet<_> = patterns.iter().cloned().collect();
    for parent in ["", "backends/", "internal/"] {
        for entry in fs::read_dir(repository().join(parent)).unwrap() {
            folders.insert(format!("{parent}{}", entry.unwrap().file_name().display()));
        }
    }
    folders.retain(|it| !it.ends_with('*') && patterns.iter().any(|pattern| matches(pattern, it)));
    folders.into_iter().map(|it| (it.clone(), manifest(&it).try_into().unwrap())).collect()
}

/// The folders of the workspace's crates that a crate is built from.
fn own_dependencies(member: &Manifest) -> Vec<String> {
    let shared = &manifest(".")["workspace"]["dependencies"];
    let folder = |(name, own): (&String, &Value)| {
        let path = own.get("path").or_else(|| shared.get(name)?.get("path"))?;
        Some(path.as_str()?.trim_start_matches("../").to_owned())
    };
    member.dependencies.iter().filter_map(folder).collect()
}

fn manifest(folder: &str) -> Table {
    fs::read_to_string(repository().join(folder).join("Cargo.toml")).unwrap().parse().unwrap()
}
