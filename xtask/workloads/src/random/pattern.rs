//! Grows a graph pattern along a random walk through the data, so that it tends to have solutions.
//!
//! A walk over `:offer1 :vendor :v3` and `:v3 :country :DE` may give
//! `?v0 :vendor ?v1 . OPTIONAL { ?v1 :country ?v2 }`. Each variable remembers the term that it
//! stood for, which later steps walk on from and compare with.

use fastrand::Rng;

use super::condition::{condition, constants, expression};
use super::graph::{Graph, Kind, Triple};

/// A walk goes backwards only from a term with at most this many incoming triples.
const MAX_FAN_IN: usize = 300;

#[derive(Clone)]
pub(super) struct Variable<'a> {
    pub(super) name: String,
    /// Its value on the walk.
    pub(super) term: &'a str,
    pub(super) kind: Kind,
    /// The triple that the walk took the term from.
    pub(super) origin: Triple<'a>,
    /// Whether every solution binds it.
    pub(super) is_certain: bool,
}

pub(super) struct Pattern<'a> {
    pub(super) graph: &'a Graph<'a>,
    pub(super) rng: Rng,
    pub(super) variables: Vec<Variable<'a>>,
    /// Whether constants keep the solutions few.
    pub(super) is_selective: bool,
    lines: Vec<String>,
    /// The subjects and properties that the walk has been through.
    visited: Vec<(&'a str, &'a str)>,
    names: usize,
    has_gone_backwards: bool,
}

impl<'a> Pattern<'a> {
    pub(super) fn generate(graph: &'a Graph<'a>, rng: Rng) -> Self {
        let mut pattern = Self {
            graph,
            rng,
            variables: Vec::new(),
            is_selective: false,
            lines: Vec::new(),
            visited: Vec::new(),
            names: 0,
            has_gone_backwards: false,
        };
        pattern.start();
        for _ in 0..pattern.rng.usize(0..=4) {
            pattern.join();
        }
        for _ in 0..pattern.rng.usize(0..=3) {
            pattern.add_operator();
        }
        pattern
    }

    pub(super) fn text(&self) -> String {
        format!("{{\n  {}\n}}", self.lines.join("\n  "))
    }

    /// One of the variables that `is_fit`.
    pub(super) fn choose(
        &mut self,
        is_fit: impl Fn(&Variable<'a>) -> bool,
    ) -> Option<Variable<'a>> {
        let fit: Vec<_> = self.variables.iter().filter(|it| is_fit(it)).collect();
        self.rng.choice(fit).cloned()
    }

    /// The first triple pattern: free, with a constant, or limited by a list or a subquery.
    fn start(&mut self) {
        let triple = self.graph.any(&mut self.rng);
        let Triple { subject, property, object } = triple;
        self.visited.push((subject, property));
        let root = self.bind(subject, triple, true);
        let (s, choice) = (&root.name, self.rng.usize(..10));
        if choice < 2 && Kind::of(object) != Kind::Blank {
            self.is_selective = self.graph.incoming(object).len() <= MAX_FAN_IN;
            return self.lines.push(format!("{s} {property} {object} ."));
        }
        let value = self.bind(object, triple, true);
        let (o, limit) = (&value.name, self.rng.usize(1..20));
        let link = format!("{s} {property} {o} .");
        let subjects = constants(self.graph, &root, &mut self.rng);
        let selective = match choice {
            _ if root.kind != Kind::Iri => None,
            2 => Some(format!("VALUES {s} {{ {} }} {link}", subjects.join(" "))),
            3 => Some(format!("{link} FILTER({s} IN ({}))", subjects.join(", "))),
            4 => Some(format!("BIND({subject} AS {s}) {link}")),
            5 => Some(format!(
                "{{ SELECT DISTINCT {s} {{ {link} }} ORDER BY {s} LIMIT {limit} }} {link}"
            )),
            6 if value.kind.is_ordered() => Some(format!(
                "{{ SELECT {s} {o} {{ {link} }} ORDER BY DESC({o}) {s} LIMIT {limit} }}"
            )),
            _ => None,
        };
        self.is_selective = selective.is_some();
        self.lines.push(selective.unwrap_or(link));
    }

