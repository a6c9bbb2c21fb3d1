//! A worker without a thread or a clock, for simulations.

use super::attachment::{Attachment, End};
use super::intake::Intake;
use super::wire::Wire;
use crate::counters::Counters;
use crate::engine::Switch;
use crate::port::Frame;
use snapnet_bytecode::SwitchId;
use std::sync::Arc;

/// It does all that a worker does with a frame, but only when it is handed one. Its ports only send, and their settings
/// are not applied.
pub struct Stepper {
    switches: Arc<[Switch]>,
    intake: Intake,
}

impl Stepper {
    /// The switches are those of one plan, in its order, and the attachments are on them.
    pub fn new(switches: Arc<[Switch]>, attachments: Vec<Attachment>) -> Stepper {
        let plain = |attachment| Wire::new(Attachment { shaping: Default::default(), ..attachment }).1;
        Stepper {
            intake: Intake::new(attachments.into_iter().map(plain).collect(), switches.len()),
            switches,
        }
    }

    /// Takes up to a batch of frames that have come on a wire, if there is such a wire.
    pub fn receive(&mut self, switch: SwitchId, end: End, frames: &[Frame<'_>], now: u64) {
        let wire = self.intake.exits.wires.iter().position(|wire| (wire.switch, wire.end) == (switch, end));
        self.intake.exits.now = now;
        wire.into_iter().for_each(|wire| self.intake.receive(&self.switches[switch.index()], wire, frames));
    }

    /// Has the copies of state make up for lost frames.
    pub fn tick(&mut self, now: u64) {
        self.intake.exits.now = now;
        self.intake.tick(&self.switches);
    }

    /// Goes on with other switches.
    pub fn install(&mut self, switches: Arc<[Switch]>) {
        self.intake.count_losses(&self.switches, &switches);
        self.switches = switches;
    }

    /// How many frames wait at a copy for writes.
    pub fn held(&self) -> usize {
        self.intake.held(&self.switches)
    }

    /// The drops, and the copies that the policy made.
    pub fn counters(&self) -> &Counters {
        &self.intake.forwarder.counters
    }
}
