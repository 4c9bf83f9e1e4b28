//! The rules for subproperties, transitivity and the annotations.

use qel_model::oxrdf::NamedNode;
use qel_model::oxrdf::vocab::{rdf, rdfs};
use qel_model::{Arg, Atom, Literal, NodeType, Predicate};

use super::relations::{Basis, Relation, Relations, alternatives, is_of_kind, pair, var};
use super::schema::{Link, Node, reachable};

impl<'a> Relations<'a> {
    /// Matches every entailed pair of `property`.
    pub(super) fn pairs(&mut self, basis: Basis, property: &Node, args: [Arg; 2]) -> Atom {
        if self.schema.is_transitive(property) {
            self.call(basis, Relation::Paths(property.clone()), args)
        } else {
            self.steps(basis, property, args)
        }
    }

    /// Matches the pairs of `property` before its own transitivity.
    pub(super) fn steps(&mut self, basis: Basis, property: &Node, args: [Arg; 2]) -> Atom {
        let is_as_stated =
            self.schema.included(property).is_empty() && !self.schema.is_inferred_type(property);
        match property.iri() {
            Some(iri) if is_as_stated => self.stated(basis, iri, args),
            _ => self.call(basis, Relation::Steps(property.clone()), args),
        }
    }

    /// Matches a class and one of its proper superclasses. Rules can add to the schema for `qel:s` too.
    pub(super) fn superclass(&mut self, args: [Arg; 2]) -> Literal {
        self.call(Basis::DataAndRules, Relation::Paths(rdfs::SUB_CLASS_OF.into()), args).into()
    }

    /// Bodies that together match what is stated for `property`, and all pairs of those that it includes.
    pub(super) fn gather(
        &mut self,
        basis: Basis,
        property: &Node,
        args: &[Arg; 2],
    ) -> Vec<Vec<Literal>> {
        let (mut stated, computed) = self.parts(self.schema.included(property));
        stated.retain(|&other| Some(other) != property.iri());
        stated.extend(property.iri());
        let mut bodies = self.any_stated(basis, &stated, args);
        for other in computed.into_iter().filter(|&other| other != property) {
            bodies.push(vec![self.pairs(basis, other, args.clone()).into()]);
        }
        bodies
    }

    /// Splits all that `properties` include into what is only stated, and what has rules of its own.
    pub(super) fn parts(&self, properties: Vec<&'a Node>) -> (Vec<&'a NamedNode>, Vec<&'a Node>) {
        let schema = self.schema;
        let below = |property| {
            if schema.is_computed(property) { Vec::new() } else { schema.included(property) }
        };
        let (computed, stated): (Vec<_>, Vec<_>) = reachable(properties, below)
            .into_iter()
            .partition(|property| schema.is_computed(property));
        (stated.into_iter().filter_map(Node::iri).collect(), computed)
    }

    /// Bodies that together match what is stated for any of `properties`.
    pub(super) fn any_stated(
        &self,
        basis: Basis,
        properties: &[&NamedNode],
        args: &[Arg; 2],
    ) -> Vec<Vec<Literal>> {
        let (extended, plain): (Vec<_>, Vec<_>) =
            properties.iter().partition(|it| self.is_extended(basis, it));
        let [subject, object] = args;
        let patterns = alternatives(&plain, "Property").into_iter().map(|(property, table)| {
            table
                .into_iter()
                .chain([Atom::triple(subject.clone(), property, object.clone()).into()])
                .collect()
        });
        let calls =
            extended.into_iter().map(|it| vec![self.stated(basis, it, args.clone()).into()]);
        patterns.chain(calls).collect()
    }

    pub(super) fn define_steps(&mut self, basis: Basis, property: &Node, name: &Predicate) {
        for body in self.gather(basis, property, &pair("S", "O")) {
            self.add(name, pair("S", "O"), body);
        }
        for original in self.schema.objects(property, Link::ReflexiveOf) {
            for ends in [[var("S"), Arg::Any], [Arg::Any, var("S")]] {
                let linked = self.steps(basis, original, ends).into();
                self.add(name, pair("S", "S"), [linked, is_of_kind("S", NodeType::Resource)]);
            }
        }
        for original in self.schema.objects(property, Link::InheritedFrom) {
            // Membership passes up to a superclass. What is said of a class passes down.
            let (said, related) = if original.is(rdf::TYPE) {
                (pair("S", "Class"), pair("Class", "O"))
            } else {
                (pair("Class", "O"), pair("S", "Class"))
            };
            let body = [self.pairs(basis, original, said).into(), self.superclass(related)];
            self.add(name, pair("S", "O"), body);
        }
    }

    /// Linear recursion, which SQL and SPARQL sources can take.
    pub(super) fn define_paths(&mut self, basis: Basis, property: &Node, name: &Predicate) {
        let first = self.steps(basis, property, pair("S", "O"));
        self.add(name, pair("S", "O"), [first.into()]);
        let next = self.steps(basis, property, pair("Via", "O"));
        self.add(
            name,
            pair("S", "O"),
            [Atom::new(name.clone(), pair("S", "Via")).into(), next.into()],
        );
    }

    pub(super) fn define_triples(&mut self, name: &Predicate) {
        self.add(
            name,
            ["S", "P", "O"].map(var),
            [Atom::triple(var("S"), var("P"), var("O")).into()],
        );
        for property in self.schema.enlarged() {
            if let Some(iri) = property.iri() {
                let entailed = self.pairs(Basis::Data, &property, pair("S", "O"));
                self.add(name, [var("S"), iri.clone().into(), var("O")], [entailed.into()]);
            }
        }
    }

    /// Matches `property` without entailment. A call of its IRI reaches the query's own rules.
    pub(super) fn stated(
        &self,
        basis: Basis,
        property: &NamedNode,
        [subject, object]: [Arg; 2],
    ) -> Atom {
        if self.is_extended(basis, property) {
            Atom::new(Predicate::Iri(property.clone()), [subject, object])
        } else {
            Atom::triple(subject, property.clone(), object)
        }
    }
}
