//! Data files that unfold to far more than their size.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use qel_peer::Limit::{EntityRatio, GzipRatio, RecordSize, XmlDepth};

use super::shapes::{laughs, nest};
use super::*;

fn rdf_xml(properties: &str) -> String {
    format!(
        "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:x='x:'>\
         <x:Thing>{properties}</x:Thing></rdf:RDF>"
    )
}

/// A comment of so many `mebibytes`, in a thousandth of that.
fn packed(mebibytes: usize) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::best());
    writeln!(packer, "#{}", " ".repeat(1 << 20)).unwrap();
    packer.finish().unwrap().repeat(mebibytes)
}

#[test]
fn a_file_is_read_within_each_limit_and_refused_past_it_until_that_is_raised() {
    type Contents = fn(usize) -> Vec<u8>;
    let deep: Contents = |n| rdf_xml(&nest("<x:p><x:Thing>", "", "</x:Thing></x:p>", n)).into();
    let laughing: Contents = |n| (laughs(n) + &rdf_xml(&format!("<x:p>&e{n};</x:p>"))).into();
    let long: Contents = |n| format!("<x:s> <x:p> \"{}\" .\n", "a".repeat(n)).into();
    let sandbox = Sandbox::new();
    for (limit, name, contents, [within, just_past, far_past]) in [
        (XmlDepth, "a.rdf", deep, [511, 512, 100_000]),
        (EntityRatio, "a.rdf", laughing, [4, 5, 20]),
        (GzipRatio, "a.nt.gz", packed as Contents, [20, 24, 5000]),
        (RecordSize, "a.nt", long, [2_000_000, 3_000_000, 30_000_000]),
    ] {
        let read = |size, raised: &str| {
            let query = format!("query -e '?() :- qel:s(_, _, _) .' --data {name}");
            sandbox.write(name, contents(size));
            sandbox.run_capped(&format!("{query} --limit record-size=2MiB{raised}"))
        };
        let roomy = if limit == EntityRatio { ",record-size=64MiB" } else { "" };
        read(within, roomy).output();
        read(far_past, roomy).ends(1, &[name, &named(limit)]);
        read(just_past, roomy).ends(1, &[&named(limit)]);
        read(just_past, &format!("{roomy},{limit}={}", limit.ceiling().min(100_000_000))).output();
    }
}
