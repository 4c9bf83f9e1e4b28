//! QEL as a query class, with deductive rules for the predicates that cannot be unfolded.
//!
//! A query class answers with objects, and lists each attribute's values apart, which loses the
//! rows. So each row is one answer object: a string of the names in its cells.
//!
//! `?- dc:title(B, T) .` becomes, in outline:
//!
//! ```text
//! QueryClass QelAnswer isA String with constraint
//!   rows: $ exists b/RdfTerm t/RdfTerm (b title t) and (this = "|" + b + "|" + t + "|") $
//! end
//! ```

use std::collections::{BTreeMap, BTreeSet};

use qel_backend::model::oxrdf::Term;
use qel_backend::model::{
    Arg, Atom, Builtin, BuiltinCall, Capabilities, Feature, Level, Literal, Output, Predicate,
    Query, Signature, Support, Table, Variable, encode_term,
};
use qel_backend::rules::{Clause, Unfolder, needs, required_variables};
use qel_backend::{Error, Result, Translation};

use crate::frames::Vocabulary;

/// Stands before each cell of a row, and after the last.
pub(crate) const SEPARATOR: char = '|';

const MAX_BRANCHES: usize = 16;
/// ConceptBase takes many seconds to compile a formula with a few hundred.
const MAX_VARIABLES: usize = 64;
/// A row and a formula are each the name of an object, and must stay well under 32 KiB.
const MAX_COLUMNS: usize = 32;
const MAX_FORMULA_BYTES: usize = 16_000;

/// Whether deductive rules may be sent.
///
/// ConceptBase's cost estimates outlive a hypothesis. With recursive rules they grow with each
/// query until they overflow, after which the server answers no more.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rules {
    Sent,
    Withheld,
}

pub(crate) fn capabilities(rules: Rules) -> Capabilities {
    Capabilities::default()
        .with_level(if rules == Rules::Sent { Level::Recursive } else { Level::Relational })
        .with_builtins([Builtin::Equals], Support::Exact)
        .with_features([Feature::Negation, Feature::Bindings, Feature::StableBlankNodes])
}

/// What ConceptBase is asked.
#[derive(Debug)]
pub(crate) struct Request {
    pub(crate) vocabulary: Vocabulary,
    /// Frames that hold only while the query class is evaluated.
    pub(crate) hypothesis: String,
    pub(crate) query_class: String,
}

pub(crate) fn show(query: &Query, rules: Rules) -> Result<Translation> {
    let Request { hypothesis, query_class, .. } = translate(query, rules)?;
    Ok(Translation::new("o-telos", format!("{hypothesis}{query_class}")))
}

pub(crate) fn translate(query: &Query, rules: Rules) -> Result<Request> {
    let lacking = capabilities(rules).lacks(&needs(query));
    if !lacking.is_empty() {
        return Err(Error::unsupported(format!("ConceptBase lacks {}", lacking.join(", "))));
    }
    if query.goal.columns.len() > MAX_COLUMNS {
        return Err(Error::unsupported(format!("it has over {MAX_COLUMNS} columns")));
    }
    let mut translator = Translator::new(query);
    let mut branches = Vec::new();
    for clause in translator.branches((&query.goal).into())? {
        branches.push(translator.goal(&clause)?);
    }
    if branches.is_empty() {
        return Err(Error::unsupported("no rule's head fits its call, so there is nothing to ask"));
    }
    let query_class = query_class(&assertion(&branches.join("\n    or "))?);
    if let (Rules::Withheld, Some(called)) = (rules, translator.derived.first()) {
        return Err(Error::unsupported(format!("`{}` would need a rule", called.predicate)));
    }
    let rules = translator.rules()?;
    if translator.names > MAX_VARIABLES {
        return Err(Error::unsupported(format!("it would take over {MAX_VARIABLES} variables")));
    }
    let Translator { vocabulary, declarations, .. } = translator;
    let hypothesis = [vocabulary.frames(), declarations, rules].concat();
    Ok(Request { vocabulary, hypothesis, query_class })
}

/// The query class of the strings that meet `constraint`.
pub(crate) fn query_class(constraint: &str) -> String {
    format!("QueryClass QelAnswer isA String with constraint\n  rows: {constraint}\nend")
}

/// The formula that makes the answer object the row of these objects. Its variables start with `stem`.
///
/// Each step has a variable, because the time to parse nested calls grows exponentially.
pub(crate) fn row(cells: &[String], stem: &str) -> String {
    let separator = format!("\"{SEPARATOR}\"");
    let (mut steps, mut before) = (Conjunction::default(), separator.clone());
    for (index, cell) in cells.iter().enumerate() {
        let is_last = index + 1 == cells.len();
        let after = if is_last { "this".to_owned() } else { format!("{stem}c{index}") };
        steps.variables.extend((!is_last).then(|| format!("{after}/String")));
        steps.parts.push(format!("({after} = ConcatenateStrings3({before}, {cell}, {separator}))"));
        before = after;
    }
    if cells.is_empty() { format!("(this = {separator})") } else { steps.exists() }
}

