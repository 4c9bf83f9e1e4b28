//! Finding out what a file is from its name and its first bytes.

use std::path::Path;

use qel_model::vocab;

use super::format::extension;
use super::{Format, lines};
use crate::decode;

pub(super) const RDF_12: &str = "this is RDF 1.2 (RDF-star), which qel does not read; \
     export the data without triple terms and annotations, or with them reified";

/// The offset and the bytes that a file starts with, what it then is, and the way forward.
const UNSUPPORTED: [(usize, &[u8], &str); 9] = [
    (0, b"$HDT", "an HDT file, which qel does not read; convert it with `hdt2rdf`"),
    (0, b"SQLite format 3\0", "an SQLite database; give it as --source sqlite:PATH"),
    (0, b"7z\xBC\xAF", "a 7z archive; unpack it first"),
    (0, b"Rar!\x1A", "a RAR archive; unpack it first"),
    (257, b"ustar", "a tar archive; unpack it first, and give its folder"),
    (0, b"PAR1", "a Parquet file; export it as CSV"),
    (0, b"%PDF-", "a PDF document, which holds no records that qel can read"),
    (0, b"\x89PNG", "an image, which holds no records that qel can read"),
    (0, b"\xFF\xD8\xFF", "an image, which holds no records that qel can read"),
];
/// The same for formats of text.
const UNSUPPORTED_TEXT: [(&str, &str); 4] = [
    ("=LDR ", "MARC in MarcEdit's mnemonic form; save it as MARC 21 (.mrc) or MARCXML"),
    ("PMID- ", "PubMed's own format; export the references as RIS or BibTeX"),
    ("%0 ", "EndNote's tagged format; export the references as RIS or BibTeX"),
    ("version https://git-lfs", "a pointer of Git LFS, and not the data; run `git lfs pull`"),
];
/// What old Excel files, and other documents of their time, start with.
const COMPOUND_FILE: &[u8] = b"\xD0\xCF\x11\xE0";
/// The roots of records that may declare RDF's namespace without being RDF/XML.
const RECORD_ROOTS: [&str; 14] = [
    "OAI-PMH",
    "searchRetrieveResponse",
    "records",
    "record",
    "collection",
    "metadata",
    "dc",
    "qualifieddc",
    "mods",
    "modsCollection",
    "mets",
    "lom",
    "resource",
    "lido",
];

/// The format of the file `name` that starts with `head`, or what it seems to be instead.
///
/// An RDF extension settles it. Otherwise the content does, because a librarian's `export.txt` may
/// be anything. `is_named` says that the user gave this very file, and not its folder.
pub(super) fn format(name: &Path, head: &[u8], is_named: bool) -> Result<Format, String> {
    let preview = decode::preview(head);
    let text = preview.trim_start();
    let binary = UNSUPPORTED
        .iter()
        .find(|(at, start, _)| head.get(*at..).is_some_and(|it| it.starts_with(start)));
    let textual =
        || UNSUPPORTED_TEXT.iter().find(|(start, _)| text.starts_with(start)).map(|(_, what)| what);
    if let Some(what) = binary.map(|(.., what)| what).or_else(textual) {
        return Err(format!("this seems to be {what}"));
    }
    if let Some(format) = Format::of_path(name) {
        return Ok(format);
    }
    let (extension, suggested) = (extension(name), Format::suggested_by(name));
    let after = |opening| text.strip_prefix(opening).map(str::trim_start);
    Ok(if head.starts_with(COMPOUND_FILE) {
        Format::Workbook
    } else if is_iso_2709(head) {
        Format::Marc
    } else if text.contains("<OAI-PMH")
        && suggested.is_none()
        && root_tag(text).is_none_or(|tag| !tag.contains("RDF"))
        && (extension == "xml" || is_markup(text))
    {
        Format::XmlRecords
    } else if is_markup(text)
        && suggested.is_none_or(|it| it != Format::Csv || text.starts_with("<!"))
    {
        markup_format(text, &extension, is_named)
    } else if let Some(format) = suggested {
        // Systems that promise Excel often send text with tabs.
        if format == Format::Workbook { Format::Csv } else { format }
    } else if after('{').is_some_and(|rest| rest.starts_with(['"', '}']))
        || after('[').is_some_and(|rest| rest.starts_with('{') || rest == "]")
    {
        Format::JsonLd
    } else if lines::looks_like_lines(text) {
        Format::NQuads
    } else if looks_like_turtle(text) {
        Format::TriG
    } else if text.lines().take(20).any(|line| line.starts_with("TY  -")) {
        Format::Ris
    } else if text.lines().any(starts_bibtex_entry) {
        Format::BibTex
    } else if looks_like_table(text) {
        Format::Csv
    } else {
        // It includes Turtle, and its errors say that the format was a guess.
        Format::TriG
    })
}

/// Whether the XML or JSON that starts with `head` is meant as RDF.
pub(super) fn looks_like_rdf(head: &str) -> bool {
    if head.trim_start().starts_with('<') {
        // A saved OAI-PMH answer often mentions RDF in its records.
        return head.contains(vocab::RDF) && !head.contains("<OAI-PMH");
    }
    ["\"@context\"", "\"@id\"", "\"@graph\""].iter().any(|key| head.contains(key))
}

