//! Noticing that a link's veth pair has lost its carrier, or has it again.

use crate::live::Network;
use crate::live::error::{Error, Step};
use crate::live::os::{LinkEvents, Netlink, in_parallel};
use crate::live::steward::Changed;
use crate::live::wiring::{connections, interface_name};
use snapnet_switch::worker::End;
use std::collections::BTreeSet;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

/// The kernel's news of a network's links. It is readable when [`Network::follow`] should be called.
pub struct Carriers {
    events: LinkEvents,
    netlink: Netlink,
}

impl AsFd for Carriers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

impl Network {
    /// Starts to listen for news of the links, if they are veth pairs.
    pub fn carriers(&self) -> Result<Option<Carriers>, Error> {
        if !self.has_veths {
            return Ok(None);
        }
        let home = self.home("switches")?;
        let open = |()| {
            home.network.enter()?;
            Ok(Some(Carriers { events: LinkEvents::open()?, netlink: Netlink::open()? }))
        };
        in_parallel(vec![()], open).remove(0).step("listen for the links' carriers")
    }

    /// Routes over just the links that have a carrier now, if those are others than before.
    pub fn follow(&self, carriers: &Carriers) -> Result<Option<Changed>, Error> {
        let mut current = self.steward.intent.lock();
        // The news only says when to look, so it does no harm that some may have been lost.
        carriers.events.clear();
        let (mut dead, began) = (BTreeSet::new(), Instant::now());
        for (a, b) in connections(self.topology()) {
            let name = interface_name(a, End::Link(b));
            if !carriers.netlink.has_carrier(&name).step(format_args!("ask for the carrier of {name}"))? {
                dead.insert((a, b));
            }
        }
        if dead == current.dead {
            return Ok(None);
        }
        let mut intent = current.clone();
        intent.dead = dead;
        let changed = self.steward.install(&intent, (false, false), began)?;
        *current = intent;
        Ok(Some(changed))
    }
}
