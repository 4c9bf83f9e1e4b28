//! The formats of data files, and their names.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use super::Error;

/// What a compressed file's name ends in.
const COMPRESSION_SUFFIXES: [&str; 4] = [".gz", ".xz", ".bz2", ".zst"];

/// A format of data files. It parses from its name or its usual extension.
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
    /// The JSON-LD in a web page: `.html`.
    Html,
    /// XML records, such as MARCXML, MODS or a saved OAI-PMH reply.
    XmlRecords,
    /// MARC records in ISO 2709: `.mrc`.
    Marc,
    /// BibTeX and BibLaTeX: `.bib`.
    BibTex,
    /// RIS: `.ris`.
    Ris,
    /// A table as text, with any separator: `.csv` and `.tsv`.
    Csv,
    /// An Excel or OpenDocument workbook: `.xlsx`, `.xls` and `.ods`.
    Workbook,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[
        Self::Turtle,
        Self::NTriples,
        Self::NQuads,
        Self::TriG,
        Self::RdfXml,
        Self::JsonLd,
        Self::Html,
        Self::XmlRecords,
        Self::Marc,
        Self::BibTex,
        Self::Ris,
        Self::Csv,
        Self::Workbook,
    ];

    /// The name in options.
    pub fn name(self) -> &'static str {
        match self {
            Self::Turtle => "turtle",
            Self::NTriples => "ntriples",
            Self::NQuads => "nquads",
            Self::TriG => "trig",
            Self::RdfXml => "rdfxml",
            Self::JsonLd => "jsonld",
            Self::Html => "html",
            Self::XmlRecords => "records",
            Self::Marc => "marc",
            Self::BibTex => "bibtex",
            Self::Ris => "ris",
            Self::Csv => "csv",
            Self::Workbook => "workbook",
        }
    }

    /// The RDF format that the extension settles. `.rdf` and `.owl` do not: many such files are Turtle.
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

    /// The format other than RDF's own that the extension suggests.
    #[doc(hidden)]
    pub fn suggested_by(name: &Path) -> Option<Self> {
        match extension(name).as_str() {
            "html" | "htm" | "xhtml" => Some(Self::Html),
            "marcxml" | "mods" => Some(Self::XmlRecords),
            "mrc" | "marc" | "marc21" | "iso2709" => Some(Self::Marc),
            "bib" | "bibtex" => Some(Self::BibTex),
            "ris" => Some(Self::Ris),
            "csv" | "tsv" | "tab" => Some(Self::Csv),
            "xlsx" | "xlsm" | "xlsb" | "xls" | "ods" => Some(Self::Workbook),
            _ => None,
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
        let file = Path::new("file").with_extension(&word);
        (Self::ALL.iter().copied().find(|format| format.name() == word))
            .or_else(|| ["rdf", "xml"].contains(&word.as_str()).then_some(Self::RdfXml))
            .or_else(|| Self::of_path(&file).or_else(|| Self::suggested_by(&file)))
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|format| format.name()).collect();
                Error::Option(format!("`{text}` is not a format of data; use {}", names.join(", ")))
            })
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
    /// RDF, or any file that the user has named.
    Rdf,
    /// XML or JSON, which is read if it shows signs of RDF.
    MaybeRdf,
    /// Records, a table, a web page or an archive, which is read if the user asks for all formats.
    OnRequest,
    /// An archive of a kind that is never read.
    Unsupported,
    Other,
}

impl FileKind {
    pub(super) fn of(name: &Path) -> Self {
        let last = name.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        match extension(name).as_str() {
            "7z" | "tar" | "tgz" | "hdt" => Self::Unsupported,
            _ if ["zip", "xz", "bz2", "zst"].contains(&last.as_str()) => Self::OnRequest,
            "rdf" | "rdfs" | "owl" | "daml" => Self::Rdf,
            "xml" | "json" | "rss" => Self::MaybeRdf,
            _ if Format::of_path(name).is_some() => Self::Rdf,
            _ if Format::suggested_by(name).is_some() => Self::OnRequest,
            _ => Self::Other,
        }
    }
}

/// The extension in lower case, looking past that of a compression.
pub(super) fn extension(name: &Path) -> String {
    let lower = name.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let inner =
        COMPRESSION_SUFFIXES.iter().find_map(|suffix| lower.strip_suffix(suffix)).unwrap_or(&lower);
    inner.rsplit_once('.').map(|(_, extension)| extension.to_owned()).unwrap_or_default()
}
