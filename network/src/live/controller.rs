//! The steps of a change and of a recovery, for a caller that moves the packets itself and takes one step at a time.

use super::error::Error;
use super::handover::Handover;
use super::intent::{Change, Intent};
use super::takeover::{Crash, Health};
use snapnet_compiler::Compiled;
use snapnet_nettopo::SwitchId;
use snapnet_switch::Switch;
use std::sync::Arc;

/// It does what a live network does, without its threads. Replays and simulations use it. No packet may run during a call,
/// and afterwards they must run on the new [`Controller::switches`].
pub struct Controller<'a> {
    first: &'a Compiled,
    /// The plan in force, if that is no longer the first.
    latest: Option<Compiled>,
    switches: Arc<[Switch]>,
    workers: usize,
    intent: Intent,
    health: Health,
    generation: u64,
}

/// A new plan whose tables are nearly filled, while the old one still forwards.
pub struct Prepared {
    compiled: Compiled,
    intent: Intent,
    handover: Handover,
    force: bool,
}

impl Prepared {
    /// The plan.
    pub fn compiled(&self) -> &Compiled {
        &self.compiled
    }
}

impl<'a> Controller<'a> {
    /// Takes charge of the switches of a plan, whose tables are made for so many workers.
    pub fn new(compiled: &'a Compiled, switches: Arc<[Switch]>, workers: usize) -> Controller<'a> {
        let (intent, health) = (Intent::of(compiled), Health::default());
        Controller { first: compiled, latest: None, switches, workers, intent, health, generation: 0 }
    }

    /// The plan that was last put in force.
    pub fn compiled(&self) -> &Compiled {
        self.latest.as_ref().unwrap_or(self.first)
    }

    /// The switches as they are now.
    pub fn switches(&self) -> &Arc<[Switch]> {
        &self.switches
    }

    /// Has a switch lose all that it holds. The others go on as they were.
    pub fn crash(&mut self, switch: SwitchId) -> Result<(), Error> {
        self.switches = self.health.wipe(&self.switches, switch, self.workers)?;
        Ok(())
    }

    /// Has the others notice a crash: copies take over, and routes avoid the switch.
    pub fn take_over(&mut self, switch: SwitchId) -> Result<Crash, Error> {
        self.generation += 1;
        let topology = &self.latest.as_ref().unwrap_or(self.first).topology;
        self.switches = self.health.take_over((topology, &self.switches), &[switch], self.generation)?;
        Ok(self.health.crashes.pop().unwrap_or_default())
    }

    /// Lets the next plan use a crashed switch again.
    pub fn restart(&mut self, switch: SwitchId) {
        self.health.down.remove(&switch);
    }

    /// Makes a plan for the switches that are up, with a change that needs a new plan or with none.
    pub fn prepare(&self, change: Option<Change>, now: u64) -> Result<Prepared, Error> {
        let (wired, mut intent) = (&self.first.topology, self.intent.clone());
        let (is_reload, force) = change.as_ref().map_or((false, false), Change::reloads);
        change.into_iter().try_for_each(|change| intent.apply(change, wired))?;
        let (old, down) = (self.compiled(), Vec::from_iter(self.health.down.iter().copied()));
        let (compiled, _) = intent.compile(wired, &down, (!is_reload).then_some((old, &self.switches)))?;
        let mut handover =
            Handover::prepare((old, &self.switches), &compiled, &down, (self.workers, self.generation + 1))?;
        handover.copy_ahead(|| now);
        Ok(Prepared { compiled, intent, handover, force })
    }

    /// Puts a plan in force. Packets that are still between switches are lost. It does nothing and says so if a switch has
    /// crashed since the plan was prepared, or a crash has not been noticed yet.
    pub fn commit(
        &mut self,
        Prepared { compiled, intent, mut handover, force }: Prepared,
        now: u64,
    ) -> Result<bool, Error> {
        if !Arc::ptr_eq(&handover.old, &self.switches) || !self.health.unnoticed.is_empty() {
            return Ok(false);
        }
        handover.carry_out(&self.first.topology, now, force)?;
        (self.latest, self.intent, self.switches) = (Some(compiled), intent, handover.switches);
        self.generation += 1;
        Ok(true)
    }
}