/// `cause`, or [`RDF_12`] if the statement that has that fault uses its syntax.
pub(super) fn explain<'a>(statement: &str, cause: &'a str) -> &'a str {
    let is_version =
        ["VERSION ", "@version "].iter().any(|word| statement.trim_start().starts_with(word));
    // Every other piece is inside a string.
    let mut code = statement.split('"').step_by(2);
    let marks = ["<<", "{|", "--ltr", "--rtl"];
    if is_version || code.any(|piece| marks.iter().any(|mark| piece.contains(mark))) {
        RDF_12
    } else {
        cause
    }
}

/// Whether the first thing in `text`, past comments, can start a statement of Turtle.
pub(super) fn looks_like_turtle(text: &str) -> bool {
    let mut lines =
        text.lines().map(str::trim_start).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let Some(first) = lines.next().map(str::to_ascii_lowercase) else { return true };
    ["@prefix", "@base", "prefix ", "base ", "graph ", "<", "_:", "[", "(", "{"]
        .iter()
        .any(|start| first.starts_with(start))
}

/// A leader of 24 characters with two numbers, and then a directory of digits.
fn is_iso_2709(head: &[u8]) -> bool {
    let are_digits =
        |range| head.get(range).is_some_and(|part: &[u8]| part.iter().all(u8::is_ascii_digit));
    are_digits(0..5) && are_digits(12..17) && are_digits(27..36) && head.contains(&0x1E)
}

fn starts_bibtex_entry(line: &str) -> bool {
    let kind = line.trim_start().strip_prefix('@').and_then(|rest| rest.split_once(['{', '(']));
    kind.is_some_and(|(kind, _)| {
        !kind.is_empty() && kind.trim_end().chars().all(|c| c.is_ascii_alphabetic())
    })
}

/// Whether most of the first lines have the same number of one separator.
fn looks_like_table(text: &str) -> bool {
    let lines: Vec<_> =
        text.split(['\n', '\r']).filter(|line| !line.trim().is_empty()).take(20).collect();
    [',', ';', '\t', '|'].into_iter().any(|separator| {
        let count = |line: &&str| {
            line.split('"').step_by(2).map(|piece| piece.matches(separator).count()).sum()
        };
        let counts: Vec<usize> = lines.iter().map(count).collect();
        let is_usual = |usual: &usize| {
            *usual > 0 && counts.iter().filter(|it| *it == usual).count() > counts.len().max(2) / 2
        };
        counts.iter().any(is_usual)
    })
}

/// Whether `text` is XML or HTML, and not Turtle that starts with an IRI.
fn is_markup(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('<') else { return false };
    let tag = rest.split('>').next().unwrap_or(rest);
    let is_closed =
        |name: &str| text.contains(&format!("<{name}>")) || text.contains(&format!("<{name} "));
    rest.starts_with(['?', '!'])
        || tag.eq_ignore_ascii_case("html")
        || (tag.ends_with('/') && text.trim_end().len() == tag.len() + 2)
        || (tag.contains("xmlns") && tag.contains(char::is_whitespace))
        || rest
            .split_once("</")
            .and_then(|(_, end)| end.split_once('>'))
            .is_some_and(|(name, _)| is_closed(name))
}

fn markup_format(text: &str, extension: &str, is_named: bool) -> Format {
    if text.get(..14).is_some_and(|start| start.eq_ignore_ascii_case("<!DOCTYPE html")) {
        return Format::Html;
    }
    let Some(tag) = root_tag(text) else { return Format::RdfXml };
    let name = tag.split([' ', '\t', '\r', '\n', '/']).next().unwrap_or(tag);
    let local = name.rsplit(':').next().unwrap_or(name);
    let has_rdf_extension = ["rdf", "rdfs", "owl", "daml", "rss"].contains(&extension);
    let is_edm = ["ProvidedCHO", "aggregatedCHO"].iter().any(|class| text.contains(class));
    if local.eq_ignore_ascii_case("html") || ["html", "htm"].contains(&extension) && local != "RDF"
    {
        Format::Html
    } else if RECORD_ROOTS.contains(&local) && !has_rdf_extension
        || is_edm && is_named && extension == "xml"
    {
        Format::XmlRecords
    } else if local == "RDF" || tag.contains(vocab::RDF) || has_rdf_extension {
        Format::RdfXml
    } else {
        Format::XmlRecords
    }
}

/// What stands between the brackets of the first start tag.
fn root_tag(mut text: &str) -> Option<&str> {
    loop {
        text = text.split_once('<')?.1;
        if let Some(comment) = text.strip_prefix("!--") {
            text = comment.split_once("-->")?.1;
        } else if text.starts_with("!DOCTYPE") && text.split('>').next()?.contains('[') {
            text = text.split_once("]>")?.1;
        } else if !text.starts_with(['?', '!']) {
            return text.split('>').next();
        }
    }
}
