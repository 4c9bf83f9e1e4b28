//! The statements of a table.

use std::collections::HashMap;

use oxiri::Iri;
use qel_formats::decode::{Error, Position};
use qel_formats::rdf::Document;
use qel_model::oxrdf::vocab::{rdf, xsd};
use qel_model::oxrdf::{BlankNode, Literal, NamedNode, NamedNodeRef, Term, TermRef};
use qel_model::{EncodedTerm, Prefixes, QuadSink, encode_term, vocab};

use super::Row;
use super::dates::{self, DateOrder};
use super::layout::Table;
use super::numbers::{self, DecimalMark};
use super::schema::{Column, Schema, Template, escaped, identifier};
use super::types::{ColumnType, Conventions};
use crate::{Log, line_start};

const NUMERIC_TYPES: [&str; 12] = [
    "integer",
    "decimal",
    "double",
    "float",
    "int",
    "long",
    "short",
    "byte",
    "nonNegativeInteger",
    "positiveInteger",
    "unsignedInt",
    "unsignedLong",
];

/// Where a table is from.
pub(super) struct Target<'a, 'd> {
    pub(super) document: &'a Document<'d>,
    /// What its default class is named after.
    pub(super) class: &'a str,
    pub(super) sheet: Option<&'a str>,
    /// Its place among the sheets.
    pub(super) index: usize,
}

/// A column with everything decided.
struct Plan {
    column: Column,
    /// Its place in a row, unless it is virtual.
    index: Option<usize>,
    /// Unless it differs from row to row.
    property: Option<NamedNode>,
    inferred: ColumnType,
    has_warned: bool,
}

pub(super) fn emit(
    table: &Table,
    schema: &Schema,
    target: &Target<'_, '_>,
    log: &mut Log,
    sink: &mut dyn QuadSink,
) -> Result<(), Error> {
    let base = target.document.base.split('#').next().unwrap_or_default();
    let base =
        Iri::parse(base).map_err(|cause| Error::malformed(Position::START, cause.to_string()))?;
    let mut plans = plans(table, schema, &base, log);
    let indexes = variables(&plans, schema)?;
    let own_class = NamedNode::new_unchecked(format!("table:{}", identifier(target.class)));
    let class = schema.class.clone().or((!schema.is_csvw).then_some(own_class));
    let sheet = target.sheet.map(|name| format!("sheet={}&", escaped(name))).unwrap_or_default();
    let (source, mut buffers) = (format!("<{}>", target.document.source), <[String; 3]>::default());
    let mut push = |triple: [TermRef<'_>; 3]| {
        let [subject, property, value] = &mut buffers;
        sink.push([
            encode_term(triple[0], subject),
            encode_term(triple[1], property),
            encode_term(triple[2], value),
            EncodedTerm::new_unchecked(&source),
        ]);
    };
    for (number, row) in (1..).zip(&table.rows) {
        let cells = Cells { row, number, indexes: &indexes, base: &base };
        let unnamed: Term = match schema.is_csvw {
            true => BlankNode::new_unchecked(format!(
                "{}_{}_{number}",
                target.document.blank_prefix, target.index
            ))
            .into(),
            false => NamedNode::new_unchecked(format!("{base}#{sheet}row={number}")).into(),
        };
        let subject_by = |template: Option<&Template>| {
            template.and_then(|it| cells.iri(it, None)).map(Term::from)
        };
        let row_subject = subject_by(schema.subject.as_ref()).unwrap_or(unnamed);
        class.iter().for_each(|class| push([row_subject.as_ref(), rdf::TYPE.into(), class.into()]));
        for plan in plans.iter_mut().filter(|plan| !plan.column.is_suppressed) {
            let subject = subject_by(plan.column.subject.as_ref());
            let own_property =
                || cells.iri(plan.column.property.as_ref()?, Some((&plan.column, None)));
            let Some(property) = plan.property.clone().or_else(own_property) else { continue };
            for value in plan.values(&cells, log) {
                push([
                    subject.as_ref().unwrap_or(&row_subject).as_ref(),
                    property.as_ref().into(),
                    value.as_ref(),
                ]);
            }
        }
    }
    Ok(())
}

