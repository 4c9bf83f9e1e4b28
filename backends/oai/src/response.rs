//! What a repository replies. Names are matched in any namespace, because servers get those wrong.

use std::time::SystemTime;

use qel_backend::{Error, ErrorKind, Result};
use qel_formats::xml::DAMAGE_MARK;
use qel_model::Limits;
use qel_xml_mapping::catalogue::envelope::{Header, children, namespace_declarations, texts};
use qel_xml_mapping::catalogue::normalize;
use roxmltree::{Document, Node};

use crate::offer::{MetadataFormat, Set};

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
    Formats(Vec<MetadataFormat>),
    Sets { sets: Vec<Set>, token: Option<String> },
    Error { code: String, message: String },
}

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) records: Vec<Record>,
    /// The records that could not be read.
    pub(crate) skipped: u64,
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
    pub(crate) fn parse(bytes: &[u8], limits: Limits, lenient: bool) -> Result<Self> {
        let plain = normalize(bytes, limits, lenient).map_err(malformed)?;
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
        } else if let Some(list) = children(root, "ListMetadataFormats").next() {
            let format = |it| MetadataFormat {
                prefix: first_text(it, "metadataPrefix"),
                namespace: first_text(it, "metadataNamespace"),
            };
            Body::Formats(children(list, "metadataFormat").map(format).collect())
        } else if let Some(list) = children(root, "ListSets").next() {
            let set = |it| Set { spec: first_text(it, "setSpec"), name: first_text(it, "setName") };
            Body::Sets {
                sets: children(list, "set").map(set).collect(),
                token: token(list).and_then(token_text),
            }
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
            "cannotDisseminateFormat" => Error::in_option(
                "metadata-prefix",
                format!("{said}; `qel inspect` lists its formats"),
            ),
            "noSetHierarchy" => Error::in_option("sets", said),
            _ => Error::new(ErrorKind::Failed, said),
        }
    }
}

fn first_text(parent: Node<'_, '_>, name: &str) -> String {
    printable(texts(parent, name).next().unwrap_or_default())
}

fn page(list: Node<'_, '_>, warnings: &mut Vec<String>) -> Page {
    let token = token(list);
    let announced =
        token.and_then(|token| token.attribute("completeListSize")?.trim().parse().ok());
    let mut page = Page { token: token.and_then(token_text), announced, ..Page::default() };
    for element in children(list, "record").flat_map(with_swallowed_records) {
        let Some(header) = Header::of(element) else {
            warnings.push("a record without an identifier is left out".to_owned());
            page.skipped += 1;
            continue;
        };
        let is_own = |mark: &Node<'_, '_>| {
            mark.ancestors().find(|it| Header::of(*it).is_some()) == Some(element)
        };
        if let Some(mark) = damage_marks(element).find(is_own) {
            let cause = mark.attribute("cause").unwrap_or_default();
            warnings.push(printable(&format!("skipped the record {}: {cause}", header.identifier)));
            page.skipped += 1;
            continue;
        }
        let text = &list.document().input_text()[element.range()];
        let declarations = namespace_declarations(element.parent_element().unwrap_or(list));
        let xml = (!header.is_deleted()).then(|| format!("<page{declarations}>{text}</page>"));
        page.records.push(Record { identifier: header.identifier.to_owned(), xml });
    }
    page
}

/// `record` and, if it lacks an end tag, the records after it, which the repair has put inside it.
fn with_swallowed_records<'a>(record: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    let inside =
        damage_marks(record).next().into_iter().flat_map(move |_| record.descendants().skip(1));
    [record].into_iter().chain(inside.filter(|node| Header::of(*node).is_some()))
}

fn damage_marks<'a>(element: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    element.descendants().filter(|node| node.tag_name().name() == DAMAGE_MARK)
}

/// A token that is overlooked would end the list early, so one beside the list counts too, and one
/// that a damaged record has swallowed.
fn token<'a>(list: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    let damaged = damage_marks(list).flat_map(|mark| mark.ancestors());
    let places = [list].into_iter().chain(list.parent()).chain(damaged);
    places.flat_map(|place| children(place, "resumptionToken")).next()
}

fn token_text(token: Node<'_, '_>) -> Option<String> {
    let text: String = token.children().filter(Node::is_text).filter_map(|it| it.text()).collect();
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}

fn printable(text: &str) -> String {
    text.trim().chars().map(|c| if c.is_control() { ' ' } else { c }).take(300).collect()
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Data, format!("the reply is not OAI-PMH 2.0 ({why})"))
}
