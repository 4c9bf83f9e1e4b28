//! The statements that the rules of entailment are written from.

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::vocab::{rdf, rdfs};
use qel_model::oxrdf::{Literal, NamedNode, NamedNodeRef, TermRef};
use qel_model::{RowBatch, vocab};

/// A class or a property. A blank one links others, but cannot be written into a rule.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Node {
    Iri(NamedNode),
    Blank(String),
}

impl Node {
    pub(super) fn iri(&self) -> Option<&NamedNode> {
        match self {
            Self::Iri(iri) => Some(iri),
            Self::Blank(_) => None,
        }
    }

    pub(super) fn is(&self, iri: NamedNodeRef<'_>) -> bool {
        self.iri().is_some_and(|own| *own == iri)
    }

    fn of(term: TermRef<'_>) -> Option<Self> {
        match term {
            TermRef::NamedNode(iri) => Some(iri.into()),
            TermRef::BlankNode(blank) => Some(Self::Blank(blank.as_str().to_owned())),
            TermRef::Literal(_) => None,
        }
    }
}

impl From<NamedNodeRef<'_>> for Node {
    fn from(iri: NamedNodeRef<'_>) -> Self {
        Self::Iri(iri.into_owned())
    }
}

/// The kinds of schema statement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Link {
    ClosureOf,
    InheritedFrom,
    ReflexiveOf,
    SubClass,
    SubProperty,
    Domain,
    Range,
    /// It links a transitive property to itself.
    Transitive,
}

impl Link {
    pub(super) const ANNOTATIONS: [Self; 3] =
        [Self::ClosureOf, Self::InheritedFrom, Self::ReflexiveOf];
    pub(super) const RDFS: [Self; 5] =
        [Self::SubClass, Self::SubProperty, Self::Domain, Self::Range, Self::Transitive];

    /// The property that states the link.
    pub(super) fn property(self) -> NamedNode {
        let [closure, inherited, reflexive] = vocab::ANNOTATIONS;
        let annotation = |name| NamedNode::new_unchecked(format!("{}{name}", vocab::EDU));
        match self {
            Self::ClosureOf => annotation(closure),
            Self::InheritedFrom => annotation(inherited),
            Self::ReflexiveOf => annotation(reflexive),
            Self::SubClass => rdfs::SUB_CLASS_OF.into(),
            Self::SubProperty => rdfs::SUB_PROPERTY_OF.into(),
            Self::Domain => rdfs::DOMAIN.into(),
            Self::Range => rdfs::RANGE.into(),
            Self::Transitive => rdf::TYPE.into(),
        }
    }

    /// The first cell of a row that reports the link.
    pub(super) fn tag(self) -> Literal {
        format!("{self:?}").into()
    }
}

#[derive(Debug, Default)]
pub(super) struct Schema {
    objects: Index,
    subjects: Index,
    len: usize,
}

type Index = BTreeMap<Link, BTreeMap<Node, BTreeSet<Node>>>;

impl Schema {
    /// Each row is a link's tag, a subject and an object.
    pub(super) fn from_rows(batches: &[RowBatch]) -> Self {
        let links = Link::ANNOTATIONS.into_iter().chain(Link::RDFS);
        let tags: Vec<_> = links.map(|link| (link.tag(), link)).collect();
        let mut schema = Self::default();
        for row in batches.iter().flat_map(RowBatch::rows) {
            let node = |column| Node::of(row.get(column)?.decode());
            let tag = row.get(0).and_then(|cell| cell.text());
            let link = tags.iter().find(|(known, _)| Some(known.value()) == tag);
            if let (Some(&(_, link)), Some(subject), Some(object)) = (link, node(1), node(2)) {
                schema.len += 1;
                let (forward, backward) = (schema.objects.entry(link), schema.subjects.entry(link));
                forward.or_default().entry(subject.clone()).or_default().insert(object.clone());
                backward.or_default().entry(object).or_default().insert(subject);
            }
        }
        schema
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn has(&self, link: Link) -> bool {
        self.objects.contains_key(&link)
    }

    pub(super) fn objects<'a>(
        &'a self,
        subject: &Node,
        link: Link,
    ) -> impl Iterator<Item = &'a Node> + use<'a> {
        self.objects.get(&link).and_then(|it| it.get(subject)).into_iter().flatten()
    }

