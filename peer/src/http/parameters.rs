//! A request's parameters, from its URL and its body.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{ConnectInfo, FromRequest, Request};
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Version};
use futures::TryStreamExt;
use percent_encoding::percent_decode;
use qel_backend::Reservation;
use qel_formats::decode;
use qel_model::Limit;
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::guard::text;
use super::{Problem, Service};

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// The parameters that have not been taken yet, and the request that they came with.
pub(super) struct Parameters {
    pairs: Vec<(String, String)>,
    /// The media type of a body that is the query itself.
    pub(super) body_type: Option<String>,
    pub(super) request: Parts,
    /// The body counts as memory while the request waits for admission.
    _held: Option<Reservation>,
}

impl Parameters {
    /// Those in the URL alone.
    pub(super) fn of_url(request: Parts) -> Result<Self, Problem> {
        let pairs = form(request.uri.query().unwrap_or_default().as_bytes())?;
        Ok(Self { pairs, body_type: None, request, _held: None })
    }

    pub(super) fn take_all(&mut self, name: &str) -> Vec<String> {
        self.pairs.extract_if(.., |(key, _)| key == name).map(|(_, value)| value).collect()
    }

    pub(super) fn take(&mut self, name: &str) -> Result<Option<String>, Problem> {
        let mut values = self.take_all(name);
        if values.len() > 1 {
            return Err(Problem::bad_request(format!("`{name}` is given more than once")));
        }
        Ok(values.pop())
    }

    pub(super) fn parse<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Problem> {
        let parsed = self.take(name)?.as_deref().map(parse).transpose();
        parsed.map_err(|cause| Problem::bad_request(format!("`{name}`: {cause}")))
    }

    pub(super) fn flag(&mut self, name: &str) -> Result<bool, Problem> {
        Ok(self.parse(name, str::parse)?.unwrap_or(false))
    }

    /// One of an enum's variants, spelled as in `peer.toml`.
    pub(super) fn choice<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, Problem> {
        self.parse(name, |word| -> Result<T, serde::de::value::Error> {
            T::deserialize(word.into_deserializer())
        })
    }

    /// Refuses what is left, because a misspelt parameter would change the answer in silence.
    pub(super) fn refuse_others(&self) -> Result<(), Problem> {
        let Some((name, _)) = self.pairs.first() else { return Ok(()) };
        let name: String = name.chars().take(40).collect();
        Err(Problem::bad_request(format!(
            "unknown parameter `{name}`: /openapi.json lists them, and a body that is the query \
             itself needs `Content-Type: text/plain`"
        )))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.pairs.iter().any(|(key, _)| key == name)
    }

    /// All `Accept` headers, as one.
    pub(super) fn accept(&self) -> String {
        let values = self.request.headers.get_all(ACCEPT).iter();
        values.filter_map(|value| value.to_str().ok()).collect::<Vec<_>>().join(",")
    }

    pub(super) fn caller(&self) -> Option<IpAddr> {
        let caller = self.request.extensions.get::<ConnectInfo<SocketAddr>>();
        caller.map(|address| address.ip().to_canonical())
    }

    /// The qel servers that the request has passed.
    pub(super) fn via(&self) -> Vec<u32> {
        let ids = text(&self.request.headers, "qel-via").unwrap_or_default().split(',');
        ids.filter_map(|id| id.trim().parse().ok()).collect()
    }

    /// Whether the client can tell a body that broke off from one that ended.
    pub(super) fn has_framing(&self) -> bool {
        self.request.version >= Version::HTTP_11
    }
}

impl FromRequest<Arc<Service>> for Parameters {
    type Rejection = Problem;

    async fn from_request(request: Request, service: &Arc<Service>) -> Result<Self, Problem> {
        let (request, body) = request.into_parts();
        let mut parameters = Self::of_url(request)?;
        if parameters.request.method == Method::POST {
            let media_type = text(&parameters.request.headers, CONTENT_TYPE).unwrap_or_default();
            let media_type = media_type.split(';').next().unwrap_or_default().trim();
            let (body, held) = read_body(body, service).await?;
            parameters._held = Some(held);
            if media_type.eq_ignore_ascii_case("application/x-www-form-urlencoded") {
                parameters.pairs.extend(form(&body)?);
            } else if !body.is_empty() {
                parameters.pairs.push(("query".to_owned(), query_text(&body)?));
                parameters.body_type = Some(media_type.to_ascii_lowercase());
            }
        }
        Ok(parameters)
    }
}

/// The whole body, within the limits on its size and time, and the memory that it counts as.
pub(super) async fn read_body(
    body: Body,
    service: &Service,
) -> Result<(Vec<u8>, Reservation), Problem> {
    tokio::time::timeout(BODY_TIMEOUT, read(body, service)).await.map_err(|_| {
        let detail = format!("the body took more than {BODY_TIMEOUT:?} to arrive");
        Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
    })?
}

async fn read(body: Body, service: &Service) -> Result<(Vec<u8>, Reservation), Problem> {
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    let context = service.peer.limited(&service.root);
    let mut held = context.reserve();
    while let Some(chunk) = chunks.try_next().await.map_err(Problem::bad_request)? {
        if let Err(past) = context.limits().check(Limit::QuerySize, bytes.len() + chunk.len()) {
            // A client that is still sending when the connection closes may never see the refusal,
            // so some more of the body is read and dropped.
            let mut bytes_to_drain = context.limits().get(Limit::QuerySize);
            while let Ok(Some(more)) = chunks.try_next().await
                && let Some(left) = bytes_to_drain.checked_sub(more.len())
            {
                bytes_to_drain = left;
            }
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, past));
        }
        held.grow(chunk.len())?;
        bytes.extend_from_slice(&chunk);
    }
    Ok((bytes, held))
}

/// The text of a posted file, which may have a byte order mark. An encoding is never guessed.
fn query_text(body: &[u8]) -> Result<String, Problem> {
    match decode::text(body) {
        Ok(decoded) if decoded.warnings.is_empty() => Ok(decoded.text.to_string()),
        _ => Err(Problem::bad_request("the body is not UTF-8")),
    }
}

/// Unlike the usual decoders, it does not replace bad bytes, which would change the query.
fn form(encoded: &[u8]) -> Result<Vec<(String, String)>, Problem> {
    const MAX_PAIRS: usize = 10_000;
    let decode = |part: Option<&[u8]>| {
        let encoded = part.unwrap_or_default();
        let spaced: Vec<_> = encoded.iter().map(|&it| if it == b'+' { b' ' } else { it }).collect();
        // `collect` would size the result by the decoder's lower bound, and then grow it.
        let mut decoded = Vec::with_capacity(spaced.len());
        percent_decode(&spaced).for_each(|byte| decoded.push(byte));
        String::from_utf8(decoded)
            .map_err(|_| Problem::bad_request("a parameter is not percent-encoded UTF-8"))
    };
    let pairs = encoded.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty());
    let pairs = pairs.enumerate().map(|(index, pair)| {
        if index == MAX_PAIRS {
            return Err(Problem::bad_request(format!("more than {MAX_PAIRS} parameters")));
        }
        let mut halves = pair.splitn(2, |&byte| byte == b'=');
        Ok((decode(halves.next())?, decode(halves.next())?))
    });
    pairs.collect()
}
