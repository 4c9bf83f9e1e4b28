//! The entities that a DTD declares, and references to them.

use std::collections::HashMap;
use std::sync::Arc;

use quick_xml::escape::resolve_xml_entity;

/// The general entities of a document. An external one has no text.
#[derive(Debug, Default)]
pub(super) struct Entities(HashMap<String, Option<Arc<str>>>);

/// What stands between `&` and `;`.
pub(super) enum Reference {
    Character(char),
    /// Replacement text, which may hold markup and more references.
    Entity(Arc<str>),
}

impl Entities {
    /// Takes what follows `<!ENTITY`. The first declaration of a name holds.
    pub(super) fn declare(&mut self, declaration: &str) -> Result<(), String> {
        let malformed = || "an entity needs a name and a value in quotes".to_owned();
        let (name, definition) =
            declaration.trim().split_once(char::is_whitespace).ok_or_else(malformed)?;
        let definition = definition.trim_start();
        if name == "%" {
            return Ok(());
        }
        let text = if definition.starts_with("SYSTEM") || definition.starts_with("PUBLIC") {
            None
        } else {
            let unquote = |quote| definition.strip_prefix(quote)?.strip_suffix(quote);
            Some(expand_characters(unquote('"').or(unquote('\'')).ok_or_else(malformed)?)?.into())
        };
        self.0.entry(name.to_owned()).or_insert(text);
        Ok(())
    }

    /// Reads the reference that `text` starts with, just after its `&`, and returns what follows.
    pub(super) fn resolve<'a>(&self, text: &'a str) -> Result<(Reference, &'a str), String> {
        let (name, rest) = split_reference(text)?;
        let predefined = resolve_xml_entity(name).and_then(|text| text.chars().next());
        let reference = match (name.strip_prefix('#'), predefined, self.0.get(name)) {
            (Some(number), ..) => Reference::Character(character(number)?),
            (_, Some(c), _) => Reference::Character(c),
            (.., Some(Some(text))) => Reference::Entity(Arc::clone(text)),
            (.., Some(None)) => return Err(format!("the external entity `&{name};` is not read")),
            (.., None) => return Err(format!("the entity `&{name};` is not declared in the file")),
        };
        Ok((reference, rest))
    }
}

/// Character references are replaced when an entity is declared, the others when it is used.
fn expand_characters(mut value: &str) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, after)) = value.split_once("&#") {
        let (number, rest) = split_reference(after)?;
        expanded.push_str(before);
        expanded.push(character(number)?);
        value = rest;
    }
    Ok(expanded + value)
}

fn split_reference(text: &str) -> Result<(&str, &str), String> {
    let end = text.find(|c: char| matches!(c, ';' | '&' | '=') || c.is_whitespace());
    end.map(|end| text.split_at(end))
        .and_then(|(name, rest)| Some((name, rest.strip_prefix(';')?)))
        .ok_or_else(|| "an `&` that starts no reference must be written `&amp;`".to_owned())
}

fn character(number: &str) -> Result<char, String> {
    let code = match number.strip_prefix('x') {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => number.parse(),
    };
    code.ok().and_then(char::from_u32).ok_or_else(|| format!("`&#{number};` is not a character"))
}
