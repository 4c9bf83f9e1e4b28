//! Small, dense graphs.

use fastrand::Rng;
use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{BlankNode, NamedNode, NamedOrBlankNode, Quad, Term};

use super::pick;
use super::terms::{ATTRIBUTES, LINKS, NODES, Sort, iri, member, random_term};

/// About fifty statements in two named graphs: cyclic and acyclic links between IRIs and, for
/// most seeds, blank nodes; awkward literals; classes; and containers.
pub fn random_graph(seed: u64) -> Vec<Quad> {
    let mut rng = Rng::with_seed(!seed);
    let mut nodes: Vec<NamedOrBlankNode> = NODES.map(|name| iri(name).into()).to_vec();
    nodes.extend((0..rng.u8(..3)).map(|n| BlankNode::new_unchecked(format!("b{n}")).into()));
    rng.shuffle(&mut nodes);
    let mut graph = Graph { rng, nodes, quads: Vec::new() };
    graph.add_links();
    graph.add_attributes();
    graph.add_containers();
    graph.quads
}

struct Graph {
    rng: Rng,
    nodes: Vec<NamedOrBlankNode>,
    quads: Vec<Quad>,
}

impl Graph {
    fn add_links(&mut self) {
        for (index, link) in LINKS.into_iter().enumerate() {
            for _ in 0..self.rng.usize(4..9) {
                let mut ends = [(); 2].map(|()| self.rng.usize(..self.nodes.len()));
                // The first link has no cycle, so that recursion through `not` can be settled.
                if index == 0 {
                    ends.sort_unstable();
                }
                if index > 0 || ends[0] != ends[1] {
                    let [from, to] = ends.map(|end| self.nodes[end].clone());
                    self.add(from, iri(link), to.into());
                }
            }
        }
    }

    fn add_attributes(&mut self) {
        let attributes = ATTRIBUTES.map(|(name, sort)| (iri(name), sort));
        for (property, sort) in attributes.into_iter().chain([(rdf::TYPE.into(), Sort::Class)]) {
            for _ in 0..self.rng.usize(4..8) {
                let (subject, object) = (self.node(), random_term(&mut self.rng, sort));
                self.add(subject, property.clone(), object);
            }
        }
    }

    fn add_containers(&mut self) {
        let container = self.node();
        let class = pick(&mut self.rng, &[rdf::SEQ, rdf::BAG, rdf::ALT]);
        self.add(container.clone(), rdf::TYPE.into(), class.into());
        let repeated = self.node();
        for (index, item) in [(1, repeated.clone()), (2, self.node()), (10, repeated)] {
            self.add(container.clone(), member(index), item.into());
        }
        // A member of something that has no container type, and `rdf:_0`, which is no membership.
        for index in [1, 0] {
            let (subject, object) = (self.node(), self.node());
            self.add(subject, member(index), object.into());
        }
    }

    fn node(&mut self) -> NamedOrBlankNode {
        pick(&mut self.rng, &self.nodes)
    }

    fn add(&mut self, subject: NamedOrBlankNode, property: NamedNode, object: Term) {
        // A blank node belongs to one source.
        let has_blank = subject.is_blank_node() || object.is_blank_node();
        let sources: &[_] = match self.rng.u8(..6) {
            0 if !has_blank => &["g1", "g2"],
            1 | 2 if !has_blank => &["g2"],
            _ => &["g1"],
        };
        for source in sources {
            let quad = Quad::new(subject.clone(), property.clone(), object.clone(), iri(source));
            if !self.quads.contains(&quad) {
                self.quads.push(quad);
            }
        }
    }
}
