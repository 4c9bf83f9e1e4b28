//! Counting what no mapping reads, so that nothing is dropped unannounced.
//!
//! The outermost element without any value read from it is counted, under its path from the record:
//! `mods/extension`, or for formats whose elements all have one name, `245$c` and `dc.date.updated`.

use std::collections::BTreeMap;

use roxmltree::{Document, Node};

use super::envelope;
use crate::path::Item;

/// How many names a short warning gives.
const NAMES_IN_WARNING: usize = 6;
/// Bounds the memory for a document in which every element has a name of its own.
const MAX_NAMES: usize = 5000;
const MAX_NAME_CHARS: usize = 120;
/// The attributes that say what an element is: those of MARC, dim and xoai.
const NAMING_ATTRIBUTES: [(&str, &[&str]); 5] = [
    ("datafield", &["tag"]),
    ("controlfield", &["tag"]),
    ("field", &["mdschema", "element", "qualifier", "name"]),
    ("dcvalue", &["element", "qualifier"]),
    ("element", &["name"]),
];

/// What a source holds and qel did not turn into triples.
#[derive(Debug, Default)]
pub struct Omissions {
    unread: Counts,
    /// Records that no rule selects, by the name of their root.
    unmapped: Counts,
}

#[derive(Debug, Default)]
struct Counts(BTreeMap<String, u64>);

impl Omissions {
    /// Counts one element or field called `name`.
    pub fn add_unread(&mut self, name: &str) {
        self.unread.add(name, 1);
    }

    pub(super) fn add_unmapped(&mut self, root: Option<Node<'_, '_>>) {
        self.unmapped.add(&root.map_or("without metadata".to_owned(), describe), 1);
    }

    /// Adds the counts of `other`.
    pub fn merge(&mut self, other: Self) {
        for (ours, theirs) in
            [(&mut self.unread, other.unread), (&mut self.unmapped, other.unmapped)]
        {
            theirs.0.iter().for_each(|(name, count)| ours.add(name, *count));
        }
    }

    /// What to tell the user: the most frequent names on one line, or with `in_full` each on its own.
    pub fn warnings(&self, in_full: bool) -> Vec<String> {
        let mut warnings = Vec::new();
        if let total @ 1.. = self.unmapped.total() {
            let roots = self.unmapped.list(in_full);
            warnings.push(format!(
                "{total} of the records fit no mapping (see the option `mapping`):{roots}"
            ));
        }
        if let total @ 1.. = self.unread.total() {
            let elements = if total == 1 { "element" } else { "elements" };
            warnings
                .push(format!("no mapping reads {total} {elements}:{}", self.unread.list(in_full)));
        }
        warnings
    }
}

impl Counts {
    fn add(&mut self, name: &str, count: u64) {
        let has_room = self.0.len() < MAX_NAMES || self.0.contains_key(name);
        let name = if has_room { name } else { "others" };
        let shown = name.chars().map(|c| if c.is_control() { ' ' } else { c }).take(MAX_NAME_CHARS);
        *self.0.entry(shown.collect()).or_default() += count;
    }

    fn total(&self) -> u64 {
        self.0.values().sum()
    }

    fn list(&self, in_full: bool) -> String {
        let mut counts: Vec<_> = self.0.iter().collect();
        counts.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        if in_full {
            return counts.iter().map(|(name, count)| format!("\n{count:>9}  {name}")).collect();
        }
        let shown =
            counts.iter().take(NAMES_IN_WARNING).map(|(name, count)| format!(" {name} ({count})"));
        let more = match counts.len().saturating_sub(NAMES_IN_WARNING) {
            0 => String::new(),
            more => format!(", and {more} more that `qel inspect` lists"),
        };
        shown.collect::<Vec<_>>().join(",") + &more
    }
}

/// An element's name and namespace, for a message.
pub(super) fn describe(element: Node<'_, '_>) -> String {
    let name = element.tag_name();
    match name.namespace() {
        Some(namespace) => format!("<{}> of {namespace}", name.name()),
        None => format!("<{}>", name.name()),
    }
}

