//! Sesame's `tableQueryResult`: a header, then flat tuples.

use std::io::Read;

use qel_backend::Result;

use super::Visit;
use super::xml::{self, Document, Element};
use crate::plan::{Select, Tuple};

pub(super) fn read(
    document: &mut Document<impl Read>,
    branches: &[Select],
    visit: &mut Visit<'_>,
) -> Result<()> {
    document.expect(&["tableQueryResult"])?;
    while let Some(element) = document.child()? {
        if element.name != "header" {
            let (branch, tuple) = tuple(&element, branches).map_err(|it| document.error(it))?;
            visit(branch, &tuple)?;
        }
    }
    Ok(())
}

/// Each branch fills its own columns, and leaves those of the others null.
fn tuple<'a>(element: &Element, branches: &'a [Select]) -> Result<(&'a Select, Tuple), String> {
    let mut cells = &element.children[..];
    let width: usize = branches.iter().map(|branch| branch.columns.len()).sum();
    if element.name != "tuple" || cells.len() != width {
        let (name, text) = (&element.name, element.text.trim());
        return Err(format!("expected a tuple of {width} values, found <{name}> {text:?}"));
    }
    for branch in branches {
        let (own, rest) = cells.split_at(branch.columns.len());
        if own.iter().any(|cell| cell.name != "null") {
            let values = own.iter().map(value).collect::<Result<_, _>>()?;
            return Ok((branch, Tuple { values, ..Tuple::default() }));
        }
        cells = rest;
    }
    Err("a tuple holds only nulls".to_owned())
}

fn value(cell: &Element) -> Result<String, String> {
    match &*cell.name {
        "uri" => xml::iri(&cell.text),
        "bNode" => xml::blank_node(&cell.text),
        "literal" => cell.literal(&cell.text),
        other => Err(format!("expected a value, found <{other}>")),
    }
}
