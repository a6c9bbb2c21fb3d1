//! One switch: its code, its tables and its routes.

use super::code::Code;
use super::twins::twins;
use crate::drop_reason::DropReason;
use crate::replica::{Lead, Role};
use crate::table::{MAX_SHARING, Store, Table};
use snapnet_bytecode::{
    GroupId, Header, KeyId, LinkId, Pc, PortId, State, SwitchId, SwitchProgram, Table as Declaration,
    VerifyError, VisitId,
};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static USES_NATIVE_CODE: AtomicBool = AtomicBool::new(true);

/// Says whether the switches that this process makes from now on translate their atomic sections to native code.
/// They do until this is called. The results are the same, and the interpreter is slower.
pub fn use_native_code(uses: bool) {
    USES_NATIVE_CODE.store(uses, Relaxed);
}

/// A switch that any number of threads can share, each with its own [`Engine`](crate::Engine). A clone is the same
/// switch, with the same tables.
#[derive(Clone)]
pub struct Switch {
    pub(super) program: Arc<SwitchProgram>,
    pub(crate) code: Arc<Code>,
    /// The tables that have no other copy, and the first copies.
    pub(super) tables: Vec<Arc<Table>>,
    /// Its copies of replicated state.
    pub(crate) roles: Vec<Role>,
    /// Set if it has crashed, and drops all that it is given.
    pub(super) is_down: bool,
    /// By port number, the port's switch.
    pub(super) ports: Box<[Option<SwitchId>]>,
}

/// What a switch does next with a packet, judged by its header alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Run it through the engine.
    Run,
    /// Send it, with its header, on a link to a neighbour.
    Link(LinkId, SwitchId),
    /// Send it out of a port, without its header.
    Port(PortId),
    /// Drop it.
    Drop(DropReason),
}

impl Switch {
    /// Verifies the program and makes its tables, with locks for `workers` threads. More threads than that
    /// are safe, and only wait longer.
    pub fn new(program: Arc<SwitchProgram>, workers: usize) -> Result<Switch, VerifyError> {
        Switch::with_tables(program, workers, |_| None)
    }

    /// Like [`Switch::new`], but starts with the table that `existing` gives for a variable's name, if that
    /// is declared alike and made for as many workers. Such a table is shared, not copied, however large it is.
    pub fn with_tables(
        program: Arc<SwitchProgram>,
        workers: usize,
        existing: impl FnMut(&str) -> Option<Arc<Table>>,
    ) -> Result<Switch, VerifyError> {
        Switch::with_workers_by_table(program, &|_| workers, existing)
    }

    /// Like [`Switch::with_tables`]. `existing` is also told whose shard is wanted, which for a table of the program's own
    /// is this switch.
    pub fn with_copies(
        program: Arc<SwitchProgram>,
        workers: usize,
        existing: impl FnMut(&str, SwitchId) -> Option<Arc<Table>>,
    ) -> Result<Switch, VerifyError> {
        Switch::make(program, &|_| workers, USES_NATIVE_CODE.load(Relaxed), existing)
    }

    /// Like [`Switch::with_tables`], with the number of workers told for each variable.
    pub(crate) fn with_workers_by_table(
        program: Arc<SwitchProgram>,
        workers: &dyn Fn(&str) -> usize,
        mut existing: impl FnMut(&str) -> Option<Arc<Table>>,
    ) -> Result<Switch, VerifyError> {
        let own = program.switch;
        Switch::make(program, workers, USES_NATIVE_CODE.load(Relaxed), |name, home| {
            (home == own).then(|| existing(name))?
        })
    }

    /// Like [`Switch::new`], but the switch interprets all its code, whatever [`use_native_code`] was told.
    pub fn interpreted(program: Arc<SwitchProgram>, workers: usize) -> Result<Switch, VerifyError> {
        Switch::make(program, &|_| workers, false, |_, _| None)
    }

