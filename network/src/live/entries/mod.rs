//! Picking, changing and saving the entries of a running network.

mod pattern;
mod reading;

pub(super) use reading::Reading;

use super::{Error, Network};
use crate::tables::copies_by_variable;
use pattern::Pattern;
use snapnet_bytecode::Variable;
use snapnet_compiler::Compiled;
use snapnet_switch::{Entry, Table, copies};
use std::collections::{BTreeMap, BTreeSet};

const ELSEWHERE: &str = "this process runs one switch of its plan, and that is held by another; ask there";

fn variables(compiled: &Compiled) -> Vec<&Variable> {
    compiled.analysis.program().variables.iter().map(|declared| &declared.variable).collect()
}

fn refuse(text: &str, problem: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("`{text}`: {problem}"))
}

fn patterns(texts: &[String], variables: &[&Variable]) -> Result<Vec<Pattern>, Error> {
    texts
        .iter()
        .map(|text| Pattern::parse(text, variables).map_err(|problem| refuse(text, problem)))
        .collect()
}

impl Network {
    /// Clears the entries that match a pattern and then makes the assignments, all between two packets.
    pub(super) fn edit(&self, clear: &[String], set: &[String]) -> Result<(), Error> {
        // The plan stays as it is, so all but the writing can be done while traffic flows.
        let _unchanging = self.steward.intent.lock();
        let plan = self.in_force();
        let (variables, held) =
            (variables(&plan.compiled), copies_by_variable(self.own(&plan.switches), |_| true));
        let (patterns, mut writes, mut sharding) =
            (patterns(clear, &variables)?, Vec::new(), BTreeMap::new());
        for text in set {
            let (variable, key, value) =
                pattern::assignment(text, &variables).map_err(|problem| refuse(text, problem))?;
            let shards =
                sharding.entry(&variable.name).or_insert_with(|| plan.compiled.shards(&variable.name));
            let table = held.get(&variable.name[..]).and_then(|tables| match shards {
                Some(shards) => tables.get(&shards.switch_of(&key)),
                None => tables.values().next(),
            });
            let unheld =
                if self.only.is_some() { ELSEWHERE } else { "no packet uses it, so no switch holds it" };
            writes.push((text, table.ok_or_else(|| refuse(text, unheld))?, key, value));
        }
        self.hold(|_, switches, now| {
            // No older write may reach a copy after these.
            copies::settle(switches);
            copies::all(switches).iter().for_each(|copy| remove(copy.table, &patterns, now));
            for (text, tables, key, value) in writes {
                tables.iter().for_each(|table| table.set(&key, &value, now));
                if tables[0].get(&key, now) != value {
                    let problem = "the table is full, so only the changes before this one were made; \
                                   clear some entries, or raise its capacity or --state-memory";
                    return Err(refuse(text, problem));
                }
            }
            Ok(())
        })
    }
}

/// Removes the entries that match a pattern, in one walk over the table at most.
fn remove(table: &Table, patterns: &[Pattern], now: u64) {
    let own: Vec<_> = patterns.iter().filter(|pattern| pattern.names(table.variable())).collect();
    if own.iter().any(|pattern| pattern.takes_every_key()) {
        return table.clear();
    }
    let default = table.variable().value.default_value();
    matching(table, &own, now, |entry| table.set(&entry.key, &default, now));
}

/// Visits the entries that match one of a variable's patterns, with no lock held. Patterns that each name one
/// entry need no walk over the table.
fn matching(table: &Table, patterns: &[&Pattern], now: u64, mut visit: impl FnMut(Entry)) {
    let variable = table.variable();
    match patterns.iter().map(|pattern| pattern.only_key(variable)).collect::<Option<BTreeSet<_>>>() {
        Some(keys) => {
            let found = keys.into_iter().map(|key| Entry { value: table.get(&key, now), key, written: 0 });
            found.filter(|entry| entry.value != variable.value.default_value()).for_each(visit);
        }
        None => table.scan(now, |entry| {
            if patterns.iter().any(|pattern| pattern.takes(&entry.key)) {
                visit(entry);
            }
        }),
    }
}
