//! Entries as records of words, in which they go from one copy of a table to another.
//!
//! A record says what an entry holds now, not what was done to it. It does not depend on how a store lays out its
//! slots, so copies need only be declared alike. Its first word has the table's number in its low 16 bits.
//!
//! - Usually a word for each part of a narrow key follows, then the value's word and, if entries expire, its time.
//! - Otherwise the high half of the first word is a count of bytes. The time follows, and then the encodings of the
//!   key's parts and of the value, padded to whole words.

use super::bits::TAKEN;
use super::key::{Form, KEY_WORDS, Key, kind_of};
use super::locked::{Access, Locked};
use super::word::{Stored, is_spilled};
use super::{Table, mirror};
use crate::cell::Cell;
use smallvec::SmallVec;
use snapnet_bytecode::Value;
use std::sync::Arc;

/// How many records have their slots fetched into the cache together.
const AHEAD: usize = 32;

impl Locked<'_> {
    /// Appends the record of an entry of table `number`. `slot` has the head and the values of its slot, or zeros.
    #[inline(always)]
    pub(crate) fn record(
        &self,
        (number, variable): (u16, usize),
        key: &Key<'_>,
        slot: &[u64],
        out: &mut Vec<u64>,
    ) {
        let (layout, member) = (&self.store.layout, &self.store.layout.members[variable]);
        let (word, time) = (member.value.get(slot), member.expiry.map(|expiry| slot[expiry.word]));
        match layout.packing.narrow.as_ref().filter(|_| key.form == Form::Narrow && !is_spilled(word)) {
            Some(parts) => {
                out.push(number.into());
                out.extend(parts.iter().map(|(_, bits)| bits.get(&key.words)));
                out.push(word);
                out.extend(time);
            }
            None => self.record_encoded((number, variable), key, (word, time.unwrap_or(0)), out),
        }
    }

    /// The same for an entry whose slot has yet to be found.
    pub(crate) fn find_and_record(&self, table: (u16, usize), key: &Key<'_>, out: &mut Vec<u64>) {
        self.record(table, key, self.slot(key), out);
    }

    #[inline(never)]
    fn record_encoded(
        &self,
        (number, variable): (u16, usize),
        key: &Key<'_>,
        (word, time): (u64, u64),
        out: &mut Vec<u64>,
    ) {
        let mut bytes = Vec::with_capacity(128);
        match key.form {
            Form::General => bytes.extend_from_slice(key.bytes),
            form => self
                .store
                .layout
                .packing
                .unpack(form, &key.words)
                .iter()
                .for_each(|part| part.to_small().encode(&mut bytes)),
        }
        match self.stored(variable, key, word) {
            Stored::Small(cell) => cell.to_small().encode(&mut bytes),
            Stored::Encoded(value) => bytes.extend_from_slice(value),
        }
        out.extend([u64::from(number) | (bytes.len() as u64) << 32, time]);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        out.extend(bytes.as_chunks().0.iter().map(|word| u64::from_be_bytes(*word)));
    }
}

impl Table {
    /// The pieces in which [`Table::keys`] gives all keys.
    pub(crate) const PIECES: usize = mirror::PARTS;

    /// The keys of one piece of the table.
    pub(crate) fn keys(&self, piece: usize, now: u64) -> Vec<Vec<Value>> {
        let mut keys = Vec::new();
        self.scan_part(piece, now, |entry| keys.push(entry.key));
        keys
    }

    /// Appends the record of an entry, as that of table `number`.
    pub(crate) fn record(&self, number: u16, key: &[Value], out: &mut Vec<u64>) {
        self.with_entry(key, 0, |locked, access| {
            locked.find_and_record((number, self.position), access.key, out)
        });
    }
}

/// A record whose key is made.
struct Write {
    table: usize,
    key: Key<'static>,
    word: u64,
    time: u64,
}

