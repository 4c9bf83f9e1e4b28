//! Fetching a JSON-LD context, for users who ask for that.

use std::io::{self, Read};
use std::time::Duration;

use qel_backend::{Error, ErrorKind};
use reqwest::blocking::{Client, Response};
use reqwest::header::{ACCEPT, CONTENT_TYPE, LINK};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_BYTES: u64 = 16 << 20;
pub(crate) const USER_AGENT: &str = concat!("qel/", env!("CARGO_PKG_VERSION"));

pub(crate) fn context(url: &str) -> io::Result<Vec<u8>> {
    let response = request(url)
        .map_err(|cause| io::Error::other(Error::caused_by(ErrorKind::Unavailable, &cause)))?;
    let mut body = Vec::new();
    response.take(MAX_BYTES + 1).read_to_end(&mut body)?;
    if body.len() as u64 > MAX_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_BYTES >> 20)));
    }
    Ok(body)
}

fn request(url: &str) -> reqwest::Result<Response> {
    let client = Client::builder().timeout(TIMEOUT).user_agent(USER_AGENT).build()?;
    let get = |url: &str| {
        client
            .get(url)
            .header(ACCEPT, "application/ld+json, application/json;q=0.9")
            .send()?
            .error_for_status()
    };
    let response = get(url)?;
    match alternate(&response) {
        Some(alternate) => get(alternate.as_str()),
        None => Ok(response),
    }
}

/// The JSON-LD that a web page points to in its `Link` header, as that of schema.org does.
fn alternate(response: &Response) -> Option<reqwest::Url> {
    let values =
        |name| response.headers().get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    if values(CONTENT_TYPE).any(|media_type| media_type.contains("json")) {
        return None;
    }
    let mut links =
        values(LINK).flat_map(|links| links.split('<')).filter_map(|link| link.split_once('>'));
    let (target, _) = links
        .find(|(_, about)| about.contains("alternate") && about.contains("application/ld+json"))?;
    response.url().join(target).ok()
}
