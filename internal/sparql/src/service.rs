//! A `SERVICE` clause: a query of its own, whose rows become a predicate of the query around it.

use std::sync::Arc;

use qel_model::oxrdf::{LiteralRef, NamedNode, NamedNodeRef, Term};
use qel_model::{
    EncodedTerm, Expression, Literal, Output, Predicate, Query, RowBatch, Rule, Table, Variable,
    encode_term, vocab,
};

use crate::Lowered;
use crate::lower::{number, unbound};

/// The datatype of a literal that spells a service's blank node, which a table could not pass on.
const BLANK_NODE: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.edutella.org/qel#blankNode");

/// One `SERVICE` clause.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Service {
    /// The source to ask, or `None` if a variable stands for it.
    pub endpoint: Option<NamedNode>,
    /// Whether a failure counts as one solution that binds nothing.
    pub silent: bool,
    /// The clause as a `SELECT` of its variables, in SPARQL.
    pub text: String,
    /// The same, lowered.
    pub lowered: Lowered,
    /// The predicate by which the query around it calls it: a row's number, then its cells, and
    /// last the endpoint if a variable stands for that.
    pub predicate: Predicate,
}

impl Service {
    /// Gives the predicate its `rows` in `query`. `None` stands for a silent failure.
    pub fn fill_in(&self, query: &mut Query, rows: Option<&[RowBatch]>) {
        let width = self.lowered.output.columns(&self.lowered.query).len()
            + usize::from(self.endpoint.is_none());
        let mut empty = RowBatch::new(width);
        empty.push([]);
        let rows = rows.unwrap_or(std::slice::from_ref(&empty)).iter().flat_map(RowBatch::rows);
        let (mut table, mut is_plain) = (RowBatch::new(width + 1), vec![true; width]);
        let mut buffers = vec![String::new(); width + 1];
        for (index, row) in rows.enumerate() {
            buffers.iter_mut().for_each(String::clear);
            let (first, others) = buffers.split_at_mut(1);
            let cells =
                row.cells().zip(others).zip(&mut is_plain).map(|((cell, buffer), is_plain)| {
                    *is_plain &= cell.is_some_and(|term| !term.is_blank());
                    Some(in_table(cell, buffer))
                });
            table.push([Some(encode_term(&number(index), &mut first[0]))].into_iter().chain(cells));
        }
        let variables: Vec<_> =
            (0..=width).map(|column| Variable::new(format!("Cell{column}"))).collect();
        let mut head: Vec<Output> = variables.iter().cloned().map(Output::from).collect();
        let mut body =
            vec![Literal::Table(Table { variables: variables.clone(), rows: Arc::new(table) })];
        for column in (1..=width).filter(|column| !is_plain[column - 1]) {
            let value = Variable::new(format!("Value{column}"));
            body.push(Literal::Assign(value.clone(), self.restored(&variables[column])));
            head[column] = value.into();
        }
        query.rules.retain(|rule| rule.predicate != self.predicate);
        query.rules.push(Rule::new(self.predicate.clone(), head, body));
    }

    /// The null or the blank node that [`in_table`] spelled as `cell`, or else that cell.
    fn restored(&self, cell: &Variable) -> Expression {
        let cell = || Expression::Variable(cell.clone());
        let constant = |term: Term| Expression::Term(term);
        let is = |value, iri: NamedNodeRef<'_>| {
            Expression::keyword("SAMETERM", [value, constant(iri.into())])
        };
        let datatype =
            Expression::keyword("COALESCE", [Expression::keyword("DATATYPE", [cell()]), cell()]);
        let scope = constant(LiteralRef::new_simple_literal(&self.predicate.to_string()).into());
        let node = Expression::keyword("BNODE", [Expression::keyword("STR", [cell()]), scope]);
        let term = Expression::keyword("IF", [is(datatype, BLANK_NODE), node, cell()]);
        Expression::keyword("IF", [is(cell(), vocab::UNBOUND), unbound(), term])
    }
}

fn in_table<'t>(cell: Option<EncodedTerm<'t>>, buffer: &'t mut String) -> EncodedTerm<'t> {
    match cell {
        None => encode_term(vocab::UNBOUND, buffer),
        Some(node) if node.is_blank() => {
            encode_term(LiteralRef::new_typed_literal(node.as_str(), BLANK_NODE), buffer)
        }
        Some(term) => term,
    }
}
