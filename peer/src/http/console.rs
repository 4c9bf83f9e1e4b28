//! The console's files, which `console/` in the repository builds.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hasher};

use axum::Router;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, ETAG, IF_NONE_MATCH, REFERRER_POLICY,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::guard::text;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

macro_rules! asset {
    ($name:literal, $media_type:literal) => {
        Asset {
            name: $name,
            media_type: concat!($media_type, "; charset=utf-8"),
            bytes: include_bytes!(concat!("../../assets/", $name)),
        }
    };
}

static PAGE: Asset = asset!("index.html", "text/html");
static PARTS: [Asset; 5] = [
    asset!("console.js", "text/javascript"),
    asset!("editor.js", "text/javascript"),
    asset!("styles.css", "text/css"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("licences.txt", "text/plain"),
];

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let parts = PARTS.iter().map(|part| (format!("/assets/{}", part.name), part));
    parts.chain([("/".to_owned(), &PAGE)]).fold(Router::new(), |router, (path, asset)| {
        router.route(&path, get(move |request| asset.serve(request)))
    })
}

struct Asset {
    name: &'static str,
    media_type: &'static str,
    bytes: &'static [u8],
}

impl Asset {
    async fn serve(&'static self, request: HeaderMap) -> Response {
        let bytes = self.contents().await;
        let mut hasher = DefaultHasher::new();
        hasher.write(&bytes);
        let tag = format!("\"{:x}\"", hasher.finish());
        let response = if text(&request, IF_NONE_MATCH) == Some(&tag) {
            StatusCode::NOT_MODIFIED.into_response()
        } else {
            super::typed(self.media_type, bytes)
        };
        let headers = [
            (ETAG, tag.as_str()),
            (CACHE_CONTROL, "no-cache"),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "same-origin"),
        ];
        (headers, response).into_response()
    }

    /// A debug build prefers the file as it is now, so that a change shows without compiling.
    async fn contents(&self) -> Cow<'static, [u8]> {
        const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assets");
        if cfg!(debug_assertions)
            && let Ok(bytes) = tokio::fs::read(format!("{FOLDER}/{}", self.name)).await
        {
            return bytes.into();
        }
        self.bytes.into()
    }
}
