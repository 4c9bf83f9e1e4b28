//! Checking a document's tokens and writing their plain form.

mod repair;
mod text;

use std::collections::BTreeSet;

use qel_model::{Limit, Limits};
use quick_xml::escape::partial_escape;
use quick_xml::events::attributes::Attributes;

use self::repair::{STRAY_BRACKET, is_stray_bracket};
use self::text::TextContext;
use super::entities::Entities;
use super::namespaces::Namespaces;
use super::token::Token;
use crate::decode::{Chunk, Error, Position, Problem};

const MAX_ATTRIBUTES: usize = 4096;

/// Changes start tags on their way through.
pub(crate) trait Rewrite: Send {
    /// `depth` is the number of elements around the element `name`. An error is why it is refused.
    fn rewrite(&mut self, name: &str, tag: &mut StartTag, depth: usize) -> Result<Content, String>;
}

/// What becomes of an element's content.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Markup,
    /// It becomes text that spells it out.
    Quoted,
}

/// The attributes of a start tag, as names and escaped values.
pub(crate) type StartTag = Vec<(String, String)>;

pub(super) struct Document {
    pub(super) output: String,
    pub(super) warnings: Vec<Problem>,
    pub(super) repairs: bool,
    pub(super) recovers: bool,
    /// How many root elements have started, and the name of the first.
    pub(super) roots: usize,
    root_name: String,
    /// Kept up only when repairing.
    namespaces: Namespaces,
    /// Where the last tag whose `>` is in the output starts.
    pub(super) closed_tag: Position,
    limits: Limits,
    rewrite: Option<Box<dyn Rewrite>>,
    entities: Entities,
    section: Section,
    /// The open elements, with the line of each.
    open: Vec<(String, u64)>,
    /// The latest tag's start, and its `>` or `/>`. That is written only once the next tag shows how
    /// many line breaks were dropped in between: inside a tag, they change no text.
    unclosed: (Position, &'static str),
    /// The escaped text since the latest tag.
    text: String,
    /// The depth of the open element whose content is [`Content::Quoted`].
    quoting: Option<usize>,
    output_line: u64,
    /// The place in the input that an error would be about.
    position: Position,
    input_bytes: u64,
    entity_bytes: u64,
    entity_depth: usize,
    /// The kinds of warning given so far.
    reported: BTreeSet<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Section {
    Prolog,
    Dtd,
    Root,
    Epilog,
    Finished,
}

impl Document {
    pub(super) fn new(limits: Limits, rewrite: Option<Box<dyn Rewrite>>) -> Self {
        Self {
            output: String::new(),
            warnings: Vec::new(),
            repairs: false,
            recovers: false,
            roots: 0,
            root_name: String::new(),
            namespaces: Namespaces::default(),
            closed_tag: Position::START,
            limits,
            rewrite,
            entities: Entities::default(),
            section: Section::Prolog,
            open: Vec::new(),
            unclosed: (Position::START, ""),
            text: String::new(),
            quoting: None,
            output_line: 1,
            position: Position::START,
            input_bytes: 0,
            entity_bytes: 0,
            entity_depth: 0,
            reported: BTreeSet::new(),
        }
    }

    pub(super) fn is_finished(&self) -> bool {
        self.section == Section::Finished
    }

    /// Takes the next token of the input.
    pub(super) fn push(&mut self, chunk: Chunk<'_>) -> Result<(), Error> {
        self.position = chunk.start;
        self.input_bytes += chunk.text.len() as u64;
        self.token(chunk.text)
    }

    /// Takes the end of the input.
    pub(super) fn finish(&mut self, end: Position) -> Result<(), Error> {
        self.position = end;
        if let Some((name, line)) = self.open.last() {
            return Err(self.malformed(format!("the file ends inside the <{name}> of line {line}")));
        }
        if self.section != Section::Epilog {
            return Err(self.malformed("the file holds no XML element"));
        }
        self.close_tag();
        self.section = Section::Finished;
        Ok(())
    }

    fn token(&mut self, chunk: &str) -> Result<(), Error> {
        match (self.section, Token::new(chunk)) {
            (Section::Root, token) if is_stray_bracket(chunk, token, self.repairs) => {
                self.repair(STRAY_BRACKET, "each such `<` was read as text")?;
                self.expand(chunk, TextContext::Content)?;
            }
            (Section::Epilog, Some(Token::Start { content, is_empty }))
                if self.repairs && element_name(content) == self.root_name =>
            {
                self.start_tag(content, is_empty)?;
            }
            (_, Some(Token::Ignorable)) => {}
            (Section::Root, Some(Token::Text(text))) => self.expand(text, TextContext::Content)?,
            (Section::Root, Some(Token::CData(text))) => self.escape(text, TextContext::Content)?,
            (Section::Root, Some(Token::End(name))) => self.end_tag(name)?,
            (Section::Prolog | Section::Root, Some(Token::Start { content, is_empty })) => {
                self.start_tag(content, is_empty)?;
            }
            (_, Some(Token::Text(text))) if text.trim_ascii().is_empty() => {}
            (Section::Prolog, Some(Token::Doctype { has_subset: false })) => {}
            (Section::Prolog, Some(Token::Doctype { has_subset: true })) => {
                self.section = Section::Dtd
            }
            (Section::Dtd, Some(Token::Declaration(declaration))) => self.declare(declaration)?,
            (Section::Dtd, Some(Token::Text(text))) if text.contains(']') => {
                self.section = Section::Prolog
            }
            (Section::Dtd, Some(Token::Text(_))) => self.warn("parameter entities were not read"),
            (Section::Epilog, _) => {
                self.repair("there is more after the root element", "the rest was ignored")?;
                self.finish(self.position)?;
            }
            (_, None) => return Err(self.malformed("this markup is never closed")),
            _ => return Err(self.malformed(format!("`{}` is out of place", chunk.trim()))),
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

    fn check(&self, limit: Limit, amount: usize) -> Result<(), Error> {
        self.limits
            .check(limit, amount)
            .map_err(|past| Error::limit(self.position, past.to_string()))
    }

    fn start_tag(&mut self, content: &str, is_empty: bool) -> Result<(), Error> {
        let name = element_name(content);
        if name.is_empty() || name.contains(['<', '"', '\'', '=', '/', '&']) {
            return Err(self.malformed(STRAY_BRACKET));
        }
        self.check(Limit::XmlDepth, self.open.len() + 1)?;
        let depth = self.open.len();
        let mut attributes = self.attributes(content, name)?;
        if self.repairs {
            self.repair_namespaces(name, &mut attributes, depth)?;
        }
        if depth == 0 {
            self.roots += 1;
            name.clone_into(&mut self.root_name);
        }
        let content = self.rewrite.as_mut().map(|hook| hook.rewrite(name, &mut attributes, depth));
        let content = content.transpose().map_err(|cause| self.malformed(cause))?;
        if !is_empty {
            self.open.push((name.to_owned(), self.position.line));
        }
        if self.quoting.is_some() {
            write_start(&mut self.text, name, &attributes);
            self.text.extend(if is_empty { ["></", name, ">"] } else { [">", "", ""] });
            return Ok(());
        }
        self.close_tag();
        write_start(&mut self.output, name, &attributes);
        self.leave_unclosed(if is_empty { "/>" } else { ">" });
        self.quoting = (content == Some(Content::Quoted) && !is_empty).then_some(depth);
        Ok(())
    }

    fn attributes(&mut self, content: &str, element: &str) -> Result<StartTag, Error> {
        let text = std::mem::take(&mut self.text);
        let mut attributes = Vec::new();
        for attribute in Attributes::new(content, element.len()) {
            let attribute = attribute
                .map_err(|cause| self.malformed(format!("in the tag <{element}>, {cause}")))?;
            if attributes.len() == MAX_ATTRIBUTES {
                let cause = format!("a tag has over {MAX_ATTRIBUTES} attributes");
                return Err(Error::limit(self.position, cause));
            }
            self.expand(&String::from_utf8_lossy(&attribute.value), TextContext::Attribute)?;
            let name = String::from_utf8_lossy(attribute.key.as_ref()).into_owned();
            attributes.push((name, std::mem::take(&mut self.text)));
        }
        self.text = text;
        Ok(attributes)
    }

    fn end_tag(&mut self, name: &str) -> Result<(), Error> {
        if let Some((open, line)) = self.open.last().filter(|(open, _)| open != name) {
            let cause = format!("</{name}> does not close the <{open}> of line {line}");
            return self.recover(name, &cause);
        }
        self.open.pop();
        if self.quoting.take_if(|depth| *depth == self.open.len()).is_some() {
            self.text = partial_escape(self.text.as_str()).into_owned();
        } else if self.quoting.is_some() {
            self.text.extend(["</", name, ">"]);
            return Ok(());
        }
        self.close_tag();
        self.output.extend(["</", name]);
        self.leave_unclosed(">");
        Ok(())
    }

    fn leave_unclosed(&mut self, delimiter: &'static str) {
        self.unclosed = (self.position, delimiter);
        self.section = if self.open.is_empty() { Section::Epilog } else { Section::Root };
    }

    /// Writes the end of the latest tag and the text after it, so that they end on the present line.
    fn close_tag(&mut self) {
        self.output_line += memchr::memchr_iter(b'\n', self.text.as_bytes()).count() as u64;
        self.output.extend((self.output_line..self.position.line).map(|_| '\n'));
        self.output_line = self.output_line.max(self.position.line);
        self.output.extend([self.unclosed.1, &self.text]);
        self.closed_tag = self.unclosed.0;
        self.text.clear();
    }

    /// Fails with `cause` unless repairs are wanted, and reports the first repair of each kind.
    fn repair(&mut self, cause: &str, remedy: &'static str) -> Result<(), Error> {
        if !self.repairs {
            return Err(self.malformed(cause));
        }
        if self.reported.insert(remedy) {
            self.warnings.push(Problem::new(self.position, format!("{cause}; {remedy}")));
        }
        Ok(())
    }

    fn warn(&mut self, message: &'static str) {
        if self.reported.insert(message) {
            self.warnings.push(Problem::new(self.position, message));
        }
    }

    fn malformed(&self, cause: impl Into<String>) -> Error {
        Error::malformed(self.position, cause)
    }
}

fn element_name(tag_content: &str) -> &str {
    tag_content.split(|c: char| c.is_ascii_whitespace()).next().unwrap_or_default()
}

fn write_start(out: &mut String, name: &str, attributes: &StartTag) {
    out.extend(["<", name]);
    for (name, value) in attributes {
        out.extend([" ", name, "=\"", value, "\""]);
    }
}
