use qel_formats::decode;
use qel_formats::results::{Format, Writer};
use qel_languages::{Language, qel, qel_xml};
use qel_model::{Builtin, Capabilities, Diagnostic, Level, Query, SourceText, Support};

use crate::support::batch;

/// A document with the habits of 2002: Latin-1, and single-quoted entities.
fn document(content: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE rdf:RDF [<!ENTITY rdf 'http://www.w3.org/1999/02/22-rdf-syntax-ns#'> <!ENTITY ex 'http://a.example/'>
  <!ENTITY qel 'http://www.edutella.org/qel#'> <!ENTITY edu 'http://www.edutella.org/edutella#'>]>
<rdf:RDF xmlns:rdf="&rdf;" xmlns:rdfs="http://www.w3.org/2000/01/rdf-schema#" xmlns:qel="&qel;" xmlns:edu="&edu;" xmlns:ex="&ex;">
{content}
</rdf:RDF>"#
    )
}

fn read(content: &str) -> Result<Query, Diagnostic> {
    Language::QEL_XML.parse(&SourceText::new("q.rdf", document(content)))
}

#[track_caller]
fn assert_reads(content: &str, expected: &str) {
    let text = qel::write(&read(content).unwrap_or_else(|error| panic!("{error}")));
    let clauses: Vec<_> = text
        .lines()
        .filter(|line| !line.starts_with('@'))
        .flat_map(str::split_whitespace)
        .collect();
    assert_eq!(clauses.join(" "), expected);
}

fn statement(class: &str, id: &str, [subject, property, object]: [&str; 3]) -> String {
    format!(
        r##"<{class} rdf:about="#{id}"><rdf:object rdf:resource="{object}"/>
        <rdf:subject rdf:resource="{subject}"/><rdf:predicate rdf:resource="{property}"/></{class}>"##
    )
}

#[test]
fn the_qel_vocabulary_with_nested_rules_and_a_negated_built_in() {
    let content = r##"
<qel:Query rdf:ID="q">
  <qel:rule rdf:resource="#r0"/> <qel:rule rdf:resource="#r1"/>
  <qel:literal rdf:resource="#call"/> <qel:literal rdf:resource="#any"/> <qel:literal rdf:resource="#test"/>
  <qel:resultVariables><rdf:Seq><rdf:_2 rdf:resource="#X"/><rdf:_1 rdf:resource="#V"/></rdf:Seq></qel:resultVariables>
</qel:Query>
<qel:Variable rdf:ID="X"/> <qel:Variable rdf:about="#P"/> <qel:Variable about="#V" rdfs:label="Value"/>
<qel:Rule rdf:about="#r0"><qel:literal rdf:resource="#fixed"/><qel:head rdf:resource="#call"/></qel:Rule>
<qel:Rule rdf:about="#r1"><qel:literal rdf:resource="#named"/><qel:head>
  <qel:QueryLiteral><qel:predicate rdf:resource="#name"/><qel:negated>false</qel:negated>
    <qel:arguments><rdf:Seq><rdf:li rdf:resource="#X"/><rdf:li rdf:resource="#V"/></rdf:Seq></qel:arguments>
  </qel:QueryLiteral></qel:head></qel:Rule>
<qel:QueryLiteral rdf:ID="call"><qel:predicate rdf:resource="#course"/>
  <qel:arguments><rdf:Seq><rdf:_1 rdf:resource="#X"/></rdf:Seq></qel:arguments></qel:QueryLiteral>
<qel:QueryLiteral rdf:ID="fixed"><qel:predicate rdf:resource="#name"/>
  <qel:arguments><rdf:Seq rdf:_2="Logic"><rdf:_1 rdf:resource="#X"/></rdf:Seq></qel:arguments></qel:QueryLiteral>
<qel:QueryLiteral rdf:ID="test"><qel:predicate rdf:resource="&qel;equal"/><qel:negated rdf:resource="&qel;equal"/>
  <qel:arguments><rdf:Seq><rdf:_1 rdf:resource="#V"/><rdf:_2>draft</rdf:_2></rdf:Seq></qel:arguments></qel:QueryLiteral>"##;
    let statements = [("any", ["#X", "#P", "#V"]), ("named", ["#X", "&ex;name", "#V"])];
    let statements = statements.map(|(id, parts)| statement("qel:StatementLiteral", id, parts));
    assert_reads(
        &(content.to_owned() + &statements.concat()),
        "course(X) :- name(X, \"Logic\") . name(X, Value) :- ex:name(X, Value) . \
         ?(Value, X) :- course(X), qel:s(X, P, Value), Value != \"draft\" .",
    );
}

