//! Switches, the links between them, and the ports of the one big switch.

use crate::{Access, Link, Port, Shaping, Switch, access};
use crate::{Error, LinkId, PortId, SwitchId, validate};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap, HashSet};

/// A network. At most one link leads from one switch to another, and ports are sorted by number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Topology {
    switches: Vec<Switch>,
    links: Vec<Link>,
    ports: Vec<Port>,
    /// The links that have settings beyond their impairment, in the order of their ends.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    shaped: Vec<((SwitchId, SwitchId), Shaping)>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    access: BTreeMap<PortId, Access>,
}

#[derive(Deserialize)]
struct Unchecked {
    switches: Vec<Switch>,
    links: Vec<Link>,
    ports: Vec<Port>,
    #[serde(default)]
    shaped: Vec<((SwitchId, SwitchId), Shaping)>,
    #[serde(default)]
    access: BTreeMap<PortId, Access>,
}

impl TryFrom<Unchecked> for Topology {
    type Error = Error;

    fn try_from(parts: Unchecked) -> Result<Self, Error> {
        Self::new(parts.switches, parts.links, parts.ports)?.with_details(parts.shaped, parts.access)
    }
}

impl Topology {
    /// Checks what the parts' documentation promises, and the [limits](crate::limits). Switches and links
    /// keep their order, ports are sorted, and subnets lose their host bits and repeats.
    pub fn new(switches: Vec<Switch>, links: Vec<Link>, mut ports: Vec<Port>) -> Result<Self, Error> {
        ports.sort_by_key(|port| port.id);
        for port in &mut ports {
            let mut seen = HashSet::new();
            port.subnets.iter_mut().for_each(|subnet| *subnet = subnet.trunc());
            port.subnets.retain(|&subnet| seen.insert(subnet));
        }
        validate::switches(&switches)?;
        validate::links(&links, &switches)?;
        validate::ports(&ports, &switches)?;
        Ok(Self { switches, links, ports, shaped: Vec::new(), access: BTreeMap::new() })
    }

    /// Adds what the parts have no room for.
    pub(crate) fn with_details(
        mut self,
        mut shaped: Vec<((SwitchId, SwitchId), Shaping)>,
        mut access: BTreeMap<PortId, Access>,
    ) -> Result<Self, Error> {
        shaped.retain(|(_, shaping)| !shaping.with(Default::default()).is_none());
        shaped.sort_by_key(|(ends, _)| *ends);
        if let Some(fault) = shaped.iter().find_map(|(_, shaping)| shaping.fault()) {
            return Err(Error::new(format!("a link {fault}")));
        }
        access::validate(&access, |port| self.port(port).is_some())?;
        access.retain(|&port, access| {
            self.port(port).inspect(|port| access.keep_within(&port.subnets));
            *access != Access::default()
        });
        (self.shaped, self.access) = (shaped, access);
        Ok(self)
    }

    /// This network with other ports, of whose hosts nothing is known.
    pub(crate) fn with_ports(&self, ports: Vec<Port>) -> Result<Self, Error> {
        Ok(Self {
            shaped: self.shaped.clone(),
            ..Self::new(self.switches.clone(), self.links.clone(), ports)?
        })
    }

    /// All settings of one of the links.
    pub fn shaping(&self, link: &Link) -> Shaping {
        let at = self.shaped.binary_search_by_key(&(link.from, link.to), |(ends, _)| *ends);
        at.map_or(Shaping::default(), |at| self.shaped[at].1).with(link.impairment)
    }

    /// What is known of the host behind a port, and of its link.
    pub fn access(&self, port: PortId) -> Option<&Access> {
        self.access.get(&port)
    }

    /// The switches, indexed by [`SwitchId`].
    pub fn switches(&self) -> &[Switch] {
        &self.switches
    }

    /// The directed links, indexed by [`LinkId`].
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The ports, in ascending order. There is at least one.
    pub fn ports(&self) -> &[Port] {
        &self.ports
    }

    /// The port with this number.
    pub fn port(&self, id: PortId) -> Option<&Port> {
        self.ports.binary_search_by_key(&id, |port| port.id).ok().map(|at| &self.ports[at])
    }