    /// Adds a triple pattern, which makes a star or a chain.
    fn join(&mut self) -> Option<()> {
        if !self.has_gone_backwards && self.rng.usize(..5) == 0 {
            return self.join_backwards();
        }
        let (s, triple) = self.step()?;
        let is_constant = Kind::of(triple.object) == Kind::Iri && self.rng.usize(..5) == 0;
        let o = if is_constant { triple.object.to_owned() } else { self.bind_object(triple, true) };
        self.lines.push(format!("{s} {} {o} .", triple.property));
        Some(())
    }

    fn join_backwards(&mut self) -> Option<()> {
        let graph = self.graph;
        let to = self.choose(|it| it.is_certain && graph.incoming(it.term).len() <= MAX_FAN_IN)?;
        let triple = *self.rng.choice(graph.incoming(to.term))?;
        // A term that few point at may stand for one that many do.
        let is_hub = |other: Triple<'_>| graph.incoming(other.object).len() > MAX_FAN_IN;
        if (0..5).any(|_| is_hub(graph.any_with(triple.property, &mut self.rng))) {
            return None;
        }
        self.has_gone_backwards = true;
        let (s, property, o) =
            (self.bind(triple.subject, triple, true).name, triple.property, to.name);
        let line = match (self.rng.usize(..6), self.fresh_name()) {
            (0, _) => format!("{o} ^{property} {s} ."),
            (1, copy) if to.kind == Kind::Iri => {
                format!("{s} {property} {copy} . FILTER({copy} = {o})")
            }
            (2, copy) => format!("{s} {property} {copy} . FILTER(sameTerm({copy}, {o}))"),
            _ => format!("{s} {property} {o} ."),
        };
        self.lines.push(line);
        Some(())
    }

    fn add_operator(&mut self) -> Option<()> {
        let line = match self.rng.usize(..14) {
            0..=3 => format!("FILTER({})", self.condition()?),
            4 => {
                let (left, right) = (self.condition()?, self.condition()?);
                format!("FILTER({left} {} {right})", if self.rng.bool() { "||" } else { "&&" })
            }
            5 | 6 => self.optional()?,
            7 => self.union()?,
            8 => format!("MINUS {}", self.inner_group()?),
            9 => {
                let (group, name) = (self.inner_group()?, self.fresh_name());
                match self.rng.usize(..4) {
                    0 => format!("FILTER EXISTS {group}"),
                    1 => format!("FILTER NOT EXISTS {group}"),
                    2 => format!("FILTER({} || EXISTS {group})", self.condition()?),
                    _ => format!("BIND(EXISTS {group} AS {name})"),
                }
            }
            10 => self.assignment()?,
            11 => self.counting_subquery()?,
            _ => self.path()?,
        };
        self.lines.push(line);
        Some(())
    }

    fn condition(&mut self) -> Option<String> {
        let variable = self.choose(|it| it.kind != Kind::Blank)?;
        Some(condition(self.graph, &variable, &mut self.rng))
    }

    fn optional(&mut self) -> Option<String> {
        let (s, triple) = self.step()?;
        let value = self.bind(triple.object, triple, false);
        let (link, o) = (format!("{s} {} {}", triple.property, value.name), &value.name);
        let next = self.rng.choice(self.graph.outgoing(triple.object)).copied();
        let next = next.map(|next| (next, self.rng.usize(..3)));
        Some(match next {
            Some((next, 0)) => {
                format!(
                    "OPTIONAL {{ {link} . {o} {} {} }}",
                    next.property,
                    self.bind_object(next, false)
                )
            }
            Some((next, 1)) => {
                let end = self.bind_object(next, false);
                format!("OPTIONAL {{ {link} OPTIONAL {{ {o} {} {end} }} }}", next.property)
            }
            _ if value.kind != Kind::Blank && self.rng.usize(..3) == 0 => {
                format!(
                    "OPTIONAL {{ {link} FILTER({}) }}",
                    condition(self.graph, &value, &mut self.rng)
                )
            }
            _ if self.rng.usize(..5) == 0 => format!("OPTIONAL {{ {link} }} FILTER(!BOUND({o}))"),
            _ => format!("OPTIONAL {{ {link} }}"),
        })
    }

    fn union(&mut self) -> Option<String> {
        let ((s, first), (t, second)) = (self.step()?, self.step()?);
        let is_shared = Kind::of(first.object) == Kind::of(second.object);
        let o = self.bind_object(first, is_shared);
        let other = if is_shared { o.clone() } else { self.bind_object(second, false) };
        let (p, q) = (first.property, second.property);
        Some(if is_shared && s == t && self.rng.bool() {
            format!("{s} {p}|{q} {o} .")
        } else {
            format!("{{ {s} {p} {o} }} UNION {{ {t} {q} {other} }}")
        })
    }

