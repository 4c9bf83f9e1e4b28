//! What a text will cost the parser, which has no bounds of its own. In doubt it counts too much.

use std::collections::HashSet;

use qel_model::{Limit, Limits, PastLimit};

use super::token::{holds, is_iri, is_term, is_variable};

/// The least that a term counts towards the size of a query, since even a short one takes room.
const TERM_BYTES: usize = 32;

/// The parser tries these calls with one number of arguments, and then again with another.
const READ_TWICE: [&str; 4] = ["regex", "replace", "substr", "group_concat"];

/// The cost of the tokens so far.
#[derive(Default)]
pub(super) struct Cost<'a> {
    /// The innermost open bracket, or the text outside all.
    frame: Frame,
    outer: Vec<Frame>,
    pub(super) deepest: usize,
    /// The groups, operators and assignments. Each can add a level to the algebra's tree.
    pub(super) operators: usize,
    variables: HashSet<&'a str>,
    /// The bytes with all prefixes, bases, `,` and `;` spelled out, and as often as they are read.
    spelled: usize,
    base: usize,
    longest_namespace: usize,
    /// Whether the next `{` holds data.
    data_follows: bool,
    /// Whether a `!` stands before the next bracket.
    is_negated: bool,
}

#[derive(Clone, Copy, Default)]
struct Frame {
    is_round: bool,
    /// It holds only constants, which add no level to the tree.
    is_data: bool,
    /// A round bracket here may be an expression, and not a collection or a path.
    may_compute: bool,
    /// How often it doubles the times that its tokens are read.
    doublings: u32,
    /// The longest term of this statement that a `,` or a `;` can repeat.
    longest: usize,
    /// The operators of this statement, which a `,` repeats if they are a path's.
    operators: usize,
}

impl<'a> Cost<'a> {
    /// Counts `token`, which comes after `previous` and before the text `rest`.
    pub(super) fn add(&mut self, token: &'a str, previous: &str, rest: &str) {
        let mut bytes = token.len();
        match token {
            "(" | "[" | "{" => {
                self.open(token, previous);
                bytes = TERM_BYTES;
            }
            ")" | "]" | "}" => self.close(),
            "," | ";" if !self.frame.is_round => {
                bytes += (self.frame.operators + 2) * self.frame.longest;
                self.operators += usize::from(token == "," && self.frame.operators > 0);
            }
            "." if rest.starts_with(char::is_whitespace) => {
                (self.frame.longest, self.frame.operators) = (0, 0);
            }
            _ if is_term(token) => bytes = self.term(token, previous, rest),
            _ => {}
        }
        let operators = match token {
            _ if self.frame.is_data && token != "<" => 0,
            // `<a+b>` is an IRI to the eye, but here the parser takes it for two comparisons.
            _ if self.may_compare() && may_be_comparison(token, previous) => {
                token.matches(['+', '-', '*', '/', '&', '!']).count()
            }
            _ => usize::from(is_operator(token, previous)),
        };
        if operators > 0 {
            self.operators += operators;
            self.frame.operators += operators;
            // A path's rules repeat its ends.
            bytes += if self.may_compare() { 0 } else { self.frame.longest };
        }
        if previous == "!" {
            self.is_negated &= token != "=" && !is_variable(token);
        }
        self.is_negated |= token == "!";
        let readings = 2_usize.saturating_pow(self.frame.doublings);
        self.spelled = self.spelled.saturating_add(bytes.saturating_mul(readings));
    }

    pub(super) fn check(&self, limits: &Limits) -> Result<(), PastLimit> {
        limits.check(Limit::Nesting, self.deepest)?;
        limits.check(Limit::Clause, self.operators.max(self.variables.len()))?;
        limits.check(Limit::QuerySize, self.spelled)
    }

    /// Whether a `<` here can be an operator.
    pub(super) fn may_compare(&self) -> bool {
        self.frame.is_round && self.frame.may_compute
    }

    /// Whether the parser comes back to this place many times.
    pub(super) fn is_read_often(&self) -> bool {
        self.frame.doublings > 4
    }

    fn open(&mut self, bracket: &str, previous: &str) {
        let is_group = bracket == "{";
        let (around, is_outermost) = (self.frame, self.outer.is_empty());
        let is_data = around.is_data || (is_group && std::mem::take(&mut self.data_follows));
        if !around.is_data && (is_group || (bracket == "(" && !around.is_round)) {
            self.operators += 1;
            self.frame.operators += usize::from(!is_group);
        }
        // After a fault inside, a call that holds an `EXISTS` is tried as each kind of call.
        let doublings = u32::from(std::mem::take(&mut self.is_negated))
            + u32::from(holds(previous, &READ_TWICE))
            + 2 * u32::from(is_group && around.is_round);
        self.outer.push(self.frame);
        self.deepest = self.deepest.max(self.outer.len());
        self.frame = Frame {
            is_round: bracket == "(",
            is_data,
            may_compute: !is_group && !is_data && (around.may_compute || is_outermost),
            doublings: around.doublings + doublings,
            ..Frame::default()
        };
    }

    fn close(&mut self) {
        let inner = self.frame;
        self.frame = self.outer.pop().unwrap_or_default();
        if inner.is_round && !inner.may_compute && !inner.is_data {
            self.frame.longest = self.frame.longest.max(inner.longest);
            self.frame.operators += inner.operators;
        }
    }

    /// Notes a variable, a constant or a keyword, and returns its size when spelled out.
    fn term(&mut self, token: &'a str, previous: &str, rest: &str) -> usize {
        let is_string = token.starts_with(['"', '\'']);
        let implied = match token {
            _ if is_iri(token) => self.base,
            _ if !is_string && token.contains(':') => self.longest_namespace,
            _ => 0,
        };
        let bytes = (token.len() + implied).max(TERM_BYTES);
        if is_variable(token) {
            self.variables.insert(&token[1..]);
        } else if is_iri(token) && self.outer.is_empty() && previous.ends_with(':') {
            self.longest_namespace = self.longest_namespace.max(bytes);
        } else if is_iri(token) && self.outer.is_empty() && holds(previous, &["base"]) {
            self.base = bytes;
        }
        // A string is repeated only as a subject.
        if !is_string || matches!(previous, "." | "{" | "}" | ")") {
            self.frame.longest = self.frame.longest.max(bytes);
        }
        self.frame.may_compute |=
            !self.frame.is_data && holds(token, &["filter", "bind", "select"]);
        let ends_here = rest.starts_with(|c: char| c.is_whitespace() || "({?$".contains(c));
        self.data_follows |=
            ends_here && ["values", "data"].iter().any(|word| token.eq_ignore_ascii_case(word));
        bytes
    }
}

fn is_operator(token: &str, previous: &str) -> bool {
    match token {
        "^" => previous != "^" && !previous.ends_with(['"', '\'']),
        "|" | "&" => previous != token,
        _ => matches!(token, "+" | "-" | "*" | "/" | "!" | "?" | "<"),
    }
}

/// Whether the parser can read on into the IRI `token` as an expression. It cannot get past `://`.
pub(super) fn may_be_comparison(token: &str, previous: &str) -> bool {
    let is_scheme = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_iri(token)
        && (is_term(previous) || matches!(previous, ")" | "}"))
        && !token[1..].split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}
