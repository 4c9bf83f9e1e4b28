//! What the pages point at exists: files, headings and flags.

use std::fs;
use std::path::Path;

use pulldown_cmark::{Event, Tag};

use super::assert_none;
use super::page::Page;
use crate::support::{Sandbox, repository};

#[test]
fn links_lead_to_files_and_headings() {
    let pages = Page::all();
    assert_none(pages.iter().flat_map(|page| {
        let broken = links(page).filter(|(link, _)| !leads_somewhere(page, link));
        broken.map(|(link, at)| page.fault(at, format_args!("`{link}` leads nowhere")))
    }));
}

#[test]
fn the_readme_leads_to_every_page() {
    let pages = Page::all();
    let linked: Vec<_> = links(&pages[0]).map(|(link, _)| link).collect();
    let missing = pages[1..].iter().filter(|page| !linked.contains(&page.path));
    assert_none(missing.map(|page| format!("README.md has no link to {}", page.path)));
}

#[test]
fn the_flags_in_prose_exist() {
    let known = Sandbox::new().run("completions bash").output()
        + &fs::read_to_string(repository().join("xtask/src/main.rs")).unwrap();
    let pages = Page::all();
    assert_none(pages.iter().flat_map(|page| {
        let spans = page.events().filter_map(|(event, at)| match event {
            Event::Code(code) if code.starts_with("--") || code.starts_with("qel ") => {
                Some((code, at.start))
            }
            _ => None,
        });
        spans.filter_map(|(code, at)| {
            let unknown = flags(&code).find(|&flag| !flags(&known).any(|it| it == flag))?;
            Some(page.fault(at, format_args!("there is no flag `{unknown}`")))
        })
    }));
}

fn flags(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '-').filter(|word| word.starts_with("--"))
}

/// The links and pictures within the repository, each with its offset.
fn links(page: &Page) -> impl Iterator<Item = (String, usize)> {
    page.events().filter_map(|(event, at)| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
            (!dest_url.contains("://")).then(|| (dest_url.into_string(), at.start))
        }
        _ => None,
    })
}

fn leads_somewhere(page: &Page, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let own = Path::new(&page.path);
    let path = if file.is_empty() { own.to_owned() } else { own.with_file_name(file) };
    repository().join(&path).exists()
        && (anchor.is_empty() || has_heading(&Page::read(path.display().to_string()), anchor))
}

fn has_heading(page: &Page, anchor: &str) -> bool {
    page.events().any(|(event, range)| {
        let heading = page.text[range].trim_start_matches('#').trim();
        let letters = heading.chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        matches!(event, Event::Start(Tag::Heading { .. }))
            && letters.collect::<String>().to_lowercase().replace(' ', "-") == anchor
    })
}
