//! A mapping's Turtle, as nodes with properties.

use std::collections::HashMap;
use std::path::Path;

use oxttl::TurtleParser;
use qel_model::oxrdf::Term;

use super::RR;

/// What is wrong with a mapping, in words.
pub(super) type Message = String;

const PROPERTIES: [&str; 25] = [
    "child",
    "class",
    "column",
    "constant",
    "datatype",
    "graph",
    "graphMap",
    "inverseExpression",
    "joinCondition",
    "language",
    "logicalTable",
    "object",
    "objectMap",
    "parent",
    "parentTriplesMap",
    "predicate",
    "predicateMap",
    "predicateObjectMap",
    "sqlQuery",
    "sqlVersion",
    "subject",
    "subjectMap",
    "tableName",
    "template",
    "termType",
];

pub(super) struct Document {
    /// The nodes that have a property of R2RML, in written order.
    nodes: Vec<Term>,
    properties: HashMap<Term, Vec<(&'static str, Term)>>,
    base: Option<String>,
    /// What relative IRIs resolve against.
    location: String,
}

impl Document {
    pub(super) fn parse(text: &str, path: &Path) -> Result<Self, Message> {
        let file =
            std::path::absolute(path).ok().and_then(|path| url::Url::from_file_path(path).ok());
        let parser =
            file.and_then(|file| TurtleParser::new().with_base_iri(file).ok()).unwrap_or_default();
        let mut triples = parser.for_slice(text);
        let own_location = triples.base_iri().map(str::to_owned);
        let (mut nodes, mut properties) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for triple in &mut triples {
            let triple = triple.map_err(|error| {
                let start = error.location().start;
                format!("line {}, column {}: {}", start.line + 1, start.column + 1, error.message())
            })?;
            let Some(name) = triple.predicate.as_str().strip_prefix(RR) else { continue };
            let name = PROPERTIES
                .into_iter()
                .find(|known| *known == name)
                .ok_or_else(|| unknown_property(name))?;
            let known = properties.entry(Term::from(triple.subject)).or_insert_with_key(|node| {
                nodes.push(node.clone());
                Vec::new()
            });
            let property = (name, triple.object);
            if !known.contains(&property) {
                known.push(property);
            }
        }
        let location = triples.base_iri().map(str::to_owned);
        Ok(Self {
            nodes,
            properties,
            base: location.clone().filter(|_| location != own_location),
            location: location.unwrap_or_default(),
        })
    }

    /// The `@base` that the document declares, which relative IRIs in the data are appended to.
    pub(super) fn base(&self) -> Option<&str> {
        self.base.as_deref()
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        self.nodes.iter().map(|term| Node { document: self, term })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    document: &'a Document,
    pub(super) term: &'a Term,
}

impl<'a> Node<'a> {
    /// The values of the property `rr:name`.
    pub(super) fn all(self, name: &str) -> impl Iterator<Item = Self> {
        let properties = self.document.properties.get(self.term).into_iter().flatten();
        properties
            .filter(move |(property, _)| *property == name)
            .map(move |(_, term)| Self { term, ..self })
    }

    pub(super) fn optional(self, name: &str) -> Result<Option<Self>, Message> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(format!("`rr:{name}` is given more than once")),
        }
    }

    pub(super) fn one(self, name: &str) -> Result<Self, Message> {
        self.optional(name)?.ok_or_else(|| format!("`rr:{name}` is missing"))
    }

    pub(super) fn text(self, name: &str) -> Result<Option<&'a str>, Message> {
        match self.optional(name)?.map(|node| node.term) {
            None => Ok(None),
            Some(Term::Literal(literal)) => Ok(Some(literal.value())),
            Some(other) => Err(format!("`rr:{name}` takes a string, not {other}")),
        }
    }

    /// The node much as the document has it, for a message.
    pub(super) fn name(self) -> String {
        let Term::NamedNode(iri) = self.term else { return "without a name".to_owned() };
        let location = &self.document.location;
        let folder = &location[..location.rfind('/').map_or(0, |slash| slash + 1)];
        let short =
            iri.as_str().strip_prefix(location).or_else(|| iri.as_str().strip_prefix(folder));
        format!("<{}>", short.unwrap_or(iri.as_str()))
    }
}

fn unknown_property(name: &str) -> Message {
    let hint =
        qel_model::closest(name, PROPERTIES).map(|known| format!("; did you mean `rr:{known}`?"));
    format!("R2RML has no property `rr:{name}`{}", hint.unwrap_or_default())
}
