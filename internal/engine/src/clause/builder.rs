//! From literals to items.
//!
//! The model applies starred literals, conditions and assignments in written order. Here each only
//! waits for the variables that it reads, which gives the same rows and leaves the order free:
//!
//! | Literal | Inputs | Binds |
//! | --- | --- | --- |
//! | `dc:title(B, T)` | | `B`, `T` |
//! | `dc:date*(B, D)` | `B` | `D` |
//! | `Y := YEAR(D)` | `D` | `Y` |

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use qel_model::{Arg, Atom, BuiltinCall, Expression, Literal, Output, Predicate, Variable};

use super::constraint::implied;
use super::{
    Body, Clause, Constraint, Item, Kind, Optional, Pattern, Resolve, Slot, Slots, Source, Test,
};
use crate::Error;
use crate::builtin::Check;
use crate::expression::Compiled;
use crate::rows::{Id, NULL, Rows};
use crate::run::Runtime;

/// The literals of other rules that one clause may take in.
const MOST_EXPANDED_LITERALS: usize = 256;

type Variables<'v> = BTreeSet<&'v Variable>;

pub(super) struct Builder<'r, 'a> {
    pub(super) runtime: &'r mut Runtime<'a>,
    resolve: Resolve<'r>,
    pub(super) constants: Vec<Option<Id>>,
    constant_slots: HashMap<Id, Slot>,
    /// The variables of the rule that is being read.
    pub(super) scope: HashMap<Variable, Slot>,
    /// The `not`s around the present literal.
    negations: usize,
    /// The expanded rules around the present literal.
    pub(super) depth: usize,
    /// What is left of [`MOST_EXPANDED_LITERALS`].
    pub(super) room: usize,
    item_count: usize,
}

impl<'a> Clause<'a> {
    /// Resolves a checked clause in normal form. An aggregate among `outputs` yields its variable.
    pub(crate) fn new(
        outputs: &[Output],
        literals: &[Literal],
        runtime: &mut Runtime<'a>,
        resolve: Resolve<'_>,
    ) -> Result<Self, Error> {
        let mut builder = Builder {
            runtime,
            resolve,
            constants: Vec::new(),
            constant_slots: HashMap::default(),
            scope: HashMap::default(),
            negations: 0,
            depth: 0,
            room: MOST_EXPANDED_LITERALS,
            item_count: 0,
        };
        let mut body = Body::default();
        builder.add_literals(&mut body, literals, &Variables::new())?;
        let outputs = outputs.iter().map(|output| builder.output(output)).collect();
        Ok(Self { constants: builder.constants, body, outputs, item_count: builder.item_count })
    }
}

