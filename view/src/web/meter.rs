//! Rates, from the difference between two readings of the counters.

use super::Subject;
use crate::page::{Figures, PortRates};
use serde_json::Value as Json;
use snapnet_nettopo::printable;
use snapnet_network::live::{Crash, QueueStats, Stats};
use std::collections::HashMap;
use std::time::{Duration, Instant};

const LISTED_ENTRIES: usize = 8;
/// However many pages are open, the network is read no more often than this.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(500);
/// Finding the largest entries reads every table, so it rests this many times as long as it took.
const REST_AFTER_SCAN: u32 = 50;

pub(super) struct Meter {
    read_at: Instant,
    stats: Stats,
    figures: Option<Figures>,
    next_scan: Instant,
}

impl Meter {
    pub fn new(subject: &dyn Subject) -> Self {
        Self { stats: subject.stats(), read_at: Instant::now(), figures: None, next_scan: Instant::now() }
    }

    pub fn read(&mut self, subject: &dyn Subject) -> Figures {
        let (compiled, generation) = subject.plan();
        let last = self.figures.take().filter(|last| last.generation == generation);
        let figures = match last {
            Some(last) if self.read_at.elapsed() < SHORTEST_INTERVAL => last,
            last => {
                let before = std::mem::replace(&mut self.stats, subject.stats());
                let seconds = std::mem::replace(&mut self.read_at, Instant::now()).elapsed().as_secs_f64();
                let rate = |now: u64, before: u64| now.saturating_sub(before) as f64 / seconds;
                let (old, new) = (link_bytes(&before), link_bytes(&self.stats));
                let links = compiled.topology.links().iter().map(|link| {
                    let ends = (compiled.topology.name(link.from), compiled.topology.name(link.to));
                    new.get(&ends).zip(old.get(&ends)).map_or(0.0, |(&new, &old)| 8.0 * rate(new, old))
                });
                let ports = self.stats.ports.iter().map(|(&port, new)| {
                    let old = before.ports.get(&port).unwrap_or(new);
                    PortRates {
                        port,
                        packets_in: rate(new.packets_in, old.packets_in),
                        packets_out: rate(new.packets_out, old.packets_out),
                    }
                });
                let (links, ports) = (links.collect(), ports.collect());
                let drops = self.stats.dropped.clone().into_iter().collect();
                Figures { generation, links, ports, drops, entries: self.entries(subject, last) }
            }
        };
        self.figures.insert(figures).clone()
    }

    /// The queues as they were at the last reading, with what shows that the machine does not keep up.
    pub fn queues(&self) -> (&[QueueStats], Option<String>) {
        (&self.stats.queues, self.stats.shortfall())
    }

    /// The crashes up to the last reading.
    pub fn crashes(&self) -> &[Crash] {
        &self.stats.crashes
    }

    fn entries(&mut self, subject: &dyn Subject, last: Option<Figures>) -> Vec<(String, String)> {
        let start = Instant::now();
        if let Some(last) = last.filter(|_| start < self.next_scan) {
            return last.entries;
        }
        let entries = subject.largest(LISTED_ENTRIES);
        self.next_scan = start + start.elapsed() * REST_AFTER_SCAN;
        entries
    }
}

/// By the names of their ends, since a link's position changes when another goes down.
fn link_bytes(stats: &Stats) -> HashMap<(&str, &str), u64> {
    stats.links.iter().map(|link| ((&*link.from, &*link.to), link.bytes)).collect()
}

/// Up to `count` entries of a state in its JSON form, as [`Subject::largest`] gives them: the largest numbers
/// first, and then other values.
pub fn largest_entries(state: &Json, count: usize) -> Vec<(String, String)> {
    let variables = state.as_object().into_iter().flatten();
    let mut entries: Vec<_> = variables
        .flat_map(|(name, list)| list.as_array().into_iter().flatten().map(move |entry| (name, entry)))
        .collect();
    entries.sort_by_cached_key(|(_, entry)| std::cmp::Reverse(entry["value"].as_i64()));
    let text = |value: &Json| {
        printable(&value.as_str().map_or_else(|| value.to_string(), String::from)).into_owned()
    };
    let shown = entries.into_iter().take(count).map(|(name, entry)| {
        let key: String =
            entry["key"].as_array().into_iter().flatten().map(|part| format!("[{}]", text(part))).collect();
        (format!("{name}{key}"), text(&entry["value"]))
    });
    shown.collect()
}
