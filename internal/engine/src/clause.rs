//! A rule or goal with its names resolved: variables and constants are slots, predicates are tables.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Expression, Literal, Output, Predicate, Signature, Variable,
};

use crate::Error;
use crate::builtin::Check;
use crate::expression::Compiled;
use crate::rows::{Id, NULL, Rows};
use crate::run::{RelationId, Runtime};
use crate::store::Table;

/// A place in the row of values that a join fills in. Constants have one too, so keys are all alike.
pub(crate) type Slot = usize;

/// Finds the relation that a call reads, given the number of `not`s around it.
pub(crate) type Resolve<'r> = &'r dyn Fn(&Signature, usize) -> Option<RelationId>;

pub(crate) struct Clause<'a> {
    /// Each slot's constant, or `None` for a variable.
    pub(crate) constants: Vec<Option<Id>>,
    pub(crate) body: Body<'a>,
    pub(crate) outputs: Vec<Slot>,
}

#[derive(Default)]
pub(crate) struct Body<'a> {
    pub(crate) patterns: Vec<Pattern<'a>>,
    pub(crate) tests: Vec<Test<'a>>,
    pub(crate) negations: Vec<Body<'a>>,
    /// What applies afterwards, in written order.
    pub(crate) tail: Vec<Late<'a>>,
}

pub(crate) struct Pattern<'a> {
    pub(crate) source: Source<'a>,
    /// `None` is `_`.
    pub(crate) cells: Vec<Option<Slot>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Stored(&'a Table),
    Derived(RelationId),
}

#[derive(Clone)]
pub(crate) struct Test<'a> {
    pub(crate) inputs: Vec<Slot>,
    pub(crate) kind: TestKind<'a>,
}

#[derive(Clone)]
pub(crate) enum TestKind<'a> {
    Check(Arc<Check<'a>>),
    /// A built-in that computes a value from its one input, and binds or checks this slot with it.
    Compute(Builtin, Option<Slot>),
    Condition(Arc<Compiled<'a>>),
}

pub(crate) enum Late<'a> {
    /// `rules_out_null` differs from `matches` only on a relation with undefined rows.
    Optional {
        matches: Pattern<'a>,
        rules_out_null: Option<Pattern<'a>>,
    },
    Condition(Test<'a>),
    Assign {
        target: Slot,
        inputs: Vec<Slot>,
        value: Arc<Compiled<'a>>,
    },
}

impl<'a> Clause<'a> {
    /// Resolves a checked clause in normal form. An aggregate among `outputs` yields its variable.
    pub(crate) fn new(
        outputs: &[Output],
        body: &[Literal],
        runtime: &mut Runtime<'a>,
        resolve: Resolve<'_>,
    ) -> Result<Self, Error> {
        let mut builder =
            Builder { runtime, resolve, constants: Vec::new(), variables: HashMap::new() };
        let body = builder.body(body, 0)?;
        let outputs = outputs
            .iter()
            .map(|output| match output {
                Output::Arg(arg) => builder.slot(arg),
                Output::Aggregate(aggregate) => builder.variable(&aggregate.variable),
                Output::Null => builder.constant(NULL),
            })
            .collect();
        Ok(Self { constants: builder.constants, body, outputs })
    }
}

impl Body<'_> {
    /// Every slot that the body mentions before its tail, perhaps more than once.
    pub(crate) fn slots(&self) -> Vec<Slot> {
        let patterns = self.patterns.iter().flat_map(Pattern::slots);
        patterns
            .chain(self.tests.iter().flat_map(Test::slots))
            .chain(self.negations.iter().flat_map(Self::slots))
            .collect()
    }
}

impl Pattern<'_> {
    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> + Clone {
        self.cells.iter().flatten().copied()
    }
}

impl Test<'_> {
    pub(crate) fn output(&self) -> Option<Slot> {
        if let TestKind::Compute(_, output) = self.kind { output } else { None }
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.inputs.iter().copied().chain(self.output())
    }
}

struct Builder<'r, 'a> {
    runtime: &'r mut Runtime<'a>,
    resolve: Resolve<'r>,
    constants: Vec<Option<Id>>,
    variables: HashMap<Variable, Slot>,
}

