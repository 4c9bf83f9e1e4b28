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
