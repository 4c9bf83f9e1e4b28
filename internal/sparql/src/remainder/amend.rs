//! Rewrites after which `spareval` gives the answer of the standard, where it otherwise would not.

use qel_model::oxrdf::{NamedNode, NamedOrBlankNode, Variable};
use qel_model::{Expression as Model, Function};
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, Function as Builtin, GraphPattern,
};
use spargebra::term::NamedNodePattern;

use super::meter::Meter;
use super::weight;

/// Holds a value that is different for each solution. No query can spell this name.
const SOLUTION: &str = "solution-id";

/// Amends `pattern` for a dataset with the named `graphs`.
pub(super) fn amend(pattern: &mut GraphPattern, graphs: &[NamedOrBlankNode], meter: &Meter) {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } | Service { .. } => {}
        Join { left, right }
        | LeftJoin { left, right, .. }
        | Lateral { left, right }
        | Union { left, right }
        | Minus { left, right } => {
            amend(left, graphs, meter);
            amend(right, graphs, meter);
        }
        Filter { inner, .. }
        | OrderBy { inner, .. }
        | Project { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. } => amend(inner, graphs, meter),
        Group { inner, aggregates, .. } => {
            amend(inner, graphs, meter);
            aggregates.iter_mut().for_each(|(_, aggregate)| concatenate_strings(aggregate));
        }
        Extend { inner, expression, .. } => {
            amend(inner, graphs, meter);
            if let Some(amended) = with_own_blank_nodes(expression) {
                *expression = amended;
                identify_solutions(inner);
            }
        }
        Graph { name, inner } => {
            amend(inner, graphs, meter);
            let names = graphs.iter().map(|graph| {
                if let NamedOrBlankNode::NamedNode(name) = graph { Some(name) } else { None }
            });
            if let (NamedNodePattern::Variable(variable), false, Some(names)) =
                (name, matches!(**inner, Bgp { .. }), names.collect::<Option<Vec<_>>>())
            {
                // Counted before they are made: inside one another, these copies multiply.
                meter.take(weight::of(inner).saturating_mul(names.len()));
                *pattern = in_each_graph(variable, inner, &names);
            }
        }
    }
}

/// `GROUP_CONCAT` joins the text of any terms into a plain string. `spareval` takes only strings, and keeps their tag.
fn concatenate_strings(aggregate: &mut AggregateExpression) {
    if let AggregateExpression::FunctionCall {
        name: AggregateFunction::GroupConcat { .. },
        expr,
        ..
    } = aggregate
    {
        *expr = Expression::FunctionCall(Builtin::Str, vec![expr.clone()]);
    }
}

/// `BNODE(text)` makes another node for each solution. `spareval` makes one for all.
fn with_own_blank_nodes(expression: &Expression) -> Option<Expression> {
    fn salt(expression: &mut Model) -> bool {
        let Model::Call(function, args) = expression else { return false };
        let inside = args.iter_mut().map(salt).filter(|salted| *salted).count() > 0;
        let [text] = &mut args[..] else { return inside };
        let is_call = matches!(function, Function::Keyword(keyword) if &**keyword == "BNODE");
        if is_call {
            *text = Model::keyword(
                "MD5",
                [Model::keyword(
                    "CONCAT",
                    [Model::Variable(qel_model::Variable::new(SOLUTION)), text.clone()],
                )],
            );
        }
        inside || is_call
    }
    let mut expression = Model::from_sparql(expression)?;
    salt(&mut expression).then(|| {
        expression.to_sparql(&mut |variable| Variable::new_unchecked(variable.name())).ok()
    })?
}

/// Binds [`SOLUTION`] below a run of assignments, unless one of them has.
fn identify_solutions(mut pattern: &mut GraphPattern) {
    while let GraphPattern::Extend { inner, variable, .. } = pattern {
        if variable.as_str() == SOLUTION {
            return;
        }
        pattern = inner;
    }
    let inner = Box::new(std::mem::take(pattern));
    *pattern = GraphPattern::Extend {
        inner,
        variable: Variable::new_unchecked(SOLUTION),
        expression: Expression::FunctionCall(Builtin::StrUuid, Vec::new()),
    };
}

/// The pattern of `GRAPH ?g` is solved in each graph, and only then joined with `?g`. `spareval` lets it see `?g`.
fn in_each_graph(variable: &Variable, inner: &GraphPattern, names: &[&NamedNode]) -> GraphPattern {
    let named = GraphPattern::Values {
        variables: vec![variable.clone()],
        bindings: names.iter().take(1).map(|&name| vec![Some(name.clone().into())]).collect(),
    };
    match names {
        [] => named,
        [name] => GraphPattern::Join {
            left: Box::new(GraphPattern::Graph {
                name: (*name).clone().into(),
                inner: Box::new(inner.clone()),
            }),
            right: Box::new(named),
        },
        _ => {
            let [left, right] = <[_; 2]>::from(names.split_at(names.len() / 2))
                .map(|half| Box::new(in_each_graph(variable, inner, half)));
            GraphPattern::Union { left, right }
        }
    }
}