impl<'a> Builder<'_, 'a> {
    /// Adds a conjunction, around which the variables in `outer` are bound.
    pub(super) fn add_literals(
        &mut self,
        body: &mut Body<'a>,
        literals: &[Literal],
        outer: &Variables<'_>,
    ) -> Result<(), Error> {
        body.items.reserve(literals.len());
        let joins_only =
            literals.iter().all(|it| matches!(it, Literal::Atom(_) | Literal::Table(_)));
        let required = if joins_only {
            Variables::new()
        } else {
            qel_rules::required_variables(literals, outer)
        };
        let mut bound = required.clone();
        for literal in literals {
            let (kind, mut inputs, binds) = match literal {
                Literal::Atom(atom) if self.add_in_place(body, atom)? => continue,
                Literal::Atom(atom) => self.pattern(atom)?,
                Literal::Table(table) => self.table(table)?,
                Literal::Builtin(call) => self.builtin(call)?,
                Literal::Not(inner) => self.negation(literal, inner, &required)?,
                Literal::Optional(atom) => self.optional(atom, &bound)?,
                Literal::Condition(condition) => {
                    let condition = self.expression(condition, &bound)?;
                    let inputs = self.variables_among(&condition.inputs);
                    (Kind::Test(Test::Condition(condition)), inputs, Slots::new())
                }
                Literal::Assign(variable, value) => {
                    let (value, target) =
                        (self.expression(value, &bound)?, self.variable(variable));
                    let inputs = self.variables_among(&value.inputs);
                    (Kind::Assign(target, value), inputs, Slots::from_slice(&[target]))
                }
            };
            if literal.is_volatile() {
                // It must run once for each solution so far.
                inputs = bound.iter().map(|variable| self.variable(variable)).collect();
            }
            let text = self.runtime.spell(literal);
            body.items.push(self.item(kind, inputs, binds, text));
            let visible = if matches!(literal, Literal::Builtin(_)) { &required } else { &bound };
            self.add_constraints(body, literal, &required, visible)?;
            match literal {
                Literal::Optional(atom) => bound.extend(atom.variables()),
                Literal::Assign(variable, _) => bound.extend([variable]),
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn item(
        &mut self,
        kind: Kind<'a>,
        inputs: Slots,
        binds: Slots,
        text: String,
    ) -> Item<'a> {
        self.item_count += 1;
        Item { kind, inputs, binds, number: self.item_count - 1, text }
    }

    fn pattern(&mut self, atom: &Atom) -> Result<(Kind<'a>, Slots, Slots), Error> {
        let (store, budget) = (self.runtime.store, self.runtime.budget);
        let mut property_column = None;
        let source = match (&atom.predicate, &atom.args[..]) {
            (Predicate::Triple, [_, Arg::Term(property), _]) => {
                property_column = Some(1);
                Source::Stored(store.pairs(self.runtime.terms.intern_term(property)))
            }
            (Predicate::Triple, [_, _, _]) => Source::Stored(store.triples(budget)?),
            (Predicate::Quad, [_, _, _, _]) => Source::Stored(store.quads(budget)?),
            (Predicate::Member, [_, _]) => Source::Stored(store.members(budget)?),
            _ => Source::Derived(
                self.relation(atom).unwrap_or_else(|| self.runtime.add_relation(atom.args.len())),
            ),
        };
        let args =
            atom.args.iter().enumerate().filter(|(column, _)| Some(*column) != property_column);
        let cells = args.map(|(_, arg)| self.cell(arg)).collect();
        let mut pattern = Pattern { source, cells, expansion: None };
        pattern.expansion = self.expansion(&pattern)?;
        let binds = self.variables_among(&pattern.slots().collect::<Slots>());
        Ok((Kind::Pattern(pattern), Slots::new(), binds))
    }

    fn table(&mut self, table: &qel_model::Table) -> Result<(Kind<'a>, Slots, Slots), Error> {
        self.runtime.budget.expect_index(table.rows.len())?;
        let mut rows = Rows::new(table.rows.width());
        for row in table.rows.rows() {
            rows.push(row.cells().map(|cell| self.runtime.terms.intern_cell(cell)));
        }
        let relation = self.runtime.add_relation(rows.arity());
        self.runtime.relations[relation].extend(&rows)?;
        let slots: Slots = table.variables.iter().map(|variable| self.variable(variable)).collect();
        let cells = slots.iter().copied().map(Some).collect();
        let pattern = Pattern { source: Source::Derived(relation), cells, expansion: None };
        Ok((Kind::Pattern(pattern), Slots::new(), self.variables_among(&slots)))
    }

    fn builtin(&mut self, call: &BuiltinCall) -> Result<(Kind<'a>, Slots, Slots), Error> {
        if let (true, Some(input), Some(output)) =
            (call.builtin.may_bind(), call.left.arg(), call.right.arg())
        {
            let (input, output) = (self.slot(input), self.cell(output));
            let test = Test::Compute { builtin: call.builtin, input, output };
            return Ok((
                Kind::Test(test),
                self.variables_among(&[input]),
                self.variables_among(output.as_slice()),
            ));
        }
        let check = Check::new(call, self.runtime.terms, &mut |arg| self.slot(arg))?;
        let inputs: Slots = call.variables().into_iter().map(|it| self.variable(it)).collect();
        Ok((Kind::Test(Test::Check(Arc::new(check))), self.variables_among(&inputs), Slots::new()))
    }

    fn negation(
        &mut self,
        literal: &Literal,
        inner: &[Literal],
        required: &Variables<'_>,
    ) -> Result<(Kind<'a>, Slots, Slots), Error> {
        let shared = literal.variables().into_iter().filter(|it| required.contains(it));
        let inputs: Slots = shared.map(|variable| self.variable(variable)).collect();
        self.negations += 1;
        let body = match inner {
            [Literal::Atom(atom)] => self.lone_call(atom),
            _ => {
                let mut body = Body::default();
                self.add_literals(&mut body, inner, required).map(|()| body)
            }
        };
        self.negations -= 1;
        Ok((Kind::Not(body?), self.variables_among(&inputs), Slots::new()))
    }

    fn optional(
        &mut self,
        atom: &Atom,
        bound: &Variables<'_>,
    ) -> Result<(Kind<'a>, Slots, Slots), Error> {
        let (mut inputs, mut binds) = (Slots::new(), Slots::new());
        for variable in atom.variables() {
            if bound.contains(variable) { &mut inputs } else { &mut binds }
                .push(self.variable(variable));
        }
        let (matches, certain) = (self.lone_call(atom)?, self.relation(atom));
        self.negations += 1;
        let rules_out_null = (self.relation(atom) != certain).then(|| self.lone_call(atom));
        self.negations -= 1;
        let optional = Optional {
            matches,
            rules_out_null: rules_out_null.transpose()?,
            flag: self.new_slot(None),
        };
        Ok((
            Kind::Optional(optional.into()),
            self.variables_among(&inputs),
            self.variables_among(&binds),
        ))
    }

    /// A body of `atom` alone. Its rules stay a unit, which the planner may choose to derive whole.
    fn lone_call(&mut self, atom: &Atom) -> Result<Body<'a>, Error> {
        let (kind, inputs, binds) = self.pattern(atom)?;
        let text = self.runtime.spell_atom(atom);
        Ok(Body { items: vec![self.item(kind, inputs, binds, text)], constraints: Vec::new() })
    }

    fn add_constraints(
        &mut self,
        body: &mut Body<'a>,
        literal: &Literal,
        required: &Variables<'_>,
        bound: &Variables<'_>,
    ) -> Result<(), Error> {
        for (variable, comparison, operand) in implied(literal) {
            if required.contains(&variable) {
                body.constraints.push(Constraint {
                    slot: self.variable(&variable),
                    comparison,
                    operand: self.expression(&operand, bound)?,
                    strings_are_numbers: matches!(literal, Literal::Builtin(_)),
                });
            }
        }
        Ok(())
    }

    /// Compiles `expression`, to which a variable that is not yet `bound` is null.
    fn expression(
        &mut self,
        expression: &Expression,
        bound: &Variables<'_>,
    ) -> Result<Arc<Compiled>, Error> {
        let budget = self.runtime.budget;
        let mut slot = |arg: Arg| match arg.variable() {
            Some(variable) if !bound.contains(variable) => self.constant(NULL),
            _ => self.slot(&arg),
        };
        Compiled::new(expression, budget, &mut slot).map(Arc::new)
    }

    pub(super) fn relation(&self, atom: &Atom) -> Option<crate::run::RelationId> {
        (self.resolve)(&atom.signature(), self.negations).filter(|_| !atom.predicate.is_data())
    }

    /// The different slots among `slots` that are not constants.
    pub(super) fn variables_among(&self, slots: &[Slot]) -> Slots {
        let mut variables: Slots =
            slots.iter().copied().filter(|&it| self.constants[it].is_none()).collect();
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    pub(super) fn output(&mut self, output: &Output) -> Slot {
        match output {
            Output::Arg(arg) => self.slot(arg),
            Output::Aggregate(aggregate) => self.variable(&aggregate.variable),
            Output::Null => self.constant(NULL),
        }
    }

    pub(super) fn cell(&mut self, arg: &Arg) -> Option<Slot> {
        (*arg != Arg::Any).then(|| self.slot(arg))
    }

    fn slot(&mut self, arg: &Arg) -> Slot {
        match arg {
            Arg::Variable(variable) => self.variable(variable),
            Arg::Term(term) => self.constant(self.runtime.terms.intern_term(term)),
            Arg::Any => self.constant(NULL),
        }
    }

    fn variable(&mut self, variable: &Variable) -> Slot {
        self.scope.get(variable).copied().unwrap_or_else(|| {
            let slot = self.new_slot(None);
            self.scope.insert(variable.clone(), slot);
            slot
        })
    }

    fn constant(&mut self, id: Id) -> Slot {
        self.constant_slots.get(&id).copied().unwrap_or_else(|| {
            let slot = self.new_slot(Some(id));
            self.constant_slots.insert(id, slot);
            slot
        })
    }

    fn new_slot(&mut self, constant: Option<Id>) -> Slot {
        self.constants.push(constant);
        self.constants.len() - 1
    }
}
