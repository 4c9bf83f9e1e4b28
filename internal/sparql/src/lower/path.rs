//! Property paths.

use qel_model::{Arg, Atom, Builtin, BuiltinCall, Literal, Predicate, Rule};
use spargebra::algebra::PropertyPathExpression as Path;
use spargebra::term::TermPattern;

use super::Lowerer;
use super::block::Block;
use super::graph::ActiveGraph;

impl Lowerer<'_> {
    pub(super) fn path_pattern(
        &mut self,
        subject: &TermPattern,
        path: &Path,
        object: &TermPattern,
    ) -> Option<Block> {
        let mut block = Block::default();
        let ends = [subject, object].map(|term| self.arg(&mut block, term));
        let constants: Vec<_> = ends.iter().filter(|end| end.term().is_some()).cloned().collect();
        self.add_path(&mut block, path, ends, &constants)?;
        Some(block)
    }

    /// Adds the literals that connect `from` to `to`. A path of length zero also joins each of `constants` to itself.
    fn add_path(
        &mut self,
        block: &mut Block,
        path: &Path,
        [from, to]: [Arg; 2],
        constants: &[Arg],
    ) -> Option<()> {
        match path {
            Path::NamedNode(property) => {
                self.add_triple(block, [from, property.clone().into(), to])
            }
            Path::Reverse(path) => self.add_path(block, path, [to, from], constants)?,
            Path::Sequence(first, second) => {
                let middle = Arg::from(self.variable("via"));
                self.add_path(block, first, [from, middle.clone()], constants)?;
                self.add_path(block, second, [middle, to], constants)?;
            }
            Path::NegatedPropertySet(excluded) => {
                let property = self.variable("property");
                self.add_triple(block, [from, property.clone().into(), to]);
                let differs = |other| {
                    Literal::Not(vec![
                        BuiltinCall::new(Builtin::Equals, property.clone(), other).into(),
                    ])
                };
                block.body.extend(excluded.iter().cloned().map(differs));
            }
            Path::Alternative(first, second) => {
                let branches = [first, second]
                    .into_iter()
                    .map(|path| self.between(path, constants))
                    .collect::<Option<_>>()?;
                let mut union = self.union(branches);
                let mut ends = qel_rules::Substitution::default();
                let fits = [("from", from), ("to", to)].iter().all(|(name, end)| {
                    ends.unify(end, &union.bindings[*name].variable.clone().into())
                });
                (fits && !matches!(self.graph, ActiveGraph::Each)).then_some(())?;
                union.substitute(&ends);
                block.body.extend(union.body);
            }
            Path::OneOrMore(step) | Path::ZeroOrMore(step) | Path::ZeroOrOne(step) => {
                let may_be_empty = !matches!(path, Path::OneOrMore(_));
                // The rules have no column for the graph, and an empty path does not show that one exists.
                (matches!(self.graph, ActiveGraph::Default)
                    || (!may_be_empty && !matches!(self.graph, ActiveGraph::Each)))
                .then_some(())?;
                let mut predicate = self.counting(false, |this| {
                    this.steps(step, !matches!(path, Path::ZeroOrOne(_)), constants)
                })?;
                if may_be_empty {
                    predicate = self.or_empty(
                        predicate,
                        from.term().is_none() && to.term().is_none(),
                        constants,
                    );
                }
                block.body.push(Atom::new(predicate, [from, to]).into());
            }
        }
        Some(())
    }

    /// `path` from the variable named `from` to the one named `to`.
    fn between(&mut self, path: &Path, constants: &[Arg]) -> Option<Block> {
        let mut block = Block::default();
        let ends = ["from", "to"].map(|name| self.bind(&mut block, name.to_owned()).into());
        self.add_path(&mut block, path, ends, constants)?;
        Some(block)
    }

    /// The predicate for one `step`, or for any number of them.
    fn steps(&mut self, step: &Path, repeats: bool, constants: &[Arg]) -> Option<Predicate> {
        let Block { mut body, bindings } = self.between(step, constants)?;
        let [from, to] = ["from", "to"].map(|name| bindings[name].variable.clone());
        if repeats && body.len() > 1 {
            body = vec![self.define("step", vec![from.clone(), to.clone()], body).into()];
        }
        let predicate = self.define("path", vec![from.clone(), to.clone()], body.clone()).predicate;
        if repeats {
            let start = self.variable("start");
            body.insert(0, Atom::new(predicate.clone(), [start.clone(), from]).into());
            self.rules.push(Rule::new(predicate.clone(), [start, to], body));
        }
        Some(predicate)
    }

    /// The predicate for `paths` and those of length zero, at `constants` or at `every_node` too.
    fn or_empty(&mut self, paths: Predicate, every_node: bool, constants: &[Arg]) -> Predicate {
        let [from, to] = ["from", "to"].map(|name| self.variable(name));
        let predicate = self
            .define(
                "path",
                vec![from.clone(), to.clone()],
                vec![Atom::new(paths, [from.clone(), to]).into()],
            )
            .predicate;
        let node = Arg::from(from);
        for triple in [[node.clone(), Arg::Any, Arg::Any], [Arg::Any, Arg::Any, node.clone()]]
            .into_iter()
            .filter(|_| every_node)
        {
            let mut block = Block::default();
            self.add_triple(&mut block, triple);
            self.rules.push(Rule::new(predicate.clone(), [node.clone(), node.clone()], block.body));
        }
        self.rules.extend(constants.iter().map(|constant| {
            Rule::new(predicate.clone(), [constant.clone(), constant.clone()], Vec::new())
        }));
        predicate
    }
}