#[test]
fn outer_joins_apply_in_document_order() {
    let query = r##"<qel:Variable rdf:ID="X"/><qel:Variable rdf:ID="Y"/>
<qel:Query><qel:outerJoinLiteral rdf:resource="#c"/><qel:literal rdf:resource="#a"/>
  <qel:outerJoinLiteral rdf:resource="#b"/><qel:outerJoinLiteral rdf:resource="#c"/></qel:Query>"##;
    let statements = [("a", "&ex;a", "&ex;o"), ("b", "&ex;b", "#Y"), ("c", "&ex;c", "#Y")].map(
        |(id, property, object)| statement("qel:StatementLiteral", id, ["#X", property, object]),
    );
    assert_reads(
        &(statements.concat() + query),
        "?(X, Y) :- ex:c*(X, Y), ex:a(X, ex:o), ex:b*(X, Y) .",
    );
}

#[test]
fn a_statement_can_stand_for_a_built_in() {
    let query =
        r##"<qel:Variable rdf:ID="X"/><qel:Query><qel:literal rdf:resource="#a"/></qel:Query>"##;
    let call = statement("qel:StatementLiteral", "a", ["#X", "&qel;nodetype", "&qel;Literal"]);
    assert_reads(&(call + query), "?(X) :- qel:nodeType(X, qel:Literal) .");
}

#[test]
fn the_edu_vocabulary_returns_its_literals_variables() {
    let content = r##"
<edu:QEL3Query rdf:about='#q'><edu:hasRule rdf:resource='#r'/><edu:hasQueryLiteral rdf:resource='#l'/>
  <edu:hasResultType rdf:resource='&edu;TupleResult'/></edu:QEL3Query>
<edu:Variable rdf:about='#X' rdfs:label='Part'/>
<edu:Rule rdf:about='#r'><edu:hasHead rdf:resource='#l'/><edu:hasBody rdf:resource='#b'/></edu:Rule>
<edu:StatementLiteral rdf:about='#l'><edu:predicate rdf:resource='#inside'/>
  <edu:arguments><rdf:Seq><rdf:li rdf:resource='#X'/></rdf:Seq></edu:arguments></edu:StatementLiteral>
<rdf:Description rdf:about='&ex;within'><edu:transitive_closure_of rdf:resource='&ex;partOf'/></rdf:Description>"##;
    assert_reads(
        &(content.to_owned()
            + &statement("edu:RDFReifiedStatement", "b", ["#X", "&ex;within", "&ex;car"])),
        "inside(Part) :- ex:within(Part, ex:car) . \
         edu:transitive_closure_of(ex:within, ex:partOf) . ?(Part) :- inside(Part) .",
    );
}

#[test]
fn an_example_is_a_conjunction_and_its_blank_nodes_are_variables() {
    assert_reads(
        r##"<edu:QEL1Query rdf:about="#q"><edu:hasVariable rdf:resource="#X"/><edu:hasVariable rdf:resource="#L"/>
  <edu:hasResultType rdf:resource="&edu;GraphResult"/></edu:QEL1Query>
<edu:Variable rdf:about="#X" ex:title="Logic" rdfs:label="X"><rdfs:label rdf:resource="#L"/>
  <ex:author><rdf:Description rdfs:label="Ana"/></ex:author></edu:Variable>
<edu:Variable rdf:about="#L"/>"##,
        r#"?(X, L) :- ex:title(X, "Logic"), rdfs:label(X, L), rdfs:label(Ana, "Ana"), ex:author(X, Ana) ."#,
    );
}

#[test]
fn examples_with_the_same_labels_are_alternatives() {
    let examples = |label: &str| {
        format!(
            r##"<edu:QEL1Query rdf:about="#q1"><edu:hasVariable rdf:resource="#X"/></edu:QEL1Query>
<edu:Variable rdf:about="#X" rdfs:label="X"><rdf:type rdf:resource="&ex;Course"/></edu:Variable>
<edu:QEL1Query rdf:about="#q2"><edu:hasVariable rdf:resource="#Y"/></edu:QEL1Query>
<edu:Variable rdf:ID="Y" rdfs:label="{label}"><ex:title>Logic</ex:title></edu:Variable>"##
        )
    };
    assert_reads(
        &examples("X"),
        r#"example(X) :- rdf:type(X, ex:Course) . example(X_2) :- ex:title(X_2, "Logic") . ?(X) :- example(X) ."#,
    );
    assert!(read(&examples("Y")).unwrap_err().to_string().starts_with("q.rdf:7:1: a second query"));
}

