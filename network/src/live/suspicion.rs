//! Telling from the switches' heartbeats which have crashed, and which are back.
//!
//! Silence is counted in rounds of heartbeats and not in time. A round waits for every worker, so a busy machine makes
//! no switch look dead.

use super::takeover::Health;
use snapnet_nettopo::SwitchId;
use std::time::Instant;

/// The rounds for which no neighbour must have heard a switch, or some neighbour must have heard it in each.
const ROUNDS: u32 = 6;

pub(super) struct Suspicion {
    /// For each switch, for how many rounds it has been unheard or heard, and when it was last heard.
    unheard: Vec<u32>,
    heard: Vec<u32>,
    last: Vec<Instant>,
}

#[derive(Default)]
pub(super) struct Verdict {
    /// The switches to do without, each with its last sign of life.
    pub dead: Vec<(SwitchId, Instant)>,
    pub back: Vec<SwitchId>,
}

impl Suspicion {
    pub fn new(switches: usize) -> Suspicion {
        Suspicion {
            unheard: vec![0; switches],
            heard: vec![0; switches],
            last: vec![Instant::now(); switches],
        }
    }

    /// The switches that should send on every link: those that went unheard, and those that are down.
    pub fn loud(&self, health: &Health) -> Vec<SwitchId> {
        let all = (0..).map(SwitchId).zip(&self.unheard);
        all.filter(|(at, rounds)| **rounds > 0 || health.down.contains(at)).map(|(at, _)| at).collect()
    }

    /// Whether a switch has just fallen silent, so that rounds should follow each other quickly.
    pub fn is_alarmed(&self) -> bool {
        self.unheard.iter().any(|rounds| (1..ROUNDS).contains(rounds))
    }

    /// Takes a round, in which each switch that is not silent says of each neighbour whether it has heard it.
    ///
    /// A switch that is only cut off is given up if another can take over from it, which `has_copy` tells, and if it is the
    /// one that is alone: some neighbour that misses it hears others.
    pub fn judge(
        &mut self,
        links: &[(SwitchId, SwitchId, bool)],
        health: &Health,
        has_copy: impl Fn(SwitchId) -> bool,
    ) -> Verdict {
        let witnesses = || links.iter().filter(|(at, ..)| !health.down.contains(at));
        let (mut is_heard, mut hears, mut has_witness) =
            [(); 3].map(|()| vec![false; self.last.len()]).into();
        for &(at, neighbour, has_heard) in witnesses() {
            (hears[at.index()], has_witness[neighbour.index()]) = (hears[at.index()] | has_heard, true);
            is_heard[neighbour.index()] |= has_heard;
        }
        let (mut verdict, now) = (Verdict::default(), Instant::now());
        for (at, index) in (0..).map(SwitchId).zip(0..self.last.len()) {
            let answers = !health.silent.contains(&at);
            let is_alive = is_heard[index] || answers && !has_witness[index];
            self.unheard[index] = if is_alive { 0 } else { self.unheard[index].saturating_add(1) };
            self.heard[index] = if is_alive { self.heard[index].saturating_add(1) } else { 0 };
            self.last[index] = if is_alive { now } else { self.last[index] };
            let is_alone =
                || witnesses().any(|(witness, neighbour, _)| *neighbour == at && hears[witness.index()]);
            if health.down.contains(&at) {
                verdict.back.extend((answers && self.heard[index] >= ROUNDS).then_some(at));
            } else if self.unheard[index] >= ROUNDS && (!answers || is_alone() && has_copy(at)) {
                verdict.dead.push((at, self.last[index]));
            }
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NONE: [Vec<u16>; 2] = [Vec::new(), Vec::new()];

    /// The dead and the returned after enough rounds on the line 0 - 1 - 2 - 3, where `cut` links carry nothing.
    fn verdict(silent: &[u16], down: &[u16], cut: &[u16], has_copy: bool) -> [Vec<u16>; 2] {
        let set = |ids: &[u16]| ids.iter().copied().map(SwitchId).collect();
        let health = Health { silent: set(silent), down: set(down), ..Health::default() };
        let ends =
            (0..3).flat_map(|low| [(low, low + 1), (low + 1, low)]).filter(|(at, _)| !silent.contains(at));
        let hears = |(at, from): (u16, u16)| {
            (SwitchId(at), SwitchId(from), !silent.contains(&from) && !cut.contains(&at.min(from)))
        };
        let (links, mut suspicion) = (Vec::from_iter(ends.map(hears)), Suspicion::new(4));
        for _ in 1..ROUNDS {
            let early = suspicion.judge(&links, &health, |_| has_copy);
            assert!(early.dead.is_empty() && early.back.is_empty());
        }
        let Verdict { dead, back } = suspicion.judge(&links, &health, |_| has_copy);
        [dead.iter().map(|(at, _)| at.0).collect(), back.iter().map(|at| at.0).collect()]
    }

    #[test]
    fn only_the_switch_that_is_silent_or_alone_is_given_up() {
        assert_eq!(verdict(&[], &[], &[], true), NONE);
        assert_eq!(verdict(&[1], &[], &[], true), [vec![1], vec![]], "the switch behind it lives");
        assert_eq!(verdict(&[0, 1], &[], &[], false), [vec![0, 1], vec![]]);
        assert_eq!(verdict(&[], &[], &[0], true), [vec![0], vec![]]);
        assert_eq!(verdict(&[], &[], &[0], false), NONE, "nothing would take over from it");
        assert_eq!(verdict(&[], &[], &[0, 1, 2], true), NONE, "nobody is left to take over");
    }

    #[test]
    fn a_switch_is_back_once_it_is_heard() {
        assert_eq!(verdict(&[1], &[1], &[], true), NONE);
        assert_eq!(verdict(&[], &[0], &[0], true), NONE);
        assert_eq!(verdict(&[], &[1], &[], true), [vec![], vec![1]]);
    }
}
