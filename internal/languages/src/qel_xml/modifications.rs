//! Reads MEL in RDF/XML.

use std::sync::Arc;

use qel_model::{Rule, SourceText};

use super::Result;
use super::graph::{Graph, Node};
use super::literals::BODY;
use super::terms::Reader;
use crate::mel::{Clause, VERBS};

/// Every `qel:Rule` and every `qel:Modification` of the document.
pub(crate) fn parse_mel(source: &Arc<SourceText>) -> Result<(Vec<Rule>, Vec<Clause>)> {
    let graph = Graph::parse(source)?;
    let reader = Reader::new(&graph);
    if let Some(query) = reader.queries.first() {
        return Err(query.error("an update cannot hold a query"));
    }
    let rules = graph.instances(|class| class == "Rule").map(|node| reader.rule(node));
    let clauses = graph.instances(|class| class == "Modification").map(|node| reader.clause(node));
    Ok((rules.collect::<Result<_>>()?, clauses.collect::<Result<_>>()?))
}

impl<'a> Reader<'a> {
    fn clause(&self, node: Node<'a>) -> Result<Clause> {
        node.only(&[&BODY[..], &VERBS].concat())?;
        let mut clause =
            Clause { body: self.body(node, 0)?, span: node.span().clone(), ..Clause::default() };
        for (verb, part) in VERBS.into_iter().zip(&mut clause.parts) {
            *part = node.all(&[verb]).map(|it| self.literal(it, 0)).collect::<Result<_>>()?;
        }
        if clause.parts.iter().all(Vec::is_empty) {
            return Err(node.error("this has no `qel:delete`, `qel:insert` or `qel:update`"));
        }
        Ok(clause)
    }
}