struct Translator<'a> {
    query: &'a Query,
    unfolder: Unfolder<'a>,
    vocabulary: Vocabulary,
    /// Frames for derived predicates and passed-in bindings.
    declarations: String,
    /// The predicates that need rules, in order of first call.
    derived: Vec<Signature>,
    /// A formula may quantify a name only once, so names are never used again.
    names: usize,
}

/// The O-Telos variable of each variable in scope.
type Scope<'v> = BTreeMap<&'v Variable, String>;

/// Typed variables, and what must hold of them.
#[derive(Default)]
struct Conjunction {
    variables: Vec<String>,
    parts: Vec<String>,
}

impl<'a> Translator<'a> {
    fn new(query: &'a Query) -> Self {
        Self {
            query,
            unfolder: Unfolder::new(query),
            vocabulary: Vocabulary::default(),
            declarations: String::new(),
            derived: Vec::new(),
            names: 0,
        }
    }

    fn branches(&mut self, clause: Clause) -> Result<Vec<Clause>> {
        let branches: Result<_, _> = self.unfolder.branches(clause, MAX_BRANCHES).collect();
        branches.map_err(|cause| Error::unsupported(cause.to_string()))
    }

    fn goal(&mut self, clause: &Clause) -> Result<String> {
        let (mut body, head) = self.clause(clause)?;
        body.parts.push(row(&head, &self.fresh("row")));
        Ok(body.exists())
    }

    /// The rules of every predicate that is called, by the goal or by these rules.
    fn rules(&mut self) -> Result<String> {
        let (mut frames, mut next) = (String::new(), 0);
        while let Some(signature) = self.derived.get(next).cloned() {
            next += 1;
            for rule in self.query.rules.iter().filter(|rule| rule.signature() == signature) {
                for clause in self.branches(rule.into())? {
                    let (body, head) = self.clause(&clause)?;
                    let rule = assertion(&body.implies(&self.derived(&signature, &head)?))?;
                    let label = self.fresh("qelRule");
                    frames.push_str(&format!("RdfTerm with rule {label}: {rule} end\n"));
                }
            }
        }
        Ok(frames)
    }

    fn clause(&mut self, clause: &Clause) -> Result<(Conjunction, Vec<String>)> {
        let (mut body, scope) = self.conjunction(&clause.body, &Scope::new(), &BTreeSet::new())?;
        let head = clause.head.iter().map(|output| match output {
            Output::Arg(arg) => Ok(self.arg(arg, &scope, &mut body)),
            _ => Err(Error::unsupported("O-Telos has no null")),
        });
        let head = head.collect::<Result<_>>()?;
        Ok((body, head))
    }

