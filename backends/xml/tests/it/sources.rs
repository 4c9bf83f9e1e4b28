//! Opening sources, and what their mappings make of records.

use std::fs;
use std::path::Path;

use qel_backend::{Backend, Context, ErrorKind, Result};
use qel_test_servers::BaseX;

use crate::open;

const EVERYTHING: &str = "?- qel:s(S, P, O) .";

const BOOKS: &str = r#"
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="http://purl.org/dc/elements/1.1/">
  <rdf:Description rdf:about="urn:x:ai"><title>Artificial Intelligence</title><type>Book</type></rdf:Description>
  <rdf:Description rdf:about="urn:x:sw"><title>Software Engineering</title><type>Book</type></rdf:Description>
  <rdf:Description rdf:about="urn:x:pl"><title>Prolog</title><type rdf:resource="urn:x:AIBook"/></rdf:Description>
  <rdf:Description><title>'], error(), ['&amp;amp;{1}</title><type>Unnamed</type></rdf:Description>
</rdf:RDF>"#;

async fn ask(backend: &dyn Backend, query: &str, context: &Context) -> Result<Vec<String>> {
    let query = qel_conformance::query(query);
    let answer = backend.execute(&query, context).await?;
    let line =
        |row: Vec<_>| row.into_iter().flatten().map(|term| format!("{term} ")).collect::<String>();
    let mut rows: Vec<_> = qel_conformance::rows_of(answer).await?.into_iter().map(line).collect();
    rows.sort();
    Ok(rows)
}

async fn rows(url: &str, query: &str) -> Vec<String> {
    ask(&*open(url.to_owned()).await.unwrap(), query, &Context::default()).await.unwrap()
}

#[tokio::test]
async fn basex_and_a_folder_make_the_same_triples() {
    let Some(server) = BaseX::shared() else { return };
    let samples =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../internal/xml-mapping/tests/samples");
    let urls = [server.database_of(&samples), format!("xml:{}", samples.display())];
    let own = format!("?mapping={}", samples.join("version-1.toml").display());
    for (mapping, triples) in [("", 12), (own.as_str(), 14)] {
        let there = rows(&format!("{}{mapping}", urls[0]), EVERYTHING).await;
        assert_eq!(there, rows(&format!("{}{mapping}", urls[1]), EVERYTHING).await);
        assert_eq!(there.len(), triples);
    }
}

/// Joins, substrings, patterns and the other steps of a value are written once in Rust and once in XQuery.
#[tokio::test]
async fn basex_and_a_folder_read_the_formats_of_catalogues_alike() {
    let Some(server) = BaseX::shared() else { return };
    let records =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../internal/xml-mapping/tests/records");
    let urls = [server.database_of(&records), format!("xml:{}", records.display())];
    let query = "?(O) :- qel:s(_, _, O) .";
    let (there, here) = (rows(&urls[0], query).await, rows(&urls[1], query).await);
    // Only qel itself reads RDF inside a record as RDF.
    let outside_rdf = |rows: Vec<String>| {
        Vec::from_iter(rows.into_iter().filter(|row| row.starts_with('"') && !row.contains("/edm")))
    };
    assert!(there.contains(&"\"Marées -- Maps\" ".to_owned()), "{there:?}");
    assert_eq!(outside_rdf(there), outside_rdf(here));
}

#[tokio::test]
async fn a_folder_reads_compressed_pages_as_a_harvest_would() {
    let folder = tempfile::tempdir().unwrap();
    let page = |status: &str, id| {
        format!(
            "<record><header {status}><identifier>oai:a.example:{id}</identifier></header><metadata><dc><title>T\u{b}{id}</title></dc></metadata></record>"
        )
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut gzip, (page("", 1) + &page("", 2)).as_bytes()).unwrap();
    fs::write(folder.path().join("1.xml.gz"), gzip.finish().unwrap()).unwrap();
    fs::write(folder.path().join("2.xml"), page("status='deleted'", 1)).unwrap();
    let titles = rows(&format!("xml:{}", folder.path().display()), "?- dc:title(X, T) .").await;
    assert_eq!(titles, ["<oai:a.example:2> \"T\u{FFFD}2\" "]);
}

#[tokio::test]
async fn basex_answers_rules_keeps_text_as_text_and_names_what_is_wrong() {
    let Some(server) = BaseX::shared() else { return };
    let file = tempfile::Builder::new().suffix(".xml").tempfile().unwrap();
    fs::write(&file, BOOKS).unwrap();
    let url = server.database_of(file.path());
    let query = "ai(X) :- dc:title(X, 'Artificial Intelligence'), dc:type(X, 'Book') .
                 ai(X) :- dc:type(X, <urn:x:AIBook>) .
                 ?(X) :- ai(X) .";
    assert_eq!(rows(&url, query).await, ["<urn:x:ai> ", "<urn:x:pl> "]);
    let query = r#"?(T) :- dc:title(X, "'], error(), ['&amp;{1}"), dc:type(X, T) ."#;
    assert_eq!(rows(&url, query).await, ["\"Unnamed\" "]);
    assert!(rows(&url, r#"?- dc:title(X, "\u0000EXIT") ."#).await.is_empty());

    for (url, kind, words) in [
        (url.replace(server.password(), "hush"), ErrorKind::Denied, "password"),
        (format!("{url}-absent"), ErrorKind::Unavailable, "-absent"),
        (format!("{url};DROP%20DB%20x"), ErrorKind::Config, "a database's name"),
        (format!("{url}?mapping=absent.toml"), ErrorKind::Config, "absent.toml"),
    ] {
        let error = open(url).await.err().unwrap();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
    }
}

#[tokio::test]
async fn a_port_that_never_greets_is_given_up() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let error = open(format!("basex://ana@{}/db", silent.local_addr().unwrap())).await.err();
    assert!(error.unwrap().to_string().contains("no greeting came"));
}

#[tokio::test]
async fn a_folder_follows_its_files_and_names_a_broken_one() {
    let (folder, context) = (tempfile::tempdir().unwrap(), Context::default());
    let backend = open(format!("xml:{}", folder.path().display())).await.unwrap();
    let write = |name, text| fs::write(folder.path().join(name), text).unwrap();
    let count = async || ask(&*backend, EVERYTHING, &context).await.map(|rows| rows.len());
    write("books.XML", BOOKS);
    write("._books.xml", "\0");
    write("notes.txt", "<");
    write("other.xml", "<other/>");
    assert_eq!(count().await.unwrap(), 8);
    assert!(context.notices()[0].to_string().ends_with("other.xml: no record fits the mapping"));
    write("other.xml", "<a>\n</b>");
    assert!(count().await.unwrap_err().to_string().contains("other.xml:2:"));
    // Only the record without a subject is another one in the copy.
    write("other.xml", BOOKS);
    assert_eq!(count().await.unwrap(), 10);
}
