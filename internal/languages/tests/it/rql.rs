use qel_formats::results::{Format, Writer};
use qel_languages::rql;
use qel_model::oxrdf::{Quad, Term};
use qel_model::{Query, RowBatch, SourceText};

const DATA: &str = r#"
    @prefix : <http://m.example/v#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    :Oil-Painting rdfs:subClassOf :Work .
    :w1 a :Oil-Painting, :Work ; :title "Night" ; :year 1642 ; :by :p1, :p2 .
    :w2 a :Work ; :title "100% *new*"@en ; :year 2001 ; :by :p3 .
    :w3 :title "Night" ; :by :p1 .
    :p1 :name "Ann" . :p2 :name "Bo" .
"#;

#[test]
fn data_queries_give_their_rows() {
    for (query, expected) in [
        ("select X from m:Work{X}", "w1 | w2"),
        ("select X from ^m:Work{X}", "w2"),
        ("select X, N from Oil-Painting{X}.by.name{N}", "w1 Ann | w1 Bo"),
        ("select * from {X;m:Work} m:by {P}.m:name {N}", "w1 p1 Ann | w1 p2 Bo"),
        ("select $C from {X : $C} m:year {Y} where Y < 2000.5", "Oil-Painting | Work"),
        ("SELECT @P FROM {X} @P {Y} WHERE X = &http://m.example/v#w3", "by | title"),
        ("select Y from {X} m:by {Y} where (X = http://m.example/v#w2 ) or Y = m:p2", "p2 | p3"),
        (r#"select X from {X} m:title {T} where T like "Nigh""#, ""),
        (r#"select X from {X} m:title {T} where T like "100% \*n*""#, "w2"),
        (r#"select X from {X} m:by {P} where P like "http://m.example/v#p3""#, "w2"),
        (r#"select X from {X} m:title {T} where !(T = "Night") and T != 'x'"#, "w2"),
        ("select P from {X} m:by {P} where not (P in select Q from {Q} m:name {N})", "p3"),
        ("select X from m:Work{X} UNION select P from {P} m:name {N}", "p1 | p2 | w1 | w2"),
        ("(select X from {X} m:title {T}) minus (select X from m:Work{X})", "w3"),
        ("select X from m:Work{X} intersect select Y from {Y} m:by {P}.m:name", "w1"),
        (
            "seq((select X, Y from {X} m:year {Y} where Y >= 2001), select N from {P} m:name {N})",
            "Ann - | Bo - | w2 2001",
        ),
        (
            "select X, (select N from {X} m:by {P}, {P} m:name {N}) from m:Work{X}",
            "w1 Ann | w1 Bo | w2 -",
        ),
        (
            "select X, (select Z from {Z} m:year {B} where B > Y) from {X} m:year {Y}",
            "w1 w2 | w2 -",
        ),
    ] {
        let parsed = rql::parse_query(&source(query)).unwrap_or_else(|error| panic!("{error}"));
        let show = |row: &Vec<Option<Term>>| {
            let cells = row.iter().map(|cell| match cell {
                Some(Term::Literal(literal)) => literal.value(),
                Some(Term::NamedNode(iri)) => iri.as_str().rsplit('#').next().unwrap(),
                _ => "-",
            });
            cells.collect::<Vec<_>>().join(" ")
        };
        let mut rows: Vec<_> = answer(&parsed).iter().map(show).collect();
        rows.sort();
        assert_eq!(rows.join(" | "), expected, "{query}");
    }
}

#[test]
fn the_result_file_nests_as_the_query_does() {
    for (query, expected) in [
        ("select X from m:Work{X}", "{w1 w2}"),
        (
            "seq((select X from m:Nothing{X}), (select X, T from {X} m:year {T}))",
            "[{} {[w1 1642] [w2 2001]}]",
        ),
        (
            "select X, (select P from {X} m:by {P}), (select Y from {X} m:year {Y}) from {X} m:title {T}",
            "{[w1 {p1 p2} {1642}] [w2 {p3} {2001}] [w3 {p1} {}]}",
        ),
        // Equal titles do not merge the sub-results of different works.
        (
            r#"select T, (select P from {X} m:by {P}) from {X} m:title {T} where T = "Night""#,
            "{[Night {p1 p2}] [Night {p1}]}",
        ),
        (
            "select X, seq((select P, (select N from {P} m:name {N}) from {X} m:by {P}),
                        (select Y from {X} m:year {Y})) from ^m:Work{X}",
            "{[w2 [{[p3 {}]} {2001}]]}",
        ),
    ] {
        let (parsed, nesting) = rql::parse_nested(&source(query)).unwrap();
        let mut out = Vec::new();
        write(Writer::new(Format::Rssdb, &mut out, &parsed).with_nesting(nesting), &parsed);
        assert_eq!(outline(&out), expected, "{query}");
    }
}

#[test]
fn a_flat_answer_keeps_its_nulls_in_place() {
    let query = "select (select Y from {X} m:year {Y}), X from {X} m:by {P} where P = m:p1";
    let parsed = rql::parse_query(&source(query)).unwrap();
    let mut out = Vec::new();
    write(Writer::new(Format::Rssdb, &mut out, &parsed), &parsed);
    let outline = outline(&out);
    assert!(outline.contains("[{} w3]") && outline.contains("[1642 w1]"), "{outline}");
}

#[test]
fn only_the_seq_that_the_old_parser_wants_open_may_stay_open() {
    let parses = |last: &str| {
        let text =
            format!("seq((select X from m:Work{{X}}), (select X from m:Work{{X}} where {last})");
        rql::parse_query(&source(&text)).is_ok()
    };
    assert!(parses("X = X and !(X = m:w1)"));
    assert!(!parses("!(X = m:w1) and X = X"));
}

#[test]
fn faults_are_named_with_their_place() {
    let deep = format!("select X from A{{X}} where {}X = 1", "(".repeat(5000));
    for (text, says) in [
        ("subClassOf(Work)", "1:1: expected `select`"),
        ("select Y from A{X}", "1:8: `Y` is in no `from` clause"),
        ("select count(X) from A{X}", "1:8: RQL's function `count`"),
        ("select X from {X} q:p {Y}", "1:19: unknown prefix `q:`"),
        ("select X from {X} p {\"a\"}", "1:22: expected a variable"),
        ("select X from A{X} where X like \"a", "1:33: this string has no closing"),
        ("select X from A{X} union select * from {X} p {Y}", "1:20: the two sides select 1 and 2"),
        ("select X from A{X} where X in select * from {Y} p {Z}", "1:28: `in` takes"),
        ("select X from A{X} using namespace a = &x:a, a = &x:b", "1:46: `a` is declared twice"),
        (&deep, "`nesting`"),
    ] {
        let error = rql::parse_query(&SourceText::new("q", text)).unwrap_err().to_string();
        assert!(error.contains(says), "{error}");
    }
}

fn source(query: &str) -> std::sync::Arc<SourceText> {
    SourceText::new("q", format!("{query} using namespace m = &http://m.example/v#"))
}

fn answer(query: &Query) -> Vec<Vec<Option<Term>>> {
    let graph = qel_model::oxrdf::NamedNode::new_unchecked("x:graph");
    let triples = oxttl::TurtleParser::new().for_slice(DATA);
    let data: Vec<Quad> = triples.map(|triple| triple.unwrap().in_graph(graph.clone())).collect();
    assert_eq!(qel_rules::check(query), Ok(()));
    qel_oracle::evaluate(query, &data).unwrap().rows().to_vec()
}

fn write(mut writer: Writer<&mut Vec<u8>>, query: &Query) {
    let mut batch = RowBatch::new(query.goal.columns.len());
    for row in answer(query) {
        batch.push_terms(row.iter().map(|cell| cell.as_ref().map(Term::as_ref)));
    }
    writer.write(&batch).unwrap();
    writer.finish().unwrap();
}

/// A result file with `[...]` for a Seq, `{...}` for a Bag, and local names for IRIs.
fn outline(file: &[u8]) -> String {
    fn show(node: roxmltree::Node<'_, '_>) -> String {
        let children = node.children().filter(roxmltree::Node::is_element);
        let inner = children.map(show).collect::<Vec<_>>().join(" ");
        let iri = node.attribute((qel_model::vocab::RDF, "resource"));
        match node.tag_name().name() {
            "Seq" => format!("[{inner}]"),
            "Bag" => format!("{{{inner}}}"),
            _ if !inner.is_empty() => inner,
            _ => iri.and_then(|iri| iri.rsplit('#').next()).or(node.text()).unwrap().to_owned(),
        }
    }
    show(roxmltree::Document::parse(str::from_utf8(file).unwrap()).unwrap().root_element())
}
