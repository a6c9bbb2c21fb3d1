//! All that one switch is given.

use crate::{
    Field, FieldSet, GroupId, Instruction, LinkId, Pc, PortId, Register, ReplicaSet, Slice, SwitchId, Table,
    TableId, VisitId,
};
use std::fmt;
use std::sync::Arc;

/// One switch's part of a plan.
#[derive(Clone, Debug)]
pub struct SwitchProgram {
    /// The switch that it is for.
    pub switch: SwitchId,
    /// What all switches of the plan know.
    pub directory: Arc<Directory>,
    /// For each switch, the links towards it: none if it is this switch or cannot be reached.
    pub routes: Vec<Box<[Hop]>>,
    /// The state that lives here.
    pub tables: Vec<Table>,
    /// The table of each key register.
    pub keys: Vec<TableId>,
    /// How many registers the code uses, fields included.
    pub registers: u16,
    /// Where packets from this switch's ports start.
    pub ingress: Option<Pc>,
    /// Where packets start that come for a group, in ascending order of groups.
    pub entries: Vec<(GroupId, Pc)>,
    /// The code. A switch that only forwards has none.
    pub code: Vec<Instruction>,
}

/// What all switches of a plan know.
#[derive(Clone, Debug)]
pub struct Directory {
    /// A digest of the plan. Switches refuse frames that carry another.
    pub plan: u32,
    /// Each port with its switch, in ascending order of ports.
    pub ports: Vec<(PortId, SwitchId)>,
    /// The visits, indexed by [`VisitId`]. The first stands for [`VisitId::NONE`] and is never made.
    pub visits: Vec<Visit>,
    /// Registers after the fields and below this one hold `now` and values read from state. They start as `null`,
    /// mean the same on every switch, and are the only ones that packets carry, besides [`Register::PRIORITY`].
    pub carried: u16,
    /// Whether any choice depends on a flow's hash, which the ingress then computes.
    pub splits: bool,
}

impl Directory {
    /// Whether packets may take a register's value from one switch to the next.
    #[inline]
    pub fn carries(&self, register: Register) -> bool {
        (Register::FIRST_FREE.0..self.carried).contains(&register.0) || register == Register::PRIORITY
    }
}

/// A stop on a packet's way: a run of consecutive groups on one switch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Visit {
    /// The switch.
    pub switch: SwitchId,
    /// The first group of the run.
    pub group: GroupId,
    /// The visit after this one, which is to a later group.
    pub then: VisitId,
}

/// A link towards some switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// The link.
    pub link: LinkId,
    /// The switch at its far end.
    pub neighbour: SwitchId,
    /// A flow takes the first hop whose bound its hash is within.
    pub bound: u16,
}

impl SwitchProgram {
    /// Whether the code records events.
    pub fn logs(&self) -> bool {
        self.code.iter().any(|instruction| matches!(instruction, Instruction::Log { .. }))
    }

    /// Whether packets need their times here, because the code reads the clock or logs, or entries expire.
    pub fn needs_time(&self) -> bool {
        self.logs()
            || self.tables.iter().any(|table| table.variable.expire.is_some())
            || self.code.iter().any(|instruction| matches!(instruction, Instruction::Clock { .. }))
    }

    /// The fields that the code declares, each once.
    pub fn own_fields(&self) -> Vec<(Field, Slice)> {
        let declared = self.code.iter().filter_map(|instruction| match instruction {
            Instruction::Declare { field, slice } => Some((*field, *slice)),
            _ => None,
        });
        declared.collect::<std::collections::BTreeMap<_, _>>().into_iter().collect()
    }

    /// The sets of copies that the code declares.
    pub fn replica_sets(&self) -> impl Iterator<Item = &Arc<ReplicaSet>> {
        self.code.iter().filter_map(|instruction| match instruction {
            Instruction::Replicate { set } => Some(set),
            _ => None,
        })
    }

    /// The fields that the code reads.
    pub fn fields(&self) -> FieldSet {
        let sources = self.code.iter().flat_map(Instruction::sources);
        sources.filter_map(|register| Field::EVERY.get(register.index()).copied()).collect()
    }
}

/// The disassembly.
impl fmt::Display for SwitchProgram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, instruction) in self.code.iter().enumerate() {
            let pc = Pc(at as u32);
            if self.ingress == Some(pc) {
                writeln!(f, "ingress:")?;
            }
            for (group, _) in self.entries.iter().filter(|(_, entry)| *entry == pc) {
                writeln!(f, "group {}:", group.0)?;
            }
            write!(f, "{at:>6}  {instruction}")?;
            let table = instruction.accessed_key().and_then(|key| self.keys.get(key.index()));
            match table.and_then(|table| self.tables.get(table.index())) {
                Some(table) => writeln!(f, "  # {}", table.variable.name)?,
                None => writeln!(f)?,
            }
        }
        Ok(())
    }
}
