//! Access rules: which triples an asker may see. A query is made to read only those.
//!
//! With these rules, for an asker in the group `staff`:
//!
//! ```text
//! visible_record(R) :- dc:rights(R, "open") .
//! visible_graph(<urn:theses>) :- group("staff") .
//!
//! ?(T) :- dc:title(_, T) .
//! ```
//!
//! the query becomes:
//!
//! ```text
//! ?(T) :- permitted(_, dc:title, T) .
//! permitted(S, dc:title, O) :- dc:title(S, O), visible_record(S) .
//! permitted(S, dc:title, O) :- qel:quad(S, dc:title, O, G), visible_graph(G) .
//! group("staff") .
//! ```
//!
//! with the access rules added. They read all the data, and get names that the query does not use,
//! so it can neither call nor extend them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use qel_model::oxrdf;
use qel_model::{
    Arg, Atom, Builtin, BuiltinCall, Diagnostic, Goal, Literal, Predicate, Query, Rule, Signature,
    Span, Variable, vocab,
};
use qel_rules::{Dependencies, Names};

/// The predicates that grant access, each with the places of a statement that it takes:
/// 0 is the subject, 1 the property, 2 the object and 3 the graph.
const GRANTS: [(&str, &[usize]); 4] = [
    ("visible_record", &[0]),
    ("visible_graph", &[3]),
    ("visible_triple", &[0, 1, 2]),
    ("visible_quad", &[0, 1, 2, 3]),
];
const ASKER: &str = "asker";
const GROUP: &str = "group";

/// Checked access rules. What no rule grants is hidden.
#[derive(Debug, Clone)]
pub struct AccessRules {
    rules: Vec<Rule>,
}

/// What access rules are told about an asker. The default is a stranger.
#[derive(Debug, Clone, Default)]
pub struct Credentials {
    /// The values of `asker(Name)`.
    pub names: BTreeSet<String>,
    /// The values of `group(Name)`.
    pub groups: BTreeSet<String>,
}

impl AccessRules {
    /// Checks `rules`, which may also put askers in groups by defining `group`.
    ///
    /// # Errors
    /// They are unsafe, grant nothing, derive a property, or recurse through a negation.
    pub fn new(rules: Vec<Rule>) -> Result<Self, Vec<Diagnostic>> {
        rules.iter().try_for_each(check_head).map_err(|error| vec![error])?;
        let access = Self { rules };
        if access.grants().next().is_none() {
            let first = access.rules.first().map_or_else(Span::default, |rule| rule.span.clone());
            let hint = "define visible_record, visible_graph, visible_triple or visible_quad";
            return Err(vec![
                Diagnostic::new("no rule makes anything visible", &first).with_hint(hint),
            ]);
        }
        let rules = access.rules_for(&Credentials::default());
        let query = Query::new(rules, Goal::new(Vec::new(), Vec::new()));
        qel_rules::check(&query)?;
        let dependencies = Dependencies::of(&query.rules);
        match dependencies.components().iter().find(|it| it.recurses_through_negation()) {
            Some(component) => Err(vec![Diagnostic::new(
                "this rule depends on its own negation, so it may neither grant nor refuse access",
                &component.rules[0].span,
            )]),
            None => Ok(access),
        }
    }

    /// The query that asks of all the data what `query` asks of the visible part. Both are in normal form.
    pub(crate) fn rewrite(&self, query: &Query, asker: &Credentials) -> Query {
        let mut query = query.clone();
        let mut names = Names::of(&query);
        // One view for each property, so that each reads the source by that property.
        let (mut views, mut added) = (HashMap::new(), Vec::new());
        let mut private = BTreeMap::new();
        let mut rename = |predicate: &mut Predicate, names: &mut Names| {
            if let Predicate::Name(name) = predicate.clone() {
                let fresh = private.entry(name).or_insert_with_key(|name| names.predicate(name));
                *predicate = Predicate::clone(fresh);
            }
        };
        let mut grants: Vec<_> = self.grants().collect();
        grants.iter_mut().for_each(|(predicate, _)| rename(predicate, &mut names));
        visit_atoms(query.bodies_mut().flatten(), |atom| {
            if atom.predicate.is_data() {
                let has_property = atom.predicate != Predicate::Member;
                let property = atom.args[1].term().filter(|_| has_property).cloned();
                let view = views.entry((atom.predicate.clone(), property)).or_insert_with_key(
                    |(data, property)| {
                        let name = names.predicate("permitted");
                        let property = property.clone().map(Arg::Term);
                        added.extend(
                            grants
                                .iter()
                                .map(|grant| view_rule(&name, data, property.clone(), grant)),
                        );
                        name
                    },
                );
                atom.predicate = view.clone();
            }
        });
        for mut rule in self.rules_for(asker) {
            rename(&mut rule.predicate, &mut names);
            visit_atoms(&mut rule.body, |atom| rename(&mut atom.predicate, &mut names));
            added.push(rule);
        }
        query.rules.extend(added);
        qel_rules::normalize(&query)
    }

