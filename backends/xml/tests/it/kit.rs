//! The behaviour that all backends share, with the kit's statements written as records.

use std::fs;
use std::path::Path;

use qel_conformance::Kit;
use qel_model::oxrdf::{Quad, Term};
use qel_xml_mapping::xquery::is_xml_text;

use crate::open;

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_passes_the_kit() {
    run(|records| format!("xml:{}", records.display())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn basex_passes_the_kit() {
    let Some(server) = qel_test_servers::BaseX::shared() else { return };
    run(|records| server.database_of(records)).await;
}

async fn run(url_of: impl Fn(&Path) -> String) {
    let folder = tempfile::tempdir().unwrap();
    let [records, mapping] = ["records.xml", "mapping.toml"].map(|name| folder.path().join(name));
    let kit = Kit::new(|data: Vec<Quad>| {
        let (xml, toml) = as_records(&data);
        fs::write(&records, xml).and_then(|()| fs::write(&mapping, toml)).unwrap();
        open(format!("{}?mapping={}", url_of(&records), mapping.display()))
    });
    let fit_for_xml = |data: &mut Vec<Quad>| data.retain(|quad| is_xml_text(parts(&quad.object).1));
    kit.with_data_adjusted(fit_for_xml).run().await;
}

/// A record for each statement, and a mapping with a field for each property and kind of value.
fn as_records(data: &[Quad]) -> (String, String) {
    let (mut xml, mut fields) = (String::new(), Vec::new());
    for quad in data {
        let subject = Term::from(quad.subject.clone());
        let ((naming, name), (shape, text)) = (parts(&subject), parts(&quad.object));
        let (mut keys, mut language) = (format!("as = '{shape}'"), "");
        if let Term::Literal(literal) = &quad.object {
            match literal.language() {
                Some(tag) => language = tag,
                None => keys += &format!(", datatype = \"{}\"", literal.datatype()),
            }
        }
        let field = format!("property = \"{}\", {keys}, verbatim = true", quad.predicate);
        let number = fields.iter().position(|known| *known == field).unwrap_or_else(|| {
            fields.push(field);
            fields.len() - 1
        });
        let value = format!("<f{number} xml:lang='{language}'>{}</f{number}>", escape(text));
        xml += &format!("<item {naming}='{}'>{value}</item>\n", escape(name));
    }
    let fields: String = fields
        .iter()
        .enumerate()
        .map(|(n, keys)| format!("{{ path = 'f{n}', {keys} }},\n"))
        .collect();
    let subject = "subject = [{ path = '@iri' }, { path = '@blank', as = 'blank' }]";
    let mapping = format!("version = 1\n[[record]]\npath = 'item'\n{subject}\nfields = [{fields}]");
    (format!("<items>{xml}</items>"), mapping)
}

fn parts(term: &Term) -> (&str, &str) {
    match term {
        Term::NamedNode(iri) => ("iri", iri.as_str()),
        Term::BlankNode(node) => ("blank", node.as_str()),
        Term::Literal(literal) => ("text", literal.value()),
    }
}

fn escape(text: &str) -> String {
    text.chars().map(|c| format!("&#{};", u32::from(c))).collect()
}
