//! Each format of records gives its title, creator, date and link.

use crate::{assert_has, error, page, read, read_leniently, read_with_mapping, record};

/// One record in each format of XML, which BaseX is also tested on.
const XML: &str = include_str!("../../../xml-mapping/tests/records/catalogue.xml");

/// A record in ISO 2709. `coding` is position 9 of its leader, and `$` starts a subfield.
fn iso_2709(coding: char, fields: &[(&str, &[u8])]) -> Vec<u8> {
    let (mut directory, mut data) = (String::new(), Vec::new());
    for (tag, field) in fields {
        directory += &format!("{tag}{:04}{:05}", field.len() + 1, data.len());
        data.extend(field.iter().map(|&byte| if byte == b'$' { 0x1F } else { byte }).chain([0x1E]));
    }
    let start = 25 + directory.len();
    let head =
        format!("{:05}nam {coding}22{start:05} a 4500{directory}\x1E", start + data.len() + 1);
    [head.as_bytes(), &data, b"\x1D"].concat()
}

#[test]
fn each_format_of_xml_gives_one_resource_with_the_same_dublin_core() {
    let records: Vec<_> =
        XML.split("\n\n").filter(|part| part.trim_start().starts_with("<!--")).collect();
    assert_eq!(records.len(), 15);
    for xml in records {
        for document in
            [xml.to_owned(), page("x", &[record("oai:sea.example:1", "2020-01-01", xml)])]
        {
            let read = read("export.xml", &document);
            let found = ["title", "creator", "date"].map(|element| read.dc(element));
            assert_eq!(found, ["Tides", "Doe, Ana", "2004"], "{xml}");
            assert_has(&read.dc("identifier"), "https://sea.example/tides");
            let mut subjects: Vec<_> = read
                .statements
                .iter()
                .filter(|it| it[1].to_string().contains("/dc/"))
                .map(|it| &it[0])
                .collect();
            subjects.dedup();
            assert_eq!((subjects.len(), &*read.warnings), (1, ""), "{xml}");
        }
    }
}

#[test]
fn marc_follows_the_crosswalk_in_either_character_set() {
    let fields = |name: &'static [u8]| -> [(&str, &[u8]); 9] {
        [
            ("001", b"42"),
            ("008", b"960123s2004    gw                  ger  "),
            ("020", b"  $a0201537710 (pbk.)"),
            ("100", name),
            ("245", b"10$aTides :$ba primer /$cby A. M."),
            ("264", b" 4$c2003"),
            ("650", b" 0$aTides$zNorth Sea$vMaps."),
            ("700", b"1 $aLi, J.,$eeditor."),
            ("856", b"42$uhttps://sea.example/cover"),
        ]
    };
    let utf8 = "1 $aMu\u{308}ller, Ana,$d1950-".as_bytes();
    for (coding, name) in [(' ', &b"1 $aM\xE8uller, Ana,$d1950-"[..]), ('a', utf8), (' ', utf8)] {
        let read = read("export.txt", iso_2709(coding, &fields(name)));
        let elements = [
            "title",
            "creator",
            "contributor",
            "date",
            "language",
            "type",
            "subject",
            "identifier",
            "relation",
        ];
        let expected = "Tides : a primer; Müller, Ana, 1950-; Li, J.; 2004; ger; Text; \
                        Tides -- North Sea -- Maps; 0201537710; https://sea.example/cover";
        assert_eq!(elements.map(|element| read.dc(element)).join("; "), expected);
        assert!(read.subjects()[0].ends_with("/export.txt#42>"));
        assert_eq!(read.warnings, "export.txt: no mapping reads 1 element: 245$c (1)");
    }
}

#[test]
fn a_bad_marc_record_costs_only_itself() {
    let good = |title: &str| iso_2709('a', &[("245", format!("00$a{title}").as_bytes())]);
    let mut miscounted = good("Étude");
    miscounted[30] -= 1;
    let file = [
        good("A"),
        b"00030nam a2200025 a 4500junk\x1E\x1D\r\n".to_vec(),
        miscounted,
        good("Cut")[..30].to_vec(),
    ]
    .concat();
    assert_has(&error("a.mrc", &file), "MARC record 2 has a damaged directory; `--lenient`");
    let read = read_leniently("a.mrc", &file);
    assert_eq!(read.dc("title"), "A|Étude");
    assert_has(&read.warnings, "MARC record 4 is cut short");
}