impl<'a> Builder<'_, 'a> {
    fn body(&mut self, literals: &[Literal], depth: usize) -> Result<Body<'a>, Error> {
        let mut body = Body::default();
        let required = qel_rules::required_variables(literals, &BTreeSet::new());
        let mut bound = required.clone();
        for literal in literals {
            match literal {
                Literal::Atom(atom) => body.patterns.push(self.pattern(atom, depth)),
                Literal::Table(table) => body.patterns.push(self.table(table)?),
                Literal::Builtin(call) => body.tests.push(self.builtin(call)?),
                Literal::Not(inner) => body.negations.push(self.body(inner, depth + 1)?),
                Literal::Optional(atom) => {
                    let uncertain = (self.resolve)(&atom.signature(), 0)
                        != (self.resolve)(&atom.signature(), 1);
                    let rules_out_null = uncertain.then(|| self.pattern(atom, 1));
                    body.tail
                        .push(Late::Optional { matches: self.pattern(atom, 0), rules_out_null });
                    bound.extend(atom.variables());
                }
                Literal::Condition(expression) => {
                    let (inputs, compiled) = self.expression(expression, &bound)?;
                    let test = Test { inputs, kind: TestKind::Condition(compiled) };
                    if expression.variables().iter().all(|variable| required.contains(variable)) {
                        body.tests.push(test);
                    } else {
                        body.tail.push(Late::Condition(test));
                    }
                }
                Literal::Assign(variable, expression) => {
                    let (inputs, value) = self.expression(expression, &bound)?;
                    body.tail.push(Late::Assign { target: self.variable(variable), inputs, value });
                    bound.insert(variable);
                }
            }
        }
        Ok(body)
    }

    fn pattern(&mut self, atom: &Atom, depth: usize) -> Pattern<'a> {
        let store = self.runtime.store;
        let mut args: Vec<_> = atom.args.iter().collect();
        let source = match (&atom.predicate, &atom.args[..]) {
            (Predicate::Triple, [_, Arg::Term(property), _]) => {
                args.remove(1);
                Source::Stored(store.pairs(self.runtime.terms.intern_term(property)))
            }
            (Predicate::Triple, [_, _, _]) => Source::Stored(store.triples()),
            (Predicate::Quad, [_, _, _, _]) => Source::Stored(store.quads()),
            (Predicate::Member, [_, _]) => Source::Stored(store.members()),
            _ => Source::Derived(
                (self.resolve)(&atom.signature(), depth)
                    .unwrap_or_else(|| self.runtime.add_relation(args.len())),
            ),
        };
        Pattern {
            source,
            cells: args.into_iter().map(|arg| (*arg != Arg::Any).then(|| self.slot(arg))).collect(),
        }
    }

    fn table(&mut self, table: &qel_model::Table) -> Result<Pattern<'a>, Error> {
        let mut rows = Rows::new(table.rows.width());
        for row in table.rows.rows() {
            rows.push(row.cells().map(|cell| self.runtime.terms.intern_cell(cell)));
        }
        let relation = self.runtime.add_relation(rows.arity());
        self.runtime.relations[relation].extend(&rows)?;
        let cells = table.variables.iter().map(|variable| Some(self.variable(variable))).collect();
        Ok(Pattern { source: Source::Derived(relation), cells })
    }

    fn builtin(&mut self, call: &BuiltinCall) -> Result<Test<'a>, Error> {
        if let (true, Some(input), Some(output)) =
            (call.builtin.may_bind(), call.left.arg(), call.right.arg())
        {
            let output = (*output != Arg::Any).then(|| self.slot(output));
            return Ok(Test {
                inputs: vec![self.slot(input)],
                kind: TestKind::Compute(call.builtin, output),
            });
        }
        let check = Check::new(call, self.runtime.terms, &mut |arg| self.slot(arg))?;
        let inputs = call.variables().into_iter().map(|variable| self.variable(variable)).collect();
        Ok(Test { inputs, kind: TestKind::Check(Arc::new(check)) })
    }

    /// Compiles `expression`, to which a variable that is not yet `bound` is null.
    fn expression(
        &mut self,
        expression: &Expression,
        bound: &BTreeSet<&Variable>,
    ) -> Result<(Vec<Slot>, Arc<Compiled<'a>>), Error> {
        let compiled = Compiled::new(expression, self.runtime.budget)?;
        let slot = |variable| {
            if bound.contains(variable) { self.variable(variable) } else { self.constant(NULL) }
        };
        Ok((compiled.variables().iter().map(slot).collect(), Arc::new(compiled)))
    }

    fn slot(&mut self, arg: &Arg) -> Slot {
        match arg {
            Arg::Variable(variable) => self.variable(variable),
            Arg::Term(term) => self.constant(self.runtime.terms.intern_term(term)),
            Arg::Any => self.constant(NULL),
        }
    }

    fn variable(&mut self, variable: &Variable) -> Slot {
        *self.variables.entry(variable.clone()).or_insert_with(|| {
            self.constants.push(None);
            self.constants.len() - 1
        })
    }

    fn constant(&mut self, id: Id) -> Slot {
        self.constants.push(Some(id));
        self.constants.len() - 1
    }
}
