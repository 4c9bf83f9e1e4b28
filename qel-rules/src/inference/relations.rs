//! Points a query's patterns at entailed relations, and defines those that are called.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Goal, Literal, NodeType, Predicate, Query, RowBatch, Rule,
    Table, Variable, vocab,
};

use super::Regime;
use super::schema::{Link, Node, Schema};
use crate::names::stem;
use crate::{Names, prune};

/// Up to this many alternatives get a rule each, whose constants let sources be ruled out. More
/// share one rule and a table.
const MOST_ALTERNATIVES: usize = 8;

const TRANSITIVE_CLASSES: [&str; 3] = [
    "http://www.w3.org/2002/07/owl#TransitiveProperty",
    "http://www.daml.org/2001/03/daml+oil#TransitiveProperty",
    "http://www.daml.org/2000/12/daml+oil#TransitiveProperty",
];

/// What entailment starts from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Basis {
    /// The data alone: what `qel:s` sees.
    Data,
    /// The data, and the query's rules that extend a property.
    DataAndRules,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Relation {
    /// A property's pairs, before its own transitivity.
    Steps(Node),
    /// The transitive closure of those.
    Paths(Node),
    /// The members of one class.
    Instances(Node),
    /// Things with their classes, before superclasses.
    DirectTypes,
    Triples,
}

pub(super) struct Relations<'a> {
    query: &'a Query,
    pub(super) schema: &'a Schema,
    extended: BTreeSet<&'a NamedNode>,
    names: Names,
    called: BTreeMap<(Basis, Relation), Predicate>,
    undefined: Vec<(Basis, Relation, Predicate)>,
    rules: Vec<Rule>,
}

impl<'a> Relations<'a> {
    pub(super) fn new(query: &'a Query, schema: &'a Schema) -> Self {
        let extended = query.rules.iter().filter_map(|rule| match &rule.predicate {
            Predicate::Iri(property) if rule.head.len() == 2 => Some(property),
            _ => None,
        });
        Self {
            query,
            schema,
            extended: extended.collect(),
            names: Names::of(query),
            called: BTreeMap::new(),
            undefined: Vec::new(),
            rules: Vec::new(),
        }
    }

    pub(super) fn rewrite(mut self) -> Query {
        let mut goal = self.query.goal.clone();
        self.redirect(&mut goal.body);
        self.finish(goal)
    }

    /// The query whose rows [`Schema::from_rows`] takes.
    pub(super) fn ask_for_schema(mut self, regime: Regime) -> Query {
        let (schema, basis) = (self.names.predicate("schema"), Basis::DataAndRules);
        let rdfs = Link::RDFS.into_iter().filter(|_| regime == Regime::Rdfs);
        for link in Link::ANNOTATIONS.into_iter().chain(rdfs) {
            let property = Node::Iri(link.property());
            let (object, atoms) = match link {
                Link::Transitive => {
                    let classes = TRANSITIVE_CLASSES.map(NamedNode::new_unchecked);
                    ("S", classes.map(|class| self.instances(basis, class, var("S"))).to_vec())
                }
                // The hierarchies are walked later, so their closure need not be sent.
                Link::SubClass | Link::SubProperty => {
                    ("O", vec![self.steps(basis, &property, pair("S", "O"))])
                }
                _ => ("O", vec![self.pairs(basis, &property, pair("S", "O"))]),
            };
            for atom in atoms {
                self.add(&schema, [link.tag().into(), var("S"), var(object)], [atom.into()]);
            }
        }
        let columns = ["Link", "S", "O"].map(Variable::new);
        self.finish(Goal::select(columns.clone(), vec![Atom::new(schema, columns).into()]))
    }

    /// A call of `relation`, which will be defined.
    pub(super) fn call(
        &mut self,
        basis: Basis,
        relation: Relation,
        args: impl IntoIterator<Item = Arg>,
    ) -> Atom {
        let basis = if self.extended.is_empty() { Basis::Data } else { basis };
        let predicate = self.called.entry((basis, relation.clone())).or_insert_with(|| {
            let predicate = self.names.predicate(&relation.name());
            self.undefined.push((basis, relation, predicate.clone()));
            predicate
        });
        Atom::new(predicate.clone(), args)
    }

    pub(super) fn add(
        &mut self,
        predicate: &Predicate,
        head: impl IntoIterator<Item = Arg>,
        body: impl Into<Vec<Literal>>,
    ) {
        self.rules.push(Rule::new(predicate.clone(), head, body.into()));
    }

