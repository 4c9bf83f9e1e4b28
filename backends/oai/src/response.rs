//! What a repository replies. Names are matched in any namespace, because servers get those wrong.

use std::time::SystemTime;

use qel_backend::{Error, ErrorKind, Result};
use qel_formats::xml::Normalizer;
use qel_model::Limits;
use roxmltree::{Document, Node};

/// The code of the error that stands for an empty list.
pub(crate) const NO_RECORDS: &str = "noRecordsMatch";

pub(crate) struct Reply {
    /// The server's clock, if it can be read.
    pub(crate) time: Option<SystemTime>,
    pub(crate) body: Body,
    /// What had to be repaired or left out.
    pub(crate) warnings: Vec<String>,
}

pub(crate) enum Body {
    Identity { has_seconds: bool },
    Page(Page),
    Error { code: String, message: String },
}

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) records: Vec<Record>,
    /// `None` on the last page, whether the token is empty or absent.
    pub(crate) token: Option<String>,
    /// The length of the whole list, as the server estimates it.
    pub(crate) announced: Option<u64>,
}

#[derive(Hash)]
pub(crate) struct Record {
    pub(crate) identifier: String,
    /// A document around the `record` element, or `None` if the record is deleted.
    pub(crate) xml: Option<String>,
}

impl Reply {
    pub(crate) fn parse(bytes: &[u8], limits: Limits) -> Result<Self> {
        let plain =
            Normalizer::with_limits(bytes, limits).repairing().into_text().map_err(malformed)?;
        let document = Document::parse(&plain.text).map_err(malformed)?;
        let root = document.root_element();
        let mut warnings: Vec<_> =
            plain.warnings.into_iter().map(|problem| problem.message).collect();
        // Of several errors, the one that means an empty list must not hide the others.
        let means_empty_list = |error: &Node<'_, '_>| error.attribute("code") == Some(NO_RECORDS);
        let body = if let Some(error) = children(root, "error").min_by_key(means_empty_list) {
            let code = printable(error.attribute("code").unwrap_or("an error"));
            Body::Error { code, message: printable(error.text().unwrap_or_default()) }
        } else if let Some(list) = children(root, "ListRecords").next() {
            Body::Page(page(list, &mut warnings))
        } else if let Some(identify) = children(root, "Identify").next() {
            let granularity = texts(identify, "granularity").next();
            Body::Identity { has_seconds: granularity.is_some_and(|form| form.contains("ss")) }
        } else {
            return Err(malformed("it holds neither an answer nor an error"));
        };
        let time = texts(root, "responseDate").find_map(|t| humantime::parse_rfc3339(t).ok());
        Ok(Self { time, body, warnings })
    }

    pub(crate) fn is_error(&self) -> bool {
        matches!(self.body, Body::Error { .. })
    }
}

impl Body {
    /// The error to report when this is not what was asked for.
    pub(crate) fn unexpected(&self) -> Error {
        let Self::Error { code, message } = self else {
            return malformed("it answers another request");
        };
        let said = format!("the repository answered {code}: {message}");
        let said = said.trim_end_matches([':', ' ']);
        match code.as_str() {
            "cannotDisseminateFormat" => Error::in_option("metadata-prefix", said),
            "noSetHierarchy" => Error::in_option("sets", said),
            _ => Error::new(ErrorKind::Failed, said),
        }
    }
}

/// The trimmed text of each child called `name` that has any.
pub(crate) fn texts<'a>(parent: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = &'a str> {
    children(parent, name).filter_map(|child| Some(child.text()?.trim())).filter(|t| !t.is_empty())
}

pub(crate) fn children<'a>(
    parent: Node<'a, 'a>,
    name: &'a str,
) -> impl Iterator<Item = Node<'a, 'a>> {
    parent.children().filter(move |child| child.tag_name().name() == name)
}

fn page(list: Node<'_, '_>, warnings: &mut Vec<String>) -> Page {
    let declarations: String = list.namespaces().filter_map(declaration).collect();
    let mut records = Vec::new();
    for element in children(list, "record") {
        let header = children(element, "header").next().unwrap_or(element);
        let Some(identifier) = texts(header, "identifier").next() else {
            warnings.push("a record without an identifier is left out".to_owned());
            continue;
        };
        let text = &list.document().input_text()[element.range()];
        // Zenodo sends the metadata of deleted records too.
        let is_deleted = header.attribute("status") == Some("deleted");
        let xml = (!is_deleted).then(|| format!("<page{declarations}>{text}</page>"));
        records.push(Record { identifier: identifier.to_owned(), xml });
    }
    // A token that is overlooked would end the list early, so one beside the list counts too.
    let places = [list].into_iter().chain(list.parent());
    let token = places.flat_map(|place| children(place, "resumptionToken")).next();
    let text = |token: Node<'_, '_>| {
        let chunks = token.children().filter(Node::is_text).filter_map(|chunk| chunk.text());
        chunks.collect::<String>().trim().to_owned()
    };
    Page {
        records,
        token: token.map(text).filter(|token| !token.is_empty()),
        announced: token.and_then(|token| token.attribute("completeListSize")?.trim().parse().ok()),
    }
}

fn declaration(namespace: &roxmltree::Namespace<'_>) -> Option<String> {
    let uri = namespace.uri().replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;");
    match namespace.name() {
        None => Some(format!(" xmlns=\"{uri}\"")),
        Some("xml") => None,
        Some(prefix) => Some(format!(" xmlns:{prefix}=\"{uri}\"")),
    }
}

fn printable(text: &str) -> String {
    text.trim().chars().map(|c| if c.is_control() { ' ' } else { c }).take(300).collect()
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Data, format!("the reply is not OAI-PMH 2.0 ({why})"))
}
