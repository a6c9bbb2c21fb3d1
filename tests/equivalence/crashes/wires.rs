//! The frames that are on their way, and what the simulation can tell from them.

use snapnet_bytecode::{Header, SwitchId, VisitId};
use snapnet_nettopo::Topology;
use snapnet_switch::Switch;
use snapnet_switch::port::{Frame, Port, Receiver, Sender, Sent};
use snapnet_switch::worker::{Attachment, End, Stepper};
use std::os::fd::BorrowedFd;
use std::sync::{Arc, Mutex};

/// Where the parts of a ticket start, counted back from the end of the carried values.
const TICKET: usize = 32;
const NEEDS: usize = 24;
const VISIT: usize = 8;
const TARGET: usize = 4;
const WORDS: usize = 2;

/// A mistake in the protocol. It is planted by changing each ticket so that the switches act as ones with the mistake would.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// A packet that brings no writes of its own goes on at once.
    ReadersDoNotWait,
    /// A packet goes on at once, and its writes follow when a copy misses them.
    WritesFollowLater,
}

#[derive(Clone)]
pub struct Flying {
    pub from: SwitchId,
    pub to: End,
    pub bytes: Vec<u8>,
}

impl Flying {
    /// The header, and where the carried values end.
    fn parts(&self) -> (Header, usize) {
        let (header, carry, _) = Header::read(&self.bytes).unwrap();
        (header, Header::LENGTH + carry.len())
    }

    /// The packet's own frame, which is empty if it holds none.
    pub fn packet(&self) -> &[u8] {
        &self.bytes[self.parts().1..]
    }

    /// Whether it holds a packet that has yet to run at some state.
    pub fn has_state_ahead(&self) -> bool {
        match self.parts() {
            (Header { visit: VisitId::COPY, .. }, end) => self.bytes[end - VISIT..][..4] != [0; 4],
            (header, _) => header.visit != VisitId::NONE,
        }
    }

    pub fn plant(&mut self, fault: Fault) {
        let (header @ Header { visit: VisitId::COPY, segments: 1.., .. }, end) = self.parts() else { return };
        let words = usize::from(self.bytes[end - WORDS]);
        match fault {
            Fault::ReadersDoNotWait if words == 0 => self.bytes[end - NEEDS..][..8].fill(0),
            Fault::ReadersDoNotWait => {}
            Fault::WritesFollowLater => {
                let visit = VisitId(u32::from_be_bytes(self.bytes[end - VISIT..][..4].try_into().unwrap()));
                let target =
                    SwitchId(u16::from_be_bytes(self.bytes[end - TARGET..][..2].try_into().unwrap()));
                let mut bytes = Vec::new();
                Header { visit, target, ..header }
                    .write(&self.bytes[Header::LENGTH..end - TICKET - 8 * words - 2], &mut bytes);
                self.bytes = [&bytes, self.packet()].concat();
            }
        }
    }
}

/// All that a stepper has sent since it was last looked at.
pub type Outbox = Arc<Mutex<Vec<Flying>>>;

struct Wire(SwitchId, End, Outbox);

impl Sender for Wire {
    fn send(&mut self, head: &[u8], frame: Frame<'_>, _: u32) {
        self.2.lock().unwrap().push(Flying { from: self.0, to: self.1, bytes: [head, frame.bytes].concat() });
    }

    fn flush(&mut self) {}

    fn sent(&mut self) -> Sent {
        Sent::default()
    }
}

impl Receiver for Wire {
    fn receive(&mut self, _: &mut dyn FnMut(&[Frame<'_>])) -> bool {
        false
    }

    fn lost(&mut self) -> u64 {
        0
    }

    fn watch<'a>(&'a self, _: &mut Vec<BorrowedFd<'a>>) -> bool {
        true
    }
}

/// A stepper with the wires of all switches, or of `only` one.
pub fn stepper(
    topology: &Topology,
    switches: Arc<[Switch]>,
    only: Option<SwitchId>,
    outbox: &Outbox,
) -> Stepper {
    let links = topology.links().iter().map(|link| (link.from, End::Link(link.to)));
    let ends = links.chain(topology.ports().iter().map(|port| (port.switch, End::Port(port.id))));
    let attach = |(switch, end)| {
        let wire = || Box::new(Wire(switch, end, outbox.clone()));
        Attachment::new(
            switch,
            end,
            Port { receiver: wire(), sender: wire(), offloads: false, longest: usize::MAX },
        )
    };
    Stepper::new(
        switches,
        ends.filter(|(switch, _)| only.is_none_or(|only| only == *switch)).map(attach).collect(),
    )
}
