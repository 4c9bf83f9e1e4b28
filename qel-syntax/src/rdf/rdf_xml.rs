//! RDF/XML, including the forms of 1999.

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::{GraphName, Literal, Term};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser};
use qel_model::vocab;

use super::output::Output;
use crate::Limits;
use crate::decode::{Error, Position, TextReader};
use crate::xml::{Normalizer, Rewrite, StartTag};

/// The attributes that old files write without a prefix.
const UNPREFIXED: [&str; 7] =
    ["about", "ID", "resource", "parseType", "type", "nodeID", "datatype"];
/// `oxrdfxml` takes `xml:lang=""` for a bad tag, so this one stands in for it.
const NO_LANGUAGE: &str = "x-qel-none";

pub(super) fn read(
    text: TextReader<impl Read>,
    limits: Limits,
    base: &str,
    output: &mut Output<'_>,
) -> Result<(), Error> {
    let xml = RefCell::new(Normalizer::over(text, limits, Some(Box::new(Dialect::default()))));
    let position = || xml.borrow().position();
    // A lenient parser leaves terms unchecked. No parser can go on after any other error: it would
    // take the nodes that follow for properties, and the properties for nodes.
    let parser = if output.lenient { RdfXmlParser::new().lenient() } else { RdfXmlParser::new() };
    let mut triples = parser
        .with_base_iri(base)
        .map_err(|cause| Error::malformed(Position::START, cause.to_string()))?
        .for_reader(Shared(&xml));
    let mut is_first = true;
    while let Some(triple) = triples.next() {
        let mut quad = match triple {
            Ok(triple) => triple.in_graph(GraphName::DefaultGraph),
            Err(RdfXmlParseError::Io(cause)) => return Err(cause.into()),
            Err(cause) => return Err(Error::malformed(position(), cause.to_string())),
        };
        if let Term::Literal(literal) = &quad.object
            && literal.language() == Some(NO_LANGUAGE)
        {
            quad.object = Literal::new_simple_literal(literal.value()).into();
        }
        if std::mem::take(&mut is_first) {
            output.declare(triples.prefixes().filter(|(prefix, _)| !prefix.starts_with("qel-")));
        }
        if output.lenient {
            output.push_unchecked(quad.as_ref(), |_| position())?;
        } else {
            output.push(quad.as_ref());
        }
    }
    output.tally.warnings = xml.borrow_mut().take_warnings();
    Ok(())
}

/// Lets the normalizer be asked for its position while the parser reads from it.
struct Shared<'a, R>(&'a RefCell<R>);

impl<R: Read> Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}

/// Rewrites the attributes that `oxrdfxml` refuses or silently drops into ones that mean the same.
#[derive(Default)]
struct Dialect {
    /// The prefixes declared by the open elements: the depth, the prefix, and whether it is RDF's.
    prefixes: Vec<(usize, String, bool)>,
    /// The depth of the open element whose content is an XML literal, which stays as it is.
    literal: Option<usize>,
    unnamed_nodes: u64,
}

impl Rewrite for Dialect {
    fn rewrite(&mut self, tag: &mut StartTag, depth: usize) {
        self.literal = self.literal.filter(|literal| *literal < depth);
        if self.literal.is_some() {
            return;
        }
        self.enter(tag, depth);
        self.qualify(tag);
        for (name, value) in tag.iter_mut() {
            if name == "xml:lang" && value.is_empty() {
                NO_LANGUAGE.clone_into(value);
            } else if self.rdf_name(name) == Some("parseType")
                && value != "Resource"
                && value != "Collection"
            {
                // The specification reads every other type as this one.
                "Literal".clone_into(value);
                self.literal = Some(depth);
            }
        }
        self.name_typed_node(tag);
    }
}

impl Dialect {
    fn enter(&mut self, tag: &StartTag, depth: usize) {
        self.prefixes.truncate(self.prefixes.partition_point(|(declared, ..)| *declared < depth));
        for (name, value) in tag {
            if let Some(prefix) = name.strip_prefix("xmlns:") {
                self.prefixes.push((depth, prefix.to_owned(), value == vocab::RDF));
            }
        }
    }

    /// Puts `about`, `resource` and their like in RDF's namespace.
    fn qualify(&self, tag: &mut StartTag) {
        if !tag.iter().any(|(name, _)| UNPREFIXED.contains(&name.as_str())) {
            return;
        }
        let mut declared = self.prefixes.iter().map(|(_, prefix, _)| prefix.as_str());
        let prefix = declared.find(|prefix| self.is_rdf(prefix)).unwrap_or_else(|| {
            tag.push(("xmlns:qel-rdf".into(), vocab::RDF.into()));
            "qel-rdf"
        });
        for (name, _) in tag.iter_mut().filter(|(name, _)| UNPREFIXED.contains(&name.as_str())) {
            *name = format!("{prefix}:{name}");
        }
    }

    /// On a property, `rdf:type` alone makes a blank node, which `oxrdfxml` sees only if it has a label.
    fn name_typed_node(&mut self, tag: &mut StartTag) {
        let mut in_rdf = tag.iter().filter_map(|(name, _)| Some((name, self.rdf_name(name)?)));
        if let (Some((name, "type")), None) = (in_rdf.next(), in_rdf.next()) {
            let node_id = format!("{}nodeID", name.trim_end_matches("type"));
            self.unnamed_nodes += 1;
            tag.push((node_id, format!("qel-typed-{}", self.unnamed_nodes)));
        }
    }

    /// The local name of an attribute in RDF's namespace.
    fn rdf_name<'a>(&self, name: &'a str) -> Option<&'a str> {
        name.split_once(':').filter(|(prefix, _)| self.is_rdf(prefix)).map(|(_, local)| local)
    }

    fn is_rdf(&self, prefix: &str) -> bool {
        let declaration = self.prefixes.iter().rfind(|(_, declared, _)| declared == prefix);
        declaration.map_or(prefix == "qel-rdf", |(.., is_rdf)| *is_rdf)
    }
}
