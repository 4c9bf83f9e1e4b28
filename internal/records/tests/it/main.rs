//! Files that are not RDF, read as `--data` reads them.
#![cfg(test)]

mod files;
mod formats;
mod identity;
mod omissions;
mod tables;

use qel_formats::rdf::{Input, Reader};
use qel_model::oxrdf::Term;
use qel_model::{EncodedTerm, QuadSink};
use qel_records::Records;

/// The distinct statements of a read, and its warnings.
#[derive(Debug, Default)]
struct Read {
    statements: Vec<[Term; 3]>,
    warnings: String,
}

impl QuadSink for Read {
    fn push(&mut self, [subject, property, value, _]: [EncodedTerm<'_>; 4]) {
        let statement = [subject, property, value].map(|term| term.to_term());
        if !self.statements.contains(&statement) {
            self.statements.push(statement);
        }
    }
}

impl Read {
    /// The values of the properties whose IRI ends in `end`, between `|`. A datatype follows a `^`.
    fn values(&self, end: &str) -> String {
        let has_property =
            |[_, property, _]: &&[Term; 3]| property.to_string().ends_with(&format!("{end}>"));
        let shown = |[.., value]: &[Term; 3]| match value {
            Term::Literal(literal) => match literal.datatype().as_str().rsplit('#').next().unwrap()
            {
                "string" | "langString" => literal.value().to_owned(),
                datatype => format!("{}^{datatype}", literal.value()),
            },
            other => other.to_string(),
        };
        self.statements.iter().filter(has_property).map(shown).collect::<Vec<_>>().join("|")
    }

    /// The values of an element of Dublin Core.
    fn dc(&self, element: &str) -> String {
        self.values(&format!("1.1/{element}"))
    }

    /// The subjects with a `dc:title`.
    fn subjects(&self) -> Vec<String> {
        let titled = self
            .statements
            .iter()
            .filter(|[_, property, _]| property.to_string().ends_with("1.1/title>"));
        titled.map(|[subject, ..]| subject.to_string()).collect()
    }
}

fn reader() -> Reader<'static> {
    Reader::new().with_threads(1).with_importer(Records::default())
}

fn try_read(reader: &Reader<'_>, inputs: &[Input]) -> Result<Read, String> {
    let (mut sinks, report) =
        reader.read(inputs, Read::default).map_err(|error| error.to_string())?;
    Ok(Read { warnings: report.warnings.join("\n"), ..sinks.remove(0) })
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Read {
    try_read(&reader(), &[Input::bytes(name, bytes)]).unwrap()
}

fn read_leniently(name: &str, bytes: impl AsRef<[u8]>) -> Read {
    try_read(&reader().lenient(true), &[Input::bytes(name, bytes)]).unwrap()
}

fn error(name: &str, bytes: impl AsRef<[u8]>) -> String {
    try_read(&reader(), &[Input::bytes(name, bytes)]).unwrap_err()
}

fn read_with_mapping(mapping: &str, name: &str, text: &str) -> Result<Read, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, mapping).unwrap();
    let records = Records::default().with_mapping(file.path())?;
    try_read(&Reader::new().with_importer(records), &[Input::bytes(name, text)])
}

/// A saved `ListRecords` reply of the repository at `url`.
fn page(url: &str, records: &[String]) -> String {
    format!(
        "<OAI-PMH xmlns='http://www.openarchives.org/OAI/2.0/' xmlns:dc='http://purl.org/dc/elements/1.1/'>\
         <request>{url}</request><ListRecords>{}</ListRecords></OAI-PMH>",
        records.concat()
    )
}

fn record(identifier: &str, datestamp: &str, metadata: &str) -> String {
    let status = if metadata.is_empty() { " status='deleted'" } else { "" };
    format!(
        "<record><header{status}><identifier>{identifier}</identifier><datestamp>{datestamp}</datestamp></header>\
         <metadata>{metadata}</metadata></record>"
    )
}

fn titled(title: &str) -> String {
    format!("<dc><dc:title>{title}</dc:title></dc>")
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in: {text}");
}