    fn make(
        program: Arc<SwitchProgram>,
        workers: &dyn Fn(&str) -> usize,
        is_native: bool,
        mut existing: impl FnMut(&str, SwitchId) -> Option<Arc<Table>>,
    ) -> Result<Switch, VerifyError> {
        program.verify()?;
        let (twins, own) = (twins(&program), program.switch);
        let mut tables = tables(&program, &twins, workers, |name| existing(name, own));
        let known = &program.directory.ports;
        let mut ports = vec![None; known.last().map_or(0, |(port, _)| port.index() + 1)];
        known.iter().for_each(|(port, switch)| ports[port.index()] = Some(*switch));
        let mut code = Code::new(&program, &tables, &twins);
        is_native.then(|| code.translate(&program));
        let mut roles = Vec::new();
        for set in program.replica_sets() {
            let copy = |declared: &Declaration| match set.shard.filter(|home| *home != own) {
                None => {
                    tables.remove(tables.iter().position(|table| table.declaration() == declared)?).into()
                }
                Some(home) => {
                    let (name, workers) = (&declared.variable.name, workers(&declared.variable.name));
                    let found = existing(name, home).filter(|table| fits(table, declared, workers));
                    found.or_else(|| Table::sharing(&[declared], workers).pop().map(Arc::new))
                }
            };
            let copies = set.tables.iter().map(copy).collect::<Option<_>>();
            let copies = copies.ok_or(VerifyError::Program("a table is in two sets of copies"))?;
            roles.extend(
                set.rank_of(own).map(|rank| Role::new(program.directory.plan, set.clone(), rank, copies)),
            );
        }
        // Its own shard comes before any that it keeps for a switch that is down.
        roles.sort_by_key(|role| role.set.shard.is_some_and(|home| home != own));
        tables
            .extend(roles.iter().filter(|role| role.rank == 0).flat_map(|role| role.tables.iter().cloned()));
        Ok(Switch { code: Arc::new(code), tables, roles, is_down: false, ports: ports.into(), program })
    }

    /// Whether the switch has crashed.
    #[inline]
    pub fn is_down(&self) -> bool {
        self.is_down
    }

    /// The copy that packets use who come for this group, or from a port.
    #[inline]
    pub(crate) fn role_at(&self, entry: Option<GroupId>) -> Option<&Role> {
        let is_used = |role: &&Role| {
            role.set.entry == entry && role.set.shard.is_none_or(|home| home == self.program.switch)
        };
        self.roles.iter().find(is_used)
    }

    /// The right to run those packets, if their writes go to other copies.
    #[inline]
    pub(crate) fn lead(&self, entry: Option<GroupId>) -> Option<Lead<'_>> {
        self.role_at(entry).filter(|role| role.rank == 0 && role.set.switches.len() > 1).map(Role::lead)
    }

    /// Its copy of a set, by the set's number.
    pub(crate) fn role(&self, set: u32) -> Option<&Role> {
        self.roles.iter().find(|role| role.set.number == set)
    }

    /// How many of the program's atomic sections run as native code.
    pub fn native_sections(&self) -> usize {
        self.code.native_sections()
    }

    /// The program that the switch runs.
    #[inline]
    pub fn program(&self) -> &SwitchProgram {
        &self.program
    }

    pub(crate) fn shared_program(&self) -> &Arc<SwitchProgram> {
        &self.program
    }

    /// The state that lives here. Of replicated state, that is only the first copies.
    #[inline]
    pub fn tables(&self) -> &[Arc<Table>] {
        &self.tables
    }

    /// Adds this switch's entries, as of the time `now`, to `state`. All tables are locked together, so no
    /// packet's atomic step is seen half done.
    pub fn collect_state(&self, now: u64, state: &mut State) {
        let stores: BTreeMap<u64, &Store> =
            self.tables.iter().map(|table| (table.store.rank, &*table.store)).collect();
        let locked: BTreeMap<u64, _> =
            stores.into_iter().map(|(rank, store)| (rank, store.lock(store.all_stripes()))).collect();
        for table in &self.tables {
            let mut entries = Vec::new();
            locked[&table.store.rank]
                .for_each(table.position, now, |entry| entries.push((entry.key, entry.value)));
            state
                .entry(table.variable().name.clone())
                .or_default()
                .append(&mut entries.into_iter().collect());
        }
    }

    /// What to do with a packet that has this header. A flow always gets the same link.
    #[inline(always)]
    pub fn forward(&self, header: &Header) -> Next {
        let program = &*self.program;
        if header.visit == VisitId::INGRESS {
            Next::Run
        } else if header.plan != program.directory.plan {
            Next::Drop(DropReason::OtherPlan)
        } else if header.target != program.switch {
            let Some(hops) = program.routes.get(header.target.index()) else {
                return Next::Drop(DropReason::MalformedHeader);
            };
            choose(hops, |hop| hop.bound, header.flow, program.switch.0)
                .map_or(Next::Drop(DropReason::Unreachable), |hop| Next::Link(hop.link, hop.neighbour))
        } else if header.visit != VisitId::NONE {
            Next::Run
        } else if self.switch_of(header.outport) == Some(program.switch) {
            Next::Port(header.outport)
        } else {
            Next::Drop(DropReason::MalformedHeader)
        }
    }

    #[inline(always)]
    pub(crate) fn switch_of(&self, port: PortId) -> Option<SwitchId> {
        *self.ports.get(port.index())?
    }

    /// Where the code for a visit starts, and the visit after it.
    #[inline(always)]
    pub(crate) fn entry(&self, visit: VisitId) -> Option<(Pc, VisitId)> {
        let visit = self.program.directory.visits.get(visit.index()).filter(|_| visit != VisitId::NONE)?;
        let at = self.program.entries.binary_search_by_key(&visit.group, |(group, _)| *group).ok()?;
        Some((self.program.entries[at].1, visit.then))
    }
}

