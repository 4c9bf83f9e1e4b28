//! Tests of the public API.
#![cfg(test)]

mod decode;
mod rdf_files;
mod rdf_formats;
mod rdf_lines;
mod results;
mod xml;
