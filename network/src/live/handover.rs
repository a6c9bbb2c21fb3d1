//! Taking state from one plan's switches to the next's.
//!
//! A table that is declared and dealt out as before is shared between the two plans, so that moving it costs
//! nothing. Any other is copied entry by entry, which leaves the old one as it was. The copying is done under
//! traffic, and only what has changed since is copied while traffic is held. A replicated variable
//! hands on its copies in their order, and one that is new is filled from the first after the change.

use super::error::Error;
use crate::tables::{AllCopies, Tables, copies_by_variable, first_copies, holders, signature};
use serde::{Deserialize, Serialize};
use snapnet_bytecode::SwitchId;
use snapnet_compiler::{Compiled, Shards};
use snapnet_nettopo::Topology;
use snapnet_switch::{Entry, Mirror, Switch, Table, copies};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

/// How often a copy is brought up to date under traffic, at most, and the writes that may be left for the pause.
const ROUNDS: usize = 5;
const FEW_WRITES: u64 = 2000;

/// The switches of a new plan, and the way to them for each variable of the old one.
pub(super) struct Handover {
    pub switches: Arc<[Switch]>,
    /// The switches of the old plan.
    pub old: Arc<[Switch]>,
    passages: Vec<Passage>,
}

struct Passage {
    name: String,
    from: Tables,
    /// Empty if the new plan lacks the variable.
    to: AllCopies,
    shards: Option<Shards>,
    /// The old tables that have to be copied, as far as they have been.
    mirrors: Vec<Mirror>,
}

/// For each variable of a plan and each of its shards, the switches of the copies.
fn places(plan: &Compiled) -> BTreeMap<&str, BTreeMap<SwitchId, Vec<SwitchId>>> {
    let alone = |switches: Vec<SwitchId>| switches.into_iter().map(|at| (at, vec![at])).collect();
    let mut places: BTreeMap<_, BTreeMap<_, _>> =
        plan.placement().into_iter().map(|(name, at)| (name, alone(at))).collect();
    for set in &plan.replicas {
        for name in set.variables() {
            places
                .entry(name)
                .or_default()
                .insert(set.shard.unwrap_or(set.switches[0]), set.switches.clone());
        }
    }
    places
}

impl Handover {
    /// Makes the new switches, with the tables that can be shared. Those that are `down` stay so.
    pub fn prepare(
        (plan, old): (&Compiled, &Arc<[Switch]>),
        new: &Compiled,
        down: &[SwitchId],
        (workers, generation): (usize, u64),
    ) -> Result<Handover, Error> {
        let (before, places) = (copies_by_variable(old, |copy| copy.is_whole), places(new));
        let mut offered = BTreeMap::<(&str, SwitchId, SwitchId), &Arc<Table>>::new();
        let mut passages = Vec::new();
        for (&name, from) in &before {
            let shards = new.shards(name);
            for (home, switches) in
                places.get(name).filter(|_| shards == plan.shards(name)).into_iter().flatten()
            {
                let tables = if shards.is_some() { from.get(home) } else { from.values().next() };
                let wishes = switches.iter().map(|&at| (name, at, if shards.is_some() { *home } else { at }));
                offered.extend(wishes.zip(tables.into_iter().flatten()));
            }
            let (to, mirrors) = Default::default();
            passages.push(Passage { name: name.into(), from: first_copies(from), to, shards, mirrors });
        }
        let switches = new.switches.iter().map(|program| {
            Switch::with_copies(program.clone(), workers, |name, home| {
                offered.get(&(name, program.switch, home)).map(|table| Arc::clone(table))
            })
        });
        let mut switches: Vec<Switch> = switches.collect::<Result<_, _>>()?;
        let (mut after, mut partial) = (copies_by_variable(&switches, |_| true), HashSet::new());
        let kept: HashSet<_> = offered.into_values().map(Arc::as_ptr).collect();
        let is_kept = |table: &Arc<Table>| kept.contains(&Arc::as_ptr(table));
        for passage in &mut passages {
            passage.to = after.remove(&passage.name[..]).unwrap_or_default();
            // Where the first copy is new, the passage writes to them all.
            let others = passage.to.values().filter(|copies| is_kept(&copies[0])).flatten();
            partial.extend(others.filter(|table| !is_kept(table)).map(Arc::as_ptr));
            if passage.obstacle().is_none() {
                let is_copied = |old: &&Arc<Table>| !passage.to.values().any(|new| Arc::ptr_eq(old, &new[0]));
                passage.mirrors = passage.from.values().filter(is_copied).cloned().map(Mirror::new).collect();
            }
        }
        copies::begin(&mut switches, generation as u32, down, |table| !partial.contains(&Arc::as_ptr(table)));
        Ok(Handover { switches: switches.into(), old: old.clone(), passages })
    }

