//! RSSDB's result file: a `Seq` with a `Bag` of tuples for each branch. It names no variable.
//!
//! A tuple of several items is a `Seq`, a sub-select's result is a `Bag`, and each member of
//! either is an `li`.

use std::io::Read;

use qel_backend::Result;
use qel_backend::model::oxrdf::Literal;
use qel_backend::model::oxrdf::vocab::xsd;

use super::Visit;
use super::xml::{self, Document, Element};
use crate::plan::{Select, Tuple};

pub(super) fn read(
    document: &mut Document<impl Read>,
    branches: &[Select],
    visit: &mut Visit<'_>,
) -> Result<()> {
    if document.expect(&["RDF", "Seq"])?.name == "RDF" {
        document.expect(&["Seq"])?;
    }
    for branch in branches {
        document.expect(&["li"])?;
        document.expect(&["Bag"])?;
        while let Some(member) = document.child()? {
            visit(branch, &tuple(&member, branch).map_err(|cause| document.error(cause))?)?;
        }
        document.leave()?;
    }
    Ok(())
}

fn tuple(member: &Element, select: &Select) -> Result<Tuple, String> {
    let items = members(member, "Seq").unwrap_or(std::slice::from_ref(member));
    let width = select.columns.len() + select.optionals.len();
    if items.len() != width {
        return Err(format!("a tuple has {} items, but the query selects {width}", items.len()));
    }
    let (values, optionals) = items.split_at(select.columns.len());
    let optionals = optionals.iter().zip(&select.optionals);
    Ok(Tuple {
        values: values.iter().map(value).collect::<Result<_, _>>()?,
        optionals: optionals.map(|(item, it)| optional(item, it)).collect::<Result<_, _>>()?,
    })
}

/// The tuples of each of a starred literal's branches.
fn optional(item: &Element, branches: &[Select]) -> Result<Vec<Vec<Tuple>>, String> {
    let bags = members(item, "Seq").unwrap_or(std::slice::from_ref(item));
    if bags.len() != branches.len() {
        return Err(format!("expected {} sub-results, found {}", branches.len(), bags.len()));
    }
    let tuples = |(bag, branch)| {
        let members = members(bag, "Bag").ok_or("a sub-select's result is not a Bag")?;
        members.iter().map(|member| tuple(member, branch)).collect()
    };
    bags.iter().zip(branches).map(tuples).collect()
}

/// The members of the container that `item` holds, if that is a `kind`.
fn members<'a>(item: &'a Element, kind: &str) -> Option<&'a [Element]> {
    match &item.children[..] {
        [container] if container.name == kind => Some(&container.children),
        _ => None,
    }
}

fn value(item: &Element) -> Result<String, String> {
    if item.name != "li" || !item.children.is_empty() {
        return Err(format!("expected a value, found a <{}> that is none", item.name));
    }
    if let Some(iri) = item.attribute("resource") {
        return xml::iri(iri);
    }
    if let Some(label) = item.attribute("nodeID") {
        return xml::blank_node(label);
    }
    let datatype = match item.attribute("type") {
        _ if item.attribute("datatype").is_some() => return item.literal(&item.text),
        None | Some("string") => return item.literal(&item.text),
        Some("integer") => xsd::INTEGER,
        Some("real" | "float") => xsd::DOUBLE,
        Some("boolean") => xsd::BOOLEAN,
        Some("date") if item.text.contains('T') => xsd::DATE_TIME,
        Some("date") => xsd::DATE,
        Some(other) => return Err(format!("a value has the unknown type {other:?}")),
    };
    Ok(xml::encoded(Literal::new_typed_literal(&item.text, datatype)))
}
