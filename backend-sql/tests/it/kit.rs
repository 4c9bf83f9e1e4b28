//! The conformance kit, on each way to hold triples in each database.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use qel_backend::{Backend, Result};
use qel_conformance::Kit;
use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{Quad, Term, TermRef};

use crate::support::{Database, open, quote};

type NewDatabase = fn() -> Option<Database>;

const SQLITE: NewDatabase = || Some(Database::sqlite());

#[tokio::test]
async fn the_store_on_sqlite() {
    run(SQLITE, |_| {}, async |database, data| database.store(data).await).await;
}

#[tokio::test]
async fn the_store_on_sqlite_with_its_index() {
    run(
        SQLITE,
        |_| {},
        async |database, data| {
            database.store(data).await?;
            open(database.config().writable()).await
        },
    )
    .await;
}

#[tokio::test]
async fn the_store_on_postgres() {
    run(Database::postgres, |_| {}, async |database, data| database.store(data).await).await;
}

#[tokio::test]
async fn a_statements_table_on_sqlite() {
    run(SQLITE, keep_plain, statements_table).await;
}

#[tokio::test]
async fn a_statements_table_on_postgres() {
    run(Database::postgres, keep_plain, statements_table).await;
}

#[tokio::test]
async fn mapped_tables_on_sqlite() {
    run(SQLITE, drop_nul, mapped_tables).await;
}

#[tokio::test]
async fn mapped_tables_on_sqlite_in_utf16() {
    run(|| Some(Database::sqlite_in_utf16()), drop_nul, mapped_tables).await;
}

#[tokio::test]
async fn mapped_tables_on_postgres() {
    run(Database::postgres, drop_nul, mapped_tables).await;
}

async fn run(
    new: NewDatabase,
    adjust: fn(&mut Vec<Quad>),
    fill: impl AsyncFn(&Database, &[Quad]) -> Result<Arc<dyn Backend>>,
) {
    let Some(first) = new() else { return };
    // A database must outlive its backend.
    let (current, fill) = (&Mutex::new(first), &fill);
    let holding = |data: Vec<Quad>| async move {
        let database = new().unwrap();
        let backend = fill(&database, &data).await;
        *current.lock().unwrap() = database;
        backend
    };
    Kit::new(holding).with_data_adjusted(adjust).with_seeds(0..1).run().await;
}

fn drop_nul(data: &mut Vec<Quad>) {
    data.retain(
        |quad| !matches!(&quad.object, Term::Literal(literal) if literal.value().contains('\0')),
    );
}

fn keep_plain(data: &mut Vec<Quad>) {
    drop_nul(data);
    data.retain(|quad| match &quad.object {
        Term::Literal(literal) => {
            literal.datatype() == xsd::STRING && !literal.value().starts_with("http://")
        }
        _ => true,
    });
}

async fn statements_table(database: &Database, data: &[Quad]) -> Result<Arc<dyn Backend>> {
    let cell = |term: TermRef<'_>| match term {
        TermRef::NamedNode(iri) => quote(iri.as_str()),
        TermRef::BlankNode(node) => quote(&node.to_string()),
        TermRef::Literal(literal) => quote(literal.value()),
    };
    let insert = |quad: &Quad| {
        let cells =
            [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()]
                .map(cell);
        format!("; INSERT INTO facts VALUES ({})", cells.join(", "))
    };
    let inserts: String = data.iter().map(insert).collect();
    database.run(&format!(
        "CREATE TABLE facts (subject TEXT, predicate VARCHAR(200), object TEXT){inserts}"
    ));
    open(database.config().with_option("table", "facts")).await
}

/// One table for each property and each pair of column shapes, so that the mapping has templates,
/// columns of IRIs, blank nodes, natural types, declared datatypes, languages and graphs.
async fn mapped_tables(database: &Database, data: &[Quad]) -> Result<Arc<dyn Backend>> {
    let mut tables = BTreeMap::<_, Vec<_>>::new();
    for quad in data {
        let (subject, object) =
            (column("s", quad.subject.as_ref().into()), column("o", quad.object.as_ref()));
        let row = format!("({}, {})", quote(&subject.value), quote(&object.value));
        let shape = (
            subject.sql_type,
            subject.map,
            quad.predicate.to_string(),
            object.sql_type,
            object.map,
            quad.graph_name.to_string(),
        );
        tables.entry(shape).or_default().push(row);
    }
    let mut script = "CREATE TABLE nothing_yet (s TEXT)".to_owned();
    let mut mapping = "ex:nothing rr:logicalTable [ rr:tableName 'nothing_yet' ] ; rr:subjectMap [ rr:column 's' ; rr:class ex:C ] .".to_owned();
    for (number, ((s_type, s_map, property, o_type, o_map, graph), rows)) in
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
    database.run(&script);
    database.mapped(&mapping).await
}

struct Column {
    sql_type: &'static str,
    value: String,
    map: String,
}

fn column(name: &str, term: TermRef<'_>) -> Column {
    let of = |sql_type, value: &str, more: &str| Column {
        sql_type,
        value: value.to_owned(),
        map: format!("rr:column '{name}' ; {more}"),
    };
    match term {
        TermRef::BlankNode(node) => of("TEXT", node.as_str(), "rr:termType rr:BlankNode"),
        TermRef::NamedNode(iri) => match iri.as_str().rsplit_once('/') {
            Some((start, end)) if end.chars().all(|c| c.is_alphanumeric() || c == '.') => {
                Column { map: format!("rr:template \"{start}/{{{name}}}\""), ..of("TEXT", end, "") }
            }
            _ => of("TEXT", iri.as_str(), "rr:termType rr:IRI"),
        },
        TermRef::Literal(literal) => {
            let text = literal.value();
            let is_short =
                |number: f32| number.to_string() == text && text.len() < 8 && number.is_finite();
            match (literal.language(), literal.datatype()) {
                (Some(tag), _) => of("TEXT", text, &format!("rr:language '{tag}'")),
                (_, xsd::STRING) => of("TEXT", text, ""),
                (_, xsd::INTEGER)
                    if text.parse::<i64>().is_ok_and(|number| number.to_string() == text) =>
                {
                    of("BIGINT", text, "")
                }
                (_, xsd::DECIMAL) if text != "-0" && text.parse().is_ok_and(is_short) => {
                    of("NUMERIC", text, "")
                }
                (_, xsd::DATE) if text.len() == 10 && text.ends_with("-01") => of("DATE", text, ""),
                (_, datatype) => of("TEXT", text, &format!("rr:datatype {datatype}")),
            }
        }
    }
}
