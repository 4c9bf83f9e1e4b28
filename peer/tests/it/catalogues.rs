//! Records, tables and library catalogues, from the command line.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::{fs, thread};

use qel_test_servers::{OaiRepo, Zebra};

use crate::harvest::THESES;
use crate::support::{Sandbox, repository};

#[test]
fn a_join_with_a_catalogue_sends_its_keys_and_no_scan() {
    let records = fs::read_to_string(repository().join("examples/catalogue/books.xml")).unwrap();
    let Some(server) = Zebra::holding(&records) else { return };
    let sandbox = Sandbox::new();
    sandbox.write("orders.csv", "ISBN,Copies\n0201537710,12\n0000000000,1\n");
    let query = "?(T, N) :- <column:isbn>(R, I), <column:copies>(R, N), dc:identifier(B, I), dc:title(B, T) .";
    let run = sandbox.run(&format!(
        "query --format csv -e '{query}' --data orders.csv --source {}",
        server.url()
    ));
    assert_eq!(run.ends(0, &[]).stdout, "T,N\r\nFoundations of databases,12\r\n");
    let searches = server.searches();
    assert!(
        searches
            .iter()
            .any(|it| it.contains("bath.isbn=\"0201537710\"") && it.contains("0000000000")),
        "{searches:?}"
    );
    assert!(searches.iter().all(|it| it.starts_with("bath.isbn=")), "{searches:?}");
}

#[test]
fn inspect_shows_a_repositorys_formats_and_properties() {
    let Some(server) = OaiRepo::holding(THESES) else { return };
    let shown =
        Sandbox::new().run(&format!("inspect --source {}", server.url())).ends(0, &[]).stdout;
    for part in ["oai_dc", "theses", "5  dc:title: text", "\"Databases\""] {
        assert!(shown.contains(part), "`{part}` is not in: {shown}");
    }
}

#[test]
fn a_url_is_fetched_again_only_if_it_has_changed() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://ana:hush@{}/books.csv?key=hush", listener.local_addr().unwrap());
    let replies = [
        "200 OK\r\nETag: \"1\"\r\nContent-Length: 12\r\n\r\ntitle\nTides\n",
        "304 Not Modified\r\n\r\n",
    ];
    let server = thread::spawn(move || {
        replies.map(|reply| {
            let (mut socket, _) = listener.accept().unwrap();
            let head = BufReader::new(&socket)
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty());
            let is_conditional =
                head.filter(|line| line.eq_ignore_ascii_case("if-none-match: \"1\"")).count() > 0;
            write!(socket, "HTTP/1.1 {reply}").unwrap();
            is_conditional
        })
    });
    let (sandbox, query) =
        (Sandbox::new(), format!("query -e '?- <column:title>(R, T) .' --data '{url}'"));
    let first = sandbox.run(&query).output();
    assert!(first.contains("Tides") && !first.contains("hush"), "{first}");
    assert_eq!(sandbox.run(&query).output(), first);
    assert_eq!(server.join().unwrap(), [false, true]);

    let offline = sandbox.run(&query).ends(0, &["an earlier copy"]);
    assert!(offline.stdout == first && !offline.stderr.contains("hush"), "{offline:?}");
    sandbox.write("peer.toml", format!("[[source]]\nurl = 'file:{url}'"));
    assert_ne!(
        sandbox.run("query -e '?- <column:title>(R, T) .' --config peer.toml").status,
        Some(0)
    );
}

#[test]
fn a_changed_mapping_is_not_answered_from_the_index() {
    let (sandbox, rows) = (Sandbox::new(), "x".repeat(1 << 20));
    sandbox.write("a.csv", format!("title\n{rows}\n"));
    let query = "query --format csv -e '?(count(R) as N) :- dc:title(R, _) .' --data a.csv --mapping a.toml --state state";
    for (property, count) in [("dc:title", "1"), ("dc:subject", "0")] {
        sandbox.write("a.toml", format!("version = 1\n[[table]]\ncolumns.title = '{property}'"));
        assert_eq!(sandbox.run(query).ends(0, &[]).stdout, format!("N\r\n{count}\r\n"));
    }
}

#[test]
fn dates_as_text_are_compared_by_their_years_or_with_a_warning() {
    let sandbox = Sandbox::new();
    let dates = r#""2004", "2004-05", "17.05.2011", "c. 1999", "n.d.", "2020-01-31"^^<http://www.w3.org/2001/XMLSchema#date>"#;
    sandbox.write(
        "d.ttl",
        format!("<e:s> <http://purl.org/dc/elements/1.1/date> {dates} ; <e:last> '2011' ."),
    );
    let ask = |query: &str| sandbox.run(&format!("query --format csv --data d.ttl {query}"));
    let cells = |query: &str| ask(query).output().lines().skip(1).collect::<Vec<_>>().join(" ");

    ask("-e '?(D) :- dc:date(_, D), D > 2000 .'")
        .ends(0, &["and a number have no order", "qel:year(D)"]);
    assert_eq!(
        cells("-e '?(D) :- dc:date(_, D), qel:year(D) <= 2004 order by D .'"),
        "2004 2004-05 c. 1999"
    );
    assert_eq!(
        cells("-e '?(Y) :- Y > 2000, qel:year(D) = Y, dc:date(_, D), Y != 2011 order by Y .'"),
        "2004 2020"
    );
    assert_eq!(
        cells("-e '?(D) :- dc:date(S, D), <e:last>(S, L), L = qel:year(D) .'"),
        "17.05.2011"
    );
    assert_eq!(
        cells("-e 'y(Y) :- dc:date(_, D), Y = qel:year(D) . ?(Y) :- y(Y), Y + 1 = 2000 .'"),
        "1999"
    );
    let sparql = "SELECT ?d { ?s ?p ?d FILTER(<http://www.edutella.org/qel#year>(?d) < 2000) }";
    assert_eq!(cells(&format!("--lang sparql -e '{sparql}'")), "c. 1999");
    ask("-e '?(D) :- dc:date(_, D), qel:year(Date) > 2000 .'").ends(2, &["`Date` is unbound"]);
    ask("-e '?(D) :- dc:date(_, D), qel:year(D) .'").ends(2, &["`qel:year(D) > 2000`"]);
}
