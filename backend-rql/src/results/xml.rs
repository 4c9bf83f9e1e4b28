//! An XML file, walked at the top and read as small trees below that.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use qel_backend::model::encode_term;
use qel_backend::model::oxrdf::{BlankNode, Literal, NamedNode, Term};
use qel_backend::{Error, ErrorKind, Result};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

/// Four levels for each sub-select inside another, and room to spare.
const MAX_DEPTH: usize = 600;

pub(super) struct Document<R> {
    reader: Reader<BufReader<DecodeReaderBytes<BufReader<R>, Vec<u8>>>>,
    buffer: Vec<u8>,
    depth: usize,
}

/// Names are local ones, since interpreters leave prefixes undeclared.
#[derive(Debug, Default)]
pub(super) struct Element {
    pub(super) name: String,
    pub(super) attributes: BTreeMap<String, String>,
    pub(super) text: String,
    pub(super) children: Vec<Element>,
}

impl<R: Read> Document<R> {
    pub(super) fn open(file: R) -> Result<Self> {
        let mut file = BufReader::new(file);
        let start = file.fill_buf().map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause))?;
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(declared_encoding(start))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(file);
        let mut reader = Reader::from_reader(BufReader::new(decoded));
        reader.config_mut().expand_empty_elements = true;
        Ok(Self { reader, buffer: Vec::new(), depth: 0 })
    }

    /// Steps into the next child of the current element, or out of that element if it has no more.
    pub(super) fn enter(&mut self) -> Result<Option<Element>> {
        let mut text = String::new();
        let child = self.next(&mut text)?;
        // An interpreter writes its error message where the result would be.
        let stray: String = text.trim().chars().take(200).collect();
        if stray.is_empty() { Ok(child) } else { Err(self.error(format!("it says {stray:?}"))) }
    }

    /// Steps into the next child, which must be one of `names`.
    pub(super) fn expect(&mut self, names: &[&str]) -> Result<Element> {
        match self.enter()? {
            Some(element) if names.contains(&&*element.name) => Ok(element),
            found => {
                let found = found.map_or("nothing".to_owned(), |it| format!("<{}>", it.name));
                Err(self.error(format!("expected <{}>, found {found}", names.join("> or <"))))
            }
        }
    }

    /// Steps out of the current element, which must have no more children.
    pub(super) fn leave(&mut self) -> Result<()> {
        self.enter()?.map_or(Ok(()), |it| Err(self.error(format!("unexpected <{}>", it.name))))
    }

    /// Reads the next child whole.
    pub(super) fn child(&mut self) -> Result<Option<Element>> {
        self.enter()?.map(|element| self.complete(element)).transpose()
    }

    /// Steps out of every open element, so that a file that is cut short is an error.
    pub(super) fn finish(mut self) -> Result<()> {
        (0..self.depth).try_for_each(|_| self.leave())?;
        self.leave()
    }

    pub(super) fn error(&self, cause: impl Display) -> Error {
        let place = self.reader.buffer_position();
        Error::new(ErrorKind::Data, format!("the result file, before byte {place}: {cause}"))
    }

    fn complete(&mut self, mut element: Element) -> Result<Element> {
        while let Some(child) = self.next(&mut element.text)? {
            element.children.push(self.complete(child)?);
        }
        Ok(element)
    }

    /// The next start tag, or `None` at an end tag. The text before it goes to `text`.
    fn next(&mut self, text: &mut String) -> Result<Option<Element>> {
        loop {
            self.buffer.clear();
            let outcome = match self.reader.read_event_into(&mut self.buffer) {
                Ok(Event::Start(_)) if self.depth == MAX_DEPTH => {
                    Err(format!("elements are nested over {MAX_DEPTH} deep"))
                }
                Ok(Event::Start(tag)) => match element(&tag) {
                    Ok(element) => {
                        self.depth += 1;
                        return Ok(Some(element));
                    }
                    Err(cause) => Err(cause.to_string()),
                },
                Ok(Event::End(_)) => {
                    self.depth = self.depth.saturating_sub(1);
                    return Ok(None);
                }
                Ok(Event::Eof) if self.depth == 0 => return Ok(None),
                Ok(Event::Eof) => {
                    return Err(Error::new(ErrorKind::Truncated, "the result file is cut short"));
                }
                Ok(Event::Text(part)) => append(text, part.unescape()),
                Ok(Event::CData(part)) => append(text, part.decode()),
                Ok(_) => Ok(()),
                Err(cause) => Err(cause.to_string()),
            };
            outcome.map_err(|cause| self.error(cause))?;
        }
    }
}

impl Element {
    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.get(name).map(String::as_str)
    }

    /// The encoding of the literal `text`, with this element's tag or datatype if it has one.
    pub(super) fn literal(&self, text: &str) -> Result<String, String> {
        let literal = match (self.attribute("lang"), self.attribute("datatype")) {
            (Some(tag), _) if !tag.is_empty() => Literal::new_language_tagged_literal(text, tag)
                .map_err(|cause| format!("{tag:?} is not a language tag: {cause}"))?,
            (_, Some(datatype)) => Literal::new_typed_literal(text, named_node(datatype)?),
            _ => Literal::new_simple_literal(text),
        };
        Ok(encoded(literal))
    }
}

pub(super) fn iri(text: &str) -> Result<String, String> {
    named_node(text).map(encoded)
}

pub(super) fn blank_node(label: &str) -> Result<String, String> {
    BlankNode::new(label).map(encoded).map_err(|_| format!("{label:?} is not a blank node's label"))
}

pub(super) fn encoded(term: impl Into<Term>) -> String {
    encode_term(&term.into(), &mut String::new()).as_str().to_owned()
}

fn named_node(text: &str) -> Result<NamedNode, String> {
    NamedNode::new(text).map_err(|cause| format!("{text:?} is not an IRI: {cause}"))
}

fn append(text: &mut String, part: Result<impl AsRef<str>, impl Display>) -> Result<(), String> {
    part.map(|part| text.push_str(part.as_ref())).map_err(|cause| cause.to_string())
}

fn element(tag: &BytesStart<'_>) -> quick_xml::Result<Element> {
    let text = |name: &[u8]| String::from_utf8_lossy(name).into_owned();
    let mut element = Element { name: text(tag.local_name().as_ref()), ..Element::default() };
    for attribute in tag.attributes() {
        let attribute = attribute?;
        let name = text(attribute.key.local_name().as_ref());
        element.attributes.insert(name, attribute.unescape_value()?.into_owned());
    }
    Ok(element)
}

/// The encoding that the XML declaration names, unless that is UTF-8, which is checked and not converted.
fn declared_encoding(start: &[u8]) -> Option<&'static Encoding> {
    let Ok(Event::Decl(declaration)) = Reader::from_reader(start).read_event() else { return None };
    let encoding = Encoding::for_label(&declaration.encoding()?.ok()?)?;
    // A declaration that could be read as ASCII is not in UTF-16.
    Some(encoding).filter(|encoding| encoding.output_encoding() != UTF_8)
}
