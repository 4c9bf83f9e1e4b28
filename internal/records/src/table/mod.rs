//! Tables: a row is a resource, and a column a property.
//!
//! ```text
//! Loans 2024                    <books.csv#row=1> a <table:books> ;
//! Title;ISBN;Price       =>         <column:title> "Tides" ;
//! Tides;0316769487;12,50            <column:isbn> "0316769487" ;
//!                                   <column:price> 12.5 .
//! ```
//!
//! `delimited` or `workbook` gives the rows, `layout` finds the header among them, `types` decides what
//! each column holds, and `triples` applies a [`Schema`] from `mapping` or `csvw`, if there is one.

pub(crate) mod csvw;
mod dates;
mod delimited;
mod layout;
pub(crate) mod mapping;
mod numbers;
mod schema;
mod triples;
mod types;
mod workbook;

use std::path::{Path, PathBuf};

use csv::StringRecord;
use qel_formats::constants::Constants;
use qel_formats::decode::{self, Error, Position};
use qel_formats::rdf::{Document, Format};
use qel_model::oxrdf::Literal;
use qel_model::{Prefixes, QuadSink};

pub(crate) use self::schema::Schema;
use self::types::ColumnType;
use crate::Log;

/// A row that is not empty. Its cells are trimmed, and their accents composed.
struct Row {
    line: u64,
    cells: StringRecord,
}

/// The rows of a file or of one sheet, as they are stored.
struct Sheet {
    /// That of the sheet, if the file has several.
    name: Option<String>,
    rows: Vec<Row>,
    /// `None` in a workbook, whose numbers have a decimal point.
    delimiter: Option<u8>,
}

/// The places where CSVW looks for the metadata of the table at `path`.
pub fn metadata_paths(path: &Path) -> [PathBuf; 2] {
    let mut own = path.as_os_str().to_owned();
    own.push("-metadata.json");
    [own.into(), path.with_file_name("csv-metadata.json")]
}

pub(crate) fn read(
    document: &mut Document<'_>,
    given: &[Schema],
    log: &mut Log,
    sink: &mut dyn QuadSink,
) -> Result<(), Error> {
    let file_name = document.name.rsplit(['/', '\\']).next().unwrap_or(document.name).to_owned();
    let stem = file_name.split('.').next().unwrap_or(&file_name);
    let beside = if given.is_empty() { metadata_beside(document.path, log)? } else { Vec::new() };
    let schema_for = |sheet: Option<&str>| {
        let names = [Some(file_name.as_str()), Some(stem), sheet];
        let all = || given.iter().chain(&beside);
        // A file that the user has named for the one table is meant for it, whatever `url` it has.
        let only = || {
            given.first().filter(|only| given.len() == 1 && (only.is_csvw || only.table.is_none()))
        };
        all()
            .find(|schema| schema.is_for(&names))
            .or_else(|| all().find(|schema| schema.table.is_none()))
            .or_else(only)
    };
    let sheets = if document.format == Format::Workbook {
        let mut bytes = Vec::new();
        document.bytes.read_to_end(&mut bytes)?;
        workbook::sheets(&bytes)?
    } else {
        let schema = schema_for(None);
        document.encoding = document.encoding.or(schema.and_then(|schema| schema.encoding));
        vec![delimited::sheet(&log.text_of(document)?, schema.and_then(|schema| schema.delimiter))?]
    };
    let plain = Schema::default();
    for (index, sheet) in sheets.into_iter().enumerate() {
        let (name, first_warning) = (sheet.name.clone(), log.warnings.len());
        let schema = schema_for(name.as_deref()).unwrap_or(&plain);
        let in_sheet = |problem: &mut decode::Problem| {
            name.iter().for_each(|name| {
                problem.message.insert_str(0, &format!("in the sheet {name:?}: "))
            });
        };
        let read = layout::table(sheet, schema, log).and_then(|table| {
            let target = triples::Target {
                document,
                class: name.as_deref().unwrap_or(stem),
                sheet: name.as_deref(),
                index,
            };
            triples::emit(&table, schema, &target, log, sink)
        });
        log.warnings[first_warning..].iter_mut().for_each(in_sheet);
        if let Err(Error::Malformed(mut problem)) = read {
            in_sheet(&mut problem);
            return Err(Error::Malformed(problem));
        }
        read?;
    }
    Ok(())
}

fn metadata_beside(table: Option<&Path>, log: &mut Log) -> Result<Vec<Schema>, Error> {
    let Some(path) = table.into_iter().flat_map(metadata_paths).find(|path| path.is_file()) else {
        return Ok(Vec::new());
    };
    let in_metadata = |cause| format!("in its metadata {}: {cause}", path.display());
    let text = decode::text(&std::fs::read(&path)?).map_err(|cause| cause.to_string());
    let metadata = text
        .and_then(|it| csvw::parse(&it.text))
        .map_err(|cause| Error::malformed(Position::START, in_metadata(cause)))?;
    metadata
        .warnings
        .into_iter()
        .for_each(|warning| log.warn(Position::START, in_metadata(warning)));
    Ok(metadata.tables)
}

/// The table in `bytes` as the text of QEL facts, with the warnings about it. The predicate is named
/// after the file or the sheet, and has an argument for each column: `books("Tides", 12.5).`
///
/// # Errors
/// When the table is malformed.
pub fn table_as_facts(path: &Path, bytes: &[u8]) -> Result<(String, Vec<decode::Problem>), Error> {
    let mut log = Log::new(false);
    let sheets = if Format::suggested_by(path) == Some(Format::Workbook) {
        workbook::sheets(bytes)?
    } else {
        let decoded = decode::text(bytes)?;
        log.warnings = decoded.warnings;
        vec![delimited::sheet(&decoded.text, None)?]
    };
    let (mut facts, mut constants) = (String::new(), Constants::new(Prefixes::default()));
    for sheet in sheets {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let name = schema::identifier(sheet.name.as_ref().unwrap_or(&stem));
        let name =
            if name.starts_with(char::is_lowercase) { name } else { format!("table_{name}") };
        let table = layout::table(sheet, &Schema::default(), &mut log)?;
        let conventions = types::Conventions::of(&table, &Schema::default());
        let types: Vec<ColumnType> = (0..table.header.len())
            .map(|column| conventions.infer(&table, column, &mut log))
            .collect();
        for row in &table.rows {
            let argument = |(column, kind): (usize, &ColumnType)| {
                let cell = row.cells.get(column).unwrap_or_default();
                let literal =
                    kind.literal(cell).unwrap_or_else(|| Literal::new_simple_literal(cell));
                constants.term(literal.as_ref().into())
            };
            facts += &format!(
                "{name}({}) .\n",
                types.iter().enumerate().map(argument).collect::<Vec<_>>().join(", ")
            );
        }
    }
    Ok((facts, log.finish()))
}

impl Row {
    /// `None` if all `cells` are empty.
    fn new<'a>(line: u64, cells: impl Iterator<Item = &'a str>) -> Option<Self> {
        use unicode_normalization::UnicodeNormalization;
        let mut row = Self { line, cells: StringRecord::new() };
        for cell in cells.map(|cell| {
            cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{feff}'))
        }) {
            if cell.is_ascii() {
                row.cells.push_field(cell)
            } else {
                row.cells.push_field(&cell.nfc().collect::<String>())
            }
        }
        (row.filled() > 0).then_some(row)
    }

    /// How many cells are not empty.
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}
