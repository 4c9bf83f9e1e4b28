//! Who may ask: host names, other sites' pages, and the tokens.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::header::{self, AsHeaderName};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use subtle::ConstantTimeEq;

use super::{Config, Problem, Shared};

pub(super) struct Guard {
    pub(super) takes_any_host: bool,
    hosts: Vec<String>,
    origins: Vec<String>,
    token: Option<String>,
    write_token: Option<String>,
}

/// Refuses unknown host names and other sites' pages, and adds the headers that every response has.
pub(super) async fn check_site(service: Shared, request: Request, next: Next) -> Response {
    let mut response = match service.guard.cross_origin(request.headers()) {
        Err(refusal) => refusal.into_response(),
        Ok(None) => next.run(request).await,
        Ok(Some(origin)) => answer_other_site(origin, request, next).await,
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    // A browser that is shown an answer in XML must not run anything in it.
    (headers.entry(header::CONTENT_SECURITY_POLICY))
        .or_insert(HeaderValue::from_static("default-src 'none'; frame-ancestors 'none'"));
    if !service.guard.origins.is_empty() {
        headers.append(header::VARY, HeaderValue::from_static("origin"));
    }
    service.metrics.count_response(response.status());
    response
}

/// Runs before the requests that show anything of the data.
pub(super) async fn require_token(service: Shared, request: Request, next: Next) -> Response {
    match &service.guard.token {
        Some(token) => require(token, request, next).await,
        None => next.run(request).await,
    }
}

/// Runs before an update is even read.
pub(super) async fn require_write_token(service: Shared, request: Request, next: Next) -> Response {
    match &service.guard.write_token {
        Some(token) => require(token, request, next).await,
        None => {
            let detail = "this server takes no updates: its owner can set `write-token-env`";
            Problem::new(StatusCode::FORBIDDEN, detail).into_response()
        }
    }
}

async fn require(token: &str, request: Request, next: Next) -> Response {
    let detail = match text(request.headers(), header::AUTHORIZATION).and_then(given_token) {
        Some(given) if bool::from(given.ct_eq(token.as_bytes())) => return next.run(request).await,
        Some(_) => "the token is wrong",
        None => {
            "this server needs a token: send `Authorization: Bearer TOKEN`, or the token as the password of any user"
        }
    };
    let mut response = Problem::new(StatusCode::UNAUTHORIZED, detail).into_response();
    let headers = response.headers_mut();
    headers.append(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    // Many clients send a password only when challenged. But a browser would cover the console's
    // own prompt with a dialog, and then add the password to other sites' requests too.
    if !request.headers().contains_key("sec-fetch-mode") {
        headers.append(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"qel\""));
    }
    response
}

/// A bearer token, or the password of Basic authentication.
fn given_token(authorization: &str) -> Option<Vec<u8>> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let user_and_password = BASE64_STANDARD.decode(credentials.trim()).ok()?;
        user_and_password.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from)
    } else {
        scheme.eq_ignore_ascii_case("bearer").then(|| credentials.trim().into())
    }
}

/// A header's value, if it is there and is text.
pub(super) fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

impl Guard {
    pub(super) fn new(config: &Config) -> crate::Result<Self> {
        Ok(Self {
            takes_any_host: false,
            hosts: config.hosts.iter().map(|host| name_of(host)).collect(),
            origins: config.origins()?,
            token: config.token()?,
            write_token: config.write_token()?,
        })
    }

    pub(super) fn needs_token(&self) -> bool {
        self.token.is_some()
    }

    /// The request's origin, if it is another site that `cors` allows.
    fn cross_origin(&self, headers: &HeaderMap) -> Result<Option<HeaderValue>, Problem> {
        let refuse = |detail| Err(Problem::new(StatusCode::FORBIDDEN, detail));
        let host = headers.get(header::HOST).map(|host| host.to_str().unwrap_or_default());
        if let Some(host) = host.filter(|host| !self.answers_to(host)) {
            return refuse(format!(
                "this server does not answer to `{host}`: its owner can add the name to `hosts`"
            ));
        }
        let site = text(headers, "sec-fetch-site");
        let Some(origin) = headers.get(header::ORIGIN) else {
            // An image, a script or a frame names no origin, but would still start a query.
            let is_embedded = matches!(site, Some("cross-site" | "same-site"))
                && text(headers, "sec-fetch-dest") != Some("document");
            return if is_embedded {
                refuse("another site may only link here".into())
            } else {
                Ok(None)
            };
        };
        let named = origin.to_str().unwrap_or_default();
        let is_own = match site {
            Some(site) => site == "same-origin",
            None => named.split_once("://").is_some_and(|(_, authority)| Some(authority) == host),
        };
        if is_own {
            Ok(None)
        } else if self.origins.iter().any(|allowed| allowed == "*" || allowed == named) {
            Ok(Some(origin.clone()))
        } else {
            refuse(format!("pages of `{named}` may not ask here: the owner can add it to `cors`"))
        }
    }

    /// Guards against DNS rebinding: whoever owns a name can point it at this machine, and then
    /// read the server as their own site. That cannot be done with an address or with `localhost`.
    fn answers_to(&self, host: &str) -> bool {
        if self.takes_any_host {
            return true;
        }
        let name = name_of(host);
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name == "localhost"
            || self.hosts.contains(&name)
    }
}

fn name_of(host: &str) -> String {
    let authority = host.parse::<Authority>();
    authority.as_ref().map_or(host, Authority::host).trim_end_matches('.').to_ascii_lowercase()
}

async fn answer_other_site(origin: HeaderValue, request: Request, next: Next) -> Response {
    let response = if request.method() == Method::OPTIONS {
        let mut preflight = (
            StatusCode::NO_CONTENT,
            [(header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, DELETE")],
            [(header::ACCESS_CONTROL_MAX_AGE, "7200")],
        )
            .into_response();
        if let Some(wanted) = request.headers().get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
            preflight.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted.clone());
        }
        preflight
    } else {
        next.run(request).await
    };
    let exposed =
        [(header::ACCESS_CONTROL_EXPOSE_HEADERS, "qel-partial, qel-warning, retry-after")];
    ([(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)], exposed, response).into_response()
}
