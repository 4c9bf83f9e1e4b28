//! Paths: the part of XPath that mappings use, as in `person[@role='author']/name`.

mod parse;

use roxmltree::{ExpandedName, Node};

use crate::value::trim;

/// Steps from an element, of which the last may be to an attribute.
#[derive(Debug)]
pub(crate) struct Path {
    pub(crate) steps: Vec<Step>,
    pub(crate) attribute: Option<Name>,
}

#[derive(Debug)]
pub(crate) struct Step {
    /// To the ancestors, not the children.
    pub(crate) is_ancestor_axis: bool,
    /// Any of these, or any element if there is none.
    pub(crate) names: Vec<Name>,
    pub(crate) predicates: Vec<Predicate>,
}

/// Without a namespace, an element is in any, and an attribute in none.
#[derive(Debug)]
pub(crate) struct Name {
    pub(crate) namespace: Option<String>,
    pub(crate) local: String,
}

/// Holds when `path` leads to one of `texts`, or anywhere if there is none.
#[derive(Debug)]
pub(crate) struct Predicate {
    pub(crate) negated: bool,
    pub(crate) path: Path,
    pub(crate) texts: Vec<String>,
}

/// An element, or the value of one of its attributes.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) node: Node<'a, 'a>,
    attribute: Option<&'a str>,
}

impl Path {
    /// What the path leads to from any of `starts`: each once, in document order.
    pub(crate) fn select<'a>(
        &self,
        starts: impl IntoIterator<Item = Node<'a, 'a>>,
    ) -> Vec<Item<'a>> {
        let mut nodes: Vec<_> = starts.into_iter().collect();
        for step in &self.steps {
            nodes = if step.is_ancestor_axis {
                let above = nodes.iter().flat_map(|node| node.ancestors().skip(1));
                above.filter(|&node| step.accepts(node)).collect()
            } else {
                nodes.iter().flat_map(Node::children).filter(|&node| step.accepts(node)).collect()
            };
            nodes.sort_unstable_by_key(|node| node.id().get());
            nodes.dedup();
        }
        let item = |node: Node<'a, 'a>| {
            let Some(name) = &self.attribute else { return Some(Item { node, attribute: None }) };
            let found = node.attributes().find(|attribute| {
                attribute.name() == name.local && attribute.namespace() == name.namespace.as_deref()
            })?;
            Some(Item { node, attribute: Some(found.value()) })
        };
        nodes.into_iter().filter_map(item).collect()
    }

    pub(crate) fn can_select_records(&self) -> bool {
        self.attribute.is_none() && self.steps.first().is_some_and(|step| !step.is_ancestor_axis)
    }
}

impl Step {
    fn accepts(&self, node: Node<'_, '_>) -> bool {
        node.is_element()
            && (self.names.is_empty() || self.names.iter().any(|name| name.is(node.tag_name())))
            && self.predicates.iter().all(|test| test.holds(node))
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
        let is_wanted = |item: &Item<'_>| {
            let found = item.text();
            self.texts.is_empty() || self.texts.iter().any(|text| text == trim(&found))
        };
        self.path.select([node]).iter().any(is_wanted) != self.negated
    }
}

impl Item<'_> {
    /// All the text inside.
    pub(crate) fn text(&self) -> String {
        let inside = || self.node.descendants().filter(Node::is_text).filter_map(|n| n.text());
        self.attribute.map_or_else(|| inside().collect(), str::to_owned)
    }
}
