//! Which switches may hold which groups.

use super::graph::switches;
use super::{Apart, Error, Group, Problem};
use snapnet_bytecode::SwitchId;

/// The room of a switch without a limit.
const UNLIMITED: u64 = u64::MAX;

/// The room for state that shards and pinned groups leave.
#[derive(Clone)]
pub(super) struct Room {
    /// The entries left on each switch.
    pub free: Vec<u64>,
    /// What each group takes of them: nothing, if it is pinned or sharded and so already counted.
    pub sizes: Vec<u64>,
    /// The switches that could hold each group on its own. A sharded group has one, which means nothing.
    pub candidates: Vec<Vec<SwitchId>>,
    /// For each group, those that may not be on its switch.
    pub rivals: Vec<Vec<usize>>,
}

impl Room {
    pub fn new(problem: &Problem, drained: &[SwitchId], apart: &[Apart]) -> Result<Self, Error> {
        let topology = problem.topology;
        let limits: Vec<_> = topology.switches().iter().map(|s| s.state_limit.unwrap_or(UNLIMITED)).collect();
        let mut free = less_shards(problem, &limits)?;
        for group in problem.groups.iter().filter(|group| !group.sharded) {
            let Some(pin) = group.pin else { continue };
            let left = &mut free[pin.index()];
            let reason = if drained.contains(&pin) {
                "that switch is drained".to_owned()
            } else if limits[pin.index()] == 0 {
                "the topology forbids state there".to_owned()
            } else if group.entries > *left {
                format!("it has {} entries and that switch has room for {left}", group.entries)
            } else {
                take(left, group.entries);
                continue;
            };
            return Err(Error::Pin {
                group: group.name.clone(),
                switch: topology.name(pin).to_owned(),
                reason,
            });
        }

        let open: Vec<_> =
            switches(free.len()).filter(|s| limits[s.index()] > 0 && !drained.contains(s)).collect();
        let size = |group: &Group| if group.sharded || group.pin.is_some() { 0 } else { group.entries };
        let (mut rivals, mut barred) =
            (vec![Vec::new(); problem.groups.len()], vec![None; problem.groups.len()]);
        for Apart { groups, away_from } in apart {
            for group in groups.clone() {
                rivals[group].extend(groups.clone().filter(|other| *other != group));
                barred[group] = *away_from;
            }
        }
        let mut candidates = Vec::new();
        for (group, barred) in problem.groups.iter().zip(barred) {
            let mut places: Vec<_> = match group.pin {
                _ if group.sharded => vec![SwitchId(0)],
                Some(pin) => vec![pin],
                None => open.iter().copied().filter(|at| free[at.index()] >= group.entries).collect(),
            };
            places.retain(|at| Some(*at) != barred);
            if places.is_empty() {
                return Err(Error::NoRoom { group: group.name.clone(), entries: group.entries });
            }
            candidates.push(places);
        }
        let sizes: Vec<_> = problem.groups.iter().map(size).collect();
        // A limit that everything fits in is no limit, and knowing so allows the shortcuts.
        let total = sizes.iter().copied().fold(0, u64::saturating_add);
        free.iter_mut().filter(|left| **left >= total).for_each(|left| *left = UNLIMITED);
        Ok(Self { free, sizes, candidates, rivals })
    }

    /// Whether every switch that may hold one of the groups has room for all of them.
    pub fn is_ample(&self) -> bool {
        self.candidates.iter().flatten().all(|at| self.free[at.index()] == UNLIMITED)
    }

    /// Whether a rival of a group is on a switch, among the groups for which `place` knows one.
    pub fn is_barred(&self, group: usize, at: SwitchId, place: impl Fn(usize) -> Option<SwitchId>) -> bool {
        self.rivals[group].iter().any(|&rival| place(rival) == Some(at))
    }

    /// The room of only these groups, which ascend.
    pub fn of(&self, groups: &[usize]) -> Self {
        let renumbered =
            |rivals: &[usize]| rivals.iter().filter_map(|rival| groups.binary_search(rival).ok()).collect();
        Self {
            rivals: groups.iter().map(|&group| renumbered(&self.rivals[group])).collect(),
            free: self.free.clone(),
            sizes: groups.iter().map(|&group| self.sizes[group]).collect(),
            candidates: groups.iter().map(|&group| self.candidates[group].clone()).collect(),
        }
    }

    /// What is left beside these groups on these switches, if they fit.
    pub fn left(&self, placed: impl IntoIterator<Item = (usize, SwitchId)>) -> Option<Vec<u64>> {
        let (mut free, mut places) = (self.free.clone(), vec![None; self.sizes.len()]);
        let mut fit = |(group, at): (usize, SwitchId)| {
            places[group] = Some(at);
            take(&mut free[at.index()], self.sizes[group])
                && !self.is_barred(group, at, |rival| places[rival])
        };
        placed.into_iter().all(&mut fit).then_some(free)
    }
}

/// Takes entries from a switch's room, if it has that many.
pub(super) fn take(left: &mut u64, entries: u64) -> bool {
    let fits = *left >= entries;
    if fits && *left != UNLIMITED {
        *left -= entries;
    }
    fits
}

/// Undoes [`take`].
pub(super) fn give(left: &mut u64, entries: u64) {
    *left = left.saturating_add(entries);
}

fn less_shards(problem: &Problem, limits: &[u64]) -> Result<Vec<u64>, Error> {
    let sharded: Vec<_> = problem.groups.iter().filter(|group| group.sharded).collect();
    let entries = sharded.iter().map(|group| group.entries).fold(0, u64::saturating_add);
    let mut free = limits.to_vec();
    for port in problem.topology.ports() {
        let limit = limits[port.switch.index()];
        let mut left = limit;
        if !take(&mut left, entries) {
            let groups = sharded.iter().map(|group| group.name.as_str()).collect::<Vec<_>>().join(", ");
            let switch = problem.topology.name(port.switch).to_owned();
            return Err(Error::Shards { groups, switch, entries, limit });
        }
        free[port.switch.index()] = left;
    }
    Ok(free)
}
