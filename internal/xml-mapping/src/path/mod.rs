//! Paths: the part of XPath that mappings use, as in `person[@role='author']/name`.

mod parse;

use std::borrow::Cow;

use regex::Regex;
use roxmltree::{ExpandedName, Node};

use crate::value::trim;

/// Steps from an element, of which the last may be to an attribute.
#[derive(Debug, Clone)]
pub(crate) struct Path {
    pub(crate) steps: Vec<Step>,
    pub(crate) attribute: Option<Name>,
}

#[derive(Debug, Clone)]
pub(crate) struct Step {
    pub(crate) axis: Axis,
    /// Any of these, or any element if there is none.
    pub(crate) names: Vec<Name>,
    pub(crate) predicates: Vec<Predicate>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Axis {
    Child,
    Ancestor,
    Descendant,
}

/// Without a namespace, an element is in any, and an attribute in none.
#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub(crate) namespace: Option<String>,
    pub(crate) local: String,
}

/// Holds when `path` leads to an item whose trimmed text meets `condition`.
#[derive(Debug, Clone)]
pub(crate) struct Predicate {
    pub(crate) negated: bool,
    pub(crate) path: Path,
    pub(crate) condition: Condition,
}

#[derive(Debug, Clone)]
pub(crate) enum Condition {
    Exists,
    OneOf(Vec<String>),
    /// Ignores case.
    Matches(Regex),
}

/// An element, or the value of one of its attributes.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) node: Node<'a, 'a>,
    pub(crate) attribute: Option<&'a str>,
}

impl Path {
    /// What the path leads to from any of `starts`: each once, in document order.
    pub(crate) fn select<'a>(
        &self,
        starts: impl IntoIterator<Item = Node<'a, 'a>>,
    ) -> Vec<Item<'a>> {
        let Some((first, later)) = self.steps.split_first() else {
            return starts.into_iter().filter_map(|node| self.item(node)).collect();
        };
        let nodes = later.iter().fold(first.select(starts), |nodes, step| step.select(nodes));
        nodes.into_iter().filter_map(|node| self.item(node)).collect()
    }

    /// False if the path starts with a child whose name is not among `local_names`, and so leads nowhere.
    pub(crate) fn may_start_at(&self, local_names: &[&str]) -> bool {
        let first =
            self.steps.first().filter(|step| step.axis == Axis::Child && !step.names.is_empty());
        first.is_none_or(|step| {
            step.names.iter().any(|name| local_names.binary_search(&name.local.as_str()).is_ok())
        })
    }

    pub(crate) fn can_select_records(&self) -> bool {
        self.attribute.is_none() && self.steps.first().is_some_and(|step| step.axis == Axis::Child)
    }

    /// `node`, or its attribute if the path ends in one.
    fn item<'a>(&self, node: Node<'a, 'a>) -> Option<Item<'a>> {
        let Some(name) = &self.attribute else { return Some(Item { node, attribute: None }) };
        let found = node.attributes().find(|attribute| {
            attribute.name() == name.local && attribute.namespace() == name.namespace.as_deref()
        })?;
        Some(Item { node, attribute: Some(found.value()) })
    }
}

/// The distinct local names of `nodes`, sorted for [`Path::may_start_at`]. Most of the built-in rules and
/// fields find nothing in a given record, and this spares them a walk through it.
pub(crate) fn local_names<'a>(nodes: impl Iterator<Item = Node<'a, 'a>>) -> Vec<&'a str> {
    let mut names = Vec::new();
    for name in nodes.filter(Node::is_element).map(|element| element.tag_name().name()) {
        if let Err(place) = names.binary_search(&name) {
            names.insert(place, name);
        }
    }
    names
}

impl Step {
    fn select<'a>(&self, starts: impl IntoIterator<Item = Node<'a, 'a>>) -> Vec<Node<'a, 'a>> {
        let (mut nodes, accepts) = (Vec::new(), |node: &Node<'_, '_>| self.accepts(*node));
        for start in starts {
            match self.axis {
                Axis::Child => nodes.extend(start.children().filter(accepts)),
                Axis::Ancestor => nodes.extend(start.ancestors().skip(1).filter(accepts)),
                Axis::Descendant => nodes.extend(start.descendants().skip(1).filter(accepts)),
            }
        }
        nodes.sort_unstable_by_key(|node| node.id().get());
        nodes.dedup();
        nodes
    }

    fn accepts(&self, node: Node<'_, '_>) -> bool {
        node.is_element()
            && (self.names.is_empty() || self.names.iter().any(|name| name.is(node.tag_name())))
            && self.predicates.iter().all(|predicate| predicate.holds(node))
    }
}

impl Axis {
    /// What a step on this axis starts with, here and in XQuery.
    pub(crate) fn prefix(self) -> &'static str {
        match self {
            Self::Child => "",
            Self::Ancestor => "ancestor::",
            Self::Descendant => "descendant::",
        }
    }
}

impl Name {
    fn is(&self, element: ExpandedName<'_, '_>) -> bool {
        self.local == element.name()
            && self.namespace.as_deref().is_none_or(|own| element.namespace() == Some(own))
    }
}

impl Predicate {
    fn holds(&self, node: Node<'_, '_>) -> bool {
        let is_met = |item: Item<'_>| match &self.condition {
            Condition::Exists => true,
            Condition::OneOf(texts) => {
                let found = item.text();
                texts.iter().any(|text| text == trim(&found))
            }
            Condition::Matches(regex) => regex.is_match(trim(&item.text())),
        };
        // A test of the element's own attribute, as of a MARC tag, is common enough to spare it a `Vec`.
        let is_found = if self.path.steps.is_empty() {
            self.path.item(node).is_some_and(is_met)
        } else {
            self.path.select([node]).into_iter().any(is_met)
        };
        is_found != self.negated
    }
}

impl<'a> Item<'a> {
    /// All the text inside.
    pub(crate) fn text(&self) -> Cow<'a, str> {
        if let Some(value) = self.attribute {
            return value.into();
        }
        let mut texts = self.node.descendants().filter(Node::is_text).filter_map(|n| n.text());
        let first = Cow::Borrowed(texts.next().unwrap_or_default());
        texts.fold(first, |all, text| (all.into_owned() + text).into())
    }
}
