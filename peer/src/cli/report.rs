//! Errors, warnings and notices, on standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use clap::builder::styling::{AnsiColor, Style};
use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
    Severity,
};
use qel_backend::{Context, Notice};
use qel_model::Diagnostic;

use super::Status;

/// A line longer than this would fill the screen, so only its place is given.
const MAX_QUOTED_LINE_BYTES: usize = 1000;

pub(super) fn error(message: impl Display) {
    line(Severity::Error, message);
}

pub(super) fn warning(message: impl Display) {
    line(Severity::Warning, message);
}

/// Reports an error with the text that it is about.
pub(super) fn error_in(diagnostic: &Diagnostic) {
    with_excerpt(Severity::Error, diagnostic);
}

/// Reports a warning with the text that it is about.
pub(super) fn warning_in(diagnostic: &Diagnostic) {
    with_excerpt(Severity::Warning, diagnostic);
}

/// Says how things went. A message that cannot be written is dropped: there is nowhere to complain.
pub(super) fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

/// Reports the notices of a finished call, and returns whether its answer is complete.
pub(super) fn notices(context: &Context) -> Status {
    let mut status = Status::Complete;
    for notice in context.notices() {
        warning(&notice);
        if matches!(notice, Notice::Partial { .. }) {
            status = Status::Partial;
        }
    }
    status
}

fn line(severity: Severity, message: impl Display) {
    let (label, color) = match severity {
        Severity::Error => ("error", AnsiColor::Red),
        Severity::Warning | Severity::Advice => ("warning", AnsiColor::Yellow),
    };
    let style = if has_color() { color.on_default().bold() } else { Style::new() };
    note(format_args!("{style}{label}:{style:#} {}", printable(&message.to_string())));
}

fn with_excerpt(severity: Severity, diagnostic: &Diagnostic) {
    match excerpt(severity, diagnostic) {
        Some(excerpt) => {
            line(severity, &diagnostic.message);
            note(excerpt);
        }
        None => line(severity, diagnostic),
    }
}

/// The lines that `diagnostic` is about, with the spot underlined and the hint below.
fn excerpt(severity: Severity, diagnostic: &Diagnostic) -> Option<String> {
    let (source, range) = diagnostic.span.location()?;
    let text = source.text();
    if text.is_empty() || text.lines().any(|line| line.len() > MAX_QUOTED_LINE_BYTES) {
        return None;
    }
    let mut details = MietteDiagnostic::new("")
        .with_severity(severity)
        .with_label(LabeledSpan::new_primary_with_span(None, range));
    details.help = diagnostic.hint.as_deref().map(printable);
    let report = Report::new(details)
        .with_source_code(NamedSource::new(printable(source.name()), printable(text)));
    let theme =
        if has_color() { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let mut rendered = String::new();
    GraphicalReportHandler::new_themed(theme)
        .with_context_lines(1)
        .with_wrap_lines(false)
        .render_report(&mut rendered, report.as_ref())
        .ok()?;
    // The first line is miette's own heading, for the message that was left empty.
    Some(rendered.split_once('\n')?.1.trim_end().to_owned())
}

/// `text` without the characters that would steer a terminal or reorder a line. Byte offsets stay as they are.
pub(super) fn printable(text: &str) -> String {
    let replacement = |c: char| match c {
        '\n' | '\t' => c,
        '\r' => ' ',
        '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
        _ if c.is_ascii_control() => '?',
        _ if c.is_control() => '¿',
        _ => c,
    };
    text.chars().map(replacement).collect()
}

pub(super) fn has_color() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}
