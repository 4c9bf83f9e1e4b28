//! `/health`: whether this peer is doing its job. It needs no token, so it gives numbers and no names.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::Shared;
use crate::Peer;

pub(super) async fn show(service: Shared) -> Response {
    let (status, body) =
        of_network(&service.peer).unwrap_or((StatusCode::OK, json!({ "status": "ok" })));
    (status, super::typed("application/json", body.to_string())).into_response()
}

#[cfg(feature = "network")]
fn of_network(peer: &Peer) -> Option<(StatusCode, Value)> {
    let node = peer.network()?.status()?;
    let (code, status) = if node.is_cut_off() {
        (StatusCode::SERVICE_UNAVAILABLE, "unregistered")
    } else if node.registrations() < node.hubs.len() || node.absent_members > 0 {
        (StatusCode::OK, "degraded")
    } else {
        (StatusCode::OK, "ok")
    };
    let network = json!({
        "hubs": node.hubs.len(),
        "registrations": node.registrations(),
        "members": node.members,
        "absent_members": node.absent_members,
    });
    Some((code, json!({ "status": status, "network": network })))
}

#[cfg(not(feature = "network"))]
fn of_network(_: &Peer) -> Option<(StatusCode, Value)> {
    None
}
