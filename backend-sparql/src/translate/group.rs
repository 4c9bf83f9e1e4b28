//! The text of a group graph pattern.

/// Patterns in order, and the filters that apply to them all.
#[derive(Debug, Default)]
pub(super) struct Group {
    pub(super) patterns: Vec<String>,
    /// Each is a call, a negation or in parentheses, so that `&&` may join them.
    pub(super) filters: Vec<String>,
}

impl Group {
    pub(super) fn of(pattern: String) -> Self {
        Self { patterns: vec![pattern], filters: Vec::new() }
    }

    /// Makes the group match nothing.
    pub(super) fn fail(&mut self) {
        // Servers disagree on a bare `false`.
        self.filters.push("(1 = 0)".to_owned());
    }

    /// The group in its braces: on one line if it is short, else indented.
    pub(super) fn braced(&self) -> String {
        let filters = self.filters.iter().map(|filter| {
            let bare = filter.starts_with('(') || filter.starts_with("NOT EXISTS");
            if bare { format!("FILTER {filter}") } else { format!("FILTER ({filter})") }
        });
        let lines: Vec<_> = self.patterns.iter().cloned().chain(filters).collect();
        match &lines[..] {
            [] => "{}".to_owned(),
            [line] if !line.contains('\n') => format!("{{ {} }}", line.trim_end_matches(" .")),
            _ => format!("{{\n  {}\n}}", lines.join("\n").replace('\n', "\n  ")),
        }
    }

    /// The filter that holds when `guards` and the group together do not. No filter may raise an error.
    pub(super) fn negated(self, mut guards: Vec<String>) -> String {
        if self.patterns.is_empty() {
            guards.extend(self.filters);
        } else if guards.is_empty() {
            return format!("NOT EXISTS {}", self.braced());
        } else {
            guards.push(format!("EXISTS {}", self.braced()));
        }
        match &guards[..] {
            [] => "(1 = 0)".to_owned(),
            [only] if !only.starts_with(['!', 'N']) => format!("!{only}"),
            _ => format!("!({})", guards.join(" && ")),
        }
    }
}

pub(super) fn subselect(projection: &str, group: &Group, modifiers: &str) -> String {
    Group::of(format!("SELECT {projection} WHERE {}{modifiers}", group.braced())).braced()
}
