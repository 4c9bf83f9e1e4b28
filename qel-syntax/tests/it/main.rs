//! Tests of the public API.
#![cfg(test)]

mod decode;
mod qel_text;
mod rdf_files;
mod rdf_formats;
mod rdf_lines;
mod results;
mod rql;
mod xml;
