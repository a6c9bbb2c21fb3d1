//! Branch and bound over placements.

use super::budget::Budget;
use super::costs::Costs;
use super::relax::{Choice, Relaxation};
use super::room::Room;
use snapnet_bytecode::SwitchId;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A placement must be better by this share to count as better, so that round-off decides nothing.
pub(super) const ROUND_OFF: f64 = 1e-9;
/// The most choices that waiting nodes may hold. Beyond it nodes are given up, and their bounds kept.
const MOST_CHOICES: usize = 1 << 24;
/// The most relaxations that are kept, and the most numbers in them together.
const MOST_RELAXATIONS: (usize, usize) = (24, 1 << 25);

/// What a closer look at one placement showed.
pub(super) struct Verdict {
    /// What it achieves, or infinity if nothing below the cutoff was found.
    pub value: f64,
    /// What it cannot beat.
    pub bound: f64,
    /// Costs that no placement beats, and that are high for this one.
    pub lesson: Option<Costs>,
}

/// Looks at a placement, given the value to beat.
pub(super) type Judge<'a> = &'a mut dyn FnMut(&[SwitchId], f64, &mut Budget) -> Verdict;

/// The best placement known.
#[derive(Clone)]
pub(super) struct Best {
    pub placement: Vec<SwitchId>,
    pub value: f64,
    /// What no placement beats.
    pub bound: f64,
}

impl Best {
    pub fn is_proven(&self) -> bool {
        self.bound >= self.cutoff()
    }

    fn cutoff(&self) -> f64 {
        self.value * (1.0 - ROUND_OFF)
    }
}

/// A part of the placements.
struct Node {
    choices: Vec<Vec<Choice>>,
    bound: f64,
}

/// One search for the placement of least value.
pub(super) struct Search<'a> {
    pub room: &'a Room,
    /// The traffic through each group. The heaviest is decided first.
    pub weights: &'a [f64],
    /// Without a judge, these costs are the value. With one, they are a lower bound on it.
    pub costs: Arc<Costs>,
    pub judge: Option<Judge<'a>>,
    /// A value at which to stop.
    pub enough: f64,
}

impl<'a> Search<'a> {
    /// Takes the waiting node of least bound, and from there always the best choice, down to one placement.
    pub fn run(mut self, mut best: Best, budget: &mut Budget) -> Best {
        let mut relaxations = vec![Relaxation::new(self.costs.clone(), self.room)];
        let open = |switch: &SwitchId| Choice { switch: *switch, bound: best.bound };
        let choices = self.room.candidates.iter().map(|places| places.iter().map(open).collect()).collect();
        let mut next = Some(Node { choices, bound: best.bound });
        let start = best.placement.clone();
        let start_bound = self.try_placement(&start, &mut best, &mut relaxations, budget);

        let mut waiting: BTreeMap<(u64, usize), Node> = BTreeMap::new();
        let most_waiting = MOST_CHOICES / self.room.candidates.iter().map(Vec::len).sum::<usize>().max(1);
        // The least bound of the parts that were left without being ruled out.
        let mut left = f64::INFINITY;
        for visit in 0.. {
            let Some(mut node) = next.take().or_else(|| waiting.pop_first().map(|entry| entry.1)) else {
                break;
            };
            if node.bound >= best.cutoff() {
                continue;
            }
            if best.value <= self.enough || (visit > 0 && budget.is_spent()) {
                left = waiting.values().fold(left.min(node.bound), |least, node| least.min(node.bound));
                break;
            }
            if !self.tighten(&mut node, &mut best, &mut relaxations, visit == 0, budget) {
                continue;
            }
            let undecided = (0..node.choices.len()).rev().filter(|&group| node.choices[group].len() > 1);
            let Some(group) = undecided.max_by(|&a, &b| self.weights[a].total_cmp(&self.weights[b])) else {
                let placement: Vec<_> = node.choices.iter().map(|choices| choices[0].switch).collect();
                let bound = match placement == start {
                    true => start_bound,
                    false => self.try_placement(&placement, &mut best, &mut relaxations, budget),
                };
                left = left.min(bound.max(node.bound));
                continue;
            };
            let (chosen, others) = node.split(group);
            budget.spend(4 * chosen.choices.iter().map(Vec::len).sum::<usize>());
            next = Some(chosen);
            waiting.insert((others.bound.max(0.0).to_bits(), visit), others);
            if waiting.len() > most_waiting {
                left = waiting.pop_last().map_or(left, |(_, node)| left.min(node.bound));
            }
        }
        best.bound = if left >= best.cutoff() { best.value } else { left };
        best
    }

