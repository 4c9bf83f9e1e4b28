//! The triples maps of a document, checked as far as that needs no database.

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{Literal, NamedNode, Term};

use super::RR;
use super::document::{Document, Message, Node};
use crate::term::{self, BLANK, IRI};

pub(super) struct TriplesMap {
    pub(super) name: String,
    pub(super) table: LogicalTable,
    pub(super) subject: TermMap,
    /// The classes come first, as objects of `rdf:type`.
    pub(super) properties: Vec<PropertyMap>,
}

#[derive(PartialEq, Eq)]
pub(super) enum LogicalTable {
    Named(String),
    Query(String),
}

/// Each property with each object, in each graph.
pub(super) struct PropertyMap {
    pub(super) properties: Vec<TermMap>,
    pub(super) objects: Vec<ObjectMap>,
    pub(super) graphs: Vec<TermMap>,
}

pub(super) enum ObjectMap {
    Term(TermMap),
    /// The subject of the triples map with this index, joined by pairs of child and parent column.
    Reference(usize, Vec<(String, String)>),
}

#[derive(Clone)]
pub(super) enum TermMap {
    Constant(Term),
    /// Without a suffix, the column's natural literal.
    Column {
        column: String,
        suffix: Option<String>,
    },
    /// `texts` holds the fixed text before, between and after the columns.
    Template {
        texts: Vec<String>,
        columns: Vec<String>,
        suffix: String,
    },
}

/// Where a term map stands. The names are those of its shortcut properties.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    Subject,
    Predicate,
    Object,
    Graph,
}

impl Position {
    fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Predicate => "predicate",
            Self::Object => "object",
            Self::Graph => "graph",
        }
    }

    fn map_property(self) -> String {
        format!("{}Map", self.name())
    }

    fn allows(self, suffix: &str) -> bool {
        suffix == IRI || self == Self::Object || (suffix == BLANK && self == Self::Subject)
    }
}

pub(super) fn triples_maps(document: &Document) -> Result<Vec<TriplesMap>, Message> {
    let properties = ["logicalTable", "subjectMap", "subject", "predicateObjectMap"];
    let nodes: Vec<_> = document
        .nodes()
        .filter(|node| properties.iter().any(|property| node.all(property).next().is_some()))
        .collect();
    if nodes.is_empty() {
        return Err(format!(
            "there is no triples map: nothing has an `rr:logicalTable`, where `rr:` is <{RR}>"
        ));
    }
    let parse = |node: &Node<'_>| {
        triples_map(*node, &nodes)
            .map_err(|message| format!("triples map {}: {message}", node.name()))
    };
    nodes.iter().map(parse).collect()
}

fn triples_map(node: Node<'_>, all: &[Node<'_>]) -> Result<TriplesMap, Message> {
    let Ok([subject]) = <[_; 1]>::try_from(term_maps(node, Position::Subject)?) else {
        return Err("it needs exactly one `rr:subjectMap`".to_owned());
    };
    let (mut classes, mut shared_graphs) = (Vec::new(), Vec::new());
    if let Some(subject_map) = node.optional("subjectMap")? {
        shared_graphs = term_maps(subject_map, Position::Graph)?;
        for class in subject_map.all("class") {
            classes.push(ObjectMap::Term(TermMap::Constant(iri(class, "class")?.into())));
        }
    }
    let with_shared = |own: Vec<TermMap>| {
        let mut graphs = [shared_graphs.clone(), own].concat();
        if graphs.is_empty() {
            graphs.push(TermMap::Constant(
                NamedNode::new_unchecked(format!("{RR}defaultGraph")).into(),
            ));
        }
        graphs
    };
    let typing = vec![TermMap::Constant(rdf::TYPE.into())];
    let mut properties =
        vec![PropertyMap { properties: typing, objects: classes, graphs: with_shared(Vec::new()) }];
    for pairs in node.all("predicateObjectMap") {
        let constants = pairs
            .all("object")
            .map(|object| constant(object, Position::Object).map(ObjectMap::Term));
        let map = PropertyMap {
            properties: term_maps(pairs, Position::Predicate)?,
            objects: constants
                .chain(pairs.all("objectMap").map(|object| object_map(object, all)))
                .collect::<Result<_, _>>()?,
            graphs: with_shared(term_maps(pairs, Position::Graph)?),
        };
        if map.properties.is_empty() || map.objects.is_empty() {
            return Err(
                "an `rr:predicateObjectMap` needs both a predicate and an object".to_owned()
            );
        }
        properties.push(map);
    }
    Ok(TriplesMap {
        name: node.name(),
        table: logical_table(node.one("logicalTable")?)?,
        subject,
        properties,
    })
}

fn logical_table(node: Node<'_>) -> Result<LogicalTable, Message> {
    match (node.text("tableName")?, node.text("sqlQuery")?) {
        (Some(name), None) => Ok(LogicalTable::Named(name.to_owned())),
        (None, Some(query)) => {
            Ok(LogicalTable::Query(query.trim().trim_end_matches(';').to_owned()))
        }
        _ => Err("a logical table needs either `rr:tableName` or `rr:sqlQuery`".to_owned()),
    }
}

fn object_map(node: Node<'_>, all: &[Node<'_>]) -> Result<ObjectMap, Message> {
    let Some(parent) = node.optional("parentTriplesMap")? else {
        return term_map(node, Position::Object).map(ObjectMap::Term);
    };
    let index = all.iter().position(|map| map.term == parent.term);
    let index =
        index.ok_or_else(|| format!("the parent {} is not a triples map", parent.name()))?;
    let key = |condition: Node<'_>| match (condition.text("child")?, condition.text("parent")?) {
        (Some(child), Some(parent)) => Ok((child.to_owned(), parent.to_owned())),
        _ => Err("an `rr:joinCondition` needs both `rr:child` and `rr:parent`".to_owned()),
    };
    Ok(ObjectMap::Reference(index, node.all("joinCondition").map(key).collect::<Result<_, _>>()?))
}

