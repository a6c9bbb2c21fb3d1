//! What a placement costs when every leg takes a shortest path.

use super::budget::Budget;
use super::graph::{Distances, switches};
use super::legs::{Legs, Pair};
use super::room::{Room, give, take};
use snapnet_bytecode::SwitchId;
use std::sync::Arc;

/// A constant, a term for each group's switch, and a term for each pair of groups that a leg joins.
/// A placement that leaves a leg without a path costs infinity.
pub(super) struct Costs {
    pub constant: f64,
    /// By group, then by switch.
    pub own: Vec<Vec<f64>>,
    pub pairs: Vec<Pair>,
    /// The positions in `pairs` that name each group.
    pub touching: Vec<Vec<usize>>,
    pub distances: Arc<Distances>,
}

/// The cost of a leg. Without a path it is infinite even at rate 0.
#[inline]
fn leg(rate: f64, distance: f64) -> f64 {
    if distance.is_finite() { rate * distance } else { f64::INFINITY }
}

impl Costs {
    pub fn new(legs: &Legs, distances: Arc<Distances>, offset: f64) -> Self {
        let all = switches(legs.direct.len());
        let towards = |to, sources: &[(SwitchId, f64)]| -> f64 {
            let row = distances.towards(to);
            sources.iter().map(|&(from, rate)| leg(rate, row[from.index()])).sum()
        };
        let constant = offset + all.clone().map(|to| towards(to, &legs.direct[to.index()])).sum::<f64>();
        let mut own = Vec::new();
        for (entering, leaving) in legs.entering.iter().zip(&legs.leaving) {
            let mut costs: Vec<_> = all.clone().map(|at| towards(at, entering)).collect();
            for &(to, rate) in leaving {
                costs.iter_mut().zip(distances.towards(to)).for_each(|(cost, &far)| *cost += leg(rate, far));
            }
            own.push(costs);
        }
        let mut touching = vec![Vec::new(); own.len()];
        for (position, pair) in legs.pairs.iter().enumerate() {
            touching[pair.first].push(position);
            touching[pair.second].push(position);
        }
        let distances = if legs.pairs.is_empty() { Arc::default() } else { distances };
        Self { constant, own, pairs: legs.pairs.clone(), touching, distances }
    }

    pub fn of_pair(&self, pair: usize, placement: &[SwitchId]) -> f64 {
        let Pair { first, second, rate } = self.pairs[pair];
        leg(rate, self.distances.between(placement[first], placement[second]))
    }

    pub fn of(&self, placement: &[SwitchId]) -> f64 {
        let own: f64 = self.own.iter().zip(placement).map(|(costs, at)| costs[at.index()]).sum();
        self.constant + own + (0..self.pairs.len()).map(|pair| self.of_pair(pair, placement)).sum::<f64>()
    }

    /// The terms that name any of these groups, which are in ascending order.
    fn around(&self, groups: &[usize], placement: &[SwitchId], budget: &mut Budget) -> f64 {
        let mut sum = 0.0;
        for &group in groups {
            sum += self.own[group][placement[group].index()];
            for &pair in &self.touching[group] {
                let first = self.pairs[pair].first;
                if first == group || groups.binary_search(&first).is_err() {
                    sum += self.of_pair(pair, placement);
                }
            }
            budget.spend(4 + 4 * self.touching[group].len());
        }
        sum
    }

    /// Local search: moves a group, moves all groups of a switch, or swaps two groups, while that pays.
    pub fn improve(&self, placement: &mut [SwitchId], room: &Room, budget: &mut Budget) {
        let Some(mut free) = room.left(placement.iter().copied().enumerate()) else { return };
        let (count, tight) = (placement.len(), !room.is_ample());
        let mut improved = true;
        while std::mem::take(&mut improved) && !budget.is_spent() {
            for group in 0..count {
                let together: Vec<_> =
                    (0..count).filter(|&other| placement[other] == placement[group]).collect();
                let mut attempt = |groups: &[usize], to: &dyn Fn(usize) -> SwitchId, placement: &mut _| {
                    improved |= self.try_move(groups, to, placement, room, &mut free, budget);
                };
                for &to in &room.candidates[group] {
                    attempt(&[group], &|_| to, placement);
                    if together.len() > 1 && together[0] == group {
                        attempt(&together, &|_| to, placement);
                    }
                }
                for other in (group + 1..count).filter(|other| tight || room.rivals[group].contains(other)) {
                    let (here, there) = (placement[group], placement[other]);
                    attempt(&[group, other], &|moved| if moved == group { there } else { here }, placement);
                }
            }
        }
    }

    /// Moves groups if they fit and the cost falls.
    fn try_move(
        &self,
        groups: &[usize],
        to: &dyn Fn(usize) -> SwitchId,
        placement: &mut [SwitchId],
        room: &Room,
        free: &mut [u64],
        budget: &mut Budget,
    ) -> bool {
        budget.spend(30);
        if groups.iter().any(|&group| room.candidates[group].binary_search(&to(group)).is_err()) {
            return false;
        }
        let before = self.around(groups, placement, budget);
        let old: Vec<_> =
            groups.iter().map(|&group| std::mem::replace(&mut placement[group], to(group))).collect();
        let is_barred =
            |&group: &usize| room.is_barred(group, placement[group], |rival| Some(placement[rival]));
        if !groups.iter().any(is_barred) && self.around(groups, placement, budget) < before * (1.0 - 1e-10) {
            let mut left = free.to_vec();
            groups.iter().zip(&old).for_each(|(&group, at)| give(&mut left[at.index()], room.sizes[group]));
            if groups.iter().all(|&group| take(&mut left[to(group).index()], room.sizes[group])) {
                free.copy_from_slice(&left);
                return true;
            }
        }
        groups.iter().zip(old).for_each(|(&group, at)| placement[group] = at);
        false
    }
}