    /// The switch with this name.
    pub fn switch_named(&self, name: &str) -> Option<SwitchId> {
        self.switches.iter().position(|switch| switch.name == name).map(|at| SwitchId(at as u16))
    }

    /// The name of a switch.
    pub fn name(&self, switch: SwitchId) -> &str {
        &self.switches[switch.index()].name
    }

    /// The switch with this name, or an error that suggests the nearest name.
    pub fn find_switch(&self, name: &str) -> Result<SwitchId, Error> {
        self.switch_named(name).ok_or_else(|| {
            let hint = crate::suggest::suggestion(name, self.switches.iter().map(|switch| &*switch.name));
            Error::new(format!("the topology has no switch `{name}`{hint}"))
        })
    }

    /// The link from one switch to another. It takes time in proportion to the number of links.
    pub fn link_between(&self, from: SwitchId, to: SwitchId) -> Option<LinkId> {
        self.links.iter().position(|link| (link.from, link.to) == (from, to)).map(|at| LinkId(at as u32))
    }

    /// This network without either direction of the connection between two switches. Switches and ports
    /// keep their identifiers, but later links move up.
    pub fn without_connection(&self, a: SwitchId, b: SwitchId) -> Result<Self, Error> {
        let mut rest = self.clone();
        rest.links.retain(|link| (link.from, link.to) != (a, b) && (link.from, link.to) != (b, a));
        if rest.links.len() == self.links.len() {
            return Err(Error::new(format!("no link joins `{}` and `{}`", self.name(a), self.name(b))));
        }
        rest.shaped.retain(|(ends, _)| *ends != (a, b) && *ends != (b, a));
        Ok(rest)
    }

    /// This network with the subnets of the named ports replaced. A port may be named several times. A
    /// port that is not named loses a prefix that is given to another.
    pub fn with_subnets(&self, subnets: &[(PortId, IpNet)]) -> Result<Self, Error> {
        let mut given: HashMap<PortId, Vec<IpNet>> = HashMap::new();
        for &(id, prefix) in subnets {
            self.find_port(id)?;
            given.entry(id).or_default().push(prefix);
        }
        let mut ports = self.ports.clone();
        for port in &mut ports {
            match given.remove(&port.id) {
                Some(list) => port.subnets = list,
                None => port.subnets.retain(|own| subnets.iter().all(|(_, taken)| taken.trunc() != *own)),
            }
        }
        self.with_ports(ports)?.with_details(self.shaped.clone(), self.access.clone())
    }

    /// The port with this number, or an error that says which there are.
    pub fn find_port(&self, id: PortId) -> Result<&Port, Error> {
        self.port(id).ok_or_else(|| {
            let (count, first, last) =
                (self.ports.len(), self.ports[0].id, self.ports[self.ports.len() - 1].id);
            Error::new(match count {
                1 => format!("the topology has no port {id}: its only port is {first}"),
                _ => format!("the topology has no port {id}: its {count} ports run from {first} to {last}"),
            })
        })
    }

    /// The number of islands, taking every link as going both ways.
    pub fn components(&self) -> usize {
        self.parts().iter().enumerate().filter(|(at, part)| *at == part.index()).count()
    }

    /// For each switch, the one that stands for its island.
    pub fn parts(&self) -> Vec<SwitchId> {
        fn root(parent: &mut [usize], mut at: usize) -> usize {
            while parent[at] != at {
                parent[at] = parent[parent[at]];
                at = parent[at];
            }
            at
        }
        let mut parent: Vec<usize> = (0..self.switches.len()).collect();
        for link in &self.links {
            let from = root(&mut parent, link.from.index());
            parent[from] = root(&mut parent, link.to.index());
        }
        (0..parent.len()).map(|at| SwitchId(root(&mut parent, at) as u16)).collect()
    }

    /// This network without the links of one switch.
    #[must_use]
    pub fn without_links_of(&self, switch: SwitchId) -> Self {
        let mut rest = self.clone();
        rest.links.retain(|link| link.from != switch && link.to != switch);
        rest.shaped.retain(|((from, to), _)| *from != switch && *to != switch);
        rest
    }
}
