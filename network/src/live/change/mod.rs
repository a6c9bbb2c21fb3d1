//! Changing a running network.
//!
//! Every change takes the same steps. A new plan is compiled while the old one forwards. Then ingress pauses, the
//! links empty, the state is handed over, and all workers take the new switches. Until that last step nothing
//! that the old plan uses has been changed, so a failure leaves the network as it was.

mod carrier;
mod links;

pub use carrier::Carriers;

use super::error::Error;
use super::intent::Change;
use super::network::Network;
use super::steward::Changed;
use snapnet_nettopo::PortId;
use std::collections::BTreeMap;
use std::time::Instant;

impl Network {
    /// Makes a change. Each packet is handled wholly by the plan before it or wholly by the plan after it, and
    /// after an error the network is as it was. A crash is no such change, and this returns once the network has recovered.
    pub fn change(&self, change: Change) -> Result<Changed, Error> {
        if let Some(changed) = self.change_conditions(&change)? {
            return Ok(changed);
        }
        if let Some(switch) = self.only {
            return Err(Error::Invalid(format!(
                "this process runs only {} of its plan, and the other switches would refuse the frames of a new \
                 one; save the state with `snapnet state --save`, and start them all on the new plan with --from",
                self.topology().name(switch)
            )));
        }
        match &change {
            Change::Crash(name) => return self.recovery.crash(self.topology().find_switch(name)?),
            Change::Restart(name) => return self.recovery.restart(self.topology().find_switch(name)?),
            _ => {}
        }
        let mut current = self.steward.intent.lock();
        let (mut intent, began, kind) = (current.clone(), Instant::now(), change.reloads());
        intent.apply(change, self.topology())?;
        let changed = self.steward.install(&intent, kind, began)?;
        *current = intent;
        self.watch_copies()?;
        Ok(changed)
    }

    /// The bytes that have gone from each port to each other since this was first asked. Until then nothing is
    /// counted by pair.
    pub fn traffic(&self) -> BTreeMap<(PortId, PortId), u64> {
        let ports = self.topology().ports().last().map_or(0, |port| port.id.index() + 1);
        let counts = self.workers.traffic(ports);
        let mut traffic = BTreeMap::new();
        for (from, to, bytes) in counts.into_iter().filter(|(from, to, _)| from != to) {
            *traffic.entry((from, to)).or_default() += bytes;
        }
        traffic
    }
}
