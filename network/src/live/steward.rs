//! The plan in force, and the one way in which it is replaced. Commands and the threads of recovery share it.

use super::conditions::Conditions;
use super::error::Error;
use super::handover::{Handover, Moved};
use super::intent::Intent;
use super::takeover::{Crash, Health};
use super::warnings::Warnings;
use parking_lot::{Condvar, Mutex};
use serde::{Deserialize, Serialize};
use snapnet_compiler::Compiled;
use snapnet_nettopo::{SwitchId, Topology};
use snapnet_switch::Switch;
use snapnet_switch::worker::Workers;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long a look at the network waits for a crash to be noticed.
const NOTICE: Duration = Duration::from_secs(5);

/// What a change did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Changed {
    /// How often the plan has been replaced, this time included.
    pub generation: u64,
    /// How long the new plan took to make and fill, while the old one forwarded.
    pub compile_seconds: f64,
    /// How long frames waited at the ports.
    pub held_seconds: f64,
    /// The variables that are elsewhere now.
    pub moved: Vec<Moved>,
    /// The variables that lost entries, each with how many and why.
    pub discarded: Vec<String>,
    /// The connections that are down or have no carrier.
    pub links_down: Vec<(String, String)>,
    /// The switches that have crashed.
    #[serde(default)]
    pub switches_down: Vec<String>,
    /// What came of a crash.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub crash: Option<Crash>,
    /// What is amiss with the new plan.
    pub warnings: Vec<String>,
}

/// A plan, and the switches that run it.
#[derive(Clone)]
pub(super) struct InForce {
    pub compiled: Arc<Compiled>,
    pub switches: Arc<[Switch]>,
    pub generation: u64,
    pub health: Health,
    /// The switches that `compiled` does without. After a takeover, `switches` do without more.
    pub planned_down: Vec<SwitchId>,
}

/// Its locks are taken in the order of its fields.
pub(super) struct Steward {
    pub workers: Arc<Workers>,
    /// The topology as it was wired.
    pub topology: Topology,
    /// How many workers share each table.
    pub sharers: usize,
    pub warnings: Warnings,
    /// Locked for the whole of a change.
    pub intent: Mutex<Intent>,
    /// Locked while the switches are replaced, or must stay as they are.
    pub turn: Mutex<()>,
    pub plan: Mutex<InForce>,
    /// Notified when the plan or its health has changed.
    pub news: Condvar,
    pub conditions: Mutex<Conditions>,
}

impl Steward {
    pub fn new(
        compiled: &Arc<Compiled>,
        switches: Arc<[Switch]>,
        workers: Arc<Workers>,
        sharers: usize,
        warnings: Warnings,
    ) -> Steward {
        let (generation, health, planned_down, turn, news) = Default::default();
        Steward {
            workers,
            topology: compiled.topology.clone(),
            sharers,
            warnings,
            intent: Mutex::new(Intent::of(compiled)),
            turn,
            plan: Mutex::new(InForce {
                compiled: compiled.clone(),
                switches,
                generation,
                health,
                planned_down,
            }),
            news,
            conditions: Mutex::new(Conditions::of(&compiled.topology)),
        }
    }

    /// The plan and its switches, for a look that does not hold traffic. After a crash it waits for the takeover.
    pub fn in_force(&self) -> InForce {
        let mut plan = self.plan.lock();
        self.news.wait_while_for(&mut plan, |plan| !plan.health.unnoticed.is_empty(), NOTICE);
        plan.clone()
    }

    /// Runs `work` on the plan while no packet is in flight, and no switch is wiped or taken over.
    pub fn hold<R>(&self, work: impl FnOnce(InForce) -> R) -> R {
        let patience = Duration::from_secs(1) + self.conditions.lock().longest_delay() * 2;
        self.workers.while_drained(patience, || {
            loop {
                let (plan, _turn) = (self.in_force(), self.turn.lock());
                if Arc::ptr_eq(&plan.switches, &self.plan.lock().switches) {
                    return work(plan);
                }
            }
        })
    }

    /// Puts a plan for `intent` in force. Unless it is for a reload, the state stays where it is. The caller holds the lock
    /// on the intent, so only a crash can come between, and then it starts again.
    pub fn install(
        &self,
        intent: &Intent,
        (is_reload, force): (bool, bool),
        began: Instant,
    ) -> Result<Changed, Error> {
        loop {
            // This outlives the pause, so that discarded tables are freed while traffic flows.
            let old = self.in_force();
            let (down, generation) = (Vec::from_iter(old.health.down.iter().copied()), old.generation + 1);
            let staying = (!is_reload).then_some((&*old.compiled, &*old.switches));
            let (compiled, warnings) = intent.compile(&self.topology, &down, staying)?;
            let mut handover = Handover::prepare(
                (&old.compiled, &old.switches),
                &compiled,
                &down,
                (self.sharers, generation),
            )?;
            handover.copy_ahead(|| self.workers.clock().now());
            let (compile_seconds, paused) = (began.elapsed().as_secs_f64(), Instant::now());
            let outcome = self.hold(|current| {
                if !Arc::ptr_eq(&current.switches, &old.switches) || !current.health.unnoticed.is_empty() {
                    return Ok(None);
                }
                let outcome = handover.carry_out(&self.topology, self.workers.clock().now(), force)?;
                self.workers.install(handover.switches.clone());
                let mut plan = self.plan.lock();
                (plan.compiled, plan.switches) = (Arc::new(compiled), handover.switches.clone());
                (plan.generation, plan.planned_down) = (generation, down);
                Ok::<_, Error>(Some(outcome))
            })?;
            self.news.notify_all();
            if let Some((moved, discarded)) = outcome {
                let held_seconds = paused.elapsed().as_secs_f64();
                return Ok(Changed {
                    compile_seconds,
                    held_seconds,
                    moved,
                    discarded,
                    warnings,
                    ..self.standstill(intent)
                });
            }
        }
    }

    /// What a change that does nothing would say.
    pub fn standstill(&self, intent: &Intent) -> Changed {
        let (topology, plan) = (&self.topology, self.plan.lock());
        let mut links_down = intent.links_down(topology);
        links_down.extend(self.conditions.lock().unplugged(topology));
        let switches_down = plan.health.down.iter().map(|at| topology.name(*at).into()).collect();
        Changed { generation: plan.generation, links_down, switches_down, ..Changed::default() }
    }
}
