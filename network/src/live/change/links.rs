//! The changes that leave the plan as it is: a link's settings, and unplugging a host.

use crate::live::conditions::Wire;
use crate::live::error::{Error, Step};
use crate::live::hosts::Host;
use crate::live::intent::Change;
use crate::live::network::Network;
use crate::live::os::{Netlink, in_parallel};
use crate::live::steward::Changed;
use crate::live::wiring::{for_worker, interface_name};
use snapnet_switch::worker::End;

impl Network {
    /// The ports that join a host and a switch, in either order, unless the names are those of two switches.
    fn ports_between(&self, a: &str, b: &str) -> Result<Option<Vec<Wire>>, Error> {
        let topology = self.topology();
        let (host, switch) = match (topology.switch_named(a), topology.switch_named(b)) {
            (Some(_), Some(_)) => return Ok(None),
            (Some(switch), None) => (b, switch),
            (None, _) => (a, topology.find_switch(b)?),
        };
        let hosts = if self.hosts().is_empty() { &Host::all(topology)? } else { self.hosts() };
        let Some(own) = Host::position(hosts, host).map(|at| &hosts[at]) else {
            return Err(topology
                .find_switch(host)
                .err()
                .map_or_else(|| Error::Invalid(host.into()), Error::from));
        };
        let is_meant = |other: &Host| if own.name() == host { other.is_with(own) } else { other == own };
        let ports =
            topology.ports().iter().zip(hosts).filter(|(_, other)| is_meant(other)).map(|(port, _)| port);
        let wires = Vec::from_iter(
            ports.clone().filter(|port| port.switch == switch).map(|port| (switch, End::Port(port.id))),
        );
        if wires.is_empty() {
            let on = Vec::from_iter(ports.map(|port| topology.name(port.switch))).join(" and ");
            return Err(Error::Invalid(format!("no link joins `{a}` and `{b}`; {host} is on {on}")));
        }
        Ok(Some(wires))
    }

    /// Makes a change if it is one of those that leave the plan as it is.
    pub(super) fn change_conditions(&self, change: &Change) -> Result<Option<Changed>, Error> {
        let mut warnings = Vec::new();
        match change {
            Change::LinkSet(a, b, settings) => warnings = self.shape(a, b, settings)?,
            Change::LinkDown(a, b) | Change::LinkUp(a, b) => match self.ports_between(a, b)? {
                Some(wires) => self.plug(&wires, matches!(change, Change::LinkUp(..)))?,
                None => return Ok(None),
            },
            _ => return Ok(None),
        }
        Ok(Some(Changed { warnings, ..self.steward.standstill(&self.steward.intent.lock()) }))
    }

    /// Changes some settings of both directions of a link, or none if one is wrong. Gives the warnings.
    fn shape(&self, a: &str, b: &str, settings: &[(String, String)]) -> Result<Vec<String>, Error> {
        let topology = self.topology();
        let wires = match self.ports_between(a, b)? {
            Some(wires) => wires,
            None => {
                let (a, b) = (topology.find_switch(a)?, topology.find_switch(b)?);
                topology.without_connection(a, b)?;
                vec![(a, End::Link(b)), (b, End::Link(a))]
            }
        };
        let (mut conditions, mut new) = (self.steward.conditions.lock(), Vec::new());
        for wire in wires {
            let mut shaping = conditions.shaped.get(&wire).copied().unwrap_or_default();
            settings.iter().try_for_each(|(key, value)| shaping.set(key, value))?;
            new.push((wire, shaping));
        }
        new.iter().for_each(|&((switch, end), shaping)| self.workers.shape(switch, end, for_worker(shaping)));
        let warnings = new.iter().find_map(|(_, shaping)| shaping.caveat()).map(String::from);
        conditions.shaped.extend(new);
        Ok(warnings.into_iter().collect())
    }

    /// Takes the switch's end of hosts' links down or up. A host loses only its carrier, and keeps its routes.
    fn plug(&self, wires: &[Wire], is_up: bool) -> Result<(), Error> {
        let (home, mut conditions) = (self.home("switches")?, self.steward.conditions.lock());
        for &(switch, end) in wires {
            let set = |()| {
                home.network
                    .enter()
                    .and_then(|()| Netlink::open()?.switch(&interface_name(switch, end), is_up))
            };
            in_parallel(vec![()], set).remove(0).step("change a host's link")?;
            if let End::Port(port) = end {
                _ = if is_up {
                    conditions.ports_down.remove(&port)
                } else {
                    conditions.ports_down.insert(port)
                };
            }
        }
        Ok(())
    }
}