/// Makes tables hold what records say. Entries that have expired by `clock`, or by a record's own time, make room. `None` if the records are
/// malformed, in which case the first of them may have been applied.
pub(crate) fn apply(tables: &[Arc<Table>], mut records: &[u64], clock: u64) -> Option<()> {
    let mut writes = SmallVec::<[Write; AHEAD]>::new();
    while let Some((&first, rest)) = records.split_first() {
        let number = usize::from(first as u16);
        let table = tables.get(number)?;
        let (store, parts) = (&*table.store, table.variable().key.len());
        let (member, length) = (&store.layout.members[table.position], (first >> 32) as usize);
        let size = if length == 0 {
            parts + 1 + usize::from(member.expiry.is_some())
        } else {
            1 + length.div_ceil(8)
        };
        let record;
        (record, records) = rest.split_at_checked(size)?;
        if length == 0
            && let Some(key) = narrow_key(table, &record[..parts])
        {
            store.locator(Form::Narrow).fetch(key.hash);
            let word = Some(record[parts]).filter(|word| !is_spilled(*word))?;
            writes.push(Write {
                table: number,
                key,
                word,
                time: record.get(parts + 1).copied().unwrap_or(0),
            });
            if writes.len() == AHEAD {
                write_all(tables, &mut writes, clock);
            }
        } else {
            write_all(tables, &mut writes, clock);
            apply_slowly(table, record, length, clock)?;
        }
    }
    write_all(tables, &mut writes, clock);
    Some(())
}

#[inline(always)]
fn narrow_key(table: &Table, parts: &[u64]) -> Option<Key<'static>> {
    let (store, mut words, mut excess) = (&*table.store, [0; KEY_WORDS], 0);
    words[0] = TAKEN;
    for ((_, bits), part) in store.layout.packing.narrow.as_ref()?.iter().zip(parts) {
        words[bits.word] |= part << bits.shift;
        excess |= part & !bits.mask;
    }
    let hash = store.directory.seed.hash_words(store.layout.shape(Form::Narrow).key, |at| words[at]);
    (excess == 0).then_some(Key { form: Form::Narrow, words, bytes: &[], hash })
}

/// One store is locked at a time, so there is no order of locks to keep.
#[inline(always)]
fn write_all(tables: &[Arc<Table>], writes: &mut SmallVec<[Write; AHEAD]>, clock: u64) {
    let mut left = &writes[..];
    while let Some(first) = left.first() {
        let store = &tables[first.table].store;
        let mut locked = store.lock(store.all_stripes());
        while let [Write { table, key, word, time }, rest @ ..] = left
            && Arc::ptr_eq(&tables[*table].store, store)
        {
            locked.restore_word(
                Access { variable: tables[*table].position, key, now: *time },
                *word,
                clock.max(*time),
            );
            left = rest;
        }
    }
    writes.clear();
}

#[inline(never)]
fn apply_slowly(table: &Table, record: &[u64], length: usize, clock: u64) -> Option<()> {
    let (types, member) = (&table.variable().key, table.store.layout.members[table.position]);
    let (key, value, time): (Vec<Value>, _, _) = if length == 0 {
        // The key is narrow for the sender, whose variable shares its slots with others than here.
        let parts =
            types.iter().zip(record).map(|(part, low)| Some(Cell::small(kind_of(part)?, *low).to_small()));
        (
            parts.collect::<Option<_>>()?,
            member.coding.cell(record[types.len()]).to_small(),
            record.get(types.len() + 1).copied().unwrap_or(0),
        )
    } else {
        let bytes = Vec::from_iter(record[1..].iter().flat_map(|word| word.to_be_bytes()));
        let mut bytes = &bytes[..length];
        (
            types.iter().map(|_| Value::decode(&mut bytes)).collect::<Option<_>>()?,
            Value::decode(&mut bytes)?,
            record[0],
        )
    };
    table.with_entry(&key, time, |locked, access| {
        locked.restore(access, Cell::of_small(&value), |out| value.encode(out), clock.max(time));
    });
    Some(())
}
