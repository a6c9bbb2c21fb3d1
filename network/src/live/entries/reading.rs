//! Reading the entries of a running network.
//!
//! A reading is prepared while the network is at hand, and needs nothing of it afterwards. So whoever takes its
//! records may be as slow as they like: neither traffic nor a change of plan waits for them.

use super::pattern::Pattern;
use super::{ELSEWHERE, matching, patterns, refuse, variables};
use crate::listing::record::{self, Order};
use crate::listing::{Leaders, Scratch};
use crate::live::{Error, Network};
use crate::snapshot::Snapshot;
use crate::system;
use crate::tables::{Tables, by_variable};
use serde_json::Value as Json;
use snapnet_bytecode::{Type, Variable};
use snapnet_switch::{Mirror, Switch};
use std::io::{self, Write};

/// Tables are copied in memory only if there is this many times the room that the copy may take.
const MARGIN: u64 = 3;

/// Some entries of some variables.
pub(in crate::live) struct Reading {
    /// In the order of their names.
    pub variables: Vec<Variable>,
    pub clock: u64,
    source: Source,
}

/// Where the entries are. A list has an item for each variable.
enum Source {
    /// In tables that packets go on using.
    Tables(Vec<Tables>, Vec<Pattern>, Order),
    Mirrors(Vec<Vec<Mirror>>),
    /// In a file, to which each of the tables has been dumped in turn.
    Dumps(Vec<Tables>, Scratch),
}

impl Reading {
    /// Writes the entries as a stream of records.
    pub fn send(self, out: &mut impl Write) -> io::Result<()> {
        match self.source {
            Source::Tables(held, patterns, order) => {
                for (number, (variable, tables)) in self.variables.iter().zip(held).enumerate() {
                    let mut records = record::Writer::new(order, |record: &[u8]| record::send(record, out));
                    let own: Vec<_> = patterns.iter().filter(|pattern| pattern.names(variable)).collect();
                    for table in tables.values() {
                        matching(table, &own, self.clock, |entry| records.add(number, &entry));
                    }
                    records.finish()?;
                }
            }
            Source::Mirrors(mirrors) => {
                let mut records = record::Writer::new(Order::Key, |record: &[u8]| record::send(record, out));
                for (number, mirrors) in mirrors.into_iter().enumerate() {
                    mirrors.iter().for_each(|mirror| mirror.for_each(|entry| records.add(number, &entry)));
                }
                records.finish()?;
            }
            Source::Dumps(held, mut file) => {
                let mut dumps = file.read_from(0)?;
                let mut records = record::Writer::new(Order::Key, |record: &[u8]| record::send(record, out));
                for (number, tables) in held.iter().enumerate() {
                    for table in tables.values() {
                        table.read_dump(&mut dumps, |entry| records.add(number, &entry))?;
                    }
                }
                records.finish()?;
            }
        }
        record::send(&[], out)
    }
}

/// Each variable that has a table on these switches, and its tables.
fn held(switches: &[Switch]) -> (Vec<Variable>, Vec<Tables>) {
    let named = |tables: Tables| Some((tables.values().next()?.variable().clone(), tables.clone()));
    by_variable(switches).into_values().filter_map(named).unzip()
}

impl Network {
    /// The entries that match one of the patterns. For [`Order::Largest`], only variables that hold integers
    /// count. Traffic goes on meanwhile.
    pub(in crate::live) fn select(&self, texts: &[String], order: Order) -> Result<Reading, Error> {
        self.workers.catch_up();
        let (plan, clock) = (self.in_force(), self.workers.clock().now());
        let (mut all, mut here) = (variables(&plan.compiled), by_variable(self.own(&plan.switches)));
        let (patterns, mut variables, mut held) = (patterns(texts, &all)?, Vec::new(), Vec::new());
        all.sort_by_key(|variable| &variable.name);
        for variable in all.into_iter().filter(|variable| order == Order::Key || variable.value == Type::Int)
        {
            let own: Vec<_> = patterns.iter().filter(|pattern| pattern.names(variable)).collect();
            let tables = here.remove(&variable.name[..]).unwrap_or_default();
            if own.is_empty() || self.only.is_some() && tables.is_empty() {
                if own.iter().any(|pattern| !pattern.takes_every_variable()) {
                    return Err(refuse(&variable.name, ELSEWHERE));
                }
                continue;
            }
            variables.push(variable.clone());
            held.push(tables);
        }
        if order == Order::Largest && variables.is_empty() {
            return Err(Error::Invalid("--top ranks integers, and no such variable is among these".into()));
        }
        Ok(Reading { variables, clock, source: Source::Tables(held, patterns, order) })
    }

