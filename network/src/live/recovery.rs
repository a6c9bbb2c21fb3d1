//! Recovering from crashes: one thread listens for silent switches and has their copies take over, and another then makes
//! a plan for the switches that are left.

use super::error::{Error, Step};
use super::steward::{Changed, Steward};
use super::suspicion::{Suspicion, Verdict};
use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use parking_lot::Mutex;
use snapnet_nettopo::SwitchId;
use snapnet_switch::copies;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// The time between two rounds of heartbeats, and the same while some switch has missed one.
const BEAT: Duration = Duration::from_millis(10);
const QUICK_BEAT: Duration = Duration::from_millis(5);
/// How long a command waits for the network to notice what it has done.
const PATIENCE: Duration = Duration::from_secs(10);

/// They end when the sender is dropped.
type Threads = (Sender<()>, [JoinHandle<()>; 2]);

/// The threads, once they run. Dropping it stops them.
pub(super) struct Recovery {
    steward: Arc<Steward>,
    running: Mutex<Option<Threads>>,
    /// What the last plan for other switches did, or why there is none.
    repaired: Arc<Mutex<Option<Result<Changed, String>>>>,
}

impl Recovery {
    pub fn new(steward: Arc<Steward>) -> Recovery {
        Recovery { steward, running: Mutex::default(), repaired: Arc::default() }
    }

    /// Starts the heartbeats, unless they run. A network that has no replicas and has seen no crash is spared them.
    pub fn start(&self) -> Result<(), Error> {
        let mut running = self.running.lock();
        if running.is_none() {
            let ((stop, stopped), (ask, asked)) = (bounded(0), bounded(1));
            let (listener, mender, repaired) =
                (self.steward.clone(), self.steward.clone(), self.repaired.clone());
            let spawn = |name: &str, work: Box<dyn FnOnce() + Send>| {
                std::thread::Builder::new().name(name.into()).spawn(work).step("start a thread")
            };
            let mend = move || asked.iter().for_each(|()| repair(&mender, &repaired));
            let threads = [
                spawn("heartbeats", Box::new(move || listen(&listener, &stopped, &ask)))?,
                spawn("repair", Box::new(mend))?,
            ];
            *running = Some((stop, threads));
        }
        Ok(())
    }

    /// Has a switch crash, and waits until the network has recovered by itself.
    pub fn crash(&self, at: SwitchId) -> Result<Changed, Error> {
        let (steward, name) = (&*self.steward, self.steward.topology.name(at));
        self.start()?;
        // Freeing large tables takes a while, and must hold up neither a worker nor the takeover.
        let _freed_last = {
            let (_turn, mut plan) = (steward.turn.lock(), steward.plan.lock());
            let switches = plan.switches.clone();
            if !plan.health.silent.insert(at) {
                return Err(Error::Invalid(format!(
                    "{name} has crashed already; `snapnet crash --undo {name}` starts it again"
                )));
            } else if !plan.health.down.contains(&at) {
                plan.switches = plan.health.wipe(&switches, at, steward.sharers)?;
                steward.workers.install(plan.switches.clone());
            }
            switches
        };
        let mut changed = self.await_plan(at, true)?;
        changed.crash =
            steward.plan.lock().health.crashes.iter().rfind(|crash| crash.switch == name).cloned();
        Ok(changed)
    }

    /// Starts a crashed switch again, and waits until it has rejoined.
    pub fn restart(&self, at: SwitchId) -> Result<Changed, Error> {
        self.steward.in_force();
        if !self.steward.plan.lock().health.silent.remove(&at) {
            return Err(Error::Invalid(format!("{} has not crashed", self.steward.topology.name(at))));
        }
        self.await_plan(at, false)
    }

    fn await_plan(&self, at: SwitchId, is_down: bool) -> Result<Changed, Error> {
        let steward = &*self.steward;
        let wait = steward.news.wait_while_for(
            &mut steward.plan.lock(),
            |plan| plan.health.down.contains(&at) != is_down,
            PATIENCE,
        );
        if wait.timed_out() {
            let name = steward.topology.name(at);
            return Err(Error::Invalid(match is_down {
                true => format!("{name} has crashed, but its neighbours have not noticed yet"),
                false => format!(
                    "{name} runs again, but no neighbour hears it; it rejoins once one of its links works"
                ),
            }));
        }
        // Whichever thread comes first makes the plan.
        repair(steward, &self.repaired);
        let unplanned = |why| Changed { warnings: vec![why], ..steward.standstill(&steward.intent.lock()) };
        let last = self.repaired.lock().clone();
        Ok(last.map_or_else(
            || steward.standstill(&steward.intent.lock()),
            |last| last.unwrap_or_else(unplanned),
        ))
    }
}