fn plans(table: &Table, schema: &Schema, base: &Iri<&str>, log: &mut Log) -> Vec<Plan> {
    let conventions = Conventions::of(table, schema);
    let is_titled = |column: &Column, title: &str| {
        column.titles.iter().any(|it| identifier(it) == identifier(title))
    };
    let mut plans = Vec::new();
    for (index, title) in table.header.iter().enumerate() {
        // CSVW goes by order. A title that stands elsewhere shows that the columns were moved.
        let by_order =
            || schema.columns.get(index).filter(|column| schema.is_csvw && !column.is_virtual);
        let described = by_order()
            .filter(|it| is_titled(it, title))
            .or_else(|| schema.columns.iter().find(|it| is_titled(it, title)))
            .or_else(by_order);
        let name = if schema.is_csvw { escaped(title) } else { identifier(title) };
        let mut column =
            described.cloned().unwrap_or_else(|| Column { name, ..schema.other_columns.clone() });
        if column.name.is_empty() {
            column.name = (index + 1).to_string();
        }
        column.decimal_mark = column.decimal_mark.or(conventions.decimal_mark);
        column.date_order = column.date_order.or(conventions.date_order);
        if column.property.is_none() {
            let property = if schema.is_csvw {
                format!("#{}", column.name)
            } else {
                named_property(title, &mut column)
            };
            column.property = Some(Template(property));
        }
        // Catalogues have text in Dublin Core, and a table must join with them.
        let is_dublin_core = column
            .property
            .as_ref()
            .is_some_and(|it| it.0.starts_with(vocab::DC) || it.0.starts_with(vocab::DCTERMS));
        let is_decided = column.datatype.is_some()
            || column.value.is_some()
            || column.language.is_some()
            || column.separator.is_some();
        let inferred = if schema.is_csvw || is_dublin_core || is_decided || column.is_suppressed {
            ColumnType::Text
        } else {
            conventions.infer(table, index, log)
        };
        plans.push(Plan::new(column, Some(index), inferred, base));
    }
    for column in &schema.columns {
        if column.is_virtual {
            plans.push(Plan::new(column.clone(), None, ColumnType::Text, base));
        } else if !plans.iter().any(|plan| plan.column.name == column.name) {
            log.warn(
                Position::START,
                format!(
                    "the mapping has a column {:?}, which this table lacks",
                    column.titles.first().unwrap_or(&column.name)
                ),
            );
        }
    }
    plans
}

/// The property of a column without a mapping. A header may name one itself, as the exports of
/// Omeka and DSpace do: `dcterms:title`, `dc.contributor.author[en]`, or an IRI.
fn named_property(title: &str, column: &mut Column) -> String {
    if title.starts_with("http") && NamedNode::new(title).is_ok() {
        return title.to_owned();
    }
    let name = title.split('[').next().unwrap_or(title);
    let (prefixes, words) = (Prefixes::default(), name.split([':', '.']).collect::<Vec<_>>());
    let (prefix, local) = match words[..] {
        ["dc", "contributor", "author"] => ("dc", "creator"),
        ["dc", "description", "provenance"] => ("dcterms", "provenance"),
        ["dc", "date", "accessioned" | "available" | "updated"] => ("", ""),
        [prefix, local] | [prefix @ "dc", local, _] => (prefix, local),
        _ => ("", ""),
    };
    match prefixes
        .get(prefix)
        .filter(|_| !local.is_empty() && local.chars().all(|c| c.is_ascii_alphabetic()))
    {
        Some(namespace) => {
            column.separator =
                column.separator.take().or(name.contains('.').then(|| "||".to_owned()));
            format!("{namespace}{local}")
        }
        None => format!("column:{}", column.name),
    }
}

/// The place in a row of each column that a template names.
fn variables(plans: &[Plan], schema: &Schema) -> Result<HashMap<String, usize>, Error> {
    let of_columns = plans
        .iter()
        .flat_map(|Plan { column, .. }| [&column.subject, &column.property, &column.value]);
    let mut indexes = HashMap::new();
    for name in of_columns
        .chain([&schema.subject])
        .flatten()
        .flat_map(Template::variables)
        .filter(|name| !name.starts_with('_') || name.starts_with("_col."))
    {
        let plan = plans
            .iter()
            .find(|plan| plan.column.name == name || plan.column.name == identifier(name));
        let missing = || {
            Error::malformed(
                Position::START,
                format!("the mapping names `{{{name}}}`, and this table has no such column"),
            )
        };
        indexes.insert(name.to_owned(), plan.and_then(|plan| plan.index).ok_or_else(missing)?);
    }
    Ok(indexes)
}

/// One row, as templates see it.
struct Cells<'a> {
    row: &'a Row,
    number: u64,
    indexes: &'a HashMap<String, usize>,
    base: &'a Iri<&'a str>,
}

