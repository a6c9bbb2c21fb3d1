//! What a controller does about crashes and copies of state. Each function takes all switches of a plan, in its order.

use super::switch::Switch;
use crate::replica::{self, Role};
use crate::table::Table;
use snapnet_bytecode::{ReplicaSet, SwitchId, SwitchProgram, VerifyError};
use std::collections::BTreeMap;
use std::sync::Arc;

/// One copy of a variable, or of one of its shards.
#[derive(Clone)]
#[non_exhaustive]
pub struct Copy<'a> {
    /// Its entries.
    pub table: &'a Arc<Table>,
    /// The switch that holds it.
    pub switch: SwitchId,
    /// The ingress if it is a shard, and else the switch of the first copy.
    pub home: SwitchId,
    /// False while it is being filled.
    pub is_whole: bool,
}

/// The copies of each set that are on switches which are up, in their order.
fn chains(switches: &[Switch]) -> Vec<Vec<&Role>> {
    let mut chains = BTreeMap::<u32, Vec<&Role>>::new();
    switches
        .iter()
        .flat_map(|switch| &switch.roles)
        .for_each(|role| chains.entry(role.set.number).or_default().push(role));
    chains.values_mut().for_each(|chain| chain.sort_by_key(|role| role.rank));
    chains.into_values().collect()
}

/// Every table. Those of one variable and one home are in the order in which writes reach them.
pub fn all(switches: &[Switch]) -> Vec<Copy<'_>> {
    let mut copies = Vec::new();
    for switch in switches {
        let (at, mut tables) = (switch.program.switch, Vec::from_iter(switch.tables()));
        tables.retain(|table| !is_copied(switch, table));
        copies.extend(tables.into_iter().map(|table| Copy { table, switch: at, home: at, is_whole: true }));
    }
    for role in chains(switches).concat() {
        let (switch, home) = (role.set.switches[role.rank], role.set.shard.unwrap_or(role.set.switches[0]));
        copies.extend(role.tables.iter().enumerate().map(|(at, table)| Copy {
            table,
            switch,
            home,
            is_whole: role.is_whole(at),
        }));
    }
    copies
}

fn is_copied(switch: &Switch, table: &Arc<Table>) -> bool {
    switch.roles.iter().flat_map(|role| role.tables.iter()).any(|copy| Arc::ptr_eq(copy, table))
}

/// Each set that has a copy left, with the switch of each such copy and the variables that it is still being filled with.
pub fn sets(switches: &[Switch]) -> Vec<(&ReplicaSet, Vec<Member<'_>>)> {
    fn member<'a>(role: &&'a Role) -> Member<'a> {
        let partial = role.set.variables().enumerate().filter(|(table, _)| !role.is_whole(*table));
        (role.set.switches[role.rank], partial.map(|(_, name)| name).collect())
    }
    chains(switches).into_iter().map(|chain| (&*chain[0].set, chain.iter().map(member).collect())).collect()
}

type Member<'a> = (SwitchId, Vec<&'a str>);

/// The switch as a crash leaves it: it has no copies, its other tables are new, and it drops every packet.
pub fn crashed(switch: &Switch, workers: usize) -> Result<Switch, VerifyError> {
    let mut empty = Switch::interpreted(switch.program.clone(), workers)?;
    empty.tables = empty.tables.iter().filter(|table| !is_copied(&empty, table)).cloned().collect();
    Ok(Switch { roles: Vec::new(), is_down: true, ..empty })
}

/// Makes the switches of a new plan ready. Their copies refuse the frames of any other `epoch`, and those of which
/// `is_whole` does not hold will be filled from the first. Those that are `down` drop every packet.
pub fn begin(switches: &mut [Switch], epoch: u32, down: &[SwitchId], is_whole: impl Fn(&Arc<Table>) -> bool) {
    for switch in switches.iter_mut() {
        switch.is_down = down.contains(&switch.program.switch);
        for role in &mut switch.roles {
            *role = role.reseated(role.set.clone(), role.rank, epoch);
            let partial =
                role.tables.iter().enumerate().filter(|(_, table)| role.rank > 0 && !is_whole(table));
            partial.for_each(|(table, _)| role.set_partial(table));
        }
    }
    chains(switches).iter().for_each(|chain| chain[0].take_charge(&chain[1..]));
}

/// The same switches with programs that differ only in their routes, in their visits' switches and in sets that have
/// lost copies. Such a set goes on in a new `epoch`, led by the first copy that is left. No packet may run meanwhile.
pub fn regroup(
    switches: &[Switch],
    programs: &[Arc<SwitchProgram>],
    epoch: u32,
) -> Result<Vec<Switch>, VerifyError> {
    let regrouped = |(old, program): (&Switch, &Arc<SwitchProgram>)| {
        // The code that runs is the old switch's, so only what is looked up beside it needs a check.
        let (visits, mut hops) = (&program.directory.visits, program.routes.iter().flatten());
        let is_alike =
            (program.switch, visits.len()) == (old.program.switch, old.program.directory.visits.len());
        if !is_alike || hops.any(|hop| hop.neighbour.index() >= switches.len()) {
            return Err(VerifyError::Program("the program is for another plan"));
        }
        let reseated = |role: &Role| match program.replica_sets().find(|set| set.number == role.set.number)? {
            same if *same == role.set => Some(role.clone()),
            set => Some(role.reseated(set.clone(), set.rank_of(program.switch)?, epoch)),
        };
        let roles = Vec::from_iter(old.roles.iter().filter_map(reseated));
        let first = roles.iter().filter(|role| role.rank == 0).flat_map(|role| role.tables.iter());
        let tables = old.tables.iter().filter(|table| !is_copied(old, table)).chain(first).cloned().collect();
        Ok(Switch { program: program.clone(), tables, roles, ..old.clone() })
    };
    let new: Vec<Switch> = switches.iter().zip(programs).map(regrouped).collect::<Result<_, _>>()?;
    for chain in chains(&new) {
        if !switches.iter().flat_map(|old| &old.roles).any(|role| role.is(chain[0])) {
            chain[0].take_charge(&chain[1..]);
        }
    }
    Ok(new)
}

/// Brings every copy up to date with the first, without the links. No packet may run meanwhile.
pub fn settle(switches: &[Switch]) {
    chains(switches).iter().for_each(|chain| replica::settle(chain));
}

/// Also fills the new copies in that way.
pub fn complete(switches: &[Switch], now: u64) {
    chains(switches).iter().for_each(|chain| replica::complete(chain, now));
}
