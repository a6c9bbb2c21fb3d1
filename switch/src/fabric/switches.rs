//! The switches of a fabric.

use crate::engine::Switch;
use crate::table::Table;
use snapnet_bytecode::{Directory, State, SwitchProgram, VerifyError};
use std::sync::Arc;

/// A network of switches. Threads share it, and each pushes packets through it with its own [`Runner`](super::Runner).
#[derive(Clone)]
pub struct Fabric {
    pub(super) switches: Vec<Switch>,
    pub(super) directory: Arc<Directory>,
}

impl Fabric {
    /// Installs a plan's programs, one for each switch and in their order, for `workers` threads.
    pub fn new(programs: &[Arc<SwitchProgram>], workers: usize) -> Result<Fabric, VerifyError> {
        Fabric::of(programs, |program| Switch::new(program, workers))
    }

    /// Like [`Fabric::new`], with switches that have no native code.
    pub fn interpreted(programs: &[Arc<SwitchProgram>], workers: usize) -> Result<Fabric, VerifyError> {
        Fabric::of(programs, |program| Switch::interpreted(program, workers))
    }

    /// A fabric for one of `workers` threads. It has tables of its own for the variables that are `divided`, and
    /// shares the others with the fabric of the `first` thread.
    pub fn for_one_thread(
        programs: &[Arc<SwitchProgram>],
        workers: usize,
        divided: impl Fn(&str) -> bool,
        first: Option<&Fabric>,
    ) -> Result<Fabric, VerifyError> {
        Fabric::of(programs, |program| {
            let others = first.and_then(|first| first.switches.get(program.switch.index()));
            let shared = |name: &str| {
                others?.tables().iter().find(|table| table.variable().name == name && !divided(name)).cloned()
            };
            Switch::with_workers_by_table(program, &|name| if divided(name) { 1 } else { workers }, shared)
        })
    }

    /// A fabric of switches that exist, such as those that are left after a crash.
    pub fn of_switches(switches: &[Switch]) -> Result<Fabric, VerifyError> {
        let programs = Vec::from_iter(switches.iter().map(|switch| switch.shared_program().clone()));
        let own = |program: Arc<SwitchProgram>| Ok(switches[program.switch.index()].clone());
        Fabric::of(&programs, own)
    }

    fn of(
        programs: &[Arc<SwitchProgram>],
        switch: impl Fn(Arc<SwitchProgram>) -> Result<Switch, VerifyError>,
    ) -> Result<Fabric, VerifyError> {
        let directory = programs.first().ok_or(VerifyError::Program("there is no switch"))?.directory.clone();
        let belongs = |(at, program): (usize, &Arc<SwitchProgram>)| {
            program.switch.index() == at
                && program.routes.len() == programs.len()
                && Arc::ptr_eq(&program.directory, &directory)
        };
        if !programs.iter().enumerate().all(belongs) {
            return Err(VerifyError::Program("the programs are not those of one plan"));
        }
        let switches = programs.iter().cloned().map(switch);
        Ok(Fabric { switches: switches.collect::<Result<_, _>>()?, directory })
    }

    /// The switches, in the topology's order.
    pub fn switches(&self) -> &[Switch] {
        &self.switches
    }

    /// Every table of every switch. A sharded variable has several.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.switches.iter().flat_map(Switch::tables).map(|table| &**table)
    }

    /// The state as of the time `now`, with the shards of a variable joined.
    pub fn state(&self, now: u64) -> State {
        let mut state = State::new();
        self.switches.iter().for_each(|switch| switch.collect_state(now, &mut state));
        state
    }
}
