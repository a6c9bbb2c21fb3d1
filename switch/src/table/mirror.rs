//! Reading a large table while packets use it.
//!
//! A segment is locked only for as long as its words take to copy, and is decoded afterwards. Comparing two such
//! copies finds what has changed at the speed of memory, so packets need not record their writes.

use super::key::Form;
use super::stripe::decode_all;
use super::word::is_spilled;
use super::{Entry, SEGMENTS, Table};
use crate::cell::Cell;
use crate::prefetch::prefetch;
use snapnet_bytecode::Value;
use std::io::{self, Read, Write};
use std::sync::Arc;

/// The segments of all forms of key.
pub(super) const PARTS: usize = Form::ALL.len() * SEGMENTS;

/// A copy of one segment, in which expired entries are absent.
#[derive(Clone, Default, PartialEq)]
struct Image {
    words: Vec<u64>,
    /// What the words point to, each item after its length. Here they hold its offset in their low halves.
    spill: Vec<u8>,
}

/// One entry of an image, not yet decoded.
#[derive(Clone, Copy, PartialEq)]
struct Slot<'a> {
    key: Held<'a, (Form, &'a [u64])>,
    value: Held<'a, u64>,
    written: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Held<'a, T> {
    InPlace(T),
    Spilled(&'a [u8]),
}

/// The words of an image's slots: the key's, the value's and, if entries expire, the time's. A general key is one word.
#[derive(Clone, Copy)]
struct Sizes {
    form: Form,
    key: usize,
    stride: usize,
}

impl Sizes {
    fn of(table: &Table, part: usize) -> Sizes {
        let form = Form::ALL[part / SEGMENTS];
        let key = if form == Form::General { 1 } else { table.store.layout.shape(form).key };
        Sizes { form, key, stride: key + 1 + usize::from(table.variable().expire.is_some()) }
    }
}

impl Image {
    fn copy(&mut self, table: &Table, part: usize, now: u64) {
        let (store, number, sizes) = (&*table.store, part % SEGMENTS, Sizes::of(table, part));
        let (shape, member) = (store.layout.shape(sizes.form), store.layout.members[table.position]);
        let stripe = store.lock_one(number % store.stripe_count());
        self.words.clear();
        self.spill.clear();
        let Some(segment) = stripe.segments[sizes.form as usize].get(number / store.stripe_count()) else {
            return;
        };
        self.words.resize(segment.slots * sizes.stride, 0);
        let mut pointers = Vec::new();
        let copies = (0..).step_by(sizes.stride).zip(self.words.chunks_exact_mut(sizes.stride));
        for (slot, (offset, copy)) in segment.words.chunks_exact(shape.stride()).zip(copies) {
            // Which slots are empty cannot be guessed, so all are copied and the empty ones masked.
            let value = member.alive(slot, now);
            let mask = u64::from(value != 0).wrapping_neg();
            (0..sizes.key).for_each(|at| copy[at] = shape.key_word(slot, at) & mask);
            copy[sizes.key] = value;
            if let Some(expiry) = member.expiry {
                copy[sizes.key + 1] = slot[expiry.word] & mask;
            }
            if sizes.form == Form::General && value != 0 {
                copy[0] = store.place_of_slot(slot);
                pointers.push(offset);
            }
            if is_spilled(value) {
                pointers.push(offset + sizes.key);
            }
        }
        // Items lie all over memory. In a loop of their own, the waits for them overlap.
        let items = pointers.iter().map(|&at| stripe.spill.get(self.words[at]));
        let items: Vec<&[u8]> = items.inspect(|item| prefetch(item.as_ptr().addr())).collect();
        for (at, item) in pointers.into_iter().zip(items) {
            self.words[at] = self.words[at] >> 32 << 32 | self.spill.len() as u64;
            self.spill.extend_from_slice(&(item.len() as u32).to_ne_bytes());
            self.spill.extend_from_slice(item);
        }
    }

    fn item(&self, word: u64) -> &[u8] {
        let (length, rest) = self.spill[word as u32 as usize..].split_first_chunk().expect("`copy` wrote it");
        &rest[..u32::from_ne_bytes(*length) as usize]
    }

