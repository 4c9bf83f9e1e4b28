//! Random bodies.

use std::sync::Arc;

use qel_model::oxrdf::{self, Term};
use qel_model::{
    Arg, Arithmetic, Atom, Builtin, BuiltinCall, Feature, Literal, NodeType, Operand, Predicate,
    RowBatch, Table, Variable,
};

use super::pick;
use super::program::{Callable, Generator};
use super::terms::{ATTRIBUTES, Sort, iri, random_datatype, random_term};

/// Every clause uses the same names, two of which differ only in case and one of which is a keyword elsewhere.
const NAMES: [&str; 8] = ["X", "Y", "Z", "x", "Select", "A", "B", "C"];

const LIKE_PATTERNS: [&str; 14] =
    ["a", "A", "a%", "%b", "%", "", "a_b", "a\\%b", "a%b", "%\\\\%", "a*b", "ÉMILE", "%org/a", "1"];

/// These mean the same in every common dialect.
const REGEXES: [&str; 7] = ["a", "^a", "b$", "^[a-z]+$", "a|1", "[0-9][0-9]", "^(ab)?$"];

/// The variables that a body has bound so far.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) variables: Vec<(Variable, Sort)>,
    names_used: usize,
}

impl Scope {
    fn fresh(&mut self, sort: Sort) -> Variable {
        let name = NAMES.get(self.names_used).map(|&name| name.to_owned());
        let variable = Variable::new(name.unwrap_or_else(|| format!("V{}", self.names_used)));
        self.names_used += 1;
        self.variables.push((variable.clone(), sort));
        variable
    }

    fn of_sort(&self, sort: Sort) -> Vec<Variable> {
        let fits = |own: Sort| own == sort || sort == Sort::Mixed;
        self.variables.iter().filter(|(_, own)| fits(*own)).map(|(v, _)| v.clone()).collect()
    }
}

