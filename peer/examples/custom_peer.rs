//! A peer with a backend of its own: a program's enrolment table, joined with the example files.
//!
//! Run it from the repository's root: `cargo run --example custom_peer`.

use std::error::Error;
use std::io::{self, Write};
use std::sync::Arc;

use qel_peer::backend::{self, Backend, RowStream, Translation, TriplePattern, async_trait};
use qel_peer::model::Query;
use qel_peer::model::oxrdf::{Literal, NamedNode, Triple};
use qel_peer::results::Format;
use qel_peer::{Context, Peer};

const QUERY: &str = "@prefix uni: <http://example.org/terms#> .
    ?(Course, Students) :- uni:students(C, Students), Students > 50, dc:title(C, Course)
        order by desc(Students) .";

/// Each course with its number of students.
struct Enrolment(Vec<(&'static str, u32)>);

// It matches single triple patterns. The engine adds the join, the filter and the order.
#[async_trait]
impl Backend for Enrolment {
    fn translate(&self, query: &Query) -> backend::Result<Translation> {
        Ok(Translation::new("pattern", TriplePattern::of(query)?.to_string()))
    }

    async fn execute(&self, query: &Query, _: &Context) -> backend::Result<RowStream> {
        let iri = |path: &str| NamedNode::new_unchecked(format!("http://example.org/{path}"));
        let triple = |&(course, students): &(&str, u32)| {
            let course = iri(&format!("course/{course}"));
            Triple::new(course, iri("terms#students"), Literal::from(students))
        };
        let triples: Vec<_> = self.0.iter().map(triple).collect();
        Ok(backend::stream_of(TriplePattern::of(query)?.rows(&triples)))
    }
}

async fn write_large_courses(data: &str, out: impl Write) -> Result<(), Box<dyn Error>> {
    let enrolment = Enrolment(vec![("programming", 240), ("databases", 85), ("prolog", 31)]);
    let context = Context::default();
    let peer = Peer::builder().data(data).backend("enrolment", Arc::new(enrolment));
    let mut answer = peer.open(&context).await?.query(QUERY, &context).await?;
    let mut writer = answer.writer(Format::Csv, out);
    while let Some(rows) = answer.next_batch().await? {
        writer.write(&rows)?;
    }
    Ok(writer.finish()?)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    write_large_courses("examples/data", io::stdout()).await
}

#[tokio::test]
async fn the_table_joins_with_the_files() {
    let mut csv = Vec::new();
    write_large_courses("../examples/data", &mut csv).await.unwrap();
    assert_eq!(csv, b"Course,Students\r\nProgramming,240\r\nDatabases,85\r\n");
}
