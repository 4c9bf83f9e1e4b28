//! Tests of the public API.
#![cfg(test)]

mod decode;
mod front_ends;
mod qel_text;
mod qel_xml;
mod rdf_files;
mod rdf_formats;
mod rdf_lines;
mod results;
mod round_trip;
mod rql;
mod xml;