#[test]
fn marc_authorities_are_counted_wherever_they_stand() {
    let authority = iso_2709('a', &[("100", format!("1 $a{}", "x".repeat(9000)).as_bytes())]);
    let read =
        read("a.mrc", [authority.repeat(40), iso_2709('a', &[("245", b"00$aTides")])].concat());
    assert_eq!((&*read.dc("title"), &*read.dc("creator")), ("Tides", ""));
    assert_has(&read.warnings, "collection/record (40)");
}

#[test]
fn a_large_collection_is_read_in_parts_without_loss() {
    let note = "x".repeat(200_000);
    let one = |n| {
        format!(
            "<mods><titleInfo><title>{n}</title></titleInfo><extension a='>'>{note}<b/></extension></mods>"
        )
    };
    let read = read(
        "a.xml",
        format!("<modsCollection>{}</modsCollection>", (0..12).map(one).collect::<String>()),
    );
    assert_eq!(read.dc("title"), "0|1|2|3|4|5|6|7|8|9|10|11");
    assert_eq!(read.subjects().iter().collect::<std::collections::HashSet<_>>().len(), 12);
    assert_has(&read.warnings, "mods/extension (12)");
}

#[test]
fn a_mapping_may_extend_a_built_in_one() {
    let mapping = "version = 1\n[[record]]\nextends = 'marc'\n\
        fields = [{ property = 'urn:x:shelf', path = \"datafield[@tag='852'][@ind1=' ']\", join = [{ path = '*', with = '/' }] }]";
    let xml = "<record><datafield tag='245'><subfield code='a'>Tides.</subfield></datafield>\
               <datafield tag='852' ind1=' '><subfield code='b'>Main</subfield><subfield code='h'>551</subfield></datafield></record>";
    let read = read_with_mapping(mapping, "a.xml", xml).unwrap();
    assert_eq!([read.dc("title"), read.values("shelf"), read.warnings], ["Tides", "Main/551", ""]);
}

#[test]
fn bibtex_resolves_tex_strings_and_cross_references() {
    let bibtex = r#"
        % From ana@sea.example
        @string{sea = "Sea" # sea}
        @Comment{@book{no, title = {No}}}
        @inproceedings{k, title = {The \emph{{DNA}} of $x$ \& 5\$}, crossref = {all}, publisher = sea,
          author = "K. G{\"o}del and van Dyke, A.~B. and {Smith and Sons} and others",
          url = {https://sea.example/~a_b--c}, owner = {me}}
        @proceedings(all, title = "Tides (all)", year = 2004, month = may)
        @misc{k, title = {Again}}"#;
    let read = read("refs.txt", bibtex);
    assert_eq!(read.dc("title"), "The DNA of $x$ & 5$|Tides (all)|Again");
    assert_eq!(read.dc("creator"), "Gödel, K.|van Dyke, A. B.|Smith and Sons");
    let others = ["date", "relation", "publisher", "identifier"].map(|element| read.dc(element));
    assert_eq!(others, ["2004|2004", "Tides (all)", "Seasea", "https://sea.example/~a_b--c"]);
    assert!(read.subjects()[2].ends_with("#k~2>"));
    assert_has(&read.warnings, "bibtex/owner (1)");

    let broken = "@book{a, title = {Open}\n@book{b, title = {Sound}}";
    assert_has(&error("a.bib", broken), "a.bib:1:1: this entry's braces do not close");
    assert_eq!(read_leniently("a.bib", broken).dc("title"), "Sound");
}

#[test]
fn ris_takes_continued_lines_and_repeated_keys() {
    let ris = "Provider: A library\r\n1.\r\nTY  - JOUR\r\nID  - 7\r\nT1  - Tides and\r\n  currents\r\nAU  - Doe, Ana\r\n\
               KW  - sea\r\nmoon\r\nPY  - 2004///\r\nER  -\r\nTY  - BOOK\r\nID  - 7\r\nBT  - Rivers\r\n";
    let read = read("export", ris);
    let found = ["title", "creator", "subject", "date"].map(|element| read.dc(element));
    assert_eq!(found, ["Tides and currents|Rivers", "Doe, Ana", "sea|moon", "2004"]);
    assert_ne!(read.subjects()[0], read.subjects()[1]);
    assert_has(&read.warnings, "may be cut short");
}