/// Which elements of one document have been read.
pub(super) struct Coverage(Vec<State>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum State {
    Unread,
    /// Something inside it is read, or one of its attributes.
    Partly,
    /// A record or an envelope, from which the names of unread elements start.
    Root,
    Wholly,
}

impl Coverage {
    pub(super) fn new(document: &Document<'_>) -> Self {
        Self(vec![State::Unread; document.descendants().len()])
    }

    pub(super) fn read(&mut self, item: Item<'_>) {
        self.raise(item.node, if item.attribute.is_some() { State::Partly } else { State::Wholly });
    }

    /// Notes that `element` is dealt with, and everything in it.
    pub(super) fn skip(&mut self, element: Node<'_, '_>) {
        self.raise(element, State::Wholly);
    }

    /// Like [`skip`](Self::skip), but an element with nothing else read is still counted as a whole.
    pub(super) fn ignore(&mut self, element: Node<'_, '_>) {
        self.0[element.id().get_usize()] = State::Wholly;
    }

    pub(super) fn root(&mut self, element: Node<'_, '_>) {
        self.raise(element, State::Root);
    }

    pub(super) fn count_unread(&self, document: &Document<'_>, omissions: &mut Omissions) {
        let root = document.root_element();
        // What is in a collection is counted one by one, also if nothing of it was read.
        let is_unread_list = self.state(root) == State::Unread;
        let mut to_visit = if is_unread_list {
            root.children().filter(Node::is_element).collect()
        } else {
            vec![root]
        };
        while let Some(element) = to_visit.pop() {
            let is_lost = match self.state(element) {
                State::Wholly => false,
                _ if envelope::is_protocol_data(element) => false,
                State::Unread => {
                    element.descendants().filter(|node| has_content(*node)).any(|node| {
                        node.ancestors()
                            .take_while(|it| *it != element)
                            .all(|it| self.state(it) != State::Wholly)
                    })
                }
                State::Partly | State::Root => {
                    to_visit.extend(element.children().filter(Node::is_element));
                    element.children().any(|child| child.is_text() && has_content(child))
                }
            };
            if is_lost {
                omissions.add_unread(&self.name(element));
            }
        }
    }

    fn state(&self, node: Node<'_, '_>) -> State {
        self.0[node.id().get_usize()]
    }

    fn raise(&mut self, node: Node<'_, '_>, state: State) {
        self.0[node.id().get_usize()] = self.state(node).max(state);
        for ancestor in node.ancestors().skip(1) {
            match self.state(ancestor) {
                State::Unread => self.0[ancestor.id().get_usize()] = State::Partly,
                State::Partly | State::Root => break,
                State::Wholly => {}
            }
        }
    }

    fn name(&self, element: Node<'_, '_>) -> String {
        let mut steps = Vec::new();
        for node in element.ancestors().filter(Node::is_element) {
            steps.push(step_name(node));
            if self.state(node) == State::Root {
                break;
            }
        }
        // These roots say nothing about the format.
        steps.pop_if(|root| {
            ["record", "metadata"].contains(&root.as_str()) && self.state(element) != State::Root
        });
        steps.reverse();
        steps.join("/").replace("/$", "$")
    }
}

/// Text, or a link in an attribute.
fn has_content(node: Node<'_, '_>) -> bool {
    (node.is_text() && node.text().is_some_and(|text| !text.trim().is_empty()))
        || node
            .attributes()
            .any(|it| ["href", "resource"].contains(&it.name()) && !it.value().is_empty())
}

fn step_name(element: Node<'_, '_>) -> String {
    let name = element.tag_name().name();
    if let ("subfield", Some(code)) = (name, element.attribute("code")) {
        return format!("${code}");
    }
    let attributes =
        NAMING_ATTRIBUTES.iter().filter(|(known, _)| *known == name).flat_map(|(_, all)| *all);
    let values: Vec<_> = attributes.filter_map(|attribute| element.attribute(*attribute)).collect();
    if values.is_empty() { name.to_owned() } else { values.join(".") }
}