    /// The entry in a slot, if there is such a slot and it has one.
    fn slot(&self, table: &Table, part: usize, at: usize) -> Option<Slot<'_>> {
        let Sizes { form, key, stride } = Sizes::of(table, part);
        let (key, rest) = self.words.get(at * stride..(at + 1) * stride)?.split_at(key);
        (rest[0] != 0).then(|| Slot {
            key: if form == Form::General {
                Held::Spilled(self.item(key[0]))
            } else {
                Held::InPlace((form, key))
            },
            value: if is_spilled(rest[0]) {
                Held::Spilled(self.item(rest[0]))
            } else {
                Held::InPlace(rest[0])
            },
            written: rest.get(1).copied().unwrap_or(0),
        })
    }

    fn for_each(&self, table: &Table, part: usize, visit: impl FnMut(Entry)) {
        let slots = 0..self.words.len() / Sizes::of(table, part).stride;
        slots.filter_map(|at| Some(self.slot(table, part, at)?.decode(table))).for_each(visit);
    }

    /// The slots that hold another entry than those of `other`.
    fn differences(&self, other: &Image, table: &Table, part: usize) -> Vec<usize> {
        let stride = Sizes::of(table, part).stride;
        let differs = |at: &usize| self.slot(table, part, *at) != other.slot(table, part, *at);
        if self.words.len() != other.words.len() || self.spill != other.spill {
            return (0..self.words.len().max(other.words.len()) / stride).filter(differs).collect();
        }
        // Comparing runs of slots is several times as fast as comparing each.
        const RUN: usize = 16;
        let runs = self.words.chunks(RUN * stride).zip(other.words.chunks(RUN * stride)).enumerate();
        let differing = runs.filter(|(_, (own, theirs))| own != theirs);
        differing.flat_map(|(run, _)| run * RUN..(run + 1) * RUN).filter(differs).collect()
    }
}

impl Slot<'_> {
    fn decode(self, table: &Table) -> Entry {
        let layout = &table.store.layout;
        let key = match self.key {
            Held::InPlace((form, words)) => {
                layout.packing.unpack(form, words).into_iter().map(Cell::to_small).collect()
            }
            Held::Spilled(bytes) => decode_all(bytes),
        };
        let value = match self.value {
            Held::InPlace(word) => layout.members[table.position].coding.cell(word).to_small(),
            Held::Spilled(mut bytes) => Value::decode(&mut bytes).unwrap_or(Value::Null),
        };
        Entry { key, value, written: self.written }
    }
}

impl Table {
    /// Like [`Table::for_each`], but packets go on meanwhile, so the entries are not all of one moment.
    pub fn scan(&self, now: u64, mut visit: impl FnMut(Entry)) {
        let mut image = Image::default();
        for part in 0..PARTS {
            image.copy(self, part, now);
            image.for_each(self, part, &mut visit);
        }
    }

    /// The same for one of the [`PARTS`].
    pub(super) fn scan_part(&self, part: usize, now: u64, visit: impl FnMut(Entry)) {
        let mut image = Image::default();
        image.copy(self, part, now);
        image.for_each(self, part, visit);
    }

    /// Writes the entries that have not expired at `now` without decoding them, with one segment in memory at a
    /// time. Only [`Table::read_dump`] of this very table can read them.
    pub fn dump(&self, now: u64, out: &mut impl Write) -> io::Result<()> {
        let (mut image, mut bytes) = (Image::default(), Vec::new());
        for part in 0..PARTS {
            let sizes = Sizes::of(self, part);
            image.copy(self, part, now);
            bytes.clear();
            for slot in image.words.chunks_exact(sizes.stride).filter(|slot| slot[sizes.key] != 0) {
                slot.iter().for_each(|word| bytes.extend_from_slice(&word.to_ne_bytes()));
            }
            for piece in [&bytes, &image.spill] {
                out.write_all(&piece.len().to_ne_bytes())?;
                out.write_all(piece)?;
            }
        }
        Ok(())
    }

    /// Reads what one [`Table::dump`] wrote, and calls `visit` with each entry.
    pub fn read_dump(&self, input: &mut impl Read, mut visit: impl FnMut(Entry)) -> io::Result<()> {
        let (mut image, mut bytes) = (Image::default(), Vec::new());
        for part in 0..PARTS {
            for piece in [&mut bytes, &mut image.spill] {
                let mut length = [0; size_of::<usize>()];
                input.read_exact(&mut length)?;
                piece.resize(usize::from_ne_bytes(length), 0);
                input.read_exact(piece)?;
            }
            image.words.clear();
            image.words.extend(bytes.as_chunks().0.iter().map(|word| u64::from_ne_bytes(*word)));
            image.for_each(self, part, &mut visit);
        }
        Ok(())
    }
}

