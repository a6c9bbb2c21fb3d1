//! Native code that reads and writes entries. It follows the layout and the counts of `table/`.

use super::super::Kind;
use super::super::code::{Source, StateOp, Update};
use super::frame::Frame;
use super::lower::{Lowering, Pair, Role};
use super::probe::WORD;
use crate::table::{Counts, Directory, Form, LOWEST_IN_PLACE, Member, Padded, SEGMENT_BITS};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AtomicRmwOp, Block, InstBuilder, MemFlagsData, Value};
use snapnet_bytecode::{KeyId, Pc, Register};
use std::mem::offset_of;

/// An access as it is written.
#[derive(Clone, Copy)]
struct Entry<'a> {
    op: &'a StateOp,
    member: Member,
    slot: Value,
    /// Whether the packet holds the address of no other slot of the store, which a new key could take.
    is_alone: bool,
    /// Where the packet goes if the usual way cannot serve it.
    unusual: Block,
}

impl Lowering<'_, '_> {
    fn now(&mut self) -> Value {
        let time = self.of_lane(offset_of!(Frame<'_, '_, '_>, times), WORD);
        self.out.load(time, 0)
    }

    /// Reads or writes an entry. Returns whether the packet goes on.
    pub(super) fn access(&mut self, pc: Pc, op: &StateOp) -> bool {
        let is_probed = self.known.probed.contains(&op.key);
        if self.role == Role::Scout && !matches!(op.update, Update::Load(_)) {
            return true;
        }
        if !is_probed && self.known.unprobed.contains(&op.key) {
            return false;
        }
        if !is_probed {
            self.probe(op.key, op.store);
        }
        let (body, next) = (self.body, self.body.code.ops[pc.index()].next);
        self.known.probed.retain(|key| body.used.get(&next).is_some_and(|used| used.contains(key)));
        let is_other = |key: &KeyId| *key != op.key && body.store_of(*key) == Some(op.store);
        let others: Vec<KeyId> = self.known.probed.iter().copied().filter(is_other).collect();
        let (member, variable) = (self.layout(op.store).members[op.variable], self.slot_variable(op.key));
        let (slot, is_alone) = (self.out.use_var(variable), others.is_empty());
        let usual = |this: &mut Self, unusual| {
            let entry = Entry { op, member, slot, is_alone, unusual };
            match op.update {
                Update::Load(to) => this.load(entry, to),
                Update::Store(value) => this.store(entry, value),
                Update::Add(amount) => this.add(entry, amount),
            }
        };
        match op.update {
            // Addresses and texts often lie in the spill, and other values hardly ever.
            Update::Load(to) if member.coding.default == Kind::Null => {
                self.usually(pc, usual, |this| this.reload(to))
            }
            Update::Load(_) => self.nearly_always(pc, usual),
            // The interpreter may add a key, and so move any slot of the store.
            _ => self.either(usual, |this| {
                let slot = this.call_for(offset_of!(Frame<'_, '_, '_>, write), pc, &[slot]);
                this.out.def_var(variable, slot);
                others.into_iter().for_each(|key| this.find(key, op.store));
                this.known.loaded.retain(|(key, _)| body.store_of(*key) != Some(op.store));
            }),
        }
        if let Some(number) = op.copied {
            let slot = self.out.use_var(variable);
            self.either(
                |this, unusual| this.record(Entry { op, member, slot, is_alone, unusual }, number),
                |this| _ = this.call_for(offset_of!(Frame<'_, '_, '_>, record), pc, &[]),
            );
        }
        true
    }

    /// Appends the usual record of an entry of table `number`, for its other copies. It follows `table/records.rs`.
    fn record(&mut self, Entry { op, member, slot, unusual, .. }: Entry<'_>, number: u16) {
        let Some(parts) = &self.layout(op.store).packing.narrow else {
            let never = self.out.constant(0);
            return self.out.require(never, unusual);
        };
        let (key, _) = self.read_key(op.key, op.store, Form::Narrow, unusual);
        let whole = self.out.load(slot, member.value.word * WORD);
        let mut words = vec![self.out.constant(number.into())];
        for (word, bits) in
            parts.iter().map(|(_, bits)| (key[bits.word], bits)).chain([(whole, &member.value)])
        {
            let shifted = self.out.shift_right(word, bits.shift);
            words.push(self.out.and(shifted, bits.mask));
        }
        self.require_in_place(words[words.len() - 1], member, unusual);
        words.extend(member.expiry.map(|expiry| self.out.load(slot, expiry.word * WORD)));
        let [cursor, limit] = [offset_of!(Frame<'_, '_, '_>, cursor), offset_of!(Frame<'_, '_, '_>, limit)];
        let (start, limit) = (self.out.load(self.frame, cursor), self.out.load(self.frame, limit));
        let end = self.out.ins().iadd_imm_u(start, (words.len() * WORD) as i64);
        let fits = self.out.ins().icmp(IntCC::UnsignedLessThanOrEqual, end, limit);
        self.out.require(fits, unusual);
        words.into_iter().enumerate().for_each(|(at, word)| self.out.store(word, start, at * WORD));
        self.out.store(end, self.frame, cursor);
    }

    /// The word that the slot holds for the variable, and the same or 0 if it has expired. It is not spilled.
    fn words(&mut self, Entry { op, member, slot, unusual, .. }: Entry<'_>) -> [Value; 2] {
        let place = (op.key, op.variable);
        let variables =
            *self.words.entry(place).or_insert_with(|| [(); 2].map(|()| self.out.declare_var(I64)));
        if !self.known.loaded.insert(place) {
            return variables.map(|variable| self.out.use_var(variable));
        }
        let whole = self.out.load(slot, member.value.word * WORD);
        let shifted = self.out.shift_right(whole, member.value.shift);
        let held = self.out.and(shifted, member.value.mask);
        if member.coding.null.is_none() {
            self.require_in_place(held, member, unusual);
        }
        let words = [held, self.alive(slot, member, held)];
        variables.into_iter().zip(words).for_each(|(variable, word)| self.out.def_var(variable, word));
        words
    }

    fn require_in_place(&mut self, word: Value, member: Member, unusual: Block) {
        let lowest = if member.coding.kind == Kind::Int { LOWEST_IN_PLACE } else { 0 };
        self.out.require_that(word, IntCC::SignedGreaterThanOrEqual, lowest as u64, unusual);
    }

    /// A slot's word, or 0 if it has expired.
    fn alive(&mut self, slot: Value, member: Member, word: Value) -> Value {
        let Some(expiry) = member.expiry else { return word };
        let (now, out) = (self.now(), &mut self.out);
        let (oldest, written) = (out.constant(expiry.oldest), out.load(slot, expiry.word * WORD));
        let cutoff = if expiry.is_window {
            let period = out.constant(expiry.oldest + 1);
            let passed = out.ins().urem(now, period);
            out.ins().isub(now, passed)
        } else {
            let late_enough = out.ins().umax(now, oldest);
            out.ins().isub(late_enough, oldest)
        };
        let is_alive = out.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, written, cutoff);
        out.only_if(is_alive, word)
    }

    fn load(&mut self, entry: Entry<'_>, to: Register) {
        let (coding, [_, word]) = (entry.member.coding, self.words(entry));
        if let Some(null) = coding.null {
            self.out.require_that(word, IntCC::NotEqual, null, entry.unusual);
        }
        if coding.kind == coding.default {
            return self.set_word(to, coding.kind, word);
        }
        let [kind, default] = [coding.kind, coding.default].map(|kind| self.out.constant(kind as u64));
        let (kind, low) = (self.out.ins().select(word, kind, default), self.out.and(word, !coding.present));
        self.set(to, Pair { kind, low, certain: None });
    }

    fn store(&mut self, entry @ Entry { member, unusual, .. }: Entry<'_>, value: Source) {
        let (coding, [held, _]) = (member.coding, self.words(entry));
        let constant = if let Source::Constant(cell) = value { coding.word(cell) } else { None };
        let unchanged = self.out.create_block();
        // A line that is not written to stays in the other cores' caches.
        if let Some(word) = constant.filter(|word| *word == 0 || member.expiry.is_none()) {
            self.out.require_that(held, IntCC::NotEqual, word, unchanged);
        }
        match constant {
            Some(0) => self.remove(entry),
            Some(word) => {
                let word = self.out.constant(word);
                self.put(entry, held, word);
            }
            None => {
                let value = self.read(value);
                // The coding of texts names the kind of `null`, whose word is 0.
                let low = if coding.kind == Kind::Null { self.out.constant(0) } else { value.low };
                self.require_kind(value, coding.kind, unusual);
                match coding.null {
                    Some(null) => self.out.require_that(low, IntCC::UnsignedLessThan, null, unusual),
                    None if coding.kind == Kind::Int => self.require_in_place(low, member, unusual),
                    None => {}
                }
                let word = self.out.ins().bor_imm_u(low, coding.present as i64);
                self.put_or_remove(entry, held, word, unchanged);
            }
        }
        self.out.finish_at(unchanged);
    }

    fn add(&mut self, entry @ Entry { member, unusual, .. }: Entry<'_>, amount: Source) {
        if member.coding.kind != Kind::Int || member.coding.null.is_some() {
            let never = self.out.constant(0);
            return self.out.require(never, unusual);
        }
        let ([held, old], amount, done) = (self.words(entry), self.amount(amount), self.out.create_block());
        let sum = self.out.ins().iadd(old, amount);
        self.require_in_place(sum, member, unusual);
        self.put_or_remove(entry, held, sum, done);
        self.out.finish_at(done);
    }

    /// Writes any word. The way for 0 ends at `done`.
    fn put_or_remove(&mut self, entry: Entry<'_>, held: Value, word: Value, done: Block) {
        if entry.member.coding.present == 0 {
            let (zero, other) = (self.out.cold_block(), self.out.create_block());
            self.out.branch(word, other, zero);
            self.out.enter(zero);
            self.out.is_cold = true;
            self.out.require(held, done);
            self.remove(entry);
            self.out.is_cold = false;
            self.out.jump(done);
            self.out.enter(other);
        }
        self.put(entry, held, word);
    }

    fn write_word(&mut self, Entry { member, slot, .. }: Entry<'_>, word: Value) {
        let whole = match member.value.mask {
            u64::MAX => word,
            mask => {
                let whole = self.out.load(slot, member.value.word * WORD);
                let others = self.out.and(whole, !(mask << member.value.shift));
                let shifted = self.out.shift_left(word, member.value.shift);
                self.out.ins().bor(others, shifted)
            }
        };
        self.out.store(whole, slot, member.value.word * WORD);
    }

    /// Writes a word that is not 0, where `held` was.
    fn put(&mut self, entry: Entry<'_>, held: Value, word: Value) {
        let (new, counted) = (self.out.cold_block(), self.out.create_block());
        self.out.branch(held, counted, new);
        self.out.enter(new);
        self.out.is_cold = true;
        self.insert(entry, counted);
        self.out.is_cold = false;
        self.out.finish_at(counted);
        self.write_word(entry, word);
        if let Some(expiry) = entry.member.expiry {
            let now = self.now();
            self.out.store(now, entry.slot, expiry.word * WORD);
        }
    }

    /// Counts a new entry, and gives the slot its key if it has none. The way for a slot that has one ends at `done`.
    fn insert(&mut self, entry @ Entry { op, slot, unusual, .. }: Entry<'_>, done: Block) {
        let (head, empty) = (self.out.load(slot, 0), self.out.cold_block());
        self.out.require(head, empty);
        self.count_one_more(entry);
        self.out.jump(done);
        self.out.enter(empty);
        if !entry.is_alone {
            return self.out.require(head, unusual);
        }
        let ((words, hash), directory) =
            (self.read_key(op.key, op.store, Form::Narrow, unusual), self.directory(op.store));
        let segment = self.out.shift_right(hash, u64::BITS - SEGMENT_BITS);
        let place = self.out.element(directory, segment, WORD);
        let room = self.out.load(place, offset_of!(Directory, room));
        self.out.require_that(room, IntCC::SignedGreaterThan, 0, unusual);
        self.count_one_more(entry);
        let (room, shape) = (self.out.ins().iadd_imm_s(room, -1), self.layout(op.store).shape(Form::Narrow));
        self.out.store(room, place, offset_of!(Directory, room));
        for (at, word) in words.into_iter().enumerate() {
            let (word, offset) =
                if at == 0 { (self.out.and(word, shape.head), 0) } else { (word, shape.values + at) };
            self.out.store(word, slot, offset * WORD);
        }
    }

    /// Removes an entry that is there.
    fn remove(&mut self, entry: Entry<'_>) {
        let (counts, [zero, one]) = (self.counts(entry), [0, 1].map(|word| self.out.constant(word)));
        self.write_word(entry, zero);
        self.out.store(one, counts, offset_of!(Counts, has_removed));
        self.change_count(counts, -1);
    }

    fn count_one_more(&mut self, entry: Entry<'_>) {
        let counts = self.counts(entry);
        let [entries, gate] =
            [offset_of!(Counts, entries), offset_of!(Counts, gate)].map(|part| self.out.load(counts, part));
        let has_room = self.out.ins().icmp(IntCC::UnsignedLessThan, entries, gate);
        self.out.require(has_room, entry.unusual);
        let before = self.change_count(counts, 1);
        if self.body.has_threads() {
            // Another thread may have taken the last place meanwhile.
            let (is_in_time, late) =
                (self.out.ins().icmp(IntCC::UnsignedLessThan, before, gate), self.out.cold_block());
            let counted = self.out.cold_block();
            self.out.branch(is_in_time, counted, late);
            self.out.enter(late);
            self.change_count(counts, -1);
            self.out.jump(entry.unusual);
            self.out.enter(counted);
        }
    }

    /// The address of a variable's [`Counts`].
    fn counts(&mut self, Entry { op, .. }: Entry<'_>) -> Value {
        let (directory, offset) = (self.directory(op.store), offset_of!(Directory, counts));
        self.out.ins().iadd_imm_u(directory, (offset + op.variable * size_of::<Padded<Counts>>()) as i64)
    }

    /// Adds to the number of entries, and gives what it was.
    fn change_count(&mut self, counts: Value, by: i64) -> Value {
        let (place, by) = (
            self.out.ins().iadd_imm_u(counts, offset_of!(Counts, entries) as i64),
            self.out.constant(by as u64),
        );
        if self.body.has_threads() {
            return self.out.ins().atomic_rmw(I64, MemFlagsData::trusted(), AtomicRmwOp::Add, place, by);
        }
        let before = self.out.load(place, 0);
        let after = self.out.ins().iadd(before, by);
        self.out.store(after, place, 0);
        before
    }
}
