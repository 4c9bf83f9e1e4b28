//! Prints a query in the `qel:` vocabulary.

use std::collections::{BTreeSet, HashSet};

use qel_model::oxrdf::{LiteralRef, NamedNode, NamedNodeRef, Term, TermRef};
use qel_model::{
    Arg, Atom, Column, Goal, Literal, Operand, Output, Predicate, Prefixes, Query, Rule, Variable,
    vocab,
};

use super::literals::{AGGREGATES, OPERATORS};
use crate::{portable, words};
use qel_formats::markup::{self, Forbidden, Result};

pub(super) fn query(query: &Query) -> std::result::Result<String, Forbidden> {
    let mut printer = Printer {
        out: String::new(),
        depth: 1,
        predicates: portable::predicates(query).collect(),
        extended: portable::extended_properties(query),
    };
    let predeclared = Prefixes::default();
    let own = query.prefixes.iter().filter(|&(prefix, namespace)| {
        predeclared.get(prefix).is_none() && markup::is_declarable(prefix, namespace)
    });
    let namespaces: Vec<_> = [("qel", vocab::QEL)].into_iter().chain(own).collect();
    markup::open_edutella(&namespaces, &mut printer.out)?;
    for variable in portable::variables(query).collect::<BTreeSet<_>>() {
        markup::variable(
            "qel:Variable",
            &printer.variable_iri(variable),
            variable.name(),
            &mut printer.out,
        )?;
    }
    printer.element(&format!("qel:Query rdf:about=\"{}\"", markup::QUERY), |printer| {
        printer.goal(&query.goal)?;
        query.rules.iter().try_for_each(|rule| printer.rule(rule))
    })?;
    Ok(printer.out + "</rdf:RDF>\n")
}

/// Each method writes one property of the open node, or several.
struct Printer<'a> {
    out: String,
    depth: usize,
    predicates: HashSet<&'a Predicate>,
    extended: HashSet<&'a NamedNode>,
}

