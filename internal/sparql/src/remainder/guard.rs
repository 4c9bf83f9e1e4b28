//! Rewrites after which the meter also sees what `spareval` holds apart from its terms: the strings
//! that functions and aggregates build, and rows that bind nothing.

use std::mem::{replace, take};
use std::sync::{Arc, Mutex, PoisonError};

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{Literal, NamedNode, Term, Variable};
use qel_model::{Function as Keyword, Limit, Limits};
use spareval::QueryEvaluator;
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, Function, GraphPattern, OrderExpression,
};
use spargebra::term::TermPattern;

use super::meter::Meter;
use super::terms::{TERM_BYTES, text_bytes};

/// A value of this size is taken to be paid for by its group's key.
const SHORT_VALUE: usize = 256;

/// Makes `pattern` report to `meter`, through functions that it adds to `evaluator`.
pub(super) fn guard(
    pattern: &mut GraphPattern,
    evaluator: QueryEvaluator,
    meter: &Arc<Meter>,
    limits: Limits,
) -> QueryEvaluator {
    let mut guard = Guard { evaluator, meter, limits, names: 0 };
    guard.pattern(pattern);
    guard.evaluator
}

struct Guard<'a> {
    evaluator: QueryEvaluator,
    meter: &'a Arc<Meter>,
    limits: Limits,
    /// The functions and variables added so far.
    names: usize,
}

/// The sizes that the arguments of one call had at their last evaluation.
#[derive(Default)]
struct Site {
    sizes: [usize; 3],
    peak: usize,
}

