//! Who is let in.

use super::*;

fn titles(site: &Site) -> RequestBuilder {
    site.post("/query", "text/plain", TITLES)
}

#[tokio::test]
async fn a_token_guards_all_that_shows_data() {
    let site = Site::start(Peer::builder(), &http::Config::default().with_token("sesame")).await;
    let description = json(200, site.get("/openapi.json", &[])).await;
    for (path, item) in description["paths"].as_object().unwrap() {
        let Some(get) = item.get("get") else { continue };
        let is_public = get.get("security").is_some();
        expect(if is_public { 200 } else { 401 }, site.get(path, &[])).await;
    }
    for wrong in ["sesam", "sesame!", "SESAME"] {
        let refusal = expect(401, titles(&site).bearer_auth(wrong)).await;
        assert_eq!(refusal.headers()["www-authenticate"], "Bearer");
    }
    expect(200, titles(&site).bearer_auth("sesame")).await;
}

#[tokio::test]
async fn a_loopback_server_answers_only_to_its_own_names() {
    let mut config = http::Config::default();
    config.hosts.push("Data.example".to_owned());
    let site = Site::start(Peer::builder(), &config).await;
    for host in ["localhost:1", "[::1]:1", "127.0.0.1", "data.example:443"] {
        expect(200, titles(&site).header("host", host)).await;
    }
    for host in ["rebound.example", "localhost.rebound.example", "127.0.0.1.rebound.example:1"] {
        expect(403, titles(&site).header("host", host)).await;
    }
}

#[tokio::test]
async fn another_sites_page_starts_no_query() {
    let site = Site::library().await;
    expect(200, titles(&site).header("origin", site.url(""))).await;
    for origin in ["https://other.example", "null", "http://127.0.0.1:1"] {
        expect(403, titles(&site).header("origin", origin)).await;
    }
    let from_afar = |purpose| {
        let request = site.get("/query", &[("query", TITLES)]);
        request.header("sec-fetch-site", "cross-site").header("sec-fetch-dest", purpose)
    };
    expect(403, from_afar("image")).await;
    expect(200, from_afar("document")).await;
}

#[tokio::test]
async fn cors_lets_the_named_origins_in() {
    let mut config = http::Config::default().with_token("sesame");
    config.cors.push("https://App.example/".to_owned());
    let site = Site::start(Peer::builder(), &config).await;
    let origin = "https://app.example";
    let preflight = (site.client.request(reqwest::Method::OPTIONS, site.url("/sparql")))
        .header("origin", origin)
        .header("access-control-request-headers", "authorization");
    let allowed = expect(204, preflight).await;
    assert_eq!(allowed.headers()["access-control-allow-headers"], "authorization");
    let answer = expect(200, titles(&site).bearer_auth("sesame").header("origin", origin)).await;
    assert_eq!(answer.headers()["access-control-allow-origin"], origin);
    expect(403, titles(&site).bearer_auth("sesame").header("origin", "https://other.example"))
        .await;
}