    /// `resources` are the outer variables that can be no literal.
    fn conjunction<'v>(
        &mut self,
        body: &'v [Literal],
        outer: &Scope<'v>,
        resources: &BTreeSet<&'v Variable>,
    ) -> Result<(Conjunction, Scope<'v>)> {
        let (mut all, mut scope) = (Conjunction::default(), outer.clone());
        for variable in required_variables(body, &BTreeSet::new()) {
            scope.entry(variable).or_insert_with(|| self.variable("RdfTerm", &mut all));
        }
        let mut resources = resources.clone();
        for literal in body {
            match literal {
                Literal::Atom(atom) => {
                    if atom.predicate == Predicate::Triple {
                        resources.extend(atom.args.iter().take(2).filter_map(Arg::variable));
                    }
                    self.atom(atom, &scope, &mut all)?;
                }
                Literal::Table(table) => self.table(table, &scope, &mut all),
                _ => {}
            }
        }
        for literal in body {
            let test = match literal {
                Literal::Builtin(call) => self.equality(call, &scope, &resources, &mut all)?,
                Literal::Not(inner) if inner.is_empty() => {
                    return Err(Error::unsupported("a condition never holds"));
                }
                Literal::Not(inner) => {
                    format!("not {}", self.conjunction(inner, &scope, &resources)?.0.exists())
                }
                _ => continue,
            };
            all.parts.push(test);
        }
        Ok((all, scope))
    }

    fn atom(&mut self, atom: &Atom, scope: &Scope<'_>, all: &mut Conjunction) -> Result<()> {
        let part = match (&atom.predicate, &atom.args[..]) {
            (Predicate::Triple, [subject, Arg::Term(property @ Term::NamedNode(_)), object]) => {
                let category = self.vocabulary.category(encode_term(property, &mut String::new()));
                let [subject, object] = [subject, object].map(|arg| self.arg(arg, scope, all));
                format!("({subject} {category} {object})")
            }
            (Predicate::Triple, [subject, property, object]) => {
                let [subject, property, object] =
                    [subject, property, object].map(|arg| self.arg(arg, scope, all));
                let link = self.variable("Proposition", all);
                format!(
                    "Ai({subject}, statement, {link}) and To({link}, {object}) and ({link} rdfProperty {property})"
                )
            }
            (_, args) => {
                let args: Vec<_> = args.iter().map(|arg| self.arg(arg, scope, all)).collect();
                self.derived(&atom.signature(), &args)?
            }
        };
        all.parts.push(part);
        Ok(())
    }

    /// A predicate of one argument is a class, and one of two an attribute.
    fn derived(&mut self, signature: &Signature, args: &[String]) -> Result<String> {
        let known = self.derived.iter().position(|known| known == signature);
        let name = format!("qelDerived{}", known.unwrap_or(self.derived.len()) + 1);
        let (declaration, literal) = match args {
            [node] => (format!("{name} in Class end\n"), format!("({node} in {name})")),
            [from, to] => (
                format!("RdfTerm with attribute {name}: RdfTerm end\n"),
                format!("({from} {name} {to})"),
            ),
            _ => {
                return Err(Error::unsupported(format!(
                    "`{}` cannot be unfolded, and an O-Telos rule has one argument or two",
                    signature.predicate
                )));
            }
        };
        if known.is_none() {
            self.derived.push(signature.clone());
            self.declarations.push_str(&declaration);
        }
        Ok(literal)
    }

    /// Each row is an object, with an attribute for each cell.
    fn table(&mut self, table: &Table, scope: &Scope<'_>, all: &mut Conjunction) {
        let class = self.fresh("QelRows");
        let columns = (0..table.variables.len()).map(|column| format!("c{column}"));
        let attributes = columns.clone().map(|column| format!(" attribute {column}: RdfTerm"));
        let mut frames = format!("{class} in Class with{} end\n", attributes.collect::<String>());
        for (index, row) in table.rows.rows().enumerate() {
            frames.push_str(&format!("{class}n{index} in {class} with"));
            for (column, term) in columns.clone().zip(row.cells().flatten()) {
                frames.push_str(&format!(" {column} v{column}: {}", self.vocabulary.object(term)));
            }
            frames.push_str(" end\n");
        }
        self.declarations.push_str(&frames);
        let row = self.variable(&class, all);
        all.parts.push(format!("({row} in {class})"));
        let cells = columns.zip(&table.variables);
        all.parts.extend(cells.map(|(column, it)| format!("({row} {column} {})", scope[it])));
    }

    /// O-Telos's `=` asks for the same object, which is QEL's `=` unless both sides are literals.
    fn equality(
        &mut self,
        call: &BuiltinCall,
        scope: &Scope<'_>,
        resources: &BTreeSet<&Variable>,
        all: &mut Conjunction,
    ) -> Result<String> {
        let is_resource = |arg: &Arg| match arg {
            Arg::Term(term) => !term.is_literal(),
            _ => arg.variable().is_some_and(|variable| resources.contains(variable)),
        };
        match call.left.arg().zip(call.right.arg()) {
            Some((left, right)) if is_resource(left) || is_resource(right) => {
                Ok(format!("({} = {})", self.arg(left, scope, all), self.arg(right, scope, all)))
            }
            _ => Err(Error::unsupported("ConceptBase cannot compare literals by their values")),
        }
    }

    fn arg(&mut self, arg: &Arg, scope: &Scope<'_>, all: &mut Conjunction) -> String {
        match arg {
            Arg::Variable(variable) => scope[variable].clone(),
            Arg::Term(term) => self.vocabulary.object(encode_term(term, &mut String::new())),
            Arg::Any => self.variable("RdfTerm", all),
        }
    }

    fn variable(&mut self, class: &str, all: &mut Conjunction) -> String {
        let name = self.fresh("v");
        all.variables.push(format!("{name}/{class}"));
        name
    }

    fn fresh(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }
}

impl Conjunction {
    fn exists(&self) -> String {
        match &self.parts[..] {
            [only] if self.variables.is_empty() => only.clone(),
            parts => format!("({}{})", self.quantifier("exists"), parts.join(" and ")),
        }
    }

    fn implies(&self, conclusion: &str) -> String {
        if self.parts.is_empty() {
            return conclusion.to_owned();
        }
        format!("{}{} ==> {conclusion}", self.quantifier("forall"), self.parts.join(" and "))
    }

    fn quantifier(&self, word: &str) -> String {
        if self.variables.is_empty() {
            String::new()
        } else {
            format!("{word} {} ", self.variables.join(" "))
        }
    }
}

fn assertion(formula: &str) -> Result<String> {
    if formula.len() > MAX_FORMULA_BYTES {
        return Err(Error::unsupported(format!("a formula would pass {MAX_FORMULA_BYTES} bytes")));
    }
    Ok(format!("$ {formula} $"))
}