    pub(super) fn subjects<'a>(
        &'a self,
        link: Link,
        object: &Node,
    ) -> impl Iterator<Item = &'a Node> + use<'a> {
        self.subjects.get(&link).and_then(|it| it.get(object)).into_iter().flatten()
    }

    /// Every subject of `link`.
    pub(super) fn described(&self, link: Link) -> impl Iterator<Item = &Node> {
        self.objects.get(&link).into_iter().flat_map(BTreeMap::keys)
    }

    /// The properties whose every pair is one of `property` too, one step away.
    pub(super) fn included<'a>(&'a self, property: &Node) -> Vec<&'a Node> {
        let annotated = Link::ANNOTATIONS.into_iter().flat_map(|link| self.objects(property, link));
        self.subjects(Link::SubProperty, property).chain(annotated).collect()
    }

    pub(super) fn is_transitive(&self, property: &Node) -> bool {
        (property.is(rdfs::SUB_CLASS_OF) && self.has(Link::SubClass))
            || (property.is(rdfs::SUB_PROPERTY_OF) && self.has(Link::SubProperty))
            || self.says(property, [Link::Transitive, Link::ClosureOf])
    }

    /// Whether `property` is the inherited or the reflexive version of another.
    pub(super) fn is_version(&self, property: &Node) -> bool {
        self.says(property, [Link::InheritedFrom, Link::ReflexiveOf])
    }

    /// Whether `property` is `rdf:type`, and the schema gives things types.
    pub(super) fn is_inferred_type(&self, property: &Node) -> bool {
        property.is(rdf::TYPE)
            && [Link::SubClass, Link::Domain, Link::Range].into_iter().any(|link| self.has(link))
    }

    /// Whether `property` has pairs that are stated neither for it nor for what it includes.
    pub(super) fn is_computed(&self, property: &Node) -> bool {
        self.is_transitive(property) || self.is_version(property) || self.is_inferred_type(property)
    }

    /// The properties that may have more pairs than are stated.
    pub(super) fn enlarged(&self) -> BTreeSet<Node> {
        let built_in = [rdf::TYPE, rdfs::SUB_CLASS_OF, rdfs::SUB_PROPERTY_OF].map(Node::from);
        let declared = Link::ANNOTATIONS
            .into_iter()
            .chain([Link::Transitive])
            .flat_map(|link| self.described(link));
        let above = self.subjects.get(&Link::SubProperty).into_iter().flat_map(BTreeMap::keys);
        built_in
            .iter()
            .filter(|it| self.is_computed(it))
            .chain(declared)
            .chain(above)
            .cloned()
            .collect()
    }

    /// `class` and all its subclasses.
    pub(super) fn classes_under<'a>(&'a self, class: &'a Node) -> BTreeSet<&'a Node> {
        reachable(vec![class], |class| self.subjects(Link::SubClass, class).collect())
    }

    fn says(&self, subject: &Node, links: [Link; 2]) -> bool {
        links.into_iter().any(|link| self.objects(subject, link).next().is_some())
    }
}

/// `starts`, and all that `next` leads to from them.
pub(super) fn reachable<'a>(
    mut starts: Vec<&'a Node>,
    next: impl Fn(&'a Node) -> Vec<&'a Node>,
) -> BTreeSet<&'a Node> {
    let mut reached = BTreeSet::new();
    while let Some(node) = starts.pop() {
        if reached.insert(node) {
            starts.extend(next(node));
        }
    }
    reached
}