/// The term maps of `node` in `position`, written as constants or in full.
fn term_maps(node: Node<'_>, position: Position) -> Result<Vec<TermMap>, Message> {
    let property = position.map_property();
    let constants = node.all(position.name()).map(|value| constant(value, position));
    constants.chain(node.all(&property).map(|map| term_map(map, position))).collect()
}

fn term_map(node: Node<'_>, position: Position) -> Result<TermMap, Message> {
    let parsed = || match (node.optional("constant")?, node.text("column")?, node.text("template")?)
    {
        (Some(value), None, None) => constant(value, position),
        (None, Some(column), None) => {
            Ok(TermMap::Column { column: column.to_owned(), suffix: suffix(node, position, true)? })
        }
        (None, None, Some(template)) => {
            let (texts, columns) = split_template(template)
                .map_err(|message| format!("the template {template:?} {message}"))?;
            Ok(TermMap::Template {
                texts,
                columns,
                suffix: suffix(node, position, false)?.unwrap_or_default(),
            })
        }
        _ => Err("it needs exactly one of `rr:constant`, `rr:column` and `rr:template`".to_owned()),
    };
    parsed().map_err(|message| format!("`rr:{}`: {message}", position.map_property()))
}

fn constant(node: Node<'_>, position: Position) -> Result<TermMap, Message> {
    match node.term {
        Term::NamedNode(_) => Ok(TermMap::Constant(node.term.clone())),
        Term::Literal(_) if position == Position::Object => {
            Ok(TermMap::Constant(node.term.clone()))
        }
        Term::Literal(literal) => Err(format!("the {} {literal} is not an IRI", position.name())),
        Term::BlankNode(_) => Err(format!(
            "a constant {} cannot be a blank node; did you mean `rr:{}`?",
            position.name(),
            position.map_property()
        )),
    }
}

/// The suffix of the terms that a column or a template makes, or `None` for a literal that it leaves open.
fn suffix(node: Node<'_>, position: Position, is_column: bool) -> Result<Option<String>, Message> {
    let annotation = match (node.text("language")?, node.optional("datatype")?) {
        (None, None) => None,
        (Some(tag), None) => Some(language_suffix(tag)?),
        (None, Some(datatype)) => Some(term::typed_suffix(iri(datatype, "datatype")?.as_ref())),
        _ => return Err("it has both `rr:language` and `rr:datatype`".to_owned()),
    };
    let declared = node.optional("termType")?.map(|kind| iri(kind, "termType")).transpose()?;
    let usual = if position == Position::Object && (is_column || annotation.is_some()) {
        "Literal"
    } else {
        "IRI"
    };
    let kind =
        declared.as_ref().map_or(usual, |kind| kind.as_str().strip_prefix(RR).unwrap_or_default());
    let suffix = match (kind, annotation) {
        ("Literal", annotation) => annotation,
        ("IRI", None) => Some(IRI.to_owned()),
        ("BlankNode", None) => Some(BLANK.to_owned()),
        ("IRI" | "BlankNode", Some(_)) => {
            return Err("only a literal has a language or a datatype".to_owned());
        }
        _ => {
            return Err(
                "`rr:termType` is one of `rr:IRI`, `rr:BlankNode` and `rr:Literal`".to_owned()
            );
        }
    };
    if !position.allows(suffix.as_deref().unwrap_or_default()) {
        return Err(format!("a {} cannot be of the type `rr:{kind}`", position.name()));
    }
    Ok(suffix)
}

fn language_suffix(tag: &str) -> Result<String, Message> {
    // BCP 47's grammar allows longer names of languages, but none is registered.
    let is_short = tag.split('-').next().is_some_and(|language| language.len() <= 3);
    match Literal::new_language_tagged_literal("", tag) {
        Ok(_) if is_short => Ok(format!("@{}", tag.to_ascii_lowercase())),
        _ => Err(format!("{tag:?} is not a language tag, such as \"en\" or \"de-AT\"")),
    }
}

fn iri(node: Node<'_>, property: &str) -> Result<NamedNode, Message> {
    match node.term {
        Term::NamedNode(iri) => Ok(iri.clone()),
        other => Err(format!("`rr:{property}` takes an IRI, not {other}")),
    }
}

/// The texts and the column names of a template.
fn split_template(template: &str) -> Result<(Vec<String>, Vec<String>), &'static str> {
    let (mut texts, mut columns, mut piece) = (Vec::new(), Vec::new(), String::new());
    let mut chars = template.chars();
    while let Some(c) = chars.next() {
        let in_braces = texts.len() > columns.len();
        match c {
            '\\' => piece.push(
                chars
                    .next()
                    .filter(|next| matches!(next, '\\' | '{' | '}'))
                    .ok_or("has a backslash that escapes no brace or backslash")?,
            ),
            '{' if !in_braces => texts.push(std::mem::take(&mut piece)),
            '}' if in_braces => columns.push(std::mem::take(&mut piece)),
            '{' | '}' => return Err("has a stray brace"),
            _ => piece.push(c),
        }
    }
    if texts.len() > columns.len() {
        return Err("has a brace that is not closed");
    }
    texts.push(piece);
    Ok((texts, columns))
}