    /// Up to `count` entries of each variable, in the form of a state file: the largest of one that holds
    /// integers, and else the first by key. Traffic goes on meanwhile, and no other entry is kept in memory.
    pub fn leading_entries(&self, count: usize) -> Json {
        self.workers.catch_up();
        let ((variables, held), now) =
            (held(self.own(&self.in_force().switches)), self.workers.clock().now());
        let lead = |(variable, tables): (Variable, Tables)| {
            let mut leaders = Leaders::new(&variable, count);
            tables.values().for_each(|table| table.scan(now, |entry| leaders.offer(entry)));
            let entries =
                leaders.finish().into_iter().map(|(key, value)| variable.entry_to_json(&key, &value));
            (variable.name.clone(), entries.collect())
        };
        Json::Object(variables.into_iter().zip(held).map(lead).collect())
    }

    /// All entries, at a moment when no packet is in flight. Traffic waits while the tables are copied: to a
    /// temporary file, or where none can be written, to memory if that has room to spare.
    pub(in crate::live) fn freeze(&self) -> Result<Reading, Error> {
        let _unchanging = self.steward.intent.lock();
        let (variables, held) = held(self.own(&self.in_force().switches));
        let failure = match self.dump(&held) {
            Ok((file, clock)) => return Ok(Reading { variables, clock, source: Source::Dumps(held, file) }),
            Err(failure) => failure,
        };
        // A table does not count its texts, but they are part of what the process has in memory.
        let slots: u64 = held.iter().flat_map(Tables::values).map(|table| table.bytes() as u64).sum();
        let room = system::resident_memory().zip(system::spare_memory());
        if room.is_none_or(|(resident, spare)| (slots + resident) * MARGIN > spare) {
            return Err(Error::Invalid(format!("the network {failure} when you start it")));
        }
        let (mirrors, clock) = self.mirror(&held);
        Ok(Reading { variables, clock, source: Source::Mirrors(mirrors) })
    }

    /// A file with the tables at a moment when no packet is in flight, and that moment.
    fn dump(&self, held: &[Tables]) -> io::Result<(Scratch, u64)> {
        let (mut file, mut tables) = (Scratch::create()?, held.iter().flat_map(Tables::values));
        let now =
            self.hold(|_, _, now| tables.try_for_each(|table| table.dump(now, &mut file)).map(|()| now))?;
        file.flush().map(|()| (file, now))
    }

    /// Copies of the tables at a moment when no packet is in flight, and that moment.
    fn mirror(&self, held: &[Tables]) -> (Vec<Vec<Mirror>>, u64) {
        let mut mirrors: Vec<Vec<Mirror>> =
            held.iter().map(|tables| tables.values().cloned().map(Mirror::new).collect()).collect();
        let mut update = |now| {
            mirrors.iter_mut().flatten().for_each(|mirror| mirror.update(now));
            now
        };
        // The first copy gets its memory from the kernel, which takes longer than the copying.
        update(self.workers.clock().now());
        let now = self.hold(|_, _, now| update(now));
        (mirrors, now)
    }

    /// The state at a moment when no packet is in flight. Traffic waits while the tables' memory is copied.
    /// The result is all in memory, which [`Client::save`](crate::live::Client::save) avoids.
    pub fn snapshot(&self) -> Snapshot {
        let _unchanging = self.steward.intent.lock();
        let (mirrors, now) = self.mirror(&held(self.own(&self.in_force().switches)).1);
        let mut snapshot = Snapshot::empty(now);
        for mirror in mirrors.into_iter().flatten() {
            mirror.for_each(snapshot.adder(mirror.table().variable()));
        }
        snapshot
    }
}