    /// Raises a node's bound and removes its hopeless choices. False if it holds nothing better than `best`.
    fn tighten(
        &mut self,
        node: &mut Node,
        best: &mut Best,
        relaxations: &mut [Relaxation],
        is_root: bool,
        budget: &mut Budget,
    ) -> bool {
        // At the root a quick round finds a placement, against which a patient one can remove choices.
        for patient in [false, true].into_iter().take(1 + usize::from(is_root)) {
            if !node.fit(self.room) {
                return false;
            }
            for relaxation in relaxations.iter_mut().rev() {
                node.bound =
                    node.bound.max(relaxation.tighten(&mut node.choices, best.cutoff(), patient, budget));
                if node.bound >= best.cutoff() {
                    return false;
                }
            }
            if self.judge.is_none()
                && let Some(mut placement) = relaxations[0].guess(&node.choices)
            {
                let costs = relaxations[0].costs();
                if costs.of(&placement) > node.bound * (1.0 + ROUND_OFF) {
                    costs.improve(&mut placement, self.room, budget);
                }
                let value = costs.of(&placement);
                if value < best.cutoff() {
                    (best.placement, best.value) = (placement, value);
                }
            }
            if node.bound >= best.cutoff() {
                return false;
            }
        }
        node.fit(self.room)
    }

    /// Keeps a placement if it is the best so far, and gives a lower bound on its value.
    fn try_placement(
        &mut self,
        placement: &[SwitchId],
        best: &mut Best,
        relaxations: &mut Vec<Relaxation<'a>>,
        budget: &mut Budget,
    ) -> f64 {
        let cost = self.costs.of(placement);
        let verdict = match &mut self.judge {
            Some(judge) if cost < best.cutoff() => judge(placement, best.cutoff(), budget),
            _ => Verdict { value: cost, bound: cost, lesson: None },
        };
        if verdict.value < best.cutoff() {
            (best.placement, best.value) = (placement.to_vec(), verdict.value);
        }
        if let Some(lesson) = verdict.lesson {
            let switches = self.room.free.len();
            let tables = if lesson.pairs.is_empty() { 0 } else { switches + 2 * lesson.pairs.len() };
            let size = switches * (1 + lesson.own.len() + tables);
            if relaxations.len() >= (MOST_RELAXATIONS.1 / size).clamp(2, MOST_RELAXATIONS.0) {
                relaxations.remove(1);
            }
            relaxations.push(Relaxation::new(Arc::new(lesson), self.room));
        }
        verdict.bound
    }
}

impl Node {
    /// Removes the choices that the decided groups leave no room for. False if nothing fits.
    fn fit(&mut self, room: &Room) -> bool {
        loop {
            let decided = self.choices.iter().enumerate().filter(|(_, choices)| choices.len() == 1);
            let Some(free) = room.left(decided.map(|(group, choices)| (group, choices[0].switch))) else {
                return false;
            };
            let mut settled = true;
            let places =
                Vec::from_iter(self.choices.iter().map(|own| (own.len() == 1).then(|| own[0].switch)));
            for (group, choices) in self.choices.iter_mut().enumerate().filter(|(_, own)| own.len() > 1) {
                choices.retain(|&Choice { switch, .. }| {
                    free[switch.index()] >= room.sizes[group]
                        && !room.is_barred(group, switch, |rival| places[rival])
                });
                if choices.is_empty() {
                    return false;
                }
                settled &= choices.len() > 1;
            }
            if settled {
                return true;
            }
        }
    }

    /// The part where a group takes its best choice, and the rest.
    fn split(mut self, group: usize) -> (Self, Self) {
        let lowest = |choices: &[Choice]| {
            (0..choices.len()).min_by(|&a, &b| choices[a].bound.total_cmp(&choices[b].bound)).unwrap_or(0)
        };
        let mut choices = self.choices.clone();
        let rest = &mut self.choices[group];
        let choice = rest.remove(lowest(rest));
        choices[group] = vec![choice];
        let chosen = Self { choices, bound: self.bound.max(choice.bound) };
        self.bound = self.bound.max(rest[lowest(rest)].bound);
        (chosen, self)
    }
}
