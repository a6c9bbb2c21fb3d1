//! Lower bounds on [`Costs`] by passing messages between groups.
//!
//! This is Kolmogorov's sequential tree-reweighted scheme. It moves cost between a pair's term and its two
//! groups' own terms, which changes no placement's total, and keeps every pair's term at 0 or more. The sum
//! of the groups' least terms is then a lower bound. On a chain one pass is dynamic programming, and exact.

use super::budget::Budget;
use super::costs::Costs;
use super::room::{Room, take};
use snapnet_bytecode::SwitchId;
use std::sync::Arc;

const MOST_PASSES: usize = 400;

/// A switch still open to a group, with a lower bound on the placements that put it there.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub switch: SwitchId,
    pub bound: f64,
}

/// Costs that no placement beats, and the messages of the last use, which are a good start for the next.
pub(super) struct Relaxation<'a> {
    costs: Arc<Costs>,
    room: &'a Room,
    /// The cost moved from each pair to its first and its second group, by switch.
    moved: Vec<[Vec<f64>; 2]>,
}

impl<'a> Relaxation<'a> {
    pub fn new(costs: Arc<Costs>, room: &'a Room) -> Self {
        let zeros = vec![0.0; costs.own.first().map_or(0, Vec::len)];
        Self { moved: vec![[zeros.clone(), zeros]; costs.pairs.len()], costs, room }
    }

    pub fn costs(&self) -> &Costs {
        &self.costs
    }

    /// A lower bound on the placements within `choices` that cost less than `cutoff`. It raises the
    /// choices' bounds and removes those that reach the cutoff. Unless `patient`, it stops once gains are slow.
    pub fn tighten(
        &mut self,
        choices: &mut [Vec<Choice>],
        cutoff: f64,
        patient: bool,
        budget: &mut Budget,
    ) -> f64 {
        let count = choices.len();
        let mut least = vec![0.0; count];
        let (mut bound, mut earlier) = (self.costs.constant, f64::NEG_INFINITY);
        for pass in 0..MOST_PASSES {
            let forward = pass % 2 == 0;
            for step in 0..count {
                let group = if forward { step } else { count - 1 - step };
                let terms = self.gather(group, forward, choices, budget);
                let lowest = terms.iter().copied().fold(f64::INFINITY, f64::min);
                if lowest == f64::INFINITY {
                    return lowest;
                }
                bound += lowest - std::mem::replace(&mut least[group], lowest);
                self.scatter(group, forward, &choices[group], &terms, lowest);
                // Old messages suit other choices, so nothing is proven until a whole pass has renewed them.
                let mut terms = terms.into_iter();
                choices[group].retain_mut(|choice| {
                    let term = terms.next().unwrap_or(lowest);
                    if pass > 0 {
                        choice.bound = choice.bound.max(bound + term - lowest);
                    }
                    term.is_finite() && choice.bound < cutoff
                });
                if choices[group].is_empty() {
                    return f64::INFINITY;
                }
            }
            if bound >= cutoff {
                break;
            }
            // Ending on a backward pass leaves the messages as `guess` needs them.
            if !forward {
                let slow = bound - earlier <= (cutoff - bound) * if patient { 0.002 } else { 0.05 };
                if slow || self.moved.is_empty() || budget.is_spent() {
                    break;
                }
                earlier = bound;
            }
        }
        bound
    }

    /// Moves all it can to a group from its pairs with the groups just visited, and gives its terms.
    fn gather(
        &mut self,
        group: usize,
        forward: bool,
        choices: &[Vec<Choice>],
        budget: &mut Budget,
    ) -> Vec<f64> {
        let costs = &*self.costs;
        let mut terms: Vec<_> = choices[group].iter().map(|c| costs.own[group][c.switch.index()]).collect();
        budget.spend(50 + terms.len() * (4 + 2 * costs.touching[group].len()));
        for &position in &costs.touching[group] {
            let (pair, [to_first, to_second]) = (costs.pairs[position], &mut self.moved[position]);
            let is_second = pair.second == group;
            let (mine, theirs) = if is_second { (to_second, to_first) } else { (to_first, to_second) };
            if is_second != forward {
                terms.iter_mut().zip(&choices[group]).for_each(|(term, c)| *term += mine[c.switch.index()]);
                continue;
            }
            let (firsts, seconds) = (&choices[pair.first], &choices[pair.second]);
            budget.spend(20 + firsts.len() * seconds.len());
            // A leg of rate 0 without a path gives NaN, which is never the lower, as if it were infinite.
            let lower = |best: f64, cost: f64| if cost < best { cost } else { best };
            let together = self.room.sizes[pair.first].saturating_add(self.room.sizes[pair.second]);
            let are_rivals = self.room.rivals[pair.first].contains(&pair.second);
            let mut best = vec![f64::INFINITY; terms.len()];
            for (at, second) in seconds.iter().enumerate() {
                let row = costs.distances.towards(second.switch);
                let here = second.switch.index();
                let may_share = self.room.free[here] >= together && !are_rivals;
                let firsts = firsts.iter().map(|first| first.switch.index());
                let cost = |x: usize| if may_share || x != here { pair.rate * row[x] } else { f64::INFINITY };
                if is_second {
                    best[at] = firsts.map(|x| cost(x) - theirs[x]).fold(f64::INFINITY, lower);
                } else {
                    let taken = theirs[here];
                    best.iter_mut().zip(firsts).for_each(|(b, x)| *b = lower(*b, cost(x) - taken));
                }
            }
            for ((term, choice), best) in terms.iter_mut().zip(&choices[group]).zip(best) {
                *term += best;
                mine[choice.switch.index()] = if best.is_finite() { best } else { 0.0 };
            }
        }
        terms
    }

    /// Shares what a group's terms have above their lowest among its pairs with the groups still to come.
    fn scatter(&mut self, group: usize, forward: bool, choices: &[Choice], terms: &[f64], lowest: f64) {
        let touching = &self.costs.touching[group];
        let ahead = touching.iter().filter(|&&pair| (self.costs.pairs[pair].first == group) == forward);
        let count = ahead.clone().count();
        let share = 1.0 / count.max(touching.len() - count) as f64;
        for &pair in ahead {
            let mine = &mut self.moved[pair][usize::from(!forward)];
            for (choice, term) in choices.iter().zip(terms).filter(|(_, term)| term.is_finite()) {
                mine[choice.switch.index()] -= share * (term - lowest);
            }
        }
    }

    /// A good placement within `choices` and the room, unless the greedy way to it runs out of room.
    pub fn guess(&self, choices: &[Vec<Choice>]) -> Option<Vec<SwitchId>> {
        let (costs, room) = (&*self.costs, self.room);
        let (mut free, mut placement) = (room.free.clone(), Vec::new());
        for (group, choices) in choices.iter().enumerate() {
            placement.push(SwitchId(0));
            let mut best = (f64::INFINITY, None);
            for at in choices.iter().map(|c| c.switch).filter(|at| free[at.index()] >= room.sizes[group]) {
                if room.is_barred(group, at, |rival| placement[..group].get(rival).copied()) {
                    continue;
                }
                placement[group] = at;
                let pairs =
                    costs.touching[group].iter().map(|&pair| match costs.pairs[pair].second == group {
                        true => costs.of_pair(pair, &placement),
                        false => self.moved[pair][0][at.index()],
                    });
                let cost = costs.own[group][at.index()] + pairs.sum::<f64>();
                if cost < best.0 {
                    best = (cost, Some(at));
                }
            }
            placement[group] = best.1?;
            take(&mut free[placement[group].index()], room.sizes[group]);
        }
        Some(placement)
    }
}
