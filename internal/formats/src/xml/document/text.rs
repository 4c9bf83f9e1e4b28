//! The text of elements and attributes: references replaced, characters checked and escaped.

use std::fmt::Write;

use qel_model::Limit;

use super::Document;
use crate::decode::Error;
use crate::xml::entities::Reference;
use crate::xml::token;

const MAX_ENTITY_DEPTH: usize = 32;
/// What entities may add before [`Limit::EntityRatio`] applies.
const UNLIMITED_ENTITY_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TextContext {
    Content,
    Attribute,
}

impl Document {
    /// Adds `source` to the text, with its references replaced.
    pub(super) fn expand(&mut self, mut source: &str, context: TextContext) -> Result<(), Error> {
        while let Some((before, after)) = source.split_once('&') {
            self.escape(before, context)?;
            let rest = self.reference(after, context)?;
            self.advance_position(&source[before.len()..source.len() - rest.len()], context);
            source = rest;
        }
        self.escape(source, context)
    }

    /// Replaces the reference that `source` starts with, after its `&`, and returns what follows.
    fn reference<'a>(&mut self, source: &'a str, context: TextContext) -> Result<&'a str, Error> {
        let (reference, rest) = match self.entities.resolve(source) {
            Ok(resolved) => resolved,
            Err(cause) => {
                self.repair(&cause, "each such `&` was read as text")?;
                (Reference::Character('&'), source)
            }
        };
        match reference {
            // XML 1.1 allows references to control characters, and RDF's writers use them.
            Reference::Character(c) if c.is_ascii_control() && c != '\0' && !self.repairs => {
                self.push_reference(c);
            }
            Reference::Character(c @ ('\t' | '\n' | '\r')) => self.push_reference(c),
            Reference::Character(c) => self.push_char(c)?,
            Reference::Entity(text) => self.entity(&text, context)?,
        }
        Ok(rest)
    }

    fn entity(&mut self, mut text: &str, context: TextContext) -> Result<(), Error> {
        self.entity_bytes += text.len() as u64;
        let added = self.entity_bytes.saturating_sub(UNLIMITED_ENTITY_BYTES);
        self.check(Limit::EntityRatio, added.div_ceil(self.input_bytes.max(1)) as usize)?;
        if self.entity_depth == MAX_ENTITY_DEPTH {
            let cause =
                format!("entities refer to themselves, or nest over {MAX_ENTITY_DEPTH} deep");
            return Err(Error::limit(self.position, cause));
        }
        self.entity_depth += 1;
        if context == TextContext::Attribute {
            self.expand(text, context)?;
        }
        while context == TextContext::Content && !text.is_empty() {
            let (chunk, rest) = text.split_at(token::length(text).unwrap_or(text.len()));
            self.token(chunk)?;
            text = rest;
        }
        self.entity_depth -= 1;
        Ok(())
    }

    /// Adds `source`, which holds no reference, to the text.
    pub(super) fn escape(&mut self, mut source: &str, context: TextContext) -> Result<(), Error> {
        let is_special = |c| matches!(c, ..' ' | '<' | '>' | '&' | '"' | '\u{FFFE}' | '\u{FFFF}');
        while let Some((at, c)) = source.char_indices().find(|(_, c)| is_special(*c)) {
            let (plain, rest) = source.split_at(at);
            let (special, rest) = rest.split_at(c.len_utf8());
            self.text.push_str(plain);
            self.advance_position(plain, context);
            match c {
                '\t' | '\n' | '\r' if context == TextContext::Attribute => self.text.push(' '),
                '\n' if self.entity_depth == 0 => self.text.push('\n'),
                '\n' | '\r' => self.push_reference('\n'),
                '"' if context == TextContext::Content => self.text.push('"'),
                _ => self.push_char(c)?,
            }
            self.advance_position(special, context);
            source = rest;
        }
        self.text.push_str(source);
        self.advance_position(source, context);
        self.check(Limit::RecordSize, self.text.len())
    }

    fn push_char(&mut self, c: char) -> Result<(), Error> {
        match c {
            '<' => self.text.push_str("&lt;"),
            '>' => self.text.push_str("&gt;"),
            '&' => self.text.push_str("&amp;"),
            '"' => self.text.push_str("&quot;"),
            '\t' => self.text.push(c),
            ..' ' | '\u{FFFE}' | '\u{FFFF}' => {
                let cause = format!("XML forbids the character U+{:04X}", u32::from(c));
                self.repair(&cause, "all such were replaced by U+FFFD")?;
                self.text.push(char::REPLACEMENT_CHARACTER);
            }
            _ => self.text.push(c),
        }
        Ok(())
    }

    fn push_reference(&mut self, c: char) {
        let _ = write!(self.text, "&#{};", u32::from(c));
    }

    /// Moves past `source`. Errors in a tag or an entity stay at its start.
    fn advance_position(&mut self, source: &str, context: TextContext) {
        if context == TextContext::Content && self.entity_depth == 0 {
            self.position = self.position.after(source);
        }
    }
}