    /// Whether the query's rules add pairs to `property`, as far as `basis` sees them.
    pub(super) fn is_extended(&self, basis: Basis, property: &NamedNode) -> bool {
        basis == Basis::DataAndRules && self.extended.contains(property)
    }

    fn finish(mut self, goal: Goal) -> Query {
        self.define_called();
        for rule in &self.query.rules {
            let mut rule = rule.clone();
            self.redirect(&mut rule.body);
            self.rules.push(rule);
        }
        self.define_called();
        let mut query = Query::new(self.rules, goal);
        query.prefixes = self.query.prefixes.clone();
        prune(&mut query);
        query
    }

    fn redirect(&mut self, body: &mut [Literal]) {
        for literal in body {
            literal.walk_mut(&mut |literal| {
                if let Literal::Atom(atom) | Literal::Optional(atom) = literal
                    && let Some(entailed) = self.entailed(atom)
                {
                    *atom = entailed.at(atom.span.clone());
                }
            });
        }
    }

    fn entailed(&mut self, atom: &Atom) -> Option<Atom> {
        let (basis, subject, property, object) = match (&atom.predicate, atom.args.as_slice()) {
            (Predicate::Iri(property), [subject, object])
                if !property.as_str().starts_with(vocab::QEL) =>
            {
                (Basis::DataAndRules, subject, property, object)
            }
            (Predicate::Triple, [subject, Arg::Term(Term::NamedNode(property)), object]) => {
                (Basis::Data, subject, property, object)
            }
            (Predicate::Triple, [_, Arg::Variable(_) | Arg::Any, _]) => {
                return Some(self.call(Basis::Data, Relation::Triples, atom.args.clone()));
            }
            _ => return None,
        };
        Some(match object {
            Arg::Term(Term::NamedNode(class)) if *property == rdf::TYPE => {
                self.instances(basis, class.clone(), subject.clone())
            }
            _ => self.pairs(basis, &Node::Iri(property.clone()), [subject.clone(), object.clone()]),
        })
    }

    fn define_called(&mut self) {
        while let Some((basis, relation, name)) = self.undefined.pop() {
            let known = self.rules.len();
            match relation {
                Relation::Steps(property) if self.schema.is_inferred_type(&property) => {
                    self.define_types(basis, &name)
                }
                Relation::Steps(property) => self.define_steps(basis, &property, &name),
                Relation::Paths(property) => self.define_paths(basis, &property, &name),
                Relation::Instances(class) => self.define_instances(basis, &class, &name),
                Relation::DirectTypes => self.define_direct_types(basis, &name),
                Relation::Triples => self.define_triples(&name),
            }
            if self.rules.len() == known {
                // A blank property that includes nothing: it has no pairs, but must be defined.
                self.rules.push(Rule::without_rows(name, 2));
            }
        }
    }
}

impl Relation {
    fn name(&self) -> String {
        let (node, suffix) = match self {
            Self::Steps(property) => (property, "entailed"),
            Self::Paths(property) => (property, "path"),
            Self::Instances(class) => (class, "instance"),
            Self::DirectTypes => return "type_direct".to_owned(),
            Self::Triples => return "triple".to_owned(),
        };
        let predicate = node.iri().cloned().map_or(Predicate::named("blank"), Predicate::Iri);
        format!("{}_{suffix}", stem(&predicate))
    }
}

/// Ways to let one argument take each of `values`: the argument, and what else the body needs.
pub(super) fn alternatives(values: &[&NamedNode], variable: &str) -> Vec<(Arg, Option<Literal>)> {
    if values.len() <= MOST_ALTERNATIVES {
        return values.iter().map(|&value| (value.clone().into(), None)).collect();
    }
    let mut rows = RowBatch::new(1);
    values.iter().for_each(|&value| rows.push_terms([Some(value.into())]));
    let table = Table { variables: vec![Variable::new(variable)], rows: Arc::new(rows) };
    vec![(var(variable), Some(Literal::Table(table)))]
}

pub(super) fn var(name: &str) -> Arg {
    Variable::new(name).into()
}

pub(super) fn pair(subject: &str, object: &str) -> [Arg; 2] {
    [var(subject), var(object)]
}

pub(super) fn is_of_kind(variable: &str, kind: NodeType) -> Literal {
    BuiltinCall::new(Builtin::NodeType, var(variable), kind.iri()).into()
}
