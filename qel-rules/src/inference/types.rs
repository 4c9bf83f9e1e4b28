//! The rules for `rdf:type`: subclasses, domains and ranges.

use qel_model::oxrdf::NamedNode;
use qel_model::oxrdf::vocab::rdf;
use qel_model::{Arg, Atom, Literal, NodeType, Predicate};

use super::relations::{Basis, Relation, Relations, alternatives, is_of_kind, pair, var};
use super::schema::{Link, Node};

/// The links that type the things at one end of a property.
const ENDS: [Link; 2] = [Link::Domain, Link::Range];

impl Relations<'_> {
    /// Matches the members of one class, with only the part of the schema that leads to it.
    pub(super) fn instances(&mut self, basis: Basis, class: NamedNode, member: Arg) -> Atom {
        let (schema, typed, node) = (self.schema, Node::from(rdf::TYPE), Node::Iri(class.clone()));
        if schema.is_transitive(&typed) || schema.is_version(&typed) {
            return self.pairs(basis, &typed, [member, class.into()]);
        }
        let leads_here = |link| schema.subjects(link, &node).next().is_some();
        if schema.included(&typed).is_empty()
            && !leads_here(Link::SubClass)
            && !ENDS.into_iter().any(leads_here)
        {
            return self.stated(basis, &rdf::TYPE.into(), [member, class.into()]);
        }
        self.call(basis, Relation::Instances(node), [member])
    }

    pub(super) fn define_instances(&mut self, basis: Basis, class: &Node, name: &Predicate) {
        let schema = self.schema;
        let classes = schema.classes_under(class);
        let named: Vec<_> = classes.iter().filter_map(|class| class.iri()).collect();
        let mut kinds: Vec<(Arg, Vec<Literal>)> = alternatives(&named, "Class")
            .into_iter()
            .map(|(kind, table)| (kind, Vec::from_iter(table)))
            .collect();
        if let Some(class) = class.iri().filter(|_| named.len() < classes.len()) {
            let below = self.superclass([var("Class"), class.clone().into()]);
            kinds.push((
                var("Class"),
                vec![below, is_of_kind("Class", NodeType::AnonymousResource)],
            ));
        }
        for (kind, conditions) in kinds {
            for typed in self.gather(basis, &rdf::TYPE.into(), &[var("S"), kind]) {
                self.add(name, [var("S")], [conditions.clone(), typed].concat());
            }
        }
        for end in ENDS {
            let properties = classes.iter().flat_map(|class| schema.subjects(end, class));
            let (stated, computed) = self.parts(properties.collect());
            let mut bodies = self.any_stated(basis, &stated, &at(end));
            bodies
                .extend(computed.into_iter().map(|it| vec![self.steps(basis, it, at(end)).into()]));
            for body in bodies {
                self.add(name, [var("S")], without_literals(body));
            }
        }
    }

    pub(super) fn define_types(&mut self, basis: Basis, name: &Predicate) {
        let direct = self.call(basis, Relation::DirectTypes, pair("S", "O"));
        self.add(name, pair("S", "O"), [direct.into()]);
        if self.schema.has(Link::SubClass) {
            let direct = self.call(basis, Relation::DirectTypes, pair("S", "Class"));
            let above = self.superclass(pair("Class", "O"));
            self.add(name, pair("S", "O"), [direct.into(), above]);
        }
    }

    /// Domains and ranges are joined in, not written out: there may be thousands, or blank ones.
    pub(super) fn define_direct_types(&mut self, basis: Basis, name: &Predicate) {
        self.define_steps(basis, &rdf::TYPE.into(), name);
        let schema = self.schema;
        for end in ENDS.into_iter().filter(|&end| schema.has(end)) {
            let link = Node::Iri(end.property());
            let [subject, object] = at(end);
            let declared = self.pairs(Basis::DataAndRules, &link, pair("Property", "O"));
            let used = Atom::triple(subject, var("Property"), object);
            self.add(name, pair("S", "O"), without_literals(vec![declared.into(), used.into()]));

            for property in schema.described(end) {
                let used = self.steps(basis, property, at(end));
                if used.predicate == Predicate::Triple {
                    continue;
                }
                if let Some(iri) = property.iri() {
                    let declared =
                        self.pairs(Basis::DataAndRules, &link, [iri.clone().into(), var("O")]);
                    self.add(
                        name,
                        pair("S", "O"),
                        without_literals(vec![declared.into(), used.into()]),
                    );
                    continue;
                }
                for class in schema.objects(property, end).filter_map(Node::iri) {
                    self.add(
                        name,
                        [var("S"), class.clone().into()],
                        without_literals(vec![used.clone().into()]),
                    );
                }
            }
        }
    }
}

/// The arguments of a property that has `S` at `end`.
fn at(end: Link) -> [Arg; 2] {
    if end == Link::Domain { [var("S"), Arg::Any] } else { [Arg::Any, var("S")] }
}

/// Keeps `S` from being a literal, unless it is the subject of a triple, which never is one.
fn without_literals(mut body: Vec<Literal>) -> Vec<Literal> {
    let is_subject = |atom: &Atom| atom.predicate == Predicate::Triple && atom.args[0] == var("S");
    if !body.iter().flat_map(Literal::atoms).any(is_subject) {
        body.push(is_of_kind("S", NodeType::Resource));
    }
    body
}
