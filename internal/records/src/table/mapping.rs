//! The short mapping of columns to properties, in TOML.

use std::collections::BTreeMap;

use qel_formats::decode::Position;
use qel_model::Prefixes;
use qel_model::oxrdf::{Literal, NamedNode};
use qel_xml_mapping::expand_iri;
use serde::Deserialize;
use toml::Spanned;

use super::dates::DateOrder;
use super::numbers::DecimalMark;
use super::schema::{Column, Schema, Template, identifier};

const VERSION: u32 = 1;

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
    table: Vec<Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Table {
    name: Option<String>,
    subject: Option<Spanned<String>>,
    class: Option<Spanned<String>>,
    delimiter: Option<Spanned<char>>,
    skip_lines: Option<u64>,
    header: Option<bool>,
    decimal: Option<DecimalMark>,
    dates: Option<DateOrder>,
    #[serde(default)]
    columns: BTreeMap<String, Spanned<toml::Value>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ColumnEntry {
    property: Option<String>,
    iri: Option<String>,
    datatype: Option<String>,
    language: Option<String>,
    separator: Option<String>,
    #[serde(default)]
    null: Vec<String>,
    #[serde(default)]
    ignore: bool,
}

/// An error starts with its line and column.
pub(crate) fn parse(text: &str) -> Result<Vec<Schema>, String> {
    let at = |offset: usize, message: String| {
        let Position { line, column } =
            Position::START.after(text.get(..offset).unwrap_or_default());
        let hint =
            qel_model::closest_expected(&message).map(|known| format!("; did you mean `{known}`?"));
        format!("{line}:{column}: {}{}", message.trim_end(), hint.unwrap_or_default())
    };
    let located = |error: toml::de::Error| {
        at(error.span().unwrap_or_default().start, error.message().to_owned())
    };
    // The version comes first, because a newer file may have keys that are unknown here.
    let Versioned { version } = toml::from_str(text).map_err(located)?;
    if *version.get_ref() != VERSION {
        return Err(at(
            version.span().start,
            format!("this is version {version} of the format, and qel reads {VERSION}"),
        ));
    }
    let file: File = toml::from_str(text).map_err(located)?;
    let mut prefixes = Prefixes::default();
    for (prefix, namespace) in [("column", "column:"), ("table", "table:")]
        .map(|(a, b)| (a.to_owned(), b.to_owned()))
        .into_iter()
        .chain(file.prefixes)
    {
        prefixes.insert(prefix, namespace);
    }
    file.table
        .into_iter()
        .map(|table| schema(table, &prefixes).map_err(|(offset, cause)| at(offset, cause)))
        .collect()
}

/// An error has its offset in the file.
fn schema(table: Table, prefixes: &Prefixes) -> Result<Schema, (usize, String)> {
    let column = |(title, entry): (String, Spanned<toml::Value>)| {
        let offset = entry.span().start;
        let entry = match entry.into_inner() {
            toml::Value::String(property) => {
                Ok(ColumnEntry { property: Some(property), ..ColumnEntry::default() })
            }
            table => table.try_into().map_err(|error: toml::de::Error| error.message().to_owned()),
        };
        entry.and_then(|entry| column(title, entry, prefixes)).map_err(|cause| (offset, cause))
    };
    let delimiter = |it: Spanned<char>| {
        let ascii = u8::try_from(*it.get_ref()).ok().filter(u8::is_ascii);
        ascii.ok_or((it.span().start, "the delimiter must be in ASCII".to_owned()))
    };
    Ok(Schema {
        table: table.name,
        delimiter: table.delimiter.map(delimiter).transpose()?,
        skipped_lines: table.skip_lines,
        header_rows: table.header.map(usize::from),
        decimal_mark: table.decimal,
        date_order: table.dates,
        class: table
            .class
            .map(|it| iri(it.get_ref(), prefixes).map_err(|cause| (it.span().start, cause)))
            .transpose()?,
        subject: table
            .subject
            .map(|it| template(it.get_ref(), prefixes).map_err(|cause| (it.span().start, cause)))
            .transpose()?,
        columns: table.columns.into_iter().map(column).collect::<Result<_, _>>()?,
        ..Schema::default()
    })
}

fn column(title: String, entry: ColumnEntry, prefixes: &Prefixes) -> Result<Column, String> {
    if let Some(tag) = entry
        .language
        .as_ref()
        .filter(|tag| Literal::new_language_tagged_literal("", *tag).is_err())
    {
        return Err(format!("`{tag}` is not a language tag"));
    }
    Ok(Column {
        name: identifier(&title),
        titles: vec![title],
        property: entry
            .property
            .map(|it| iri(&it, prefixes))
            .transpose()?
            .map(|iri| Template(iri.into_string())),
        value: entry.iri.map(|it| template(&it, prefixes)).transpose()?,
        datatype: entry.datatype.map(|it| iri(&it, prefixes)).transpose()?,
        language: entry.language,
        separator: entry.separator.filter(|it| !it.is_empty()),
        nulls: entry.null,
        is_suppressed: entry.ignore,
        ..Column::default()
    })
}

fn template(written: &str, prefixes: &Prefixes) -> Result<Template, String> {
    if written.matches('{').count() != written.matches('}').count() {
        return Err(format!("the braces of `{written}` do not balance"));
    }
    Ok(Template(if written.starts_with('{') {
        written.to_owned()
    } else {
        expand_iri(written, prefixes)?
    }))
}

fn iri(written: &str, prefixes: &Prefixes) -> Result<NamedNode, String> {
    NamedNode::new(expand_iri(written, prefixes)?)
        .map_err(|_| format!("`{}` is not an IRI", written.escape_debug()))
}