    /// Fills the new tables while the old plan forwards.
    pub fn copy_ahead(&mut self, now: impl Fn() -> u64) {
        for _ in 0..ROUNDS {
            if self.passages.iter_mut().map(|it| it.catch_up(now())).sum::<u64>() <= FEW_WRITES {
                break;
            }
        }
    }

    /// Completes the new tables, while no packet runs. It gives what moved and what was discarded.
    pub fn carry_out(
        &mut self,
        topology: &Topology,
        now: u64,
        force: bool,
    ) -> Result<(Vec<Moved>, Vec<String>), Error> {
        copies::settle(&self.old);
        let (mut kept, mut discarded) = (Vec::new(), Vec::new());
        for passage in &mut self.passages {
            match passage.obstacle() {
                Some(why) => discarded.extend(passage.loss(passage.alive(now), &why)),
                None => kept.push(passage),
            }
        }
        // A refusal that is certain already does not hold traffic for the copying.
        if force || discarded.is_empty() {
            discarded.extend(kept.iter_mut().filter_map(|it| {
                let lost = it.complete(now);
                it.loss(lost, "whose new capacity is too small")
            }));
        }
        if !force && !discarded.is_empty() {
            return Err(Error::WouldDiscard(discarded));
        }
        let names = |tables: &Tables| tables.keys().map(|&at| topology.name(at).to_owned()).collect();
        let moved = kept.iter().filter(|it| !it.from.keys().eq(it.to.keys())).map(|passage| Moved {
            variable: passage.name.clone(),
            from: names(&passage.from),
            to: names(&first_copies(&passage.to)),
            entries: passage.to.values().map(|copies| copies[0].len()).sum(),
        });
        Ok((moved.collect(), discarded))
    }
}

impl Passage {
    fn loss(&self, count: u64, why: &str) -> Option<String> {
        let entries = if count == 1 { "entry" } else { "entries" };
        (count > 0).then(|| format!("{count} {entries} of `{}`, {why}", self.name))
    }

    /// Why no entry can be kept.
    fn obstacle(&self) -> Option<String> {
        let old = self.from.values().next()?.variable();
        let Some(new) = self.to.values().next().map(|copies| copies[0].variable()) else {
            return Some("which the new policy lacks".into());
        };
        ((&old.key, &old.value) != (&new.key, &new.value)).then(|| {
            format!(
                "whose type changes from `{}` to `{}`",
                signature(&old.key, &old.value),
                signature(&new.key, &new.value)
            )
        })
    }

    /// The old entries that have not expired.
    fn alive(&self, now: u64) -> u64 {
        let mut count = 0;
        for table in self.from.values() {
            match table.variable().expire {
                Some(_) => table.for_each(now, |_| count += 1),
                None => count += table.len(),
            }
        }
        count
    }

    /// Copies what has changed in the old tables since the last call, and gives the number of writes.
    fn catch_up(&mut self, now: u64) -> u64 {
        let mut writes = 0;
        for mirror in &mut self.mirrors {
            let has_times = mirror.table().variable().expire.is_some();
            mirror.update_with(now, |entry| {
                writes += 1;
                write(&self.to, self.shards.as_ref(), entry, has_times, now);
            });
        }
        writes
    }

    /// Makes the copy exact, and gives the number of entries that found no room.
    fn complete(&mut self, now: u64) -> u64 {
        let copied = |copies: &&Vec<Arc<Table>>| !self.from.values().any(|old| Arc::ptr_eq(old, &copies[0]));
        let new: Vec<Vec<Arc<Table>>> = self.to.values().filter(copied).cloned().collect();
        let refused = || new.iter().map(|copies| copies[0].refused()).sum::<u64>();
        self.catch_up(now);
        let before = refused();
        if before > 0 {
            // The room may have been taken by entries that have gone since, so only a fresh copy tells.
            new.iter().flatten().for_each(|table| table.clear());
            self.mirrors.iter_mut().for_each(|mirror| *mirror = Mirror::new(mirror.table().clone()));
            self.catch_up(now);
        }
        refused() - before
    }
}

/// Writes an old entry to each copy of the new table that its packets will use.
fn write(to: &AllCopies, shards: Option<&Shards>, entry: Entry, has_time: bool, now: u64) {
    let tables = holders(to, shards, &entry.key);
    let Some(variable) = tables.first().map(|table| table.variable()) else { return };
    // An entry that could not expire has no time, and counts as new.
    let written = if has_time { entry.written } else { now };
    let is_alive = variable.lifetime().is_none_or(|life| life.spares(now.saturating_sub(written), now));
    let value = if is_alive { entry.value } else { variable.value.default_value() };
    tables.iter().for_each(|table| table.set(&entry.key, &value, written));
}

/// A variable that changed its place.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Moved {
    /// Its name.
    pub variable: String,
    /// The switch that had it, or all that had a shard.
    pub from: Vec<String>,
    /// The switch that has it, or all that have a shard.
    pub to: Vec<String>,
    /// The entries that went along.
    pub entries: u64,
}
