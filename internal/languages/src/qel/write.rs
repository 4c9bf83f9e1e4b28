//! Prints a query as text.

use std::collections::HashSet;

use qel_model::oxrdf::{LiteralRef, NamedNode, Term};
use qel_model::{
    AggregateFunction, Arg, Atom, Builtin, BuiltinCall, Column, Expression, ExtendedAggregate,
    Function, Goal, Literal, Operand, OrderKey, Output, Predicate, Prefixes, Query, Rule, Variable,
    vocab,
};

use super::body::{COMPARISONS, PRECEDENCE};
use crate::renames::Renames;
use crate::{portable, words};
use qel_formats::constants::Constants;

/// A longer clause gets one line for each literal.
const LINE_WIDTH: usize = 100;

pub(super) fn query(query: &Query) -> String {
    let mut printer = Printer::new(query);
    let rules: String = query.rules.iter().map(|rule| printer.rule(rule)).collect();
    let goal = printer.goal(&query.goal, portable::keeps_duplicates(query));
    let sections = [printer.constants.declarations(Prefixes::default().iter()), rules, goal];
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n")
}

/// Some arguments of a head and literals of a body, on their own.
pub(super) fn part(outputs: &[Output], literals: &[Literal], prefixes: &Prefixes) -> String {
    let rule = Rule::new(Predicate::named("part"), outputs.to_vec(), literals.to_vec());
    let mut query = Query::new(vec![rule], Goal::new(Vec::new(), Vec::new()));
    query.prefixes = prefixes.clone();
    let mut printer = Printer::new(&query);
    let outputs: Vec<_> = outputs.iter().map(|output| printer.output(output)).collect();
    commas(outputs.into_iter().chain(literals.iter().map(|literal| printer.literal(literal))))
}

struct Printer<'a> {
    constants: Constants,
    variables: Renames<'a>,
    predicates: Renames<'a>,
    extended: HashSet<&'a NamedNode>,
}

impl<'a> Printer<'a> {
    fn new(query: &'a Query) -> Self {
        let columns = query.goal.columns.iter().map(|column| &*column.name);
        let variables = portable::variables(query).map(Variable::name).chain(columns);
        let predicates = portable::predicates(query).filter_map(|predicate| match predicate {
            Predicate::Name(name) => Some(&**name),
            _ => None,
        });
        let hides_triples = query
            .rules
            .iter()
            .any(|rule| rule.head.len() == 3 && rule.predicate == Predicate::named("s"));
        Self {
            constants: Constants::new(query.prefixes.clone()),
            variables: Renames::new(variables, &[], 'V'),
            predicates: Renames::new(predicates, if hides_triples { &["s"] } else { &[] }, 'p'),
            extended: portable::extended_properties(query),
        }
    }

    fn rule(&mut self, rule: &Rule) -> String {
        let mut args: Vec<_> = rule.head.iter().map(|output| self.output(output)).collect();
        for (column, function) in &rule.extended_aggregates {
            if let Some(variable) = rule.head.get(*column).and_then(Output::variable) {
                args[*column] = self.extended_aggregate(function, variable);
            }
        }
        let head = format!("{}({})", self.predicate(&rule.predicate), args.join(", "));
        let modifiers = rule.slice.iter().flat_map(|slice| {
            let parts = commas(slice.partition.iter().filter_map(|&it| args.get(it).cloned()));
            let each = (!parts.is_empty()).then(|| format!("for each {parts}"));
            each.into_iter().chain(modifiers(&args, &slice.order, slice.limit, slice.offset))
        });
        self.clause(head, &rule.body, &modifiers.collect::<Vec<_>>().join(" "))
    }

    fn extended_aggregate(&mut self, function: &ExtendedAggregate, variable: &Variable) -> String {
        let variable = self.variable(variable);
        match function {
            ExtendedAggregate::GroupConcat { separator, distinct } => {
                let separator =
                    self.constants.term(LiteralRef::new_simple_literal(separator).into());
                format!(
                    "group_concat({}{variable}, {separator})",
                    if *distinct { "distinct " } else { "" }
                )
            }
            ExtendedAggregate::AvgDistinct => format!("avg(distinct {variable})"),
            _ => format!("sum(distinct {variable})"),
        }
    }

    fn goal(&mut self, goal: &Goal, keeps_duplicates: bool) -> String {
        let head = format!("?({})", commas(goal.columns.iter().map(|column| self.column(column))));
        let names: Vec<_> =
            goal.columns.iter().map(|it| self.variables.get(&it.name).to_owned()).collect();
        let duplicates = keeps_duplicates.then(|| "keep duplicates".to_owned());
        let all =
            duplicates.into_iter().chain(modifiers(&names, &goal.order, goal.limit, goal.offset));
        self.clause(head, &goal.body, &all.collect::<Vec<_>>().join(" "))
    }

    fn clause(&mut self, head: String, body: &[Literal], modifiers: &str) -> String {
        let literals: Vec<_> = body.iter().map(|literal| self.literal(literal)).collect();
        let length: usize = literals.iter().map(|literal| literal.len() + 2).sum();
        let fits = head.len() + length + modifiers.len() + 4 <= LINE_WIDTH;
        let space = if fits { " " } else { "\n    " };
        let mut text = head;
        if !literals.is_empty() {
            text.extend([" :-", space, &literals.join(&format!(",{space}"))]);
        }
        if !modifiers.is_empty() {
            text.extend([space, modifiers]);
        }
        text + " .\n"
    }

    fn column(&mut self, column: &Column) -> String {
        let value = self.output(&column.value);
        let name = self.variables.get(&column.name);
        if value == name { value } else { format!("{value} as {name}") }
    }