impl Drop for Recovery {
    fn drop(&mut self) {
        if let Some((stop, threads)) = self.running.lock().take() {
            drop(stop);
            threads.into_iter().for_each(|thread| _ = thread.join());
        }
    }
}

/// Makes a plan for the switches that are up, unless the one in force is for those.
fn repair(steward: &Steward, repaired: &Mutex<Option<Result<Changed, String>>>) {
    let (intent, plan) = (steward.intent.lock(), steward.in_force());
    let is_planned = plan
        .switches
        .iter()
        .all(|switch| switch.is_down() == plan.health.down.contains(&switch.program().switch));
    if !is_planned || !plan.health.down.iter().eq(&plan.planned_down) {
        drop(plan);
        let result = steward.install(&intent, (false, false), Instant::now());
        let result = result.map_err(|error| {
            format!("no plan fits the switches that are up, so no new copy is made: {error}")
        });
        if let Err(why) = &result {
            steward.warnings.tell(why.clone());
        }
        *repaired.lock() = Some(result);
    }
}

fn listen(steward: &Steward, stopped: &Receiver<()>, repair: &Sender<()>) {
    let mut suspicion = Suspicion::new(steward.topology.switches().len());
    for round in 0.. {
        let is_alarmed = suspicion.is_alarmed();
        if stopped.recv_timeout(if is_alarmed { QUICK_BEAT } else { BEAT }) != Err(RecvTimeoutError::Timeout)
        {
            return;
        }
        let (health, switches) = {
            let plan = steward.plan.lock();
            (plan.health.clone(), plan.switches.clone())
        };
        let links =
            steward.workers.beat(health.silent.iter().copied().collect(), suspicion.loud(&health), round);
        let has_copy = |at: SwitchId| {
            copies::sets(&switches).iter().any(|(set, _)| set.shard != Some(at) && set.switches.contains(&at))
        };
        let Verdict { dead, back } = suspicion.judge(&links, &health, has_copy);
        if dead.is_empty() && back.is_empty() {
            continue;
        }
        if let Err(error) = take_over(steward, &dead, &back) {
            steward.warnings.tell(format!("the network could not go on without a switch: {error}"));
        }
        steward.news.notify_all();
        _ = repair.try_send(());
    }
}

/// Does without the `dead` switches, each with its last sign of life, and notes those that are `back`.
fn take_over(steward: &Steward, dead: &[(SwitchId, Instant)], back: &[SwitchId]) -> Result<(), Error> {
    let (_turn, mut guard) = (steward.turn.lock(), steward.plan.lock());
    let plan = &mut *guard;
    plan.health.down.retain(|at| !back.contains(at) || plan.health.silent.contains(at));
    if dead.is_empty() {
        return Ok(());
    }
    // The old switches outlive the stop, so that their tables are freed while traffic flows.
    let (old, ids) = (plan.switches.clone(), Vec::from_iter(dead.iter().map(|(at, _)| *at)));
    let mut switches = old.clone();
    for &at in ids.iter().filter(|at| !old[at.index()].is_down()) {
        switches = plan.health.wipe(&switches, at, steward.sharers)?;
        let name = steward.topology.name(at);
        steward.warnings.tell(format!(
            "no neighbour hears {name}, so it counts as crashed, and rejoins empty once one does"
        ));
    }
    plan.generation += 1;
    steward.workers.while_stopped(|| {
        plan.switches = plan.health.take_over((&plan.compiled.topology, &switches), &ids, plan.generation)?;
        steward.workers.install(plan.switches.clone());
        Ok::<_, Error>(())
    })?;
    for (crash, (_, heard)) in plan.health.crashes.iter_mut().rev().zip(dead.iter().rev()) {
        crash.outage_us = heard.elapsed().as_micros() as u64;
    }
    Ok(())
}