    /// A group for `MINUS` or `EXISTS`, whose own variable is not seen outside it.
    fn inner_group(&mut self) -> Option<String> {
        let (s, Triple { property, .. }) = self.step()?;
        let other = self.graph.any_with(property, &mut self.rng);
        let value = self.variable(other.object, other, true);
        let link = format!("{s} {property} {}", value.name);
        Some(match self.rng.usize(..3) {
            0 if value.kind != Kind::Blank => format!("{{ {s} {property} {} }}", other.object),
            1 if value.kind != Kind::Blank => {
                format!("{{ {link} FILTER({}) }}", condition(self.graph, &value, &mut self.rng))
            }
            _ => format!("{{ {link} }}"),
        })
    }

    /// A `BIND`. Later patterns may join on a computed IRI.
    fn assignment(&mut self) -> Option<String> {
        let from = self.choose(|it| it.kind != Kind::Blank)?;
        if from.kind == Kind::Iri && self.rng.bool() {
            let (x, copy) = (&from.name, self.bind(from.term, from.origin, from.is_certain).name);
            return Some(if self.rng.bool() {
                format!("BIND(COALESCE({x}, {}) AS {copy})", from.term)
            } else {
                format!("BIND(IRI(STR({x})) AS {copy})")
            });
        }
        let (expression, example) = expression(&from, &mut self.rng);
        let name = self.bind_computed(example, from.origin);
        Some(format!("BIND({expression} AS {name})"))
    }

    fn counting_subquery(&mut self) -> Option<String> {
        let key = self.choose(|it| it.is_certain && it.term == it.origin.object)?;
        let (s, count) = (self.fresh_name(), self.bind_computed("2", key.origin));
        let (key, property) = (key.name, key.origin.property);
        Some(format!(
            "{{ SELECT {key} (COUNT({s}) AS {count}) {{ {s} {property} {key} }} GROUP BY {key} }}"
        ))
    }

    fn path(&mut self) -> Option<String> {
        let (s, first) = self.step()?;
        let (p, onward) = (first.property, self.graph.outgoing(first.object));
        let second = *self.rng.choice(onward)?;
        let (path, last) = match self.rng.usize(..4) {
            _ if self.is_selective && onward.iter().any(|it| it.property == p) => {
                (format!("{p}{}", self.rng.choice(["+", "*"])?), first)
            }
            0 => (format!("{p}?"), first),
            1 if self.is_selective => (format!("{p}/{}*", second.property), first),
            _ => (format!("{p}/{}", second.property), second),
        };
        // A path of no steps mixes the kinds of its two ends.
        let end = self.bind_object(last, true);
        if !path.ends_with('>') {
            self.variables.last_mut()?.kind = Kind::Blank;
        }
        Some(format!("{s} {path} {end} ."))
    }

    /// A variable's name, and a triple that leaves its term by a property not yet taken from there.
    fn step(&mut self) -> Option<(String, Triple<'a>)> {
        let graph = self.graph;
        let from = self.choose(|it| it.is_certain && !graph.outgoing(it.term).is_empty())?;
        let is_new = |it: &&Triple<'a>| !self.visited.contains(&(it.subject, it.property));
        let fresh: Vec<_> = graph.outgoing(from.term).iter().filter(is_new).collect();
        let triple = *self.rng.choice(fresh)?;
        self.visited.push((triple.subject, triple.property));
        Some((from.name, triple))
    }

    fn bind_object(&mut self, triple: Triple<'a>, is_certain: bool) -> String {
        self.bind(triple.object, triple, is_certain).name
    }

    /// A variable for a value like `example`, which is not in the data.
    fn bind_computed(&mut self, example: &'static str, origin: Triple<'a>) -> String {
        self.bind(example, origin, false).name
    }

    /// A new variable that the rest of the query may use.
    fn bind(&mut self, term: &'a str, origin: Triple<'a>, is_certain: bool) -> Variable<'a> {
        let variable = self.variable(term, origin, is_certain);
        self.variables.push(variable.clone());
        variable
    }

    fn variable(&mut self, term: &'a str, origin: Triple<'a>, is_certain: bool) -> Variable<'a> {
        Variable { name: self.fresh_name(), term, kind: Kind::of(term), origin, is_certain }
    }

    fn fresh_name(&mut self) -> String {
        self.names += 1;
        format!("?v{}", self.names - 1)
    }
}
