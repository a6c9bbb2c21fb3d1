//! The verifier. A program that passes it has these properties, on which the switch relies:
//!
//! - Control only goes forward and stays within the code, so every packet's run ends.
//! - Registers, keys, tables, visits and switches are in range, and no field's register is written but that of
//!   `priority`, which packets carry.
//! - State is touched only inside an atomic section. Sections do not nest, are entered only at their
//!   start and left only at their end, and no packet leaves the switch from inside one.
//! - The cases of a branch ascend from `null`.
//! - Visits go to ever later groups, also where the code chooses them anew, so every packet's journey ends.

use crate::instruction::Place;
use crate::{GroupId, Instruction, Pc, Register, SwitchProgram, Type, Variable, VisitId};

/// Why a program is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum VerifyError {
    /// One instruction is at fault.
    #[error("at {0}: {1}")]
    Instruction(Pc, &'static str),
    /// Something beside the code is at fault.
    #[error("{0}")]
    Program(&'static str),
}

type Check = Result<(), &'static str>;

fn require(holds: bool, fault: &'static str) -> Check {
    if holds { Ok(()) } else { Err(fault) }
}

impl SwitchProgram {
    /// Checks that the program is safe to run.
    pub fn verify(&self) -> Result<(), VerifyError> {
        // For each instruction inside a section, where that section ends.
        let mut section: Vec<Option<Pc>> = vec![None; self.code.len()];
        for (at, instruction) in self.code.iter().enumerate() {
            if let Instruction::Atomic { end } = instruction {
                let fault = |fault| VerifyError::Instruction(Pc(at as u32), fault);
                require(section[at].is_none(), "sections nest").map_err(fault)?;
                require(at < end.index() && end.index() < self.code.len(), "bad end").map_err(fault)?;
                section[at + 1..end.index()].fill(Some(*end));
            }
        }
        self.verify_layout(&section).map_err(VerifyError::Program)?;
        (0..self.code.len() as u32).map(Pc).try_for_each(|pc| {
            let checked = self.verify_control(pc, &section).and_then(|()| self.verify_operands(pc));
            checked.map_err(|fault| VerifyError::Instruction(pc, fault))
        })?;
        self.verify_steering()
    }

    fn verify_steering(&self) -> Result<(), VerifyError> {
        // For each instruction, the latest group from whose entry it can be reached.
        let mut latest: Vec<Option<GroupId>> = vec![None; self.code.len()];
        self.entries.iter().for_each(|(group, pc)| latest[pc.index()] = Some(*group));
        for (pc, instruction) in (0..).map(Pc).zip(&self.code) {
            let Some(passed) = latest[pc.index()] else { continue };
            if let Instruction::Steer { choices } = instruction {
                let is_later =
                    |to: VisitId| to == VisitId::NONE || self.directory.visits[to.index()].group > passed;
                require(choices.iter().all(|(_, to)| is_later(*to)), "visits go backward")
                    .map_err(|fault| VerifyError::Instruction(pc, fault))?;
            }
            for next in instruction.successors(pc) {
                latest[next.index()] = latest[next.index()].max(Some(passed));
            }
        }
        Ok(())
    }

    fn verify_layout(&self, section: &[Option<Pc>]) -> Check {
        let (directory, switches) = (&self.directory, self.routes.len());
        let carried = Register::FIRST_FREE.0..=self.registers;
        require(carried.contains(&directory.carried), "the carried registers are out of range")?;
        require(self.switch.index() < switches, "the switch is out of range")?;
        require(directory.ports.is_sorted_by(|a, b| a.0 < b.0), "the ports do not ascend")?;
        require(directory.ports.iter().all(|(_, at)| at.index() < switches), "a port is on no switch")?;
        let mut hops = self.routes.iter().flatten();
        require(hops.all(|hop| hop.neighbour.index() < switches), "a link leads to no switch")?;
        require(!directory.visits.is_empty(), "there is no list of visits")?;
        for visit in &directory.visits[1..] {
            let then = directory.visits.get(visit.then.index()).ok_or("a visit is out of range")?;
            require(visit.switch.index() < switches, "a visit is to no switch")?;
            require(visit.then == VisitId::NONE || then.group > visit.group, "visits go backward")?;
        }
        require(self.entries.is_sorted_by(|a, b| a.0 < b.0), "the entries do not ascend")?;
        let mut entries = self.entries.iter().map(|(_, pc)| pc).chain(&self.ingress);
        require(entries.all(|pc| section.get(pc.index()) == Some(&None)), "an entry is out of range")?;
        require(self.keys.iter().all(|table| table.index() < self.tables.len()), "a key has no table")?;
        for set in self.replica_sets() {
            let is_apart = |(rank, at): (usize, _)| set.rank_of(at) == Some(rank) && at.index() < switches;
            require(
                set.switches.iter().copied().enumerate().all(is_apart),
                "copies share a switch, or have none",
            )?;
            let is_own = set.shard.is_none_or(|shard| shard == self.switch);
            require(
                !is_own || set.tables.iter().all(|table| self.tables.contains(table)),
                "a copy has no table",
            )?;
        }
        let copies = self.replica_sets().flat_map(|set| &set.tables);
        self.tables.iter().chain(copies).try_for_each(|table| {
            let key = &table.variable.key;
            require(key.len() <= Variable::MAX_PARTS, "a key has too many parts")?;
            require(!key.iter().any(|part| matches!(part, Type::Vector(_))), "a key holds a vector")?;
            let fits = table.key_bits.len() == key.len() && table.key_bits.iter().all(|bits| *bits <= 64);
            require(fits, "a key's widths do not fit it")
        })
    }

    fn verify_control(&self, pc: Pc, section: &[Option<Pc>]) -> Check {
        let (instruction, inside) = (&self.code[pc.index()], section[pc.index()]);
        for next in instruction.successors(pc) {
            require(next > pc, "control goes backward")?;
            let entered = *section.get(next.index()).ok_or("control leaves the code")?;
            match (instruction, inside) {
                (Instruction::Atomic { .. }, _) => {}
                (_, Some(end)) => require(next <= end, "control leaves a section")?,
                (_, None) => require(entered.is_none(), "control enters a section")?,
            }
        }
        match instruction.place() {
            Place::Anywhere => Ok(()),
            Place::Inside => require(inside.is_some(), "state outside a section"),
            Place::Outside => require(inside.is_none(), "not allowed in a section"),
        }
    }

    fn verify_operands(&self, pc: Pc) -> Check {
        let instruction = &self.code[pc.index()];
        require(instruction.sources().iter().all(|source| source.0 < self.registers), "no such register")?;
        if let Some(to) = instruction.destination() {
            require(
                (Register::FIRST_FREE.0..self.registers).contains(&to.0) || to == Register::PRIORITY,
                "the register is not writable",
            )?;
        }
        if let Some(key) = instruction.accessed_key() {
            require(key.index() < self.keys.len(), "no such key")?;
        }
        instruction.fault().map_or(Ok(()), Err)?;
        match instruction {
            Instruction::Key { key, parts } => {
                let table = self.keys.get(key.index()).ok_or("no such key")?;
                require(parts.len() == self.tables[table.index()].key_bits.len(), "the key does not fit")
            }
            Instruction::Steer { choices } => {
                let known = choices.iter().all(|(_, visit)| visit.index() < self.directory.visits.len());
                require(known, "no such visit")
            }
            Instruction::Depart { carry } => require(
                carry.iter().all(|register| self.directory.carries(*register)),
                "not a carried register",
            ),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Instruction::*;
    use crate::{Directory, KeyId, Operand, SwitchId, Table, TableId, Value, Visit};

    fn check(code: Vec<Instruction>) -> Result<(), String> {
        let carried = Register::FIRST_FREE.0;
        let visits = vec![Visit::default(); 2];
        let variable =
            Variable { name: "s".into(), key: vec![Type::Int], value: Type::Int, capacity: 1, expire: None };
        let program = SwitchProgram {
            switch: SwitchId(0),
            directory: Directory { plan: 0, ports: Vec::new(), visits, carried, splits: false }.into(),
            routes: vec![Box::default()],
            tables: vec![Table { variable, key_bits: vec![8] }],
            keys: vec![TableId(0)],
            registers: carried + 1,
            ingress: Some(Pc(0)),
            entries: vec![(GroupId(0), Pc(0))],
            code,
        };
        program.verify().map_err(|error| error.to_string())
    }

    #[test]
    fn each_fault_is_named_with_its_place() {
        let load = Load { to: Register::FIRST_FREE, key: KeyId(0) };
        let (atomic, jump) = (|end| Atomic { end: Pc(end) }, |to| Jump { to: Pc(to) });
        let null = Operand::Constant(Value::Null);
        assert_eq!(check(vec![atomic(2), load.clone(), Halt]), Ok(()));
        let faults = [
            (vec![jump(0)], "at @0: control goes backward"),
            (vec![jump(1)], "at @0: control leaves the code"),
            (vec![load.clone(), Halt], "at @0: state outside a section"),
            (vec![jump(2), atomic(3), load.clone(), Halt], "at @0: control enters a section"),
            (vec![atomic(2), jump(3), Halt, Halt], "at @1: control leaves a section"),
            (vec![atomic(2), Halt, Halt], "at @1: not allowed in a section"),
            (vec![atomic(3), atomic(3), load, Halt], "at @1: sections nest"),
            (vec![Move { to: Register(0), from: null }, Halt], "at @0: the register is not writable"),
            (vec![Key { key: KeyId(0), parts: [].into() }, Halt], "at @0: the key does not fit"),
            (vec![Branch { value: Register(0), cases: [].into() }], "at @0: the cases do not ascend"),
            (vec![jump(1), Steer { choices: [(0, VisitId(1))].into() }, Halt], "at @1: visits go backward"),
        ];
        for (code, fault) in faults {
            assert_eq!(check(code), Err(fault.to_owned()));
        }
    }
}
