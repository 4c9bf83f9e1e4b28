//! Tests of the public API.
#![cfg(test)]

mod front_ends;
mod qel_text;
mod qel_xml;
mod round_trip;
mod rql;
mod support;