impl Cells<'_> {
    /// `own` is the column that the template belongs to, and the one of its cell's values that is meant.
    fn iri(
        &self,
        template: &Template,
        own: Option<(&Column, Option<(usize, &str)>)>,
    ) -> Option<NamedNode> {
        let value_of = |name: &str| match (name, self.indexes.get(name), own) {
            ("_row", ..) => Some(self.number.to_string()),
            ("_sourceRow", ..) => Some(self.row.line.to_string()),
            ("_name", _, own) => Some(
                percent_encoding::percent_decode_str(&own?.0.name).decode_utf8_lossy().into_owned(),
            ),
            (_, Some(index), Some((_, Some((own_index, value))))) if *index == own_index => {
                Some(value.to_owned())
            }
            (_, index, _) => self.row.cells.get(*index?).map(str::to_owned),
        };
        Some(NamedNode::new_unchecked(
            self.base.resolve(&template.expand(&value_of)?).ok()?.into_inner(),
        ))
    }
}

impl Plan {
    fn new(column: Column, index: Option<usize>, inferred: ColumnType, base: &Iri<&str>) -> Self {
        let constant =
            column.property.as_ref().filter(|template| template.variables().next().is_none());
        let property = constant
            .and_then(|template| base.resolve(&template.0).ok())
            .map(|iri| NamedNode::new_unchecked(iri.into_inner()));
        Self { column, index, property, inferred, has_warned: false }
    }

    fn values(&mut self, cells: &Cells<'_>, log: &mut Log) -> Vec<Term> {
        let column = &self.column;
        let Some(index) = self.index else {
            return Vec::from_iter(
                column
                    .value
                    .as_ref()
                    .and_then(|it| cells.iri(it, Some((column, None))))
                    .map(Term::from),
            );
        };
        let cell = cells
            .row
            .cells
            .get(index)
            .filter(|cell| !cell.is_empty())
            .or(column.default.as_deref())
            .unwrap_or_default();
        let texts = column.separator.as_ref().map_or_else(
            || vec![cell],
            |separator| cell.split(separator.as_str()).map(str::trim).collect(),
        );
        let mut values = Vec::new();
        for text in texts
            .into_iter()
            .filter(|text| !text.is_empty() && !column.nulls.iter().any(|null| null == text))
        {
            let value = match (
                &column.value,
                column.datatype.as_ref().filter(|it| **it != xsd::STRING),
                &column.language,
            ) {
                (Some(template), ..) => {
                    cells.iri(template, Some((column, Some((index, text))))).map(Term::from)
                }
                (_, Some(datatype), _) => typed(text, datatype.as_ref(), column).map(Term::from),
                (.., Some(tag)) => Some(
                    Literal::new_language_tagged_literal_unchecked(text, tag.to_ascii_lowercase())
                        .into(),
                ),
                _ => Some(self.inferred.literal(text).unwrap_or_else(|| text.into()).into()),
            };
            if value.is_none() && !std::mem::replace(&mut self.has_warned, true) {
                let what = "and any other cell that does not fit the mapping was read as text";
                log.warn(
                    line_start(cells.row.line),
                    format!("in the column {:?}, {text:?} {what}", column.name),
                );
            }
            values.push(value.unwrap_or_else(|| Literal::from(text).into()));
        }
        values
    }
}

/// `text` as a literal of the `datatype` that the mapping gives its column.
fn typed(text: &str, datatype: NamedNodeRef<'_>, column: &Column) -> Option<Literal> {
    let name = datatype.as_str().strip_prefix(vocab::XSD).unwrap_or_default();
    let lexical = match name {
        "date" | "dateTime" => {
            let read = |order| dates::parse(text, order);
            let unambiguous = || {
                read(DateOrder::DayFirst)
                    .filter(|date| read(DateOrder::MonthFirst).is_none_or(|other| other == *date))
            };
            let date = column.date_order.map_or_else(unambiguous, read)?;
            match (name, date.contains('T')) {
                ("date", true) => return None,
                ("dateTime", false) => date + "T00:00:00",
                _ => date,
            }
        }
        "boolean" => {
            let (yes, no) = column
                .truth_values
                .as_deref()
                .and_then(|it| it.split_once('|'))
                .unwrap_or(("1", "0"));
            let is = |words: [&str; 2]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
            (is([yes, "true"]) || is([no, "false"])).then(|| is([yes, "true"]).to_string())?
        }
        _ if NUMERIC_TYPES.contains(&name) => {
            let mut digits = text.trim_start_matches('+');
            while numbers::has_leading_zero(digits) {
                digits = &digits[1..];
            }
            let number = numbers::parse(digits, column.decimal_mark.unwrap_or(DecimalMark::Point));
            number
                .filter(|it| !it.contains('.') || ["decimal", "double", "float"].contains(&name))?
        }
        _ => text.to_owned(),
    };
    Some(Literal::new_typed_literal(lexical, datatype))
}
