//! Rewriting the forms that `oxrdfxml` refuses, drops or misspells into ones that mean the same.
//!
//! ```text
//! <Description about="x">          =>  <Description qel-rdf:about="x" xmlns:qel-rdf="...">
//! <p rdf:parseType="Literal"><b/>  =>  <p rdf:datatype="...#XMLLiteral">&lt;b>&lt;/b>
//! ```

use oxrdf::vocab::rdf;
use qel_model::vocab;

use crate::rdf::detect::RDF_12;
use crate::xml::{Content, Namespaces, Rewrite, StartTag, declared_prefix};

/// `xml:lang=""` is taken for a bad tag, so this one stands in for it.
pub(super) const NO_LANGUAGE: &str = "x-qel-none";
/// The attributes that old files write without a prefix.
const UNPREFIXED: [&str; 7] =
    ["about", "ID", "resource", "parseType", "type", "nodeID", "datatype"];
/// The prefix that they get.
const OWN_PREFIX: &str = "qel-rdf";

#[derive(Default)]
pub(super) struct LegacySyntax {
    /// What the children of each open element are.
    children: Vec<Role>,
    declared: Namespaces,
    /// The namespaces that the text of the open XML literal declares.
    declared_in_literal: Namespaces,
    unnamed_nodes: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Node,
    Property,
    InLiteral,
}

impl Rewrite for LegacySyntax {
    fn rewrite(
        &mut self,
        element: &str,
        tag: &mut StartTag,
        depth: usize,
    ) -> Result<Content, String> {
        self.declared.enter(tag, depth);
        self.declared_in_literal.enter(&[], depth);
        self.children.truncate(depth);
        let role = self.children.last().copied().unwrap_or(Role::Node);
        if role == Role::InLiteral {
            self.canonicalize(element, tag, depth);
            self.children.push(role);
            return Ok(Content::Markup);
        }
        self.qualify(tag, depth);
        for (_, language) in
            tag.iter_mut().filter(|(name, value)| name == "xml:lang" && value.is_empty())
        {
            NO_LANGUAGE.clone_into(language);
        }
        let children = if role == Role::Node {
            self.node(element, tag)?
        } else {
            self.property(element, tag)?
        };
        self.children.push(children);
        Ok(if children == Role::InLiteral { Content::Quoted } else { Content::Markup })
    }
}

impl LegacySyntax {
    /// Checks a node's tag, and says what its children are.
    fn node(&self, element: &str, tag: &StartTag) -> Result<Role, String> {
        let misplaced = ["resource", "parseType", "datatype"];
        if let Some(name) = misplaced.into_iter().find(|name| self.find(tag, name).is_some()) {
            return Err(format!(
                "<{element}> stands for a node here, so it cannot have rdf:{name}"
            ));
        }
        let (prefix, local) = element.split_once(':').unwrap_or(("", element));
        let is_root = local == "RDF" && self.declared.get(prefix) == vocab::RDF;
        Ok(if is_root { Role::Node } else { Role::Property })
    }

    /// Checks and rewrites a property's tag, and says what its children are.
    fn property(&mut self, element: &str, tag: &mut StartTag) -> Result<Role, String> {
        if self.find(tag, "about").is_some() {
            return Err(format!(
                "<{element}> is a property here; write rdf:resource, not rdf:about"
            ));
        }
        let Some(parse_type) = self.find(tag, "parseType") else {
            self.name_typed_node(tag);
            return Ok(Role::Node);
        };
        let is_allowed = |name: &str| {
            name.starts_with("xml") || matches!(self.rdf_name(name), Some("parseType" | "ID"))
        };
        if let Some((name, _)) = tag.iter().find(|(name, _)| !is_allowed(name)) {
            let name = name.trim_start_matches("qel-");
            return Err(format!("<{element}> cannot have both rdf:parseType and {name}"));
        }
        let (name, value) = &mut tag[parse_type];
        Ok(match value.as_str() {
            "Resource" => Role::Property,
            "Collection" => Role::Node,
            "Triple" => return Err(RDF_12.to_owned()),
            _ => {
                *name = name.replace(":parseType", ":datatype");
                rdf::XML_LITERAL.as_str().clone_into(value);
                Role::InLiteral
            }
        })
    }

    /// Puts `about`, `resource` and their like in RDF's namespace.
    fn qualify(&mut self, tag: &mut StartTag, depth: usize) {
        let is_unprefixed = |name: &str| UNPREFIXED.contains(&name);
        if !tag.iter().any(|(name, _)| is_unprefixed(name)) {
            return;
        }
        for (name, _) in tag.iter_mut().filter(|(name, _)| is_unprefixed(name)) {
            *name = format!("{OWN_PREFIX}:{name}");
        }
        tag.push((format!("xmlns:{OWN_PREFIX}"), vocab::RDF.into()));
        self.declared.declare(OWN_PREFIX, vocab::RDF, depth);
    }

    /// On a property, `rdf:type` alone makes a blank node, which the parser sees only if it has a label.
    fn name_typed_node(&mut self, tag: &mut StartTag) {
        let is_named = ["resource", "nodeID"].iter().any(|name| self.find(tag, name).is_some());
        if let Some(index) = self.find(tag, "type").filter(|_| !is_named) {
            let node_id = tag[index].0.replace(":type", ":nodeID");
            self.unnamed_nodes += 1;
            tag.push((node_id, format!("qel-typed-{}", self.unnamed_nodes)));
        }
    }

    /// A tag of an XML literal, as exclusive canonicalization has it: the namespaces that it is the
    /// first to use, then its attributes in order.
    fn canonicalize(&mut self, element: &str, tag: &mut StartTag, depth: usize) {
        tag.retain(|(name, _)| declared_prefix(name).is_none());
        tag.sort_by_cached_key(|(name, _)| match name.split_once(':') {
            Some((prefix, local)) => (self.declared.get(prefix).to_owned(), local.to_owned()),
            None => (String::new(), name.clone()),
        });
        let mut used: Vec<_> =
            tag.iter().filter_map(|(name, _)| Some(name.split_once(':')?.0)).collect();
        used.push(element.split_once(':').map_or("", |(prefix, _)| prefix));
        used.sort_unstable();
        used.dedup();
        used.retain(|prefix| self.declared_in_literal.get(prefix) != self.declared.get(prefix));
        let declaration = |prefix: &str| {
            let colon = if prefix.is_empty() { "" } else { ":" };
            (format!("xmlns{colon}{prefix}"), self.declared.get(prefix).to_owned())
        };
        let declarations: StartTag = used.into_iter().map(declaration).collect();
        self.declared_in_literal.enter(&declarations, depth);
        tag.splice(..0, declarations);
    }

    /// The index of the attribute of RDF's namespace that is called `local`.
    fn find(&self, tag: &StartTag, local: &str) -> Option<usize> {
        tag.iter().position(|(name, _)| self.rdf_name(name) == Some(local))
    }

    /// The local name of an attribute in RDF's namespace.
    fn rdf_name<'a>(&self, name: &'a str) -> Option<&'a str> {
        let (prefix, local) = name.split_once(':')?;
        (self.declared.get(prefix) == vocab::RDF).then_some(local)
    }
}
