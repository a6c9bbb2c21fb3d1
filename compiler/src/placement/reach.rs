//! A first placement: within the switches' limits, and serving as much demand as the topology allows.
//!
//! Whether a flow can be served depends only on the strongly connected components that its groups are in,
//! so this search is over components, and a connected topology leaves it only the packing.

use super::budget::Budget;
use super::graph::{Distances, switches};
use super::room::{Room, give, take};
use super::{Error, Problem};
use rustc_hash::{FxHashMap, FxHashSet};
use snapnet_bytecode::{GroupId, SwitchId};
use std::cmp::Reverse;

const WORK: u64 = 20_000_000;

/// Flows between the same two components that need the same groups.
struct Class<'a> {
    from: SwitchId,
    to: SwitchId,
    groups: &'a [GroupId],
    weight: f64,
}

struct Reach<'a> {
    distances: &'a Distances,
    room: &'a Room,
    /// The lowest switch of each switch's component.
    component: Vec<SwitchId>,
    classes: Vec<Class<'a>>,
    /// The classes that need each group.
    users: Vec<Vec<usize>>,
    free: Vec<u64>,
    placed: Vec<Option<SwitchId>>,
    budget: Budget,
}

pub(super) fn serve_most(
    problem: &Problem,
    distances: &Distances,
    room: &Room,
) -> Result<Vec<SwitchId>, Error> {
    let mut reach = Reach::new(problem, distances, room);
    let mut order: Vec<_> = (0..problem.groups.len()).collect();
    order.sort_by_key(|&group| (room.candidates[group].len() > 1, Reverse(room.sizes[group])));
    reach.search(&order).ok_or_else(|| Error::Packing {
        entries: problem.groups.iter().map(|group| group.entries).fold(0, u64::saturating_add),
    })
}

impl<'a> Reach<'a> {
    fn new(problem: &'a Problem, distances: &'a Distances, room: &'a Room) -> Self {
        let all = switches(room.free.len());
        let lowest = |at| all.clone().find(|&other| distances.connects(at, [other, at])).unwrap_or(at);
        let component: Vec<_> = all.clone().map(lowest).collect();
        // A flow of rate 0 counts too, but for less than any demand that matters.
        let largest = problem.flows.iter().map(|flow| flow.rate).fold(f64::MIN_POSITIVE, f64::max);
        let mut positions = FxHashMap::default();
        let mut classes = Vec::new();
        let mut users = vec![Vec::new(); problem.groups.len()];
        for flow in &problem.flows {
            let (from, to) = (component[flow.from.index()], component[flow.to.index()]);
            if flow.groups.is_empty() || !distances.connects(from, [to]) {
                continue;
            }
            let position = *positions.entry((from, to, &flow.groups)).or_insert_with(|| {
                flow.groups.iter().for_each(|group| users[group.index()].push(classes.len()));
                classes.push(Class { from, to, groups: &flow.groups, weight: 0.0 });
                classes.len() - 1
            });
            classes[position].weight += flow.rate / largest + 1e-9;
        }
        let (free, placed) = (room.free.clone(), vec![None; users.len()]);
        Self { distances, room, component, classes, users, free, placed, budget: Budget::Work(WORK) }
    }

    /// Whether the groups placed so far leave a class its path.
    fn is_served(&self, class: usize) -> bool {
        let Class { from, to, groups, .. } = self.classes[class];
        let stops = groups.iter().filter_map(|group| self.placed[group.index()]);
        self.distances.connects(from, stops.chain([to]))
    }

    /// The places for a group that differ in effect, each with the weight that it cuts off, the best last.
    fn choices(&mut self, group: usize, classes: &[usize]) -> Vec<(f64, SwitchId)> {
        let served: Vec<_> = classes.iter().copied().filter(|&class| self.is_served(class)).collect();
        let stops: usize = served.iter().map(|&class| self.classes[class].groups.len()).sum();
        let (mut seen, mut losses, mut choices) = (FxHashSet::default(), FxHashMap::default(), Vec::new());
        for &at in &self.room.candidates[group] {
            let (component, free) = (self.component[at.index()], self.free[at.index()]);
            let is_barred = self.room.is_barred(group, at, |rival| self.placed[rival]);
            if free >= self.room.sizes[group] && !is_barred && seen.insert((component, free)) {
                self.placed[group] = Some(at);
                let lost = served.iter().filter(|&&class| !self.is_served(class));
                let loss =
                    losses.entry(component).or_insert_with(|| lost.map(|&c| self.classes[c].weight).sum());
                choices.push((*loss, at));
            }
        }
        self.placed[group] = None;
        self.budget.spend(4 * self.room.candidates[group].len() + stops * (1 + losses.len()));
        // Among equals the tightest fit comes first, which packs well.
        let rank = |at: SwitchId| (self.free[at.index()], at);
        choices.sort_by(|a: &(f64, _), b| b.0.total_cmp(&a.0).then(rank(b.1).cmp(&rank(a.1))));
        choices
    }

    /// For each depth, a loss that the groups from there on cannot avoid. A class counts for its first group.
    fn unavoidable(&mut self, order: &[usize]) -> Vec<f64> {
        let mut counted = vec![false; self.classes.len()];
        let mut losses = vec![0.0; order.len() + 1];
        for (depth, &group) in order.iter().enumerate() {
            let mut own = self.users[group].clone();
            own.retain(|&class| !std::mem::replace(&mut counted[class], true));
            losses[depth] = self.choices(group, &own).last().map_or(0.0, |choice| choice.0);
        }
        for depth in (0..order.len()).rev() {
            losses[depth] += losses[depth + 1];
        }
        losses
    }

    /// Depth first. The budget never cuts the first descent short.
    fn search(&mut self, order: &[usize]) -> Option<Vec<SwitchId>> {
        let Some(&first) = order.first() else { return Some(Vec::new()) };
        let unavoidable = self.unavoidable(order);
        let (mut best, mut least) = (None, f64::INFINITY);
        let mut stack = vec![(0.0, self.choices(first, &self.users[first].clone()))];
        while let Some(depth) = stack.len().checked_sub(1) {
            let (group, (before, choices)) = (order[depth], &mut stack[depth]);
            if let Some(at) = self.placed[group].take() {
                give(&mut self.free[at.index()], self.room.sizes[group]);
                if self.budget.is_spent() {
                    break;
                }
            }
            let next = choices.pop().map(|(loss, at)| (*before + loss, at));
            let Some((lost, at)) = next.filter(|(lost, _)| lost + unavoidable[depth + 1] < least) else {
                stack.pop();
                continue;
            };
            self.placed[group] = Some(at);
            take(&mut self.free[at.index()], self.room.sizes[group]);
            match order.get(depth + 1) {
                Some(&next) => stack.push((lost, self.choices(next, &self.users[next].clone()))),
                None => (best, least) = (self.placed.iter().copied().collect(), lost * (1.0 - 1e-14)),
            }
        }
        best
    }
}
