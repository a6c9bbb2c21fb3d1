//! Source texts, places in them, and messages about those places.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use snapnet_bytecode::{Field, Slice, Value};
use std::ops::Range;
use std::sync::Arc;

/// The text of one policy file.
#[derive(Clone, Debug)]
pub struct Source {
    /// What messages call it: its path. Imports tell files apart by this name.
    pub name: String,
    /// Its decoded text.
    pub text: String,
}

impl Source {
    /// The most bytes that a policy and its imports may have together.
    pub const MAX_BYTES: usize = 16 << 20;

    /// The most bytes that the lists which a policy reads with `file` may have together.
    pub const MAX_LIST_BYTES: usize = 256 << 20;
}

/// A range of bytes in one source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub(crate) file: u32,
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    /// From the start of this span to the end of `last`, in the same text.
    pub(crate) fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }
}

/// Where a span starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location<'a> {
    /// The name of the source.
    pub file: &'a str,
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
    /// The whole line, without its ending.
    pub text: &'a str,
}

impl std::fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

/// The texts of a program and its modules.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    pub(crate) files: Vec<Arc<Source>>,
    pub(crate) own_fields: Vec<OwnField>,
    /// Whether any of them turns reassembly on, which can give a later fragment ports.
    pub(crate) reassembles: bool,
    /// For each variable the number after its `replicas`, and the number for those that have none.
    pub(crate) replicas: Vec<Option<usize>>,
    pub(crate) default_replicas: Option<usize>,
}

/// A field that a text declares with `field`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OwnField {
    /// What stands for it in the program.
    pub field: Field,
    /// Its full name, such as `calculator.op`.
    pub name: String,
    /// Its bytes.
    pub slice: Slice,
    /// Its declaration.
    pub span: Span,
}

impl Sources {
    /// The fields that the texts declare.
    pub fn own_fields(&self) -> &[OwnField] {
        &self.own_fields
    }

    /// The declaration of a field, unless it is built in.
    pub fn own_field(&self, field: Field) -> Option<&OwnField> {
        self.own_fields.iter().find(|own| own.field == field)
    }

    /// What the texts call a field.
    pub fn field_name(&self, field: Field) -> &str {
        self.own_field(field).map_or(field.name(), |own| &own.name)
    }

    /// The value of any field, given those of the built-in ones.
    pub(crate) fn read_field(&self, field: Field, built_in: &dyn Fn(Field) -> Value) -> Value {
        let Some(OwnField { slice, .. }) = self.own_field(field) else { return built_in(field) };
        let Value::Text(bytes) = built_in(Field::bytes_of(slice.base)) else { return Value::Null };
        let number = |bytes: &[u8]| bytes.iter().fold(0, |number, byte| number << 8 | i64::from(*byte));
        bytes.get(slice.range()).map_or(Value::Null, |bytes| Value::Int(number(bytes)))
    }

    /// Where `span` starts.
    pub fn locate(&self, span: Span) -> Location<'_> {
        let (file, text) = self.name_and_text(span);
        let start = text.floor_char_boundary(span.start as usize);
        let line = line_around(text, start);
        Location {
            file,
            line: 1 + memchr::memchr_iter(b'\n', &text.as_bytes()[..start]).count(),
            column: 1 + text[line.start..start].chars().count(),
            text: &text[line],
        }
    }

    /// The text that `span` covers.
    pub fn text(&self, span: Span) -> &str {
        self.name_and_text(span).1.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    /// An error that shows the source line of each label. The first label is the main place.
    pub fn error(&self, title: &str, labels: &[(Span, &str)], help: Option<&str>) -> Diagnostic {
        self.render(Level::ERROR, title, labels, help)
    }

    /// A warning, laid out like an [error](Sources::error).
    pub fn warning(&self, title: &str, labels: &[(Span, &str)], help: Option<&str>) -> Diagnostic {
        self.render(Level::WARNING, title, labels, help)
    }

    fn name_and_text(&self, span: Span) -> (&str, &str) {
        self.files.get(span.file as usize).map_or(("", ""), |source| (&source.name, &source.text))
    }

    /// The renderer gets only the lines that it shows, and one line of each span, so that a message
    /// about a large file or a long policy stays short and quick.
    fn render(&self, level: Level, title: &str, labels: &[(Span, &str)], help: Option<&str>) -> Diagnostic {
        let mut snippets: Vec<(Location, Vec<_>)> = Vec::new();
        for (position, &(span, label)) in labels.iter().enumerate() {
            let place = self.locate(span);
            let start =
                place.text.char_indices().nth(place.column - 1).map_or(place.text.len(), |(at, _)| at);
            let length = span.end.saturating_sub(span.start).min(WIDEST_MARK) as usize;
            let kind = if position == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
            let mark = kind
                .span(start..place.text.floor_char_boundary(start + length))
                .label((!label.is_empty()).then_some(label));
            // The renderer trims a long line around its marks, but would show all that lies between them.
            let is_near = |seen: &Location| {
                (seen.file, seen.line) == (place.file, place.line)
                    && seen.column.abs_diff(place.column) <= WIDEST_MARK as usize
            };
            match snippets.iter_mut().find(|(seen, _)| is_near(seen)) {
                Some((_, marks)) => marks.push(mark),
                None => snippets.push((place, vec![mark])),
            }
        }
        let snippets = snippets.into_iter().map(|(place, marks)| {
            Snippet::source(place.text).path(place.file).line_start(place.line).annotations(marks)
        });
        let group = Group::with_title(level.primary_title(title))
            .elements(snippets)
            .elements(help.map(|help| Level::HELP.message(help)));
        let rendered = Renderer::plain().render(&[group]);
        Diagnostic { rendered: rendered.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}") }
    }
}

/// The most bytes that one label underlines.
const WIDEST_MARK: u32 = 100;

fn line_around(text: &str, at: usize) -> Range<usize> {
    let start = text[..at].rfind('\n').map_or(0, |newline| newline + 1);
    start..text[at..].find('\n').map_or(text.len(), |newline| at + newline)
}

/// An error or a warning, rendered with the source lines that it is about. The text starts with
/// `error: ` or `warning: `, and is safe to print to a terminal.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{rendered}")]
pub struct Diagnostic {
    rendered: String,
}