impl Guard<'_> {
    /// Guards `pattern`, and says whether each of its solutions binds something.
    fn pattern(&mut self, pattern: &mut GraphPattern) -> bool {
        use GraphPattern::*;
        let is_free =
            |end: &TermPattern| matches!(end, TermPattern::Variable(_) | TermPattern::BlankNode(_));
        match pattern {
            Bgp { patterns } => {
                patterns.iter().any(|it| is_free(&it.subject) || is_free(&it.object))
            }
            Path { subject, object, .. } => is_free(subject) || is_free(object),
            Values { bindings, .. } => bindings.iter().all(|row| row.iter().any(Option::is_some)),
            Service { .. } => false,
            Join { left, right } | Lateral { left, right } => {
                self.factor(left) | self.factor(right)
            }
            LeftJoin { left, right, expression } => {
                expression.iter_mut().for_each(|condition| self.expression(condition));
                self.factor(right);
                self.factor(left)
            }
            Minus { left, right } => {
                self.pattern(right);
                self.pattern(left)
            }
            Union { left, right } => self.pattern(left) & self.pattern(right),
            Filter { inner, expr: expression } | Extend { inner, expression, .. } => {
                self.expression(expression);
                self.pattern(inner)
            }
            OrderBy { inner, expression: keys } => {
                for OrderExpression::Asc(key) | OrderExpression::Desc(key) in keys {
                    self.expression(key);
                }
                self.pattern(inner)
            }
            Graph { inner, .. } | Distinct { inner } | Reduced { inner } | Slice { inner, .. } => {
                self.pattern(inner)
            }
            Project { inner, .. } => {
                self.pattern(inner);
                false
            }
            Group { inner, aggregates, .. } => {
                let tells_rows_apart = AggregateExpression::CountSolutions { distinct: true };
                if aggregates.iter().any(|(_, aggregate)| *aggregate == tells_rows_apart) {
                    hide_later_variables(inner);
                }
                aggregates.iter_mut().for_each(|(_, aggregate)| self.aggregate(aggregate));
                self.pattern(inner);
                false
            }
        }
    }

    /// Guards one side of a join. If it can have many rows without a term, each row is given one.
    fn factor(&mut self, pattern: &mut GraphPattern) -> bool {
        let binds = self.pattern(pattern);
        if binds || matches!(pattern, GraphPattern::Bgp { .. }) {
            return binds;
        }
        *pattern = GraphPattern::Extend {
            inner: take(pattern).into(),
            variable: Variable::new_unchecked(self.name()),
            expression: Literal::from(true).into(),
        };
        true
    }

    /// Counts all that `aggregate` may keep, because it cannot be seen to let go of it.
    fn aggregate(&mut self, aggregate: &mut AggregateExpression) {
        let AggregateExpression::FunctionCall { name, expr, distinct } = aggregate else { return };
        self.expression(expr);
        let each = if *distinct { TERM_BYTES } else { 0 };
        let (added, free) = match name {
            AggregateFunction::GroupConcat { separator } => {
                (each + separator.as_ref().map_or(1, String::len), 0)
            }
            // This one keeps the terms themselves.
            AggregateFunction::Count if matches!(expr, Expression::Variable(_)) => return,
            _ if *distinct => (each, 0),
            _ => (0, SHORT_VALUE),
        };
        let meter = Arc::clone(self.meter);
        // A string that grows by doubling can take twice its length.
        self.observe(expr, move |bytes| meter.take(2 * (added + bytes.saturating_sub(free))));
    }

    fn expression(&mut self, expression: &mut Expression) {
        use Expression::*;
        match expression {
            NamedNode(_) | Literal(_) | Variable(_) | Bound(_) => {}
            Exists(pattern) => _ = self.pattern(pattern),
            UnaryPlus(a) | UnaryMinus(a) | Not(a) => self.expression(a),
            Or(a, b)
            | And(a, b)
            | Equal(a, b)
            | SameTerm(a, b)
            | Greater(a, b)
            | GreaterOrEqual(a, b)
            | Less(a, b)
            | LessOrEqual(a, b)
            | Add(a, b)
            | Subtract(a, b)
            | Multiply(a, b)
            | Divide(a, b) => [a, b].into_iter().for_each(|it| self.expression(it)),
            If(a, b, c) => [a, b, c].into_iter().for_each(|it| self.expression(it)),
            In(needle, list) => {
                list.iter_mut().chain([&mut **needle]).for_each(|it| self.expression(it));
            }
            Coalesce(list) => list.iter_mut().for_each(|it| self.expression(it)),
            FunctionCall(function, args) => {
                args.iter_mut().for_each(|it| self.expression(it));
                self.call(function, args);
            }
        }
    }

    fn call(&mut self, function: &Function, args: &mut [Expression]) {
        if let (Function::Regex | Function::Replace, [_, pattern, ..]) = (function, &mut *args)
            && !matches!(pattern, Expression::Literal(_))
        {
            let (meter, limits) = (Arc::clone(self.meter), self.limits);
            self.observe(pattern, move |bytes| {
                limits.check(Limit::RegexSize, bytes).unwrap_or_else(|past| meter.fail(past));
                meter.stop_if_failed();
            });
        }
        let site = Arc::default();
        match (function, args) {
            (Function::Concat, parts) => {
                for (position, part) in parts.iter_mut().enumerate() {
                    self.argument(part, "CONCAT", &site, move |sizes, bytes| {
                        sizes[0] = if position == 0 { bytes } else { sizes[0] + bytes };
                    });
                }
            }
            (Function::Replace, [text, _, replacement, ..]) => {
                self.argument(text, "REPLACE", &site, |sizes, bytes| *sizes = [bytes, 0, 0]);
                self.argument(replacement, "REPLACE", &site, |sizes, bytes| sizes[2] = bytes);
            }
            _ => {}
        }
    }

    /// Has `note` enter the size of each value of `argument`, and counts what its call may then make.
    fn argument(
        &mut self,
        argument: &mut Expression,
        keyword: &str,
        site: &Arc<Mutex<Site>>,
        note: impl Fn(&mut [usize; 3], usize) + Send + Sync + 'static,
    ) {
        let (meter, site) = (Arc::clone(self.meter), Arc::clone(site));
        let function = Keyword::Keyword(keyword.into());
        self.observe(argument, move |bytes| {
            let Site { sizes, peak } = &mut *site.lock().unwrap_or_else(PoisonError::into_inner);
            note(sizes, bytes);
            meter.reach(peak, function.bytes_held(sizes));
        });
    }

    /// Passes each value of `expression` through a function that tells `see` its length.
    fn observe(
        &mut self,
        expression: &mut Expression,
        see: impl Fn(usize) + Send + Sync + 'static,
    ) {
        let name = NamedNode::new_unchecked(self.name());
        let pass = move |args: &[Term]| {
            let value = args.first()?;
            see(match value {
                Term::Literal(literal) if literal.datatype() == xsd::STRING => {
                    literal.value().len()
                }
                other => text_bytes(other.as_ref()),
            });
            Some(value.clone())
        };
        self.evaluator = take(&mut self.evaluator).with_custom_function(name.clone(), pass);
        let inner = replace(expression, Expression::Coalesce(Vec::new()));
        *expression = Expression::FunctionCall(Function::Custom(name), vec![inner]);
    }

    /// A name that no query can spell, as a variable or as an IRI.
    fn name(&mut self) -> String {
        self.names += 1;
        format!("guard {}", self.names)
    }
}

/// Lets only the variables that `pattern` has now come out of it.
fn hide_later_variables(pattern: &mut GraphPattern) {
    *pattern = GraphPattern::Project {
        variables: super::variables_of(pattern),
        inner: take(pattern).into(),
    };
}
