//! The file format.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;

use qel_model::Prefixes;
use qel_model::oxrdf::NamedNode;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;

use crate::mapping::RecordRule;
use crate::path::Path;
use crate::value::{self, TermKind, Value};

const VERSION: u32 = 1;

/// A mistake in a mapping, with its line and column.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

type Text = Spanned<String>;

#[derive(Deserialize)]
struct Versioned {
    version: Spanned<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: u32,
    #[serde(default)]
    prefixes: BTreeMap<String, String>,
    record: Vec<Record>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Record {
    path: Text,
    class: Option<Text>,
    #[serde(default)]
    subject: Vec<Field>,
    #[serde(default)]
    fields: Vec<Field>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Field {
    property: Option<Text>,
    path: Text,
    #[serde(rename = "as")]
    format: Option<ValueFormat>,
    prefix: Option<Text>,
    datatype: Option<Text>,
    language: Option<Text>,
    #[serde(default)]
    verbatim: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum ValueFormat {
    Text,
    Vcard,
    Iri,
    Blank,
}

pub(crate) fn parse(text: &str) -> Result<Vec<RecordRule>, Error> {
    let mut compiler = Compiler { text, prefixes: Prefixes::default() };
    // The version comes first, because a newer file may have keys that are unknown here.
    let Versioned { version } = compiler.toml()?;
    if *version.get_ref() != VERSION {
        let message = format!("this is version {version} of the format, and qel reads {VERSION}");
        return Err(compiler.error(version.span(), message));
    }
    let file: File = compiler.toml()?;
    for (prefix, namespace) in file.prefixes {
        compiler.prefixes.insert(prefix, namespace);
    }
    file.record.iter().map(|record| compiler.rule(record)).collect()
}

struct Compiler<'a> {
    text: &'a str,
    prefixes: Prefixes,
}

impl Compiler<'_> {
    fn toml<T: DeserializeOwned>(&self) -> Result<T, Error> {
        toml::from_str(self.text).map_err(|error| {
            let message = error.message();
            let hint = qel_model::closest_expected(message)
                .map_or_else(String::new, |known| format!("; did you mean `{known}`?"));
            self.error(error.span().unwrap_or_default(), format!("{message}{hint}"))
        })
    }

    fn rule(&self, record: &Record) -> Result<RecordRule, Error> {
        let path = self.path(&record.path)?;
        if !path.can_select_records() {
            let message = "a record's path starts with a name, and leads to an element";
            return Err(self.error(record.path.span(), message));
        }
        Ok(RecordRule {
            path,
            subject: record.subject.iter().map(|f| self.subject(f)).collect::<Result<_, _>>()?,
            class: record.class.as_ref().map(|class| self.iri(class)).transpose()?,
            fields: record.fields.iter().map(|f| self.field(f)).collect::<Result<_, _>>()?,
        })
    }

    fn subject(&self, field: &Field) -> Result<Value, Error> {
        match (&field.property, field.format.unwrap_or(ValueFormat::Iri)) {
            (None, format @ (ValueFormat::Iri | ValueFormat::Blank)) => self.value(field, format),
            _ => {
                let message = "a subject is an `iri` or a `blank`, and has no `property`";
                Err(self.error(field.path.span(), message))
            }
        }
    }

    fn field(&self, field: &Field) -> Result<(NamedNode, Value), Error> {
        let Some(property) = &field.property else {
            return Err(self.error(field.path.span(), "this field needs a `property`"));
        };
        let usual = if field.prefix.is_some() { ValueFormat::Iri } else { ValueFormat::Text };
        Ok((self.iri(property)?, self.value(field, field.format.unwrap_or(usual))?))
    }

    fn value(&self, field: &Field, format: ValueFormat) -> Result<Value, Error> {
        let term_kind = match (format, &field.prefix, &field.datatype, &field.language) {
            (ValueFormat::Text, None, None, language) => TermKind::Text {
                language: language.as_ref().map(|path| self.path(path)).transpose()?,
            },
            (ValueFormat::Text, None, Some(datatype), None) => TermKind::Typed(self.iri(datatype)?),
            (ValueFormat::Vcard, None, None, None) => TermKind::Vcard,
            (ValueFormat::Iri, None, None, None) => TermKind::Iri,
            (ValueFormat::Iri, Some(prefix), None, None) => TermKind::Prefixed(self.iri(prefix)?),
            (ValueFormat::Blank, None, None, None) => TermKind::Blank,
            _ => {
                let message = "only an `iri` has a `prefix`, \
                               and only a `text` has either a `datatype` or a `language`";
                return Err(self.error(field.path.span(), message));
            }
        };
        Ok(Value { path: self.path(&field.path)?, term_kind, verbatim: field.verbatim })
    }

    fn path(&self, text: &Text) -> Result<Path, Error> {
        Path::parse(text.get_ref(), &self.prefixes).map_err(|why| self.error(text.span(), why))
    }

    /// A prefixed name, an IRI in angle brackets, or one that cannot be taken for a prefixed name.
    fn iri(&self, text: &Text) -> Result<NamedNode, Error> {
        let written = text.get_ref().as_str();
        let fail = |why: String| Err(self.error(text.span(), why));
        let bracketed = written.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
        let iri = match (bracketed, written.split_once(':')) {
            (Some(iri), _) => iri.to_owned(),
            (_, Some((prefix, local))) if !local.starts_with("//") => {
                match self.prefixes.get(prefix) {
                    Some(namespace) => format!("{namespace}{local}"),
                    None if prefix == "urn" => written.to_owned(),
                    None => return fail(format!("`{prefix}` is not in [prefixes]")),
                }
            }
            _ => written.to_owned(),
        };
        match NamedNode::new(iri) {
            Ok(iri) if value::is_iri(iri.as_str()) => Ok(iri),
            _ => fail(format!("`{}` is not an IRI", written.escape_debug())),
        }
    }

    fn error(&self, place: Range<usize>, message: impl Display) -> Error {
        let before = self.text.get(..place.start).unwrap_or_default();
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Error(format!("{}:{column}: {message}", before.matches('\n').count() + 1))
    }
}
