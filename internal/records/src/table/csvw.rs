//! The W3C's metadata for CSV (CSVW), as far as it decides the triples of the minimal mode.

use std::collections::BTreeSet;

use encoding_rs::Encoding;
use percent_encoding::percent_decode_str;
use qel_model::oxrdf::{Literal, NamedNode};
use qel_model::{Prefixes, vocab};
use serde_json::{Map, Value};

use super::dates::DateOrder;
use super::numbers::DecimalMark;
use super::schema::{Column, Schema, Template, escaped};

/// Beyond QEL's own, the prefixes of RDFa's initial context that catalogues use. `dc:` differs there.
const PREFIXES: [(&str, &str); 9] = [
    ("dc", vocab::DCTERMS),
    ("dc11", vocab::DC),
    ("schema", "http://schema.org/"),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("dcat", "http://www.w3.org/ns/dcat#"),
    ("prov", "http://www.w3.org/ns/prov#"),
    ("org", "http://www.w3.org/ns/org#"),
    ("vcard", "http://www.w3.org/2006/vcard/ns#"),
    ("csvw", "http://www.w3.org/ns/csvw#"),
];
/// The keys that would change the triples, and are not applied.
const UNSUPPORTED: [&str; 7] = [
    "quoteChar",
    "doubleQuote",
    "commentPrefix",
    "skipColumns",
    "ordered",
    "transformations",
    "@base",
];

pub(crate) struct Metadata {
    pub(crate) tables: Vec<Schema>,
    pub(crate) warnings: Vec<String>,
}

/// A description and those around it, from which it inherits, innermost last.
#[derive(Clone)]
struct Scope<'a>(Vec<&'a Map<String, Value>>);

pub(crate) fn parse(text: &str) -> Result<Metadata, String> {
    let root: Value = serde_json::from_str(text).map_err(|error| error.to_string())?;
    let group = Scope(Vec::new()).inside(&root)?;
    let tables = match root["tables"].as_array() {
        Some(tables) => {
            tables.iter().map(|table| schema(&group.inside(table)?)).collect::<Result<_, _>>()?
        }
        None => vec![schema(&group)?],
    };
    let mut unsupported = BTreeSet::new();
    find_unsupported(&root, &mut unsupported);
    let warnings = unsupported.into_iter().map(|key| format!("`{key}` is not applied")).collect();
    Ok(Metadata { tables, warnings })
}

fn schema(table: &Scope<'_>) -> Result<Schema, String> {
    let dialect = table.get("dialect").unwrap_or(&Value::Null);
    let described = table.get("tableSchema").map(|schema| table.inside(schema)).transpose()?;
    let described = described.as_ref().unwrap_or(table);
    let columns = described.get("columns").and_then(Value::as_array).into_iter().flatten();
    let url = table
        .text("url")
        .map(|url| percent_decode_str(url.rsplit('/').next().unwrap_or(url)).decode_utf8_lossy());
    let delimiter = match dialect["delimiter"].as_str().map(str::as_bytes) {
        Some(&[byte]) => Some(byte),
        Some(_) => return Err("the `delimiter` must be one character of ASCII".to_owned()),
        None => None,
    };
    let encoding = |label: &str| {
        Encoding::for_label(label.as_bytes()).ok_or(format!("`{label}` is not a known encoding"))
    };
    let header_rows =
        dialect["headerRowCount"].as_u64().or(dialect["header"].as_bool().map(u64::from));
    Ok(Schema {
        table: url.map(String::from),
        is_csvw: true,
        encoding: dialect["encoding"].as_str().map(encoding).transpose()?,
        delimiter,
        skipped_lines: dialect["skipRows"].as_u64(),
        header_rows: Some(header_rows.unwrap_or(1) as usize),
        subject: described.template("aboutUrl"),
        columns: (1..)
            .zip(columns)
            .map(|(number, it)| column(&described.inside(it)?, number))
            .collect::<Result<_, _>>()?,
        other_columns: column(described, 0)?,
        ..Schema::default()
    })
}

