//! The nine plain queries, warm and over HTTP, against Oxigraph and Virtuoso.

use anyhow::{Context, Result, ensure};
use qel_test_servers::Virtuoso;
use reqwest::blocking::Client;

use super::Speedup;
use super::measure::{geometric_mean, peak_megabytes};
use super::plain::{QUERIES, agree, ask, median};
use super::workload::{Workload, query_text};

pub(super) fn run(workload: &Workload) -> Result<Vec<Speedup>> {
    let oxigraph = workload.oxigraph()?.query_url();
    let server = Virtuoso::for_benchmarks().context("Virtuoso is not installed")?;
    let virtuoso = format!("{}?default-graph-uri={}", server.url(), server.load(&workload.data)?);
    let (qel, client) = (workload.serve()?, Client::new());
    let ours = format!("{}/sparql", qel.announced("http").trim_end_matches('/'));

    println!("| Query | Rows | qel | Oxigraph | Virtuoso |\n| --- | --- | --- | --- | --- |");
    let (mut over_oxigraph, mut over_virtuoso) = (Vec::new(), Vec::new());
    for name in QUERIES {
        let sparql = query_text(&format!("{name}.rq"))?;
        let timed = |endpoint: &str| median(|| ask(&client, endpoint, &sparql));
        let ((found, own), (right, theirs)) = (timed(&ours)?, timed(&oxigraph)?);
        let count = agree(name, &found, &right)?;
        let cell = |ratios: &mut Vec<f64>, time: std::time::Duration| {
            ratios.push(time.div_duration_f64(own));
            format!("{time:.1?} ({:.1}x)", time.div_duration_f64(own))
        };
        let of_virtuoso = match timed(&virtuoso) {
            // Its TSV does not tell IRIs from strings, so only the rows' number is compared.
            Ok((rows, time)) => {
                ensure!(
                    rows.lines().count() == count + 1,
                    "{name}: Virtuoso has another number of rows"
                );
                cell(&mut over_virtuoso, time)
            }
            Err(_) => "refused".to_owned(),
        };
        println!(
            "| {name} | {count} | {own:.2?} | {} | {of_virtuoso} |",
            cell(&mut over_oxigraph, theirs)
        );
    }
    let means = [("Oxigraph", over_oxigraph), ("Virtuoso", over_virtuoso)]
        .map(|(rival, ratios)| (rival, geometric_mean(&ratios)));
    println!(
        "\nGeometric means: {:.1}x Oxigraph, {:.1}x Virtuoso. qel's peak: {:.0} MB.",
        means[0].1,
        means[1].1,
        peak_megabytes(qel.pid())?
    );
    Ok(means
        .map(|(rival, factor)| Speedup {
            work: format!("Nine queries over HTTP, against {rival}"),
            factor,
        })
        .into())
}