/// A copy of a table that is brought up to date on request. It is exact if no packet ran during the last update.
pub struct Mirror {
    table: Arc<Table>,
    images: Vec<Image>,
}

impl Mirror {
    /// A mirror that has no entries until its first update.
    pub fn new(table: Arc<Table>) -> Mirror {
        Mirror { table, images: vec![Image::default(); PARTS] }
    }

    /// The table that it copies.
    pub fn table(&self) -> &Arc<Table> {
        &self.table
    }

    /// Takes the entries that have not expired at `now`.
    pub fn update(&mut self, now: u64) {
        self.images.iter_mut().enumerate().for_each(|(part, image)| image.copy(&self.table, part, now));
    }

    /// Updates, and calls `write` with the writes that turn the entries it had into those it has. An entry that
    /// is gone is written with the default value.
    pub fn update_with(&mut self, now: u64, mut write: impl FnMut(Entry)) {
        let (table, mut new) = (&*self.table, Image::default());
        for (part, old) in self.images.iter_mut().enumerate() {
            new.copy(table, part, now);
            let differences = old.differences(&new, table, part);
            let pairs = differences.iter().map(|&at| (old.slot(table, part, at), new.slot(table, part, at)));
            // An entry may have moved to another slot, so all removals come first.
            for (before, after) in pairs.clone() {
                if let Some(gone) = before.filter(|before| after.is_none_or(|after| after.key != before.key))
                {
                    write(Entry { value: table.variable().value.default_value(), ..gone.decode(table) });
                }
            }
            pairs.filter_map(|(_, after)| after).for_each(|slot| write(slot.decode(table)));
            if !differences.is_empty() {
                old.words.clone_from(&new.words);
                old.spill.clone_from(&new.spill);
            }
        }
    }

    /// Calls `visit` with each entry of the last update, in no order.
    pub fn for_each(&self, mut visit: impl FnMut(Entry)) {
        self.images
            .iter()
            .enumerate()
            .for_each(|(part, image)| image.for_each(&self.table, part, &mut visit));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use snapnet_bytecode::{Table as Declaration, Type, Variable};
    use std::collections::BTreeMap;
    use std::time::Duration;

    #[test]
    fn the_writes_of_each_update_lead_to_the_tables_entries() {
        let mut random = fastrand::Rng::with_seed(1);
        for (expire, workers) in [(None, 1), (Some(Duration::from_nanos(4000)), 3)] {
            let (key, value) = (vec![Type::Int], Type::Int);
            let variable = Variable { name: "v".into(), key, value, capacity: 1 << 20, expire };
            let table =
                Arc::new(Table::sharing(&[&Declaration { variable, key_bits: vec![16] }], workers).remove(0));
            let (mut mirror, mut followed, mut now) = (Mirror::new(table.clone()), BTreeMap::new(), 0);
            for round in 0..60 {
                if round == 40 {
                    table.clear();
                }
                for _ in 0..1 << random.u32(..13) {
                    // Keys of all three forms, and values that are removed, held in place and spilled.
                    let key =
                        [Value::Int(random.i64(0..4000)), Value::Int(random.i64(-2000..0)), Value::Null];
                    let value = [0, random.i64(1..3), i64::MIN + random.i64(0..3)][random.usize(..3)];
                    now += 1;
                    table.set(&key[random.usize(..3)..][..1], &Value::Int(value), now);
                }
                mirror.update_with(now, |entry| match entry.value {
                    Value::Int(0) => _ = followed.remove(&entry.key),
                    _ => _ = followed.insert(entry.key.clone(), entry),
                });
                mirror.update_with(now, |entry| panic!("{entry:?} has not changed"));
                let [mut held, mut scanned, mut mirrored, mut dumped] = [const { BTreeMap::new() }; 4];
                let mut dump = Vec::new();
                table.dump(now, &mut dump).unwrap();
                table.read_dump(&mut &dump[..], |entry| _ = dumped.insert(entry.key.clone(), entry)).unwrap();
                table.for_each(now, |entry| _ = held.insert(entry.key.clone(), entry));
                table.scan(now, |entry| _ = scanned.insert(entry.key.clone(), entry));
                mirror.for_each(|entry| _ = mirrored.insert(entry.key.clone(), entry));
                assert!(
                    followed == held && scanned == held && mirrored == held && dumped == held,
                    "round {round}"
                );
            }
        }
    }
}
