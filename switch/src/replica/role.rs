//! A switch's copy of a set of variables, as the rest of the data plane uses it.

use super::node::{Node, Output, Seat};
use super::ticket::{Ticket, Word};
use crate::drop_reason::DropReason;
use crate::table::Table;
use parking_lot::{Mutex, MutexGuard};
use snapnet_bytecode::{Header, ReplicaSet, SwitchId};
use std::sync::Arc;

/// Clones are the same copy. A takeover gives it another seat.
#[derive(Clone)]
pub(crate) struct Role {
    pub(crate) set: Arc<ReplicaSet>,
    pub(crate) rank: usize,
    /// In the order of the set's.
    pub(crate) tables: Arc<[Arc<Table>]>,
    pub(super) seat: Seat,
    pub(super) node: Arc<Mutex<Node>>,
}

/// The right to run packets at a first copy. One thread has it at a time, so the stream has writes in their order.
pub(crate) struct Lead<'a> {
    role: &'a Role,
    node: MutexGuard<'a, Node>,
}

impl Role {
    /// A copy that is as good as all others.
    pub(crate) fn new(plan: u32, set: Arc<ReplicaSet>, rank: usize, tables: Vec<Arc<Table>>) -> Role {
        let (seat, node) = (seat(plan, &set, rank, 0), Arc::new(Mutex::new(Node::new(tables.clone()))));
        Role { set, rank, tables: tables.into(), seat, node }
    }

    /// The same copy in a chain that has changed.
    pub(crate) fn reseated(&self, set: Arc<ReplicaSet>, rank: usize, epoch: u32) -> Role {
        Role { seat: seat(self.seat.plan, &set, rank, epoch), set, rank, ..self.clone() }
    }

    /// Whether this is the same copy in the same chain.
    pub(crate) fn is(&self, other: &Role) -> bool {
        Arc::ptr_eq(&self.node, &other.node) && self.seat.epoch == other.seat.epoch
    }

    pub(crate) fn lead(&self) -> Lead<'_> {
        Lead { role: self, node: self.node.lock() }
    }

    /// Whether a table, by its position in the set, has all entries.
    pub(crate) fn is_whole(&self, table: usize) -> bool {
        !self.node.lock().is_partial[table]
    }

    /// Applies writes that come by no link.
    #[inline]
    pub(crate) fn apply(&self, records: &[u64], now: u64) {
        self.node.lock().apply(records, now);
    }

    /// Takes a frame that has a ticket, and says why if its packet is dropped. With a time, it goes on filling.
    pub(crate) fn receive(
        &self,
        ticket: (Ticket, &[Word]),
        packet: (&Header, &[u8], &[u8]),
        filling: Option<u64>,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        if ticket.0.epoch != self.seat.epoch {
            return Err(DropReason::Crash);
        }
        let mut node = self.node.lock();
        let is_kept = node.receive(self.seat, ticket, packet, out);
        filling.into_iter().for_each(|now| node.go_on_filling(self.seat, now, out));
        if is_kept { Ok(()) } else { Err(DropReason::CopyBehind) }
    }

    /// Makes up for lost frames. With a time, it goes on filling.
    pub(crate) fn tick(&self, filling: Option<u64>, out: &mut impl Output) {
        let mut node = self.node.lock();
        node.tick(self.seat, out);
        filling.into_iter().for_each(|now| node.go_on_filling(self.seat, now, out));
    }

    /// How many frames wait here for writes.
    pub(crate) fn held(&self) -> usize {
        self.node.lock().held().len()
    }

    /// Gives up the packets that wait here, and gives their headers.
    pub(crate) fn abandon(&self) -> Vec<Header> {
        self.node.lock().abandon()
    }
}

impl<'a> Lead<'a> {
    /// The switches of the other copies.
    pub(crate) fn followers(&self) -> &'a [SwitchId] {
        &self.role.set.switches[1..]
    }

    pub(crate) fn set(&self) -> u32 {
        self.role.set.number
    }

    /// Whether no packet should run until the other copies have caught up.
    pub(crate) fn is_far_ahead(&self) -> bool {
        self.node.is_far_ahead()
    }

    /// Sends on the writes of some packets, and those of the packets that go on. Each of these waits at every copy until
    /// that has all the writes so far, since it may have read any of them.
    pub(crate) fn send<'p>(
        mut self,
        (records, now): (&[u64], u64),
        packets: impl Iterator<Item = (Header, &'p [u8], &'p [u8])>,
        out: &mut impl Output,
    ) {
        self.node.append(records, now);
        let (seat, needs) = (self.role.seat, self.node.stream.end());
        packets
            .for_each(|(header, carry, frame)| self.node.escort(seat, needs, (&header, carry, frame), out));
        self.node.send_writes(seat, 0, out);
    }
}

fn seat(plan: u32, set: &ReplicaSet, rank: usize, epoch: u32) -> Seat {
    let (before, after) =
        (rank.checked_sub(1).map(|rank| set.switches[rank]), set.switches.get(rank + 1).copied());
    Seat { plan, set: set.number, epoch, before, after }
}
