//! Checking a document's tokens and writing their plain form.

use std::collections::BTreeSet;
use std::fmt::Write;

use quick_xml::events::attributes::Attributes;

use super::entities::{Entities, Reference};
use super::token::{self, Token};
use crate::Limits;
use crate::decode::{Error, Flaw, Piece, Position};

const MAX_ENTITY_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 4096;
/// What entities may add before [`Limits::entity_ratio`] applies.
const FREE_ENTITY_BYTES: u64 = 4 << 20;

/// Changes start tags on their way through.
pub(crate) trait Rewrite: Send {
    /// `depth` is the number of elements around `tag`.
    fn rewrite(&mut self, tag: &mut StartTag, depth: usize);
}

/// The attributes of a start tag, as names and escaped values.
pub(crate) type StartTag = Vec<(String, String)>;

pub(super) struct Document {
    pub(super) output: String,
    pub(super) warnings: Vec<Flaw>,
    pub(super) repairs: bool,
    /// Where the last tag whose `>` is in the output starts.
    pub(super) closed_tag: Position,
    limits: Limits,
    rewrite: Option<Box<dyn Rewrite>>,
    entities: Entities,
    part: Part,
    /// The open elements, with the line of each.
    open: Vec<(String, u64)>,
    /// The latest tag's start, and its `>` or `/>`. That is written only once the next tag shows how
    /// many line breaks were dropped in between: inside a tag, they change no text.
    unclosed: (Position, &'static str),
    /// The escaped text since the latest tag.
    text: String,
    output_line: u64,
    /// The place in the input that an error would be about.
    here: Position,
    input_bytes: u64,
    entity_bytes: u64,
    entity_depth: usize,
    /// The kinds of warning given so far.
    told: BTreeSet<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Prolog,
    Dtd,
    Root,
    Epilog,
    Finished,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Within {
    Content,
    Attribute,
}

impl Document {
    pub(super) fn new(limits: Limits, rewrite: Option<Box<dyn Rewrite>>) -> Self {
        Self {
            output: String::new(),
            warnings: Vec::new(),
            repairs: false,
            closed_tag: Position::START,
            limits,
            rewrite,
            entities: Entities::default(),
            part: Part::Prolog,
            open: Vec::new(),
            unclosed: (Position::START, ""),
            text: String::new(),
            output_line: 1,
            here: Position::START,
            input_bytes: 0,
            entity_bytes: 0,
            entity_depth: 0,
            told: BTreeSet::new(),
        }
    }

    pub(super) fn is_finished(&self) -> bool {
        self.part == Part::Finished
    }

    /// Takes the next token of the input.
    pub(super) fn push(&mut self, piece: Piece<'_>) -> Result<(), Error> {
        self.here = piece.start;
        self.input_bytes += piece.text.len() as u64;
        self.token(piece.text)
    }

    /// Takes the end of the input.
    pub(super) fn finish(&mut self, end: Position) -> Result<(), Error> {
        self.here = end;
        if let Some((name, line)) = self.open.last() {
            return Err(self.malformed(format!("the file ends inside the <{name}> of line {line}")));
        }
        if self.part != Part::Epilog {
            return Err(self.malformed("the file holds no XML element"));
        }
        self.close_tag();
        self.part = Part::Finished;
        Ok(())
    }

    fn token(&mut self, piece: &str) -> Result<(), Error> {
        match (self.part, Token::new(piece)) {
            (_, Some(Token::Aside)) => {}
            (Part::Root, Some(Token::Text(text))) => self.expand(text, Within::Content)?,
            (Part::Root, Some(Token::CData(text))) => self.escape(text, Within::Content)?,
            (Part::Root, Some(Token::End(name))) => self.end_tag(name)?,
            (Part::Prolog | Part::Root, Some(Token::Start { content, is_empty })) => {
                self.start_tag(content, is_empty)?;
            }
            (_, Some(Token::Text(text))) if text.trim_ascii().is_empty() => {}
            (Part::Prolog, Some(Token::Doctype { has_subset: false })) => {}
            (Part::Prolog, Some(Token::Doctype { has_subset: true })) => self.part = Part::Dtd,
            (Part::Dtd, Some(Token::Declaration(declaration))) => self.declare(declaration)?,
            (Part::Dtd, Some(Token::Text(text))) if text.contains(']') => self.part = Part::Prolog,
            (Part::Dtd, Some(Token::Text(_))) => self.warn("parameter entities were not read"),
            (Part::Epilog, _) => {
                self.repair("there is more after the root element", "the rest was ignored")?;
                self.finish(self.here)?;
            }
            (_, None) => return Err(self.malformed("this markup is never closed")),
            _ => return Err(self.malformed(format!("`{}` is out of place", piece.trim()))),
        }
        Ok(())
    }

    fn declare(&mut self, declaration: &str) -> Result<(), Error> {
        if let Some(entity) = declaration.strip_prefix("ENTITY") {
            self.entities.declare(entity).map_err(|cause| self.malformed(cause))?;
        } else if declaration.starts_with("ATTLIST") && declaration.contains(['"', '\'']) {
            self.warn("the DTD's default attribute values were not applied");
        }
        Ok(())
    }

    fn start_tag(&mut self, content: &str, is_empty: bool) -> Result<(), Error> {
        let name = content.split(|c: char| c.is_ascii_whitespace()).next().unwrap_or_default();
        if name.is_empty() || name.contains(['<', '"', '\'', '=', '/', '&']) {
            return Err(self.malformed("a `<` that starts no tag must be written `&lt;`"));
        }
        if self.open.len() >= self.limits.xml_depth {
            let cause = format!("elements nest over {} deep (limit `xml-depth`)", self.open.len());
            return Err(Error::limit(self.here, cause));
        }
        self.close_tag();
        let mut attributes = self.attributes(content, name)?;
        if let Some(rewrite) = &mut self.rewrite {
            rewrite.rewrite(&mut attributes, self.open.len());
        }
        self.output.extend(["<", name]);
        for (name, value) in &attributes {
            self.output.extend([" ", name, "=\"", value, "\""]);
        }
        if !is_empty {
            self.open.push((name.to_owned(), self.here.line));
        }
        self.leave_unclosed(if is_empty { "/>" } else { ">" });
        Ok(())
    }

    fn attributes(&mut self, content: &str, element: &str) -> Result<StartTag, Error> {
        let start = self.here;
        let mut attributes = Vec::new();
        for attribute in Attributes::new(content, element.len()) {
            let attribute = attribute
                .map_err(|cause| self.malformed(format!("in the tag <{element}>, {cause}")))?;
            if attributes.len() == MAX_ATTRIBUTES {
                let cause = format!("a tag has over {MAX_ATTRIBUTES} attributes");
                return Err(Error::limit(start, cause));
            }
            self.expand(&String::from_utf8_lossy(&attribute.value), Within::Attribute)?;
            let name = String::from_utf8_lossy(attribute.key.as_ref()).into_owned();
            attributes.push((name, std::mem::take(&mut self.text)));
        }
        Ok(attributes)
    }

    fn end_tag(&mut self, name: &str) -> Result<(), Error> {
        if let Some((open, line)) = self.open.pop().filter(|(open, _)| open != name) {
            return Err(
                self.malformed(format!("</{name}> does not close the <{open}> of line {line}"))
            );
        }
        self.close_tag();
        self.output.extend(["</", name]);
        self.leave_unclosed(">");
        Ok(())
    }

    fn leave_unclosed(&mut self, delimiter: &'static str) {
        self.unclosed = (self.here, delimiter);
        self.part = if self.open.is_empty() { Part::Epilog } else { Part::Root };
    }

    /// Writes the end of the latest tag and the text after it, so that they end on the present line.
    fn close_tag(&mut self) {
        self.output_line += memchr::memchr_iter(b'\n', self.text.as_bytes()).count() as u64;
        self.output.extend((self.output_line..self.here.line).map(|_| '\n'));
        self.output_line = self.output_line.max(self.here.line);
        self.output.extend([self.unclosed.1, &self.text]);
        self.closed_tag = self.unclosed.0;
        self.text.clear();
    }

    /// Adds `source` to the text, with its references replaced.
    fn expand(&mut self, mut source: &str, within: Within) -> Result<(), Error> {
        while let Some((before, after)) = source.split_once('&') {
            self.escape(before, within)?;
            let rest = self.reference(after, within)?;
            self.pass(&source[before.len()..source.len() - rest.len()], within);
            source = rest;
        }
        self.escape(source, within)
    }

    /// Replaces the reference that `source` starts with, after its `&`, and returns what follows.
    fn reference<'a>(&mut self, source: &'a str, within: Within) -> Result<&'a str, Error> {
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
            Reference::Entity(text) => self.entity(&text, within)?,
        }
        Ok(rest)
    }

    fn entity(&mut self, mut text: &str, within: Within) -> Result<(), Error> {
        self.entity_bytes += text.len() as u64;
        let allowed = self.input_bytes.saturating_mul(self.limits.entity_ratio);
        if self.entity_bytes.saturating_sub(FREE_ENTITY_BYTES) > allowed {
            let cause = "entities expand to far more than the file's size (limit `entity-ratio`)";
            return Err(Error::limit(self.here, cause));
        }
        if self.entity_depth == MAX_ENTITY_DEPTH {
            let cause =
                format!("entities refer to themselves, or nest over {MAX_ENTITY_DEPTH} deep");
            return Err(Error::limit(self.here, cause));
        }
        self.entity_depth += 1;
        if within == Within::Attribute {
            self.expand(text, within)?;
        }
        while within == Within::Content && !text.is_empty() {
            let (piece, rest) = text.split_at(token::length(text).unwrap_or(text.len()));
            self.token(piece)?;
            text = rest;
        }
        self.entity_depth -= 1;
        Ok(())
    }

    /// Adds `source`, which holds no reference, to the text.
    fn escape(&mut self, mut source: &str, within: Within) -> Result<(), Error> {
        let is_special = |c| matches!(c, ..' ' | '<' | '>' | '&' | '"' | '\u{FFFE}' | '\u{FFFF}');
        while let Some((at, c)) = source.char_indices().find(|(_, c)| is_special(*c)) {
            let (plain, rest) = source.split_at(at);
            let (special, rest) = rest.split_at(c.len_utf8());
            self.text.push_str(plain);
            self.pass(plain, within);
            match c {
                '\t' | '\n' | '\r' if within == Within::Attribute => self.text.push(' '),
                '\n' if self.entity_depth == 0 => self.text.push('\n'),
                '\n' | '\r' => self.push_reference('\n'),
                '"' if within == Within::Content => self.text.push('"'),
                _ => self.push_char(c)?,
            }
            self.pass(special, within);
            source = rest;
        }
        self.text.push_str(source);
        self.pass(source, within);
        if self.text.len() > self.limits.statement_bytes {
            return Err(Error::limit(self.here, "this text is too long (limit `statement-bytes`)"));
        }
        Ok(())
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
    fn pass(&mut self, source: &str, within: Within) {
        if within == Within::Content && self.entity_depth == 0 {
            self.here = self.here.after(source);
        }
    }

    /// Fails with `cause` unless repairs are wanted, and tells of the first repair of each kind.
    fn repair(&mut self, cause: &str, remedy: &'static str) -> Result<(), Error> {
        if !self.repairs {
            return Err(self.malformed(cause));
        }
        if self.told.insert(remedy) {
            self.warnings.push(Flaw::new(self.here, format!("{cause}; {remedy}")));
        }
        Ok(())
    }

    fn warn(&mut self, message: &'static str) {
        if self.told.insert(message) {
            self.warnings.push(Flaw::new(self.here, message));
        }
    }

    fn malformed(&self, cause: impl Into<String>) -> Error {
        Error::malformed(self.here, cause)
    }
}
