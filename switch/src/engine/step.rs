//! One instruction of a section for one packet. Native code calls this too, for all that is unusual.

use super::Cell;
use super::code::{Action, StateOp, Update};
use super::run::Run;
use crate::table::{Access, Locked, Stored};
use snapnet_bytecode::Pc;

impl Run<'_> {
    /// Runs an instruction, and gives the next.
    #[inline(always)]
    pub(super) fn step(&mut self, pc: Pc, lane: usize, locked: &mut [Locked<'_>]) -> Pc {
        let op = &self.ops[pc.index()];
        match &op.action {
            Action::State(access) => {
                self.access(access, lane, &mut locked[access.store]);
                self.record(access, lane, &locked[access.store]);
            }
            Action::Branch(register, cases) => {
                let cell = self.registers.columns[register.index()].get(lane);
                return cases.find(cell, || self.registers.bytes(cell, lane));
            }
            Action::Compute(to, formula) => self.registers.compute_one(*to, formula, lane, self.scratch),
            Action::Parse(field) => self.parser.parse(&mut self.registers, *field, 1 << lane),
            Action::Key(key, parts) => {
                let store = &self.switch.code.keys[key.index()].store;
                self.keys.make_one(&self.registers, (*key, store, parts), lane);
            }
            // The verifier keeps all others out of sections.
            _ => {}
        }
        op.next
    }

    /// Records what a write has left in its entry, if that has other copies.
    #[inline(always)]
    pub(super) fn record(&mut self, op: &StateOp, lane: usize, locked: &Locked<'_>) {
        if let Some(number) = op.copied {
            locked.record((number, op.variable), &self.keys.get(op.key, lane), &mut self.verdicts.writes);
        }
    }

    /// Makes a write to the slot at this address, where the search for its key has ended, if that is simple.
    #[inline(always)]
    pub(super) fn write_in_place(
        &self,
        op: &StateOp,
        lane: usize,
        locked: &mut Locked<'_>,
        slot: usize,
    ) -> Option<()> {
        let (cell, adds) = match op.update {
            Update::Load(_) => return None,
            Update::Store(value) => (self.registers.cell(value, lane), false),
            Update::Add(amount) => (self.registers.amount(amount, lane).into(), true),
        };
        let access =
            Access { variable: op.variable, key: &self.keys.get(op.key, lane), now: self.times[lane] };
        locked.write_in_place(access, slot, cell, adds)
    }

    #[inline(never)]
    pub(super) fn access(&mut self, op: &StateOp, lane: usize, locked: &mut Locked<'_>) {
        let (key, registers) = (&self.keys.get(op.key, lane), &mut self.registers);
        let access = Access { variable: op.variable, key, now: self.times[lane] };
        match op.update {
            Update::Load(to) => {
                let cell = match locked.load(access) {
                    Stored::Small(cell) => cell,
                    Stored::Encoded(mut bytes) => registers.decode(&mut bytes).unwrap_or(Cell::NULL),
                };
                registers.columns[to.index()].set(lane, cell);
            }
            Update::Store(value) => {
                let cell = registers.cell(value, lane);
                locked.store(access, cell, |out| registers.encode(cell, lane, out));
            }
            Update::Add(amount) => locked.add(access, registers.amount(amount, lane)),
        }
    }
}