    /// The predicates of [`GRANTS`] that are defined.
    fn grants(&self) -> impl Iterator<Item = (Predicate, &'static [usize])> {
        let all = GRANTS.into_iter().map(|(name, places)| (Predicate::named(name), places));
        all.filter(|(predicate, _)| self.rules.iter().any(|rule| rule.predicate == *predicate))
    }

    fn rules_for(&self, asker: &Credentials) -> Vec<Rule> {
        let mut rules = self.rules.clone();
        for (name, values) in [(ASKER, &asker.names), (GROUP, &asker.groups)] {
            let predicate = Predicate::named(name);
            let fact = |value: &String| {
                Rule::new(predicate.clone(), [oxrdf::Literal::from(&**value)], Vec::new())
            };
            rules.extend(values.iter().map(fact));
            rules.extend(values.is_empty().then(|| Rule::without_rows(predicate.clone(), 1)));
        }
        rules
    }
}

fn check_head(rule: &Rule) -> Result<(), Diagnostic> {
    let Signature { predicate: Predicate::Name(name), arity } = rule.signature() else {
        let hint = "put it in `views`, which access rules can read";
        return Err(
            Diagnostic::new("an access rule cannot derive a property", &rule.span).with_hint(hint)
        );
    };
    let wanted = GRANTS.iter().find(|(grant, _)| **grant == *name).map(|(_, places)| places.len());
    let message = match wanted.or((&*name == GROUP).then_some(1)) {
        _ if &*name == ASKER => "`asker` says who asks, and no rule can add to it".to_owned(),
        Some(wanted) if wanted != arity => {
            format!("`{name}` has {arity} arguments here, but takes {wanted}")
        }
        _ => return Ok(()),
    };
    Err(Diagnostic::new(message, &rule.span))
}

/// The rule that adds to the view `name` what `data` matches and one grant shows.
fn view_rule(
    name: &Predicate,
    data: &Predicate,
    property: Option<Arg>,
    (grant, places): &(Predicate, &[usize]),
) -> Rule {
    let mut statement = ["S", "P", "O", "G"].map(|name| Arg::from(Variable::new(name)));
    statement[1] = property.unwrap_or_else(|| statement[1].clone());
    let at =
        |places: &[usize]| places.iter().map(|&place| statement[place].clone()).collect::<Vec<_>>();
    let read = if *data == Predicate::Quad || places.contains(&3) {
        Atom::new(Predicate::Quad, at(&[0, 1, 2, 3]))
    } else {
        Atom::new(Predicate::Triple, at(&[0, 1, 2]))
    };
    let mut body = vec![read.into(), Atom::new(grant.clone(), at(places)).into()];
    let head = match data {
        Predicate::Quad => at(&[0, 1, 2, 3]),
        Predicate::Member => {
            let pattern = Arg::from(oxrdf::Literal::from(vocab::MEMBER_PATTERN));
            body.push(BuiltinCall::new(Builtin::Regex, statement[1].clone(), pattern).into());
            at(&[0, 2])
        }
        _ => at(&[0, 1, 2]),
    };
    Rule::new(name.clone(), head, body)
}

fn visit_atoms<'a>(
    literals: impl IntoIterator<Item = &'a mut Literal>,
    mut visit: impl FnMut(&mut Atom),
) {
    for literal in literals {
        literal.walk_mut(&mut |literal| {
            if let Literal::Atom(atom) | Literal::Optional(atom) = literal {
                visit(atom);
            }
        });
    }
}