fn column(scope: &Scope<'_>, number: usize) -> Result<Column, String> {
    let own = |key: &str| scope.0.last().and_then(|column| column.get(key)).unwrap_or(&Value::Null);
    let titles = strings(own("titles"));
    let datatype = scope.get("datatype").unwrap_or(&Value::Null);
    let format = &datatype["format"];
    let pattern = format.as_str().unwrap_or_default();
    let base = datatype.as_str().or(datatype["base"].as_str());
    Ok(Column {
        name: own("name")
            .as_str()
            .map(str::to_owned)
            .or(titles.first().map(|it| escaped(it)))
            .unwrap_or(format!("_col.{number}")),
        titles,
        subject: scope.template("aboutUrl"),
        property: scope.template("propertyUrl"),
        value: scope.template("valueUrl"),
        datatype: datatype["@id"].as_str().or(base).map(datatype_iri).transpose()?,
        decimal_mark: Some(if format["decimalChar"] == "," {
            DecimalMark::Comma
        } else {
            DecimalMark::Point
        }),
        date_order: Some(if pattern.starts_with('M') {
            DateOrder::MonthFirst
        } else {
            DateOrder::DayFirst
        }),
        truth_values: (base == Some("boolean") && pattern.contains('|'))
            .then(|| pattern.to_owned()),
        language: scope
            .text("lang")
            .filter(|tag| *tag != "und" && Literal::new_language_tagged_literal("", *tag).is_ok())
            .map(str::to_owned),
        separator: scope.text("separator").filter(|it| !it.is_empty()).map(str::to_owned),
        nulls: scope.get("null").map(strings).unwrap_or_default(),
        default: scope.text("default").map(str::to_owned),
        is_suppressed: scope.get("suppressOutput") == Some(&Value::Bool(true)),
        is_virtual: *own("virtual") == true,
    })
}

impl<'a> Scope<'a> {
    fn inside(&self, description: &'a Value) -> Result<Self, String> {
        let description = description
            .as_object()
            .ok_or("a table, a schema and a column must each be an object, and not a URL")?;
        Ok(Self([&self.0[..], &[description]].concat()))
    }

    fn get(&self, key: &str) -> Option<&'a Value> {
        self.0.iter().rev().find_map(|description| description.get(key))
    }

    fn text(&self, key: &str) -> Option<&'a str> {
        self.get(key)?.as_str()
    }

    fn template(&self, key: &str) -> Option<Template> {
        self.text(key).map(|written| Template(expand_prefix(written)))
    }
}

fn expand_prefix(written: &str) -> String {
    let (prefix, local) = written.split_once(':').unwrap_or_default();
    let (predeclared, own) =
        (Prefixes::default(), PREFIXES.iter().find(|(known, _)| *known == prefix));
    let namespace = own.map(|(_, namespace)| *namespace).or(predeclared.get(prefix));
    namespace.map_or_else(|| written.to_owned(), |namespace| format!("{namespace}{local}"))
}

fn datatype_iri(name: &str) -> Result<NamedNode, String> {
    let iri = match name {
        "number" => "xsd:double",
        "datetime" => "xsd:dateTime",
        "binary" => "xsd:base64Binary",
        "any" => "xsd:anyAtomicType",
        "xml" => "rdf:XMLLiteral",
        "html" => "rdf:HTML",
        "json" => "csvw:JSON",
        _ if name.contains(':') => name,
        _ => &format!("xsd:{name}"),
    };
    NamedNode::new(expand_prefix(iri)).map_err(|_| format!("`{name}` is not a datatype"))
}

/// A string, a list of them, or lists by language.
fn strings(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().flat_map(strings).collect(),
        Value::Object(by_language) => by_language.values().flat_map(strings).collect(),
        _ => Vec::new(),
    }
}

fn find_unsupported(value: &Value, found: &mut BTreeSet<&'static str>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| find_unsupported(item, found)),
        Value::Object(members) => {
            for (key, member) in members {
                let is_default = match key.as_str() {
                    "quoteChar" => *member == "\"",
                    "doubleQuote" => *member == true,
                    _ => member.is_null() || *member == false || *member == 0,
                };
                found.extend(UNSUPPORTED.iter().find(|known| *known == key && !is_default));
                find_unsupported(member, found);
            }
        }
        _ => {}
    }
}
