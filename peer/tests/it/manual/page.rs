//! A page of Markdown, taken apart.

use std::fs;
use std::ops::Range;

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag};

use crate::support::repository;

pub(super) struct Page {
    /// From the repository's root.
    pub(super) path: String,
    pub(super) text: String,
}

pub(super) struct Block<'a> {
    pub(super) language: String,
    /// The name of the file that it shows.
    pub(super) title: Option<String>,
    pub(super) text: &'a str,
    /// Where the text is in the page.
    pub(super) range: Range<usize>,
    pub(super) is_excused: bool,
}

impl Page {
    /// The README and every page under `docs/`.
    pub(super) fn all() -> Vec<Self> {
        let files = walkdir::WalkDir::new(repository().join("docs")).sort_by_file_name();
        let paths = files.into_iter().map(|file| {
            file.unwrap().path().strip_prefix(repository()).unwrap().display().to_string()
        });
        let paths = ["README.md".to_owned()].into_iter().chain(paths);
        paths.filter(|path| path.ends_with(".md")).map(Self::read).collect()
    }

    pub(super) fn read(path: String) -> Self {
        Self { text: fs::read_to_string(repository().join(&path)).unwrap(), path }
    }

    pub(super) fn events(&self) -> impl Iterator<Item = (Event<'_>, Range<usize>)> {
        Parser::new_ext(&self.text, Options::ENABLE_TABLES).into_offset_iter()
    }

    pub(super) fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        self.events().filter_map(|(event, whole)| {
            let Event::Start(Tag::CodeBlock(kind)) = event else { return None };
            let (info, range) = match kind {
                CodeBlockKind::Indented => (String::new(), whole.clone()),
                CodeBlockKind::Fenced(info) => {
                    let fenced = &self.text[whole.clone()];
                    let inner = fenced.find('\n')? + 1..fenced.rfind('\n')? + 1;
                    (info.into_string(), whole.start + inner.start..whole.start + inner.end)
                }
            };
            let before = self.text[..whole.start].trim_end().lines().next_back().unwrap_or("");
            let excuse = before.strip_prefix("<!-- not run:").and_then(|it| it.strip_suffix("-->"));
            Some(Block {
                language: info.split([' ', ',']).next()?.to_owned(),
                title: info.split_once("title=").map(|(_, name)| name.replace('"', "")),
                text: &self.text[range.clone()],
                range,
                is_excused: excuse.is_some_and(|reason| !reason.trim().is_empty()),
            })
        })
    }

    /// `problem`, after the file and the line of the byte at `offset`.
    pub(super) fn fault(&self, offset: usize, problem: impl std::fmt::Display) -> String {
        format!("{}:{}: {problem}", self.path, self.text[..offset].matches('\n').count() + 1)
    }
}
