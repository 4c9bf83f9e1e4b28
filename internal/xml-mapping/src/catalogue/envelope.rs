//! What OAI-PMH and SRU put around records. Names are matched in any namespace, because servers get
//! those wrong.

use qel_model::Limits;
use roxmltree::Node;

use super::{is_globally_unique, normalize};

/// The elements of a reply that hold records, and otherwise only the protocol's own data.
const CONTAINERS: [&str; 4] = ["OAI-PMH", "ListRecords", "GetRecord", "searchRetrieveResponse"];
const PROTOCOL_DATA: [&str; 14] = [
    "responseDate",
    "request",
    "resumptionToken",
    "error",
    "version",
    "numberOfRecords",
    "resultSetId",
    "resultSetIdleTime",
    "resultSetTTL",
    "resultCountPrecision",
    "nextRecordPosition",
    "echoedSearchRetrieveRequest",
    "diagnostics",
    "extraResponseData",
];

/// The children of `parent` that are called `name`.
pub fn children<'a>(parent: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    parent.children().filter(move |child| child.tag_name().name() == name)
}

/// The trimmed text of each child called `name` that has any.
pub fn texts<'a>(parent: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = &'a str> {
    children(parent, name).filter_map(|child| Some(child.text()?.trim())).filter(|t| !t.is_empty())
}

/// The header of an OAI-PMH record.
#[derive(Debug, Clone, Copy)]
pub struct Header<'a> {
    /// The `header` element.
    pub element: Node<'a, 'a>,
    /// The record's identifier.
    pub identifier: &'a str,
}

impl<'a> Header<'a> {
    /// The header of `node`, if that is an OAI-PMH record.
    pub fn of(node: Node<'a, 'a>) -> Option<Self> {
        (node.tag_name().name() == "record").then_some(())?;
        let is_listed = node
            .parent()
            .is_some_and(|parent| ["ListRecords", "page"].contains(&parent.tag_name().name()))
            && children(node, "metadata").next().is_some();
        let element = children(node, "header").next().or(is_listed.then_some(node))?;
        Some(Self { element, identifier: texts(element, "identifier").next()? })
    }

    /// Whether the record is deleted. Zenodo sends the metadata of such a record too.
    pub fn is_deleted(self) -> bool {
        self.element
            .attribute("status")
            .is_some_and(|status| status.trim().eq_ignore_ascii_case("deleted"))
    }
}

/// The root of the metadata in an OAI-PMH `record` or an SRU `recordData`.
pub(super) fn payload<'a>(envelope: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    let holder = children(envelope, "metadata").next().unwrap_or(envelope);
    holder
        .children()
        .find(|child| child.is_element() && !["header", "about"].contains(&child.tag_name().name()))
}

/// Whether `node` is an OAI-PMH `record` or an SRU `recordData`.
pub(super) fn is_envelope(node: Node<'_, '_>) -> bool {
    Header::of(node).is_some() || is_record_data(node)
}

pub(super) fn is_reply(root: Node<'_, '_>) -> bool {
    ["OAI-PMH", "searchRetrieveResponse"].contains(&root.tag_name().name())
}

/// The base URL of the repository whose saved reply `node` is in, unless it is one such as `localhost`.
pub(super) fn repository<'a>(node: Node<'a, 'a>) -> Option<&'a str> {
    let reply = node.ancestors().find(|it| it.tag_name().name() == "OAI-PMH")?;
    let url = texts(reply, "request").next()?.split(['?', '#']).next()?;
    (url.starts_with("http") && is_globally_unique(url)).then_some(url)
}

/// The plain XML of a record that SRU has sent as escaped text. What is escaped twice stays text.
pub(super) fn escaped_record(envelope: Node<'_, '_>, limits: Limits) -> Option<String> {
    let is_packed = is_record_data(envelope)
        && envelope.parent_element().is_some()
        && envelope.first_element_child().is_none();
    let text = envelope.text().filter(|text| {
        is_packed && text.trim_start().starts_with('<') && !text.contains("recordData")
    })?;
    let document = format!("\u{feff}<recordData>{text}</recordData>");
    Some(normalize(document.as_bytes(), limits, false).ok()?.text)
}

fn is_record_data(node: Node<'_, '_>) -> bool {
    node.tag_name().name() == "recordData"
}

/// Whether `element` belongs to the protocol, so that no mapping is expected to read it.
pub(super) fn is_protocol_data(element: Node<'_, '_>) -> bool {
    let Some(parent) = element.parent_element() else { return false };
    let name = element.tag_name().name();
    (CONTAINERS.contains(&parent.tag_name().name()) && PROTOCOL_DATA.contains(&name))
        || (name.starts_with("record")
            && name != "recordData"
            && parent.tag_name().name() == "record"
            && parent.children().any(is_record_data))
}

/// The errors that a saved reply reports.
pub(super) fn errors<'a>(root: Node<'a, 'a>) -> Vec<String> {
    match root.tag_name().name() {
        "OAI-PMH" => children(root, "error")
            .map(|error| error.attribute("code").unwrap_or("an error").to_owned())
            .collect(),
        "searchRetrieveResponse" => {
            let diagnostics = children(root, "diagnostics").flat_map(|all| all.children());
            diagnostics
                .filter_map(|one| texts(one, "message").chain(texts(one, "uri")).next())
                .map(str::to_owned)
                .collect()
        }
        _ => Vec::new(),
    }
}

/// The namespace declarations in force at `element`, as they would stand in a start tag.
pub fn namespace_declarations(element: Node<'_, '_>) -> String {
    let declaration = |namespace: &roxmltree::Namespace<'_>| {
        let uri = escape_attribute(namespace.uri());
        match namespace.name() {
            None => Some(format!(" xmlns=\"{uri}\"")),
            Some("xml") => None,
            Some(prefix) => Some(format!(" xmlns:{prefix}=\"{uri}\"")),
        }
    };
    element.namespaces().filter_map(declaration).collect()
}

pub(super) fn escape_attribute(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}