#[test]
fn a_latin_1_file_is_decoded_once() {
    let content = r##"<edu:QEL1Query/><edu:Variable about="#X" ex:name="Renée"/>"##;
    let bytes: Vec<_> = document(content).chars().map(|c| u8::try_from(c).unwrap()).collect();
    let source = SourceText::new("q.rdf", decode::text(&bytes).unwrap().text);
    assert!(qel::write(&qel_xml::parse_query(&source).unwrap()).contains(r#"ex:name(X, "Renée")"#));
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let query = |inside: &str| format!("<qel:Query>\n{inside}\n</qel:Query>");
    let call = |listed: &str, members: &str| {
        query(&format!(
            "<{listed}><qel:QueryLiteral><qel:predicate rdf:resource='&qel;like'/>\n\
             <qel:arguments><rdf:Seq>{members}</rdf:Seq></qel:arguments></qel:QueryLiteral></{listed}>"
        ))
    };
    let itself = "<qel:literal><qel:Conjunction rdf:ID='c' qel:negated='true'>\
                  <qel:literal rdf:resource='#c'/></qel:Conjunction></qel:literal>";
    for (content, line, says) in [
        ("<ex:Book/>".to_owned(), 1, "there is no query"),
        (query("<qel:literal>"), 7, "does not close"),
        (query("<qel:litteral rdf:resource='#a'/>"), 6, "did you mean `literal`?"),
        (query("<qel:literal rdf:resource='#a'/>"), 6, "`#a` is not described"),
        (query("<qel:literal rdf:resource='&ex;&quot;a'/>"), 6, "stray quote"),
        (query(""), 5, "no literal"),
        (query(itself), 6, "holds itself"),
        (query("") + &query(""), 7, "a second query"),
        (
            call("qel:literal", "<rdf:li rdf:resource='#X'/><rdf:li>a</rdf:li>"),
            7,
            "`#X` is not declared",
        ),
        (call("qel:literal", "<rdf:_2>a</rdf:_2>"), 7, "no `rdf:_1`"),
        (call("qel:literal", "<rdf:_99999999999>a</rdf:_99999999999>"), 7, "`clause`"),
        (call("qel:literal", "<rdf:li>a</rdf:li>"), 6, "takes 2 arguments"),
        (
            call("qel:outerJoinLiteral", "<rdf:li>a</rdf:li><rdf:li>b</rdf:li>"),
            6,
            "cannot be starred",
        ),
    ] {
        let error = read(&content).unwrap_err().to_string();
        assert!(error.starts_with(&format!("q.rdf:{line}:")) && error.contains(says), "{error}");
    }
}

#[test]
fn shared_nodes_cannot_blow_a_query_up() {
    let level = |n: usize| {
        let next = n + 1;
        format!(
            "<qel:Conjunction rdf:ID='a{n}' qel:negated='true'><qel:literal rdf:resource='#a{next}'/>\
             <qel:hasBody rdf:resource='#a{next}'/></qel:Conjunction>"
        )
    };
    let ends = "<qel:Query><qel:literal rdf:resource='#a0'/></qel:Query><qel:Conjunction rdf:ID='a60' qel:negated='true'/>";
    let error = read(&((0..60).map(level).collect::<String>() + ends)).unwrap_err();
    assert!(error.message.contains("`query-size`"), "{error}");
}

#[test]
fn result_sets_are_read_back_with_their_nulls_in_place() {
    let rows = batch(&[
        ["<http://a.example/?a=1&b='2'>", "", r#""tab\t line\r\n \"q\" \\ <&]]> é😀""#],
        ["", r#""01"^^<http://www.w3.org/2001/XMLSchema#integer>"#, r#"" padded "@de-at"#],
        ["", "", ""],
        [r#""""#, r#""\"^^<x:y>""#, r#""1"^^<http://a.example/t?a&b>"#],
    ]);
    for format in [Format::QelXml, Format::EduXml] {
        let mut out = Vec::new();
        let mut writer = Writer::with_columns(format, &mut out, ["A", "b c", "C"]);
        writer.write(&rows).and_then(|()| writer.finish()).unwrap();
        let text = String::from_utf8(out).unwrap();
        let read = qel_xml::parse_result_set(&SourceText::new("r.rdf", text)).unwrap();
        assert_eq!(read.columns, ["A", "b c", "C"]);
        assert_eq!(read.rows, rows);
    }
}

#[test]
fn capabilities_claim_only_what_is_exact() {
    let capabilities = Capabilities::default()
        .with_level(Level::Relational)
        .with_outer_joins(Level::Pattern)
        .with_builtins([Builtin::Equals], Support::Exact)
        .with_builtins([Builtin::Like], Support::Inexact);
    let xml = qel_xml::write_capabilities([("a&b", capabilities)]);
    let said = |triple: qel_model::oxrdf::Triple| format!("{} {}", triple.predicate, triple.object);
    let triples = oxrdfxml::RdfXmlParser::new().for_slice(&xml).map(|triple| said(triple.unwrap()));
    let claims: Vec<_> = triples.skip(1).map(|it| it.replace(qel_model::vocab::QEL, "")).collect();
    let expected = [
        "<http://www.w3.org/2000/01/rdf-schema#label> \"a&b\"",
        "<supportsComplexity> <DisjunctiveQueries>",
        "<supportsOuterJoinComplexity> <RulelessQueries>",
        "<supportsBuiltin> <equals>",
        "<supportsNegation> \"false\"^^<http://www.w3.org/2001/XMLSchema#boolean>",
    ];
    assert_eq!(claims, expected);
}
