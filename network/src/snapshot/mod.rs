//! A network's state at one moment, to be saved and to start another network from.
//!
//! Entries belong to variables by name, so the new network may have another policy, topology or placement.

mod file;
mod lines;
mod packed;

pub(crate) use file::{write, write_listing};

use crate::tables::{copies_by_variable, holders, signature};
use packed::Packed;
use snapnet_bytecode::{Type, Value, Variable};
use snapnet_compiler::Compiled;
use snapnet_nettopo::printable;
use snapnet_switch::{Entry, Switch};
use std::path::PathBuf;

/// The entries of every variable, with the times of their last writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snapshot {
    clock: u64,
    parts: Vec<(Part, Packed)>,
}

/// A variable. A file may give its entries in several parts.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
struct Part {
    variable: String,
    key: Vec<Type>,
    value: Type,
    entries: usize,
}

/// Why a snapshot cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be read.
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, std::io::Error),
    /// The file is something else.
    #[error("{} is not a snapshot; `--save FILE` of `snapnet replay` or `snapnet state` writes one", .0.display())]
    Foreign(PathBuf),
    /// The file is of a version that this one does not know.
    #[error("{} is a snapshot of version {}, and this snapnet reads version 1; use a newer one", .0.display(), .1)]
    Version(PathBuf, u64),
    /// The file is cut short or changed, at this line.
    #[error("{}:{}: the snapshot is damaged: {}; use another copy, or save it again", .0.display(), .1, .2)]
    Damaged(PathBuf, usize, String),
    /// A variable's entries have no place in the network.
    #[error("the snapshot's variable `{}` {problem}", printable(variable))]
    Mismatch {
        /// Its name.
        variable: String,
        /// What is wrong, and the way out.
        problem: String,
    },
}

impl Snapshot {
    /// Copies the state of a plan's switches as of the time `now`, in nanoseconds. The copy is consistent if
    /// no packet runs meanwhile.
    pub fn take(switches: &[Switch], now: u64) -> Snapshot {
        let mut snapshot = Snapshot::empty(now);
        let tables = switches.iter().flat_map(Switch::tables);
        tables.for_each(|table| table.for_each(now, snapshot.adder(table.variable())));
        snapshot
    }

    pub(crate) fn empty(clock: u64) -> Snapshot {
        Snapshot { clock, parts: Vec::new() }
    }

    /// What adds entries of a variable. The shards of one become a single part.
    pub(crate) fn adder(&mut self, variable: &Variable) -> impl FnMut(Entry) {
        let Variable { name, key, value, expire, .. } = variable.clone();
        let at = self.parts.binary_search_by(|(part, _)| part.variable.cmp(&name)).unwrap_or_else(|at| {
            self.parts.insert(at, (Part { variable: name, key, value, entries: 0 }, Packed::default()));
            at
        });
        let (now, (part, entries)) = (self.clock, &mut self.parts[at]);
        let mut add = entries.adder();
        move |entry| {
            // An entry that never expires has no time, and counts as new if it expires where it is restored.
            let age = expire.map_or(0, |_| now.saturating_sub(entry.written));
            add(entry, age);
            part.entries += 1;
        }
    }

    /// The time at which it was taken.
    pub fn clock(&self) -> u64 {
        self.clock
    }

    /// Writes the entries into the switches of a plan, each to the table that its packets use. At the time `now`
    /// each is as old as it was in the snapshot. After an error the tables hold some of them.
    pub fn restore(&self, compiled: &Compiled, switches: &[Switch], now: u64) -> Result<(), Error> {
        self.restore_among(compiled, &[switches], |_, _| 0, now)
    }

    /// Like [`Snapshot::restore`], for several sets of the plan's switches, of which `choose` picks one for each
    /// variable's name and key.
    pub(crate) fn restore_among(
        &self,
        compiled: &Compiled,
        networks: &[&[Switch]],
        choose: impl Fn(&str, &[Value]) -> usize,
        now: u64,
    ) -> Result<(), Error> {
        let held: Vec<_> = networks.iter().map(|switches| copies_by_variable(switches, |_| true)).collect();
        for (part, entries) in self.parts.iter().filter(|(part, _)| part.entries > 0) {
            let mismatch = |problem| Error::Mismatch { variable: part.variable.clone(), problem };
            let advice = "start the policy that the snapshot was saved from";
            let tables: Vec<_> = held.iter().filter_map(|held| held.get(&part.variable[..])).collect();
            let Some(first) = tables.first().and_then(|tables| tables.values().flatten().next()) else {
                return Err(mismatch(format!("is not in this policy; {advice}")));
            };
            let (Variable { key, value, capacity, .. }, lifetime) =
                (first.variable(), first.variable().lifetime());
            if (key, value) != (&part.key, &part.value) {
                let shown = |key, value| printable(&signature(key, value)).into_owned();
                let (saved, wanted) = (shown(&part.key, &part.value), shown(key, value));
                return Err(mismatch(format!(
                    "was saved as `{saved}`, and this policy declares it otherwise, as `{wanted}`; {advice}"
                )));
            }
            let shards = compiled.shards(&part.variable);
            for (entry, age) in entries.iter() {
                if lifetime.is_none_or(|life| life.spares(age, self.clock)) {
                    // What was counted in the snapshot's window goes on in that of `now`, however young that is.
                    let age = if lifetime.is_none_or(|life| life.spares(age, now)) { age } else { 0 };
                    let tables = tables[choose(&part.variable, &entry.key)];
                    for table in holders(tables, shards.as_ref(), &entry.key) {
                        table.set(&entry.key, &entry.value, now.saturating_sub(age));
                    }
                }
            }
            if tables.iter().flat_map(|tables| tables.values().flatten()).any(|table| table.refused() > 0) {
                return Err(mismatch(match snapnet_switch::state_memory_ran_out() {
                    true => "does not fit in the memory for state; raise --state-memory".into(),
                    false => format!("has more than the {capacity} entries that fit; raise its capacity"),
                }));
            }
        }
        Ok(())
    }
}
