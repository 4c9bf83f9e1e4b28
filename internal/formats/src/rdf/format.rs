//! The RDF formats, and how to tell them apart.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use qel_model::vocab;

use super::{Error, lines};

/// A way to write RDF. It parses from its name or its usual extension.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
#[non_exhaustive]
pub enum Format {
    /// Turtle: `.ttl`, and `.n3` without N3's rules.
    Turtle,
    /// N-Triples: `.nt`.
    NTriples,
    /// N-Quads: `.nq`.
    NQuads,
    /// TriG: `.trig`.
    TriG,
    /// RDF/XML: `.rdf`, `.rdfs`, `.owl` and `.daml`.
    RdfXml,
    /// JSON-LD: `.jsonld`.
    JsonLd,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] =
        &[Self::Turtle, Self::NTriples, Self::NQuads, Self::TriG, Self::RdfXml, Self::JsonLd];

    /// The name in options.
    pub fn name(self) -> &'static str {
        match self {
            Self::Turtle => "turtle",
            Self::NTriples => "ntriples",
            Self::NQuads => "nquads",
            Self::TriG => "trig",
            Self::RdfXml => "rdfxml",
            Self::JsonLd => "jsonld",
        }
    }

    /// The format of the file `name` that starts with `head`.
    pub(super) fn of(name: &Path, head: &str) -> Self {
        Self::of_path(name).unwrap_or_else(|| Self::of_text(head))
    }

    /// The format that the extension settles. `.rdf` and `.owl` do not: many such files are Turtle.
    pub fn of_path(name: &Path) -> Option<Self> {
        match extension(name).as_str() {
            "ttl" | "turtle" | "n3" => Some(Self::Turtle),
            "nt" | "ntriples" => Some(Self::NTriples),
            "nq" | "nquads" => Some(Self::NQuads),
            "trig" => Some(Self::TriG),
            "jsonld" | "json" => Some(Self::JsonLd),
            _ => None,
        }
    }

    fn of_text(head: &str) -> Self {
        let text = head.trim_start();
        let after = |opening| text.strip_prefix(opening).map(str::trim_start);
        if after('{').is_some_and(|rest| rest.starts_with(['"', '}']))
            || after('[').is_some_and(|rest| rest.starts_with('{') || rest == "]")
        {
            Self::JsonLd
        } else if text.strip_prefix('<').is_some_and(is_markup) {
            Self::RdfXml
        } else if lines::looks_like_lines(text) {
            Self::NQuads
        } else {
            // It includes Turtle.
            Self::TriG
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let word = text.to_ascii_lowercase().replace(['-', '/'], "");
        let rdf_xml = ["rdfxml", "rdf", "xml"].contains(&word.as_str()).then_some(Self::RdfXml);
        rdf_xml.or_else(|| Self::of_path(&Path::new("file").with_extension(word))).ok_or_else(
            || {
                let names: Vec<_> = Self::ALL.iter().map(|format| format.name()).collect();
                Error::Option(format!("`{text}` is not an RDF format; use {}", names.join(", ")))
            },
        )
    }
}

impl TryFrom<String> for Format {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

/// What a file in a folder is, going by its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum FileKind {
    Rdf,
    /// XML or JSON, which is read if it shows signs of RDF.
    MaybeRdf,
    /// An archive, which may hold RDF that is not read.
    Archive,
    Other,
}

impl FileKind {
    pub(super) fn of(name: &Path) -> Self {
        match extension(name).as_str() {
            "rdf" | "rdfs" | "owl" | "daml" => Self::Rdf,
            "xml" | "json" | "rss" => Self::MaybeRdf,
            "zip" | "bz2" | "xz" | "zst" | "7z" | "tar" | "tgz" => Self::Archive,
            _ if Format::of_path(name).is_some() => Self::Rdf,
            _ => Self::Other,
        }
    }
}

/// Whether the XML or JSON that starts with `head` is meant as RDF.
pub(super) fn looks_like_rdf(head: &str) -> bool {
    if head.trim_start().starts_with('<') {
        // A saved OAI-PMH answer often mentions RDF in its records.
        return head.contains(vocab::RDF) && !head.contains("<OAI-PMH");
    }
    ["\"@context\"", "\"@id\"", "\"@graph\""].iter().any(|key| head.contains(key))
}

/// The extension in lower case, looking past `.gz`.
fn extension(name: &Path) -> String {
    let lower = name.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let unpacked = lower.strip_suffix(".gz").unwrap_or(&lower);
    unpacked.rsplit_once('.').map(|(_, extension)| extension.to_owned()).unwrap_or_default()
}

/// Whether what follows a `<` is XML. An RDF/XML root declares a namespace, and an IRI has no space.
fn is_markup(rest: &str) -> bool {
    rest.starts_with(['?', '!'])
        || rest.starts_with("html>")
        || rest
            .split('>')
            .next()
            .is_some_and(|tag| tag.contains("xmlns") && tag.contains(char::is_whitespace))
}
