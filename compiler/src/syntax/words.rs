//! The words and symbols of the language, for editors.

use super::check::{FORMS, FUNCTIONS, KINDS, constant_names};
use super::lexer::{self, ITEM_KEYWORDS, TERM_KEYWORDS};
use snapnet_bytecode::{Notation, Operator};

/// All that the language spells in a fixed way, but for its fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Words {
    /// What starts a definition.
    pub definitions: Vec<&'static str>,
    /// The options of definitions.
    pub options: Vec<&'static str>,
    /// What policies are built with.
    pub control: Vec<&'static str>,
    /// Built-in policies and functions.
    pub functions: Vec<&'static str>,
    /// Built-in values.
    pub constants: Vec<&'static str>,
    /// The units of durations.
    pub units: Vec<&'static str>,
    /// Operators, each before those that it starts with.
    pub symbols: Vec<&'static str>,
}

impl Words {
    /// The words of this release.
    pub fn all() -> Words {
        let functions = Operator::ALL.iter().filter(|operator| operator.notation() == Notation::Function);
        let mut symbols: Vec<_> =
            lexer::symbols().map(|(text, _)| text).filter(|text| !"()[]{},".contains(text)).collect();
        symbols.sort_by_key(|text| (std::cmp::Reverse(text.len()), *text));
        symbols.dedup();
        Words {
            definitions: [&ITEM_KEYWORDS[..], &["field", "reassemble"]].concat(),
            options: vec!["as", "capacity", "expire", "window", "replicas", "at"],
            control: [&TERM_KEYWORDS[..], &["let", "for", "in", "do"]].concat(),
            functions: FUNCTIONS
                .iter()
                .copied()
                .chain(FORMS)
                .chain(functions.map(|operator| operator.name()))
                .collect(),
            constants: ["True", "False", "null", "all", "now", "stream", "dns.addresses"]
                .into_iter()
                .chain(constant_names())
                .chain(KINDS)
                .collect(),
            units: lexer::UNITS.map(|(unit, _)| unit).into(),
            symbols,
        }
    }
}