    fn output(&mut self, output: &Output) -> String {
        match output {
            Output::Arg(arg) => self.arg(arg),
            Output::Aggregate(aggregate) => {
                let is_distinct = aggregate.function == AggregateFunction::CountDistinct;
                let distinct = if is_distinct { "distinct " } else { "" };
                let name = words::aggregate_name(aggregate.function);
                format!("{name}({distinct}{})", self.variable(&aggregate.variable))
            }
            Output::Null => "null".to_owned(),
        }
    }

    fn literal(&mut self, literal: &Literal) -> String {
        match literal {
            Literal::Atom(atom) => self.atom(atom, ""),
            Literal::Optional(atom) => self.atom(atom, "*"),
            Literal::Builtin(call) => self.builtin(call),
            Literal::Not(body) => match body.as_slice() {
                [Literal::Builtin(call)] if call.builtin == Builtin::Equals => {
                    self.infix(call, "!=")
                }
                [only] if !matches!(only, Literal::Optional(_)) => {
                    format!("not {}", self.literal(only))
                }
                _ => format!("not ({})", commas(body.iter().map(|inner| self.literal(inner)))),
            },
            Literal::Table(table) => {
                format!("rows({})", commas(table.variables.iter().map(|it| self.variable(it))))
            }
            Literal::Condition(condition) => {
                format!("filter({})", self.expression(condition, false))
            }
            Literal::Assign(variable, value) => {
                format!("{} := {}", self.variable(variable), self.expression(value, false))
            }
        }
    }

    fn atom(&mut self, atom: &Atom, star: &str) -> String {
        if let (Predicate::Triple, [subject, Arg::Term(Term::NamedNode(property)), object]) =
            (&atom.predicate, atom.args.as_slice())
            && !self.extended.contains(property)
            && !property.as_str().starts_with(vocab::QEL)
        {
            let property = self.constants.iri(property.as_str());
            return format!("{property}{star}({}, {})", self.arg(subject), self.arg(object));
        }
        let args = commas(atom.args.iter().map(|arg| self.arg(arg)));
        format!("{}{star}({args})", self.predicate(&atom.predicate))
    }

    fn predicate(&mut self, predicate: &Predicate) -> String {
        match words::predicate_iri(predicate) {
            Some(iri) => self.constants.iri(&iri),
            None => self.predicates.get(&predicate.to_string()).to_owned(),
        }
    }

    fn builtin(&mut self, call: &BuiltinCall) -> String {
        if let Some((symbol, _)) = COMPARISONS.iter().find(|(_, builtin)| *builtin == call.builtin)
        {
            return self.infix(call, symbol);
        }
        let name = self.constants.iri(&format!("{}{}", vocab::QEL, call.builtin.name()));
        format!("{name}({}, {})", self.operand(&call.left, 0), self.operand(&call.right, 0))
    }

    fn infix(&mut self, call: &BuiltinCall, symbol: &str) -> String {
        format!("{} {symbol} {}", self.operand(&call.left, 0), self.operand(&call.right, 0))
    }

    /// Brackets `operand` if its operator binds more loosely than those of `least_level`.
    fn operand(&mut self, operand: &Operand, least_level: usize) -> String {
        match operand {
            Operand::Arg(arg) => self.arg(arg),
            Operand::Arithmetic(operator, left, right) => {
                let level = PRECEDENCE.iter().take_while(|it| !it.contains(operator)).count();
                let (left, right) = (self.operand(left, level), self.operand(right, level + 1));
                let text = format!("{left} {} {right}", operator.symbol());
                if level < least_level { format!("({text})") } else { text }
            }
        }
    }

    fn expression(&mut self, expression: &Expression, is_operand: bool) -> String {
        let (function, args) = match expression {
            Expression::Variable(variable) => return self.variable(variable),
            Expression::Term(term) => return self.constants.term(term.as_ref()),
            Expression::Call(Function::Iri(iri), args) => (self.constants.iri(iri.as_str()), args),
            Expression::Call(Function::Keyword(keyword), args) => (keyword.to_string(), args),
        };
        let is_operator = function.chars().all(|c| c.is_ascii_punctuation());
        let args: Vec<_> = args.iter().map(|arg| self.expression(arg, is_operator)).collect();
        match args.as_slice() {
            [only] if is_operator => format!("{function}{only}"),
            _ if is_operator && is_operand => format!("({})", args.join(&format!(" {function} "))),
            _ if is_operator => args.join(&format!(" {function} ")),
            _ => format!("{function}({})", args.join(", ")),
        }
    }

    fn arg(&mut self, arg: &Arg) -> String {
        match arg {
            Arg::Variable(variable) => self.variable(variable),
            Arg::Term(term) => self.constants.term(term.as_ref()),
            Arg::Any => "_".to_owned(),
        }
    }

    fn variable(&self, variable: &Variable) -> String {
        self.variables.get(variable.name()).to_owned()
    }
}

/// `order by`, `limit` and `offset`, for a head whose arguments have these `names`.
fn modifiers(
    names: &[String],
    order: &[OrderKey],
    limit: Option<u64>,
    offset: u64,
) -> impl Iterator<Item = String> + use<> {
    let keys = commas(order.iter().map(|key| {
        let name = names.get(key.column).map_or("_", String::as_str);
        if key.descending { format!("desc({name})") } else { name.to_owned() }
    }));
    let order = (!keys.is_empty()).then(|| format!("order by {keys}"));
    let (limit, offset) =
        (limit.map(|it| format!("limit {it}")), (offset > 0).then(|| format!("offset {offset}")));
    [order, limit, offset].into_iter().flatten()
}

fn commas(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}