impl Printer<'_> {
    fn goal(&mut self, goal: &Goal) -> Result {
        self.list("qel:resultVariables", &goal.columns, Self::column)?;
        self.body(&goal.body)?;
        if !goal.order.is_empty() {
            self.list("qel:orderBy", &goal.order, |printer, member, key| {
                printer.node(member, "qel:OrderKey", |printer| {
                    printer.text(
                        "qel:column",
                        goal.columns.get(key.column).map_or("", |it| &it.name),
                    )?;
                    printer.flag("qel:descending", key.descending)
                })
            })?;
        }
        let counts =
            [("qel:limit", goal.limit), ("qel:offset", Some(goal.offset).filter(|&it| it > 0))];
        for (property, count) in counts {
            count.map_or(Ok(()), |count| self.text(property, &count.to_string()))?;
        }
        Ok(())
    }

    fn column(&mut self, property: &str, column: &Column) -> Result {
        match &column.value {
            Output::Arg(arg @ Arg::Variable(variable)) if variable.name() == column.name => {
                self.arg(property, arg)
            }
            value => self.node(property, "qel:Column", |printer| {
                printer.text("rdfs:label", &column.name)?;
                printer.output("rdf:value", value)
            }),
        }
    }

    fn rule(&mut self, rule: &Rule) -> Result {
        self.node("qel:rule", "qel:Rule", |printer| {
            printer.node("qel:head", "qel:QueryLiteral", |printer| {
                printer.iri("qel:predicate", &predicate_iri(&rule.predicate))?;
                printer.list("qel:arguments", &rule.head, Self::output)
            })?;
            printer.body(&rule.body)
        })
    }

    fn body(&mut self, body: &[Literal]) -> Result {
        body.iter().try_for_each(|literal| self.literal(literal, false))
    }

    fn literal(&mut self, literal: &Literal, is_negated: bool) -> Result {
        match literal {
            Literal::Atom(atom) => self.atom("qel:literal", atom, is_negated),
            Literal::Optional(atom) => self.atom("qel:outerJoinLiteral", atom, false),
            Literal::Builtin(call) => self.node("qel:literal", "qel:QueryLiteral", |printer| {
                printer.flag("qel:negated", is_negated)?;
                printer.word("qel:predicate", call.builtin.name())?;
                printer.list("qel:arguments", [&call.left, &call.right], Self::operand)
            }),
            Literal::Not(body) => match body.as_slice() {
                [only @ (Literal::Atom(_) | Literal::Builtin(_))] => self.literal(only, true),
                _ => self.node("qel:literal", "qel:Conjunction", |printer| {
                    printer.flag("qel:negated", true)?;
                    printer.body(body)
                }),
            },
            Literal::Table(_) | Literal::Condition(_) | Literal::Assign(..) => {
                unreachable!("only portable queries are printed")
            }
        }
    }

    /// Writes a call of a data property as a `qel:StatementLiteral`, the only form that Edutella matches.
    fn atom(&mut self, property: &str, atom: &Atom, is_negated: bool) -> Result {
        let triple = match (&atom.predicate, atom.args.as_slice()) {
            (Predicate::Triple, [subject, verb, object]) => Some((subject, verb.clone(), object)),
            (Predicate::Iri(verb), [subject, object]) if !self.extended.contains(verb) => {
                Some((subject, verb.clone().into(), object))
            }
            _ => None,
        };
        // A statement with such a property would be read as a built-in.
        let is_reserved = |verb: &Arg| matches!(verb, Arg::Term(Term::NamedNode(iri)) if iri.as_str().starts_with(vocab::QEL));
        let triple = triple.filter(|(_, verb, _)| !is_reserved(verb));
        let class = if triple.is_some() { "qel:StatementLiteral" } else { "qel:QueryLiteral" };
        self.node(property, class, |printer| {
            printer.flag("qel:negated", is_negated)?;
            let Some((subject, verb, object)) = triple else {
                printer.iri("qel:predicate", &predicate_iri(&atom.predicate))?;
                return printer.list("qel:arguments", &atom.args, Self::arg);
            };
            printer.arg("rdf:subject", subject)?;
            printer.arg("rdf:predicate", &verb)?;
            printer.arg("rdf:object", object)
        })
    }

    fn output(&mut self, property: &str, output: &Output) -> Result {
        match output {
            Output::Arg(arg) => self.arg(property, arg),
            Output::Aggregate(aggregate) => self.node(property, "qel:Expression", |printer| {
                printer.word("qel:function", name_in(&AGGREGATES, aggregate.function))?;
                printer.list("qel:arguments", &[aggregate.variable.clone().into()], Self::arg)
            }),
            Output::Null => unreachable!("only portable queries are printed"),
        }
    }

    fn operand(&mut self, property: &str, operand: &Operand) -> Result {
        match operand {
            Operand::Arg(arg) => self.arg(property, arg),
            Operand::Arithmetic(operator, left, right) => {
                self.node(property, "qel:Expression", |printer| {
                    printer.word("qel:function", name_in(&OPERATORS, *operator))?;
                    printer.list("qel:arguments", [&**left, &**right], Self::operand)
                })
            }
        }
    }

    fn arg(&mut self, property: &str, arg: &Arg) -> Result {
        match arg {
            Arg::Variable(variable) => self.iri(property, &self.variable_iri(variable)),
            Arg::Term(term) => self.value(property, term.as_ref()),
            Arg::Any => {
                self.node(property, "qel:Variable", |printer| printer.flag("qel:anonymous", true))
            }
        }
    }

    /// A variable and a rule may share a name, but not an IRI.
    fn variable_iri(&self, variable: &Variable) -> String {
        let is_taken = self.predicates.contains(&Predicate::named(variable.name()));
        markup::fragment(variable.name()) + if is_taken { "-variable" } else { "" }
    }

    fn list<'b, T: 'b>(
        &mut self,
        property: &str,
        items: impl IntoIterator<Item = &'b T>,
        write: impl Fn(&mut Self, &str, &T) -> Result,
    ) -> Result {
        self.node(property, "rdf:Seq", |printer| {
            items.into_iter().try_for_each(|item| write(printer, "rdf:li", item))
        })
    }

    fn node(
        &mut self,
        property: &str,
        class: &str,
        content: impl FnOnce(&mut Self) -> Result,
    ) -> Result {
        self.element(property, |printer| printer.element(class, content))
    }

    /// `start` is the element's name, and may go on with attributes.
    fn element(&mut self, start: &str, content: impl FnOnce(&mut Self) -> Result) -> Result {
        let indent = "  ".repeat(self.depth);
        self.out.extend([&indent, "<", start, ">\n"]);
        self.depth += 1;
        content(self)?;
        self.depth -= 1;
        self.out.extend([&indent, "</", start.split(' ').next().unwrap_or(start), ">\n"]);
        Ok(())
    }

    fn flag(&mut self, property: &str, is_set: bool) -> Result {
        if is_set { self.text(property, "true") } else { Ok(()) }
    }

    fn text(&mut self, property: &str, text: &str) -> Result {
        self.value(property, LiteralRef::new_simple_literal(text).into())
    }

    fn word(&mut self, property: &str, word: &str) -> Result {
        self.iri(property, &format!("{}{word}", vocab::QEL))
    }

    fn iri(&mut self, property: &str, iri: &str) -> Result {
        self.value(property, NamedNodeRef::new_unchecked(iri).into())
    }

    fn value(&mut self, property: &str, value: TermRef<'_>) -> Result {
        self.out.push_str(&"  ".repeat(self.depth));
        markup::property(property, value, &mut self.out)?;
        self.out.push('\n');
        Ok(())
    }
}

fn predicate_iri(predicate: &Predicate) -> String {
    words::predicate_iri(predicate).unwrap_or_else(|| markup::fragment(&predicate.to_string()))
}

fn name_in<T: PartialEq>(table: &[(&'static str, T)], wanted: T) -> &'static str {
    table.iter().find(|(_, value)| *value == wanted).map_or("", |(name, _)| name)
}
