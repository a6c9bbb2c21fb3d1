//! The switches of all threads, and the state that they hold between them.

use super::dealer::Dealer;
use crate::snapshot::{self, Snapshot};
use snapnet_bytecode::{State, SwitchProgram, Value, VerifyError};
use snapnet_compiler::{Compiled, Division};
use snapnet_switch::Table;
use snapnet_switch::fabric::Fabric;
use std::sync::Arc;
use std::time::Duration;

/// A fabric for each of some threads. A divided variable has a table in each, and any other has one for all.
#[derive(Clone)]
pub struct Team {
    /// A single one serves all threads if nothing is divided.
    fabrics: Vec<Fabric>,
    division: Option<Division>,
    dealer: Dealer,
}

impl Team {
    /// Without a `division`, the threads share all state.
    pub fn new(
        programs: &[Arc<SwitchProgram>],
        division: Option<&Division>,
        threads: usize,
    ) -> Result<Team, VerifyError> {
        let division = division.filter(|division| threads > 1 && !division.fields.is_empty());
        let is_divided = |name: &str| division.is_some_and(|division| division.positions(name).is_some());
        let mut fabrics = Vec::new();
        for _ in 0..division.map_or(1, |_| threads) {
            fabrics.push(Fabric::for_one_thread(programs, threads, is_divided, fabrics.first())?);
        }
        Ok(Team { fabrics, dealer: Dealer::new(division, threads), division: division.cloned() })
    }

    /// What tells a packet's thread.
    pub fn dealer(&self) -> Dealer {
        self.dealer
    }

    /// The switches of a thread.
    pub fn fabric(&self, thread: usize) -> &Fabric {
        &self.fabrics[thread % self.fabrics.len()]
    }

    pub(super) fn fabrics(&self) -> &[Fabric] {
        &self.fabrics
    }

    /// How many threads use each table, if all state is divided or none.
    pub(super) fn sharers(&self) -> usize {
        if self.division.is_some() { 1 } else { self.dealer.threads() }
    }

    /// Goes on with as many other fabrics.
    pub(super) fn replace(&mut self, fabrics: Vec<Fabric>) {
        self.fabrics = fabrics;
    }

    fn positions(&self, variable: &str) -> Option<&[usize]> {
        self.division.as_ref()?.positions(variable)
    }

    fn is_divided(&self, table: &Table) -> bool {
        self.positions(&table.variable().name).is_some()
    }

    /// Every table, once.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        let others = self.fabrics[1..].iter().flat_map(Fabric::tables).filter(|table| self.is_divided(table));
        self.fabrics[0].tables().chain(others)
    }

    /// The shortest time after which an entry expires that several threads use.
    pub(super) fn shortest_shared_life(&self) -> Option<Duration> {
        let shared =
            self.fabrics[0].tables().filter(|table| self.dealer.threads() > 1 && !self.is_divided(table));
        shared.filter_map(|table| Some(table.variable().lifetime()?.longest())).min()
    }

    pub(super) fn state(&self, now: u64) -> State {
        let mut state = State::new();
        let switches = self.fabrics.iter().flat_map(Fabric::switches);
        switches.for_each(|switch| switch.collect_state(now, &mut state));
        state
    }

    /// Gives each entry of a snapshot to the thread whose packets use it.
    pub(super) fn restore(&self, snapshot: &Snapshot, compiled: &Compiled) -> Result<(), snapshot::Error> {
        let thread_of = |variable: &str, key: &[Value]| {
            let values =
                |at: &'_ [usize]| self.dealer.thread_of_values(at.iter().filter_map(|at| key.get(*at)));
            self.positions(variable).map_or(0, values)
        };
        let networks: Vec<_> = self.fabrics.iter().map(Fabric::switches).collect();
        snapshot.restore_among(compiled, &networks, thread_of, snapshot.clock())
    }
}
