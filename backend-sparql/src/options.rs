//! A source's URL and options.

use std::num::NonZeroU16;

use percent_encoding::percent_decode_str;
use qel_backend::{Error, Result, SourceConfig};
use qel_model::oxrdf::NamedNode;
use reqwest::header::HeaderValue;
use serde::Deserialize;
use url::Url;

use crate::dialect::Dialect;

const PRODUCT: &str = concat!("qel/", env!("CARGO_PKG_VERSION"), " (federated query client)");

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Options {
    #[serde(default)]
    graphs: Vec<String>,
    user: Option<String>,
    password: Option<String>,
    token: Option<String>,
    update_url: Option<String>,
    dialect: Option<Dialect>,
    connections: Option<NonZeroU16>,
    describe: Option<bool>,
    method: Option<Method>,
    user_agent: Option<String>,
}

/// How queries are sent. Updates always go by POST.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Method {
    Post,
    Get,
}

/// Checked options. It holds secrets, so it has no `Debug` form.
pub(crate) struct Settings {
    pub(crate) query_url: Url,
    /// Absent if the source is read-only.
    pub(crate) update_url: Option<Url>,
    /// The graphs whose union is asked. With none, it is the endpoint's default graph.
    pub(crate) graphs: Vec<NamedNode>,
    pub(crate) credentials: Credentials,
    pub(crate) dialect: Option<Dialect>,
    pub(crate) connections: usize,
    /// Whether to make a summary. By default only a small store is summarised.
    pub(crate) describe: Option<bool>,
    /// By default POST, until the server refuses that.
    pub(crate) method: Option<Method>,
    pub(crate) user_agent: HeaderValue,
    /// The name of the default graph in `qel:quad`.
    pub(crate) own_iri: NamedNode,
}

pub(crate) enum Credentials {
    None,
    Basic { user: String, password: Option<String> },
    Bearer(String),
}

impl Settings {
    pub(crate) fn of(source: &SourceConfig) -> Result<Self> {
        let mut options: Options = source.parse_options()?;
        let mut query_url = http_url(&source.url).map_err(Error::config)?;
        take_credentials(&mut query_url, &mut options);
        take_graphs(&mut query_url, &mut options);
        if query_url.query_pairs().any(|(key, _)| key == "query" || key == "update") {
            return Err(Error::config("the URL holds a request: give the endpoint's URL alone"));
        }
        let update_url = match &options.update_url {
            Some(url) => http_url(url).map_err(|cause| Error::in_option("update-url", cause))?,
            None => usual_update_url(&query_url),
        };
        let graph = |iri: String| {
            NamedNode::new(&iri)
                .map_err(|cause| Error::in_option("graphs", format!("`{iri}`: {cause}")))
        };
        let credentials = match (options.user, options.password, options.token) {
            (None, None, None) => Credentials::None,
            (Some(user), password, None) => Credentials::Basic { user, password },
            (None, None, Some(token)) => Credentials::Bearer(token),
            (None, Some(_), None) => return Err(Error::in_option("password", "it needs a `user`")),
            _ => return Err(Error::in_option("token", "give a token or a user, not both")),
        };
        let user_agent =
            options.user_agent.map_or(PRODUCT.to_owned(), |own| format!("{own} {PRODUCT}"));
        let user_agent = HeaderValue::try_from(user_agent)
            .map_err(|_| Error::in_option("user-agent", "it must be one line of text"))?;
        let address = || NamedNode::new_unchecked(&query_url[..url::Position::AfterPath]);
        Ok(Self {
            own_iri: source.iri.clone().unwrap_or_else(address),
            user_agent,
            method: options.method,
            query_url,
            update_url: source.writable.then_some(update_url),
            graphs: options.graphs.into_iter().map(graph).collect::<Result<_>>()?,
            credentials,
            dialect: options.dialect,
            connections: options.connections.map_or(8, |count| count.get().into()),
            describe: options.describe,
        })
    }
}

fn http_url(text: &str) -> Result<Url, String> {
    match Url::parse(text.strip_prefix("sparql+").unwrap_or(text)) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Ok(_) => Err("the URL must start with `sparql+http://` or `sparql+https://`".to_owned()),
        Err(cause) => Err(format!("the URL is malformed: {cause}")),
    }
}

/// Moves a user and password from the URL to the options, which win.
fn take_credentials(url: &mut Url, options: &mut Options) {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    if !url.username().is_empty() {
        options.user.get_or_insert(decode(url.username()));
    }
    options.password = options.password.take().or(url.password().map(decode));
    // Only a URL without a host refuses these.
    url.set_username("").and(url.set_password(None)).ok();
}

/// Moves the protocol's `default-graph-uri` from the URL to the options, so that writes know it too.
fn take_graphs(url: &mut Url, options: &mut Options) {
    let (graphs, others): (Vec<_>, Vec<_>) =
        url.query_pairs().into_owned().partition(|(key, _)| key == "default-graph-uri");
    if !graphs.is_empty() {
        options.graphs.extend(graphs.into_iter().map(|(_, graph)| graph));
        url.set_query(None);
        if !others.is_empty() {
            url.query_pairs_mut().extend_pairs(others);
        }
    }
}

/// Oxigraph and Fuseki take updates at `/update` beside `/query`; most others at the one URL.
fn usual_update_url(query_url: &Url) -> Url {
    let mut url = query_url.clone();
    if let Some(parent) = query_url.path().strip_suffix("/query") {
        url.set_path(&format!("{parent}/update"));
    }
    url
}
