//! The conformance kit, on a table of statements and on mapped tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use qel_backend::model::oxrdf::vocab::xsd;
use qel_backend::model::oxrdf::{Quad, Term, TermRef};
use qel_backend::{Backend, Result, SourceConfig};
use qel_conformance::Kit;
use qel_test_servers::MariaDb;

use crate::support::{Database, open, quote};

#[tokio::test]
async fn a_statements_table() {
    let Some(_) = MariaDb::shared() else { return };
    let keep_plain = |data: &mut Vec<Quad>| {
        data.retain(|quad| match &quad.object {
            Term::Literal(it) => it.datatype() == xsd::STRING && !it.value().starts_with("http://"),
            _ => true,
        });
    };
    Kit::new(statements_table).with_data_adjusted(keep_plain).with_seeds(0..1).run().await;
}

#[tokio::test]
async fn mapped_tables() {
    let Some(_) = MariaDb::shared() else { return };
    Kit::new(table_for_each_shape).with_seeds(1..2).run().await;
}

async fn statements_table(data: Vec<Quad>) -> Result<Arc<dyn Backend>> {
    let cell = |term: TermRef<'_>| match term {
        TermRef::NamedNode(iri) => quote(iri.as_str()),
        TermRef::BlankNode(node) => quote(&node.to_string()),
        TermRef::Literal(literal) => quote(literal.value()),
    };
    let mut script = "CREATE TABLE facts (subject TEXT, predicate VARCHAR(200) COLLATE utf8mb4_unicode_ci, object LONGTEXT)".to_owned();
    for quad in &data {
        let terms =
            [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
        script += &format!("; INSERT INTO facts VALUES ({})", terms.map(cell).join(", "));
    }
    open(SourceConfig::new(Database::new(&script).unwrap().url).with_option("table", "facts")).await
}

/// One table for each property, graph and pair of column shapes.
async fn table_for_each_shape(data: Vec<Quad>) -> Result<Arc<dyn Backend>> {
    let mut tables = BTreeMap::<_, Vec<_>>::new();
    for quad in &data {
        let (subject, s_value) = shape("s", quad.subject.as_ref().into());
        let (object, o_value) = shape("o", quad.object.as_ref());
        let key = (subject, quad.predicate.to_string(), object, quad.graph_name.to_string());
        tables.entry(key).or_default().push(format!("({}, {})", quote(s_value), quote(o_value)));
    }
    let mut script = "CREATE TABLE unfilled (s TEXT)".to_owned();
    let mut mapping = "ex:unfilled rr:logicalTable [ rr:tableName 'unfilled' ] ; rr:subjectMap [ rr:column 's' ; rr:class ex:C ] .".to_owned();
    for (number, (((s_type, s_map), property, (o_type, o_map), graph), rows)) in
        tables.into_iter().enumerate()
    {
        script += &format!(
            "; CREATE TABLE t{number} (s {s_type}, o {o_type}); INSERT INTO t{number} VALUES {}",
            rows.join(", ")
        );
        mapping += &format!(
            "ex:t{number} rr:logicalTable [ rr:tableName 't{number}' ] ; rr:subjectMap [ {s_map} ; rr:graph {graph} ] ;
               rr:predicateObjectMap [ rr:predicate {property} ; rr:objectMap [ {o_map} ] ] .\n"
        );
    }
    Database::new(&script).unwrap().mapped(&mapping).await
}

/// The type and the term map of a column `name` that holds `term`, and its value there.
fn shape<'a>(name: &str, term: TermRef<'a>) -> ((&'static str, String), &'a str) {
    let column = |sql_type, more: &str| (sql_type, format!("rr:column '{name}' ; {more}"));
    let literal = match term {
        TermRef::BlankNode(node) => {
            return (column("VARCHAR(99)", "rr:termType rr:BlankNode"), node.as_str());
        }
        TermRef::NamedNode(iri) => {
            return match iri.as_str().rsplit_once('/') {
                Some((start, end)) if end.chars().all(|c| c.is_alphanumeric() || c == '.') => (
                    (
                        "VARCHAR(99) CHARACTER SET utf8mb3",
                        format!("rr:template \"{start}/{{{name}}}\""),
                    ),
                    end,
                ),
                _ => (column("TEXT", "rr:termType rr:IRI"), iri.as_str()),
            };
        }
        TermRef::Literal(literal) => literal,
    };
    let text = literal.value();
    let is_short = |number: f32| number.to_string() == text && text.len() < 8 && number.is_finite();
    let shape = match (literal.language(), literal.datatype()) {
        (Some(tag), _) => column("LONGTEXT", &format!("rr:language '{tag}'")),
        (_, xsd::STRING) => column("LONGTEXT", ""),
        (_, xsd::INTEGER) if text.parse::<i64>().is_ok_and(|it| it.to_string() == text) => {
            column("BIGINT", "")
        }
        (_, xsd::DECIMAL) if text != "-0" && text.parse().is_ok_and(is_short) => {
            column("DECIMAL(20, 8)", "")
        }
        (_, xsd::DATE) if text.len() == 10 && text.ends_with("-01") => column("DATE", ""),
        (_, datatype) => column("TEXT", &format!("rr:datatype {datatype}")),
    };
    (shape, text)
}