fn fits(table: &Table, declared: &Declaration, workers: usize) -> bool {
    table.declaration() == declared && table.store.stripe_count() == Store::stripes_for(workers)
}

/// A program's tables. Of the new ones, those that have twin keys share slots.
fn tables(
    program: &SwitchProgram,
    twins: &[Vec<KeyId>],
    workers: &dyn Fn(&str) -> usize,
    mut existing: impl FnMut(&str) -> Option<Arc<Table>>,
) -> Vec<Arc<Table>> {
    let mut tables: Vec<Option<Arc<Table>>> = Vec::new();
    for declared in &program.tables {
        let fits = |table: &Arc<Table>| {
            fits(table, declared, workers(&declared.variable.name))
                && !tables.iter().flatten().any(|taken| Arc::ptr_eq(taken, table))
        };
        tables.push(existing(&declared.variable.name).filter(fits));
    }
    let kind = |at: usize| (&program.tables[at].variable.key, workers(&program.tables[at].variable.name));
    let mut families: Vec<Vec<usize>> = (0..tables.len()).map(|at| vec![at]).collect();
    let mut family_of: Vec<usize> = (0..tables.len()).collect();
    for twins in twins {
        let mut new =
            twins.iter().map(|key| program.keys[key.index()].index()).filter(|at| tables[*at].is_none());
        let Some(first) = new.next() else { continue };
        for other in new.filter(|other| kind(*other) == kind(first)) {
            let (into, from) = (family_of[first], family_of[other]);
            if into != from && families[into].len() + families[from].len() <= MAX_SHARING {
                let moved = std::mem::take(&mut families[from]);
                moved.iter().for_each(|at| family_of[*at] = into);
                families[into].extend(moved);
            }
        }
    }
    for family in families {
        if let Some(&first) = family.first().filter(|first| tables[**first].is_none()) {
            let declarations: Vec<_> = family.iter().map(|at| &program.tables[*at]).collect();
            for (at, table) in family.into_iter().zip(Table::sharing(&declarations, kind(first).1)) {
                tables[at] = Some(Arc::new(table));
            }
        }
    }
    tables.into_iter().flatten().collect()
}

/// The first choice whose bound is at or above the flow's hash, or else the last. The hash is mixed with a
/// salt, so that one choice says nothing about the next on the flow's way.
#[inline(always)]
pub(crate) fn choose<T>(choices: &[T], bound: impl Fn(&T) -> u16, flow: u16, salt: u16) -> Option<&T> {
    let (last, others) = choices.split_last()?;
    if others.is_empty() {
        return Some(last);
    }
    let mixed = (u64::from(flow) << 16 | u64::from(salt)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 48) as u16;
    Some(others.iter().find(|choice| mixed <= bound(choice)).unwrap_or(last))
}
