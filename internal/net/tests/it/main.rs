//! Nodes in one process, talking over loopback.
#![allow(clippy::unwrap_used)]

mod access;
mod answers;
mod identity;
mod leases;
mod sizes;
mod strangers;
mod support;
mod topology;
mod wire;
