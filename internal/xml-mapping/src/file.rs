//! The file format, and its translation into rules.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;

use qel_model::Prefixes;
use qel_model::oxrdf::NamedNode;
use regex::Regex;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;

use crate::mapping::{BUILT_IN, RecordRule};
use crate::path::Path;
use crate::value::{self, Part, Substring, TermKind, Value};
use crate::xquery::is_xml_text;

const VERSION: u32 = 1;

/// A mistake in a mapping, with its line and column.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

type Text = Spanned<String>;

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string, or a list of strings")]
enum OneOrMore {
    One(String),
    More(Vec<String>),
}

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
    record: Vec<Spanned<Record>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Record {
    path: Option<Spanned<OneOrMore>>,
    extends: Option<Text>,
    class: Option<Text>,
    #[serde(default)]
    subject: Vec<Field>,
    #[serde(default)]
    fields: Vec<Field>,
    #[serde(default)]
    ignore: Vec<Text>,
    #[serde(default)]
    normalize: bool,
    #[serde(default)]
    wrapper: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Field {
    property: Option<Spanned<OneOrMore>>,
    path: Text,
    #[serde(rename = "as")]
    format: Option<ValueFormat>,
    prefix: Option<Text>,
    datatype: Option<Text>,
    language: Option<Text>,
    #[serde(default)]
    join: Vec<Join>,
    substring: Option<Substring>,
    pattern: Option<Text>,
    #[serde(default)]
    values: BTreeMap<String, String>,
    #[serde(default)]
    strip_punctuation: bool,
    #[serde(default)]
    verbatim: bool,
    #[serde(default)]
    guess: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Join {
    path: Text,
    with: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum ValueFormat {
    Text,
    Vcard,
    Iri,
    Blank,
    Local,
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

/// The text of an IRI that a mapping writes as a prefixed name, in angle brackets, or in a way that
/// cannot be taken for a prefixed name.
///
/// # Errors
/// When its prefix is not one of `prefixes`.
pub fn expand_iri(written: &str, prefixes: &Prefixes) -> Result<String, String> {
    let bracketed = written.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
    match (bracketed, written.split_once(':')) {
        (Some(iri), _) => Ok(iri.to_owned()),
        (_, Some((prefix, local))) if !local.starts_with("//") => match prefixes.get(prefix) {
            Some(namespace) => Ok(format!("{namespace}{local}")),
            None if prefix == "urn" => Ok(written.to_owned()),
            None => Err(format!("`{prefix}` is not in [prefixes]")),
        },
        _ => Ok(written.to_owned()),
    }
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

    fn rule(&self, spanned: &Spanned<Record>) -> Result<RecordRule, Error> {
        let record = spanned.get_ref();
        let mut rule = match &record.extends {
            Some(name) => self.built_in(name)?,
            None => RecordRule {
                paths: Vec::new(),
                subject: Vec::new(),
                class: None,
                fields: Vec::new(),
                ignored: Vec::new(),
                is_wrapper: false,
            },
        };
        match &record.path {
            Some(paths) => {
                rule.paths =
                    each(paths).map(|path| self.record_path(&path)).collect::<Result<_, _>>()?
            }
            None if record.extends.is_some() => {}
            None => return Err(self.error(spanned.span(), "missing field `path`")),
        }
        let subject = record.subject.iter().map(|field| self.subject(field));
        rule.subject.splice(..0, subject.collect::<Result<Vec<_>, _>>()?);
        rule.class = record.class.as_ref().map(|class| self.iri(class)).transpose()?.or(rule.class);
        let normalizes = record.normalize || rule.fields.iter().any(|(_, value)| value.normalizes);
        for field in &record.fields {
            rule.fields.extend(self.fields(field, normalizes)?);
        }
        for path in &record.ignore {
            rule.ignored.push(self.path(path)?);
        }
        rule.is_wrapper |= record.wrapper;
        Ok(rule)
    }

    fn built_in(&self, name: &Text) -> Result<RecordRule, Error> {
        let Some((_, text)) = BUILT_IN.iter().find(|(known, _)| known == name.get_ref()) else {
            let names: Vec<_> = BUILT_IN.iter().map(|(known, _)| *known).collect();
            return Err(
                self.error(name.span(), format!("`extends` takes one of {}", names.join(", ")))
            );
        };
        Ok(parse(text)?.swap_remove(0))
    }

    fn record_path(&self, text: &Text) -> Result<Path, Error> {
        let message = "a record's path starts with a name, and leads to an element";
        Some(self.path(text)?)
            .filter(Path::can_select_records)
            .ok_or_else(|| self.error(text.span(), message))
    }

    fn subject(&self, field: &Field) -> Result<Value, Error> {
        match (&field.property, field.format.unwrap_or(ValueFormat::Iri)) {
            (None, format @ (ValueFormat::Iri | ValueFormat::Blank | ValueFormat::Local)) => {
                self.value(field, format)
            }
            _ => {
                let message =
                    "a subject is an `iri`, a `blank` or a `local`, and has no `property`";
                Err(self.error(field.path.span(), message))
            }
        }
    }

    /// One for each of the field's properties. `dc:*` with the path `(title|date)` stands for two:
    /// `dc:title` at `title`, and `dc:date` at `date`.
    fn fields(&self, field: &Field, normalizes: bool) -> Result<Vec<(NamedNode, Value)>, Error> {
        let Some(properties) = &field.property else {
            return Err(self.error(field.path.span(), "this field needs a `property`"));
        };
        if field.guess || field.format == Some(ValueFormat::Local) {
            return Err(self.error(field.path.span(), "only a subject is a `guess`, or `local`"));
        }
        let usual = if field.prefix.is_some() { ValueFormat::Iri } else { ValueFormat::Text };
        let mut value = self.value(field, field.format.unwrap_or(usual))?;
        value.normalizes = normalizes && !value.verbatim;
        let mut fields = Vec::new();
        for property in each(properties) {
            let Some(prefix) = property.get_ref().strip_suffix(":*") else {
                fields.push((self.iri(&property)?, value.clone()));
                continue;
            };
            let names =
                value.path.steps.first().map(|step| &step.names).filter(|names| !names.is_empty());
            let message = "a property with `*` needs a path that starts with names";
            for name in names.ok_or_else(|| self.error(field.path.span(), message))? {
                let mut value = value.clone();
                value.path.steps[0].names = vec![name.clone()];
                let written = Spanned::new(property.span(), format!("{prefix}:{}", name.local));
                fields.push((self.iri(&written)?, value));
            }
        }
        Ok(fields)
    }

    fn value(&self, field: &Field, format: ValueFormat) -> Result<Value, Error> {
        let path = self.path(&field.path)?;
        if path.attribute.is_some() && !field.join.is_empty() {
            return Err(self.error(field.path.span(), "`join` needs a path to an element"));
        }
        let separators = field.join.iter().flat_map(|join| &join.with);
        if !separators
            .chain(field.values.keys())
            .chain(field.values.values())
            .all(|text| is_xml_text(text))
        {
            return Err(self.error(field.path.span(), "this field has a control character"));
        }
        let part = |Join { path, with }: &Join| {
            Ok(Part {
                path: self.path(path)?,
                separator: with.clone().unwrap_or_else(|| " ".into()),
            })
        };
        Ok(Value {
            path,
            parts: field.join.iter().map(part).collect::<Result<_, _>>()?,
            substring: field.substring,
            pattern: field.pattern.as_ref().map(|pattern| self.pattern(pattern)).transpose()?,
            lookup: field.values.clone(),
            strips_punctuation: field.strip_punctuation,
            normalizes: false,
            verbatim: field.verbatim,
            is_guess: field.guess,
            term_kind: self.term_kind(field, format)?,
        })
    }

    fn term_kind(&self, field: &Field, format: ValueFormat) -> Result<TermKind, Error> {
        Ok(match (format, &field.prefix, &field.datatype, &field.language) {
            (ValueFormat::Text, None, None, language) => TermKind::Text {
                language: language.as_ref().map(|path| self.path(path)).transpose()?,
            },
            (ValueFormat::Text, None, Some(datatype), None) => TermKind::Typed(self.iri(datatype)?),
            (ValueFormat::Vcard, None, None, None) => TermKind::Vcard,
            (ValueFormat::Iri, None, None, None) => TermKind::Iri,
            (ValueFormat::Iri, Some(prefix), None, None) => TermKind::Prefixed(self.iri(prefix)?),
            (ValueFormat::Blank, None, None, None) => TermKind::Blank,
            (ValueFormat::Local, None, None, None) => TermKind::Local,
            _ => {
                let message = "only an `iri` has a `prefix`, \
                               and only a `text` has either a `datatype` or a `language`";
                return Err(self.error(field.path.span(), message));
            }
        })
    }

    fn pattern(&self, text: &Text) -> Result<Regex, Error> {
        match Regex::new(text.get_ref()) {
            Ok(regex) if is_xml_text(regex.as_str()) && !regex.is_match("") => Ok(regex),
            _ => Err(self.error(
                text.span(),
                "a `pattern` is a regular expression that no empty text matches",
            )),
        }
    }

    fn path(&self, text: &Text) -> Result<Path, Error> {
        Path::parse(text.get_ref(), &self.prefixes).map_err(|why| self.error(text.span(), why))
    }

    fn iri(&self, text: &Text) -> Result<NamedNode, Error> {
        let written = text.get_ref();
        let iri =
            expand_iri(written, &self.prefixes).map_err(|why| self.error(text.span(), why))?;
        match NamedNode::new(iri) {
            Ok(iri) if value::is_iri(iri.as_str()) => Ok(iri),
            _ => {
                Err(self.error(text.span(), format!("`{}` is not an IRI", written.escape_debug())))
            }
        }
    }

    fn error(&self, place: Range<usize>, message: impl Display) -> Error {
        let before = self.text.get(..place.start).unwrap_or_default();
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Error(format!("{}:{column}: {message}", before.matches('\n').count() + 1))
    }
}

/// Each string, with the place of the whole list.
fn each(texts: &Spanned<OneOrMore>) -> impl Iterator<Item = Text> {
    let all = match texts.get_ref() {
        OneOrMore::One(text) => std::slice::from_ref(text),
        OneOrMore::More(texts) => texts,
    };
    all.iter().map(|text| Spanned::new(texts.span(), text.clone()))
}