impl Generator<'_> {
    /// A safe body that calls `positive`, and `negated` under a `not`, among other things.
    pub(super) fn body(
        &mut self,
        positive: &[Callable],
        negated: &[Callable],
    ) -> (Vec<Literal>, Scope) {
        let mut scope = Scope::default();
        let mut body: Vec<Literal> =
            positive.iter().map(|callable| self.call(callable, &mut scope).into()).collect();
        for _ in 0..self.rng.usize(usize::from(body.is_empty())..=2) {
            body.push(self.atom(&mut scope).into());
        }
        body.extend(negated.iter().map(|callable| self.negation(Some(callable), &mut scope, 1)));
        self.add_filters(&mut body, &mut scope, 2);
        while self.style.outer_join_level.is_some() && self.chance(30) {
            body.push(Literal::Optional(self.atom(&mut scope)));
        }
        if self.chance(30) {
            self.rng.shuffle(&mut body);
        }
        (body, scope)
    }

    /// A constant of `sort`, usually one that the data has.
    pub(super) fn constant(&mut self, sort: Sort) -> Term {
        let property = ATTRIBUTES.iter().find(|(_, own)| *own == sort).map(|(name, _)| iri(name));
        let stored = self.data.iter().filter(|quad| Some(&quad.predicate) == property.as_ref());
        let stored: Vec<_> =
            stored.map(|quad| &quad.object).filter(|o| !o.is_blank_node()).collect();
        if !stored.is_empty() && self.chance(70) {
            pick(&mut self.rng, &stored).clone()
        } else {
            random_term(&mut self.rng, sort)
        }
    }

    fn add_filters(&mut self, body: &mut Vec<Literal>, scope: &mut Scope, depth: u8) {
        if self.style.has(Feature::Bindings) && self.chance(8) {
            body.push(self.table(scope));
        }
        while self.chance(30) {
            body.extend(self.builtin(scope).map(Literal::from));
        }
        while depth > 0 && self.style.has(Feature::Negation) && self.chance(25) {
            body.push(self.negation(None, scope, depth - 1));
        }
    }

    fn negation(&mut self, callable: Option<&Callable>, outer: &mut Scope, depth: u8) -> Literal {
        let mut scope = outer.clone();
        let builtin = self.chance(35).then(|| self.builtin(&mut scope.clone())).flatten();
        let mut body = Vec::new();
        match (callable, builtin) {
            (Some(callable), _) => body.push(self.call(callable, &mut scope).into()),
            (None, Some(call)) if call.output().is_none() => {
                return Literal::Not(vec![call.into()]);
            }
            (None, _) => body.push(self.atom(&mut scope).into()),
        }
        if self.chance(45) {
            if self.chance(40) {
                body.push(self.atom(&mut scope).into());
            }
            self.add_filters(&mut body, &mut scope, depth);
        }
        if callable.is_some() && self.chance(12) {
            // The call ends up under two negations.
            let mut around = outer.clone();
            around.names_used = scope.names_used;
            body = vec![self.atom(&mut around).into(), Literal::Not(body)];
            scope = around;
        }
        outer.names_used = scope.names_used;
        Literal::Not(body)
    }

    fn atom(&mut self, scope: &mut Scope) -> Atom {
        use Sort::{Mixed, Node, Property, Source};
        let data = |predicate, sorts: &[Sort]| Callable { predicate, sorts: sorts.to_vec() };
        let callable = match self.rng.u8(..100) {
            0..30 if !self.defined.is_empty() => pick(&mut self.rng, &self.defined),
            30..34 => data(Predicate::Triple, &[Node, Property, Mixed]),
            34..38 if self.style.has(Feature::Member) => data(Predicate::Member, &[Node, Node]),
            38..41 if self.style.has(Feature::Quads) => {
                data(Predicate::Quad, &[Node, Property, Mixed, Source])
            }
            _ => pick(&mut self.rng, &self.properties),
        };
        let atom = self.call(&callable, scope);
        match (&atom.predicate, &atom.args[..]) {
            (Predicate::Iri(property), [subject, object]) if self.chance(15) => {
                Atom::triple(subject.clone(), property.clone(), object.clone())
            }
            _ => atom,
        }
    }

    /// A call that usually shares one variable with what came before.
    fn call(&mut self, callable: &Callable, scope: &mut Scope) -> Atom {
        let before = scope.clone();
        let joinable = (0..callable.sorts.len())
            .filter(|&index| !before.of_sort(callable.sorts[index]).is_empty())
            .collect::<Vec<_>>();
        let joined = self.rng.choice(joinable).filter(|_| self.rng.u8(..20) > 0);
        let mut args = Vec::new();
        for (index, &sort) in callable.sorts.iter().enumerate() {
            let shared = match self.rng.u8(..100) {
                _ if joined == Some(index) => before.of_sort(sort),
                0..8 => scope.of_sort(sort),
                8..10 => scope.of_sort(Sort::Mixed),
                _ => Vec::new(),
            };
            args.push(match self.rng.choice(shared) {
                Some(variable) => variable.into(),
                None if self.chance(if sort == Sort::Class { 60 } else { 10 }) => {
                    self.constant(sort).into()
                }
                None if self.chance(10) => Arg::Any,
                None => scope.fresh(sort).into(),
            });
        }
        Atom::new(callable.predicate.clone(), args)
    }

    fn table(&mut self, scope: &mut Scope) -> Literal {
        let mut columns = scope.variables.clone();
        self.rng.shuffle(&mut columns);
        columns.truncate(pick(&mut self.rng, &[1, 1, 1, 2]));
        if columns.is_empty() || self.chance(20) {
            columns.push((scope.fresh(Sort::Mixed), Sort::Mixed));
        }
        let mut rows = RowBatch::new(columns.len());
        for _ in 0..self.rng.usize(..8) {
            let row: Vec<_> = columns.iter().map(|(_, sort)| self.constant(*sort)).collect();
            rows.push_terms(row.iter().map(|term| Some(term.as_ref())));
        }
        let variables = columns.into_iter().map(|(variable, _)| variable).collect();
        Literal::Table(Table { variables, rows: Arc::new(rows) })
    }

    fn builtin(&mut self, scope: &mut Scope) -> Option<BuiltinCall> {
        let builtin = *self.rng.choice(self.style.builtins.keys())?;
        // The latest variable is the likeliest to hold a literal.
        let latest = scope.variables.last().filter(|_| self.rng.bool());
        let (variable, sort) = latest.or_else(|| self.rng.choice(&scope.variables))?.clone();
        let text = |text: &str| Arg::from(oxrdf::Literal::from(text));
        let right = match builtin {
            _ if builtin.is_comparison() => {
                return Some(self.comparison(builtin, variable, sort, scope));
            }
            _ if builtin.may_bind() && self.chance(55) => scope
                .fresh(if builtin == Builtin::DataType { Sort::Mixed } else { Sort::Text })
                .into(),
            Builtin::Like | Builtin::Ilike | Builtin::StringValue if self.chance(20) => {
                self.operand(Sort::Text, scope)
            }
            Builtin::Like | Builtin::Ilike => text(pick(&mut self.rng, &LIKE_PATTERNS)),
            Builtin::Regex => text(pick(&mut self.rng, &REGEXES)),
            Builtin::NodeType => pick(&mut self.rng, &NodeType::ALL).iri().into(),
            _ if self.chance(20) => Arg::Any,
            Builtin::DataType => random_datatype(&mut self.rng).into(),
            Builtin::Language => text(pick(&mut self.rng, &["en", "en", "de", "EN", ""])),
            _ => self.constant(Sort::Text).into(),
        };
        Some(BuiltinCall::new(builtin, variable, right))
    }

    fn comparison(
        &mut self,
        builtin: Builtin,
        variable: Variable,
        sort: Sort,
        scope: &Scope,
    ) -> BuiltinCall {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        let mut sides = [Operand::from(variable), self.operand(sort, scope).into()];
        while sort == Sort::Number && self.style.has(Feature::Arithmetic) && self.chance(40) {
            let operator = pick(&mut self.rng, &[Add, Subtract, Multiply, Divide]);
            let other = Box::new(self.operand(sort, scope).into());
            sides[0] = Operand::Arithmetic(operator, Box::new(sides[0].clone()), other);
        }
        self.rng.shuffle(&mut sides);
        let [left, right] = sides;
        BuiltinCall::new(builtin, left, right)
    }

    /// A bound variable or a constant.
    fn operand(&mut self, sort: Sort, scope: &Scope) -> Arg {
        let variables = scope.of_sort(sort);
        let percent = if variables.len() > 1 { 60 } else { 10 };
        match self.rng.choice(variables) {
            Some(variable) if self.chance(percent) => variable.into(),
            _ => self.constant(sort).into(),
        }
    }
}
