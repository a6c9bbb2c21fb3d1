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
use snapnet_bytecode::Value;
use std::sync::Arc;

/// How many records have their slots fetched into the cache together.
const AHEAD: usize = 64;

impl Locked<'_> {
    /// Appends the record of an entry of table `number`. Native code writes the usual ones itself.
    #[inline(never)]
    pub(crate) fn record(&self, table @ (number, variable): (u16, usize), key: &Key<'_>, out: &mut Vec<u64>) {
        let (layout, slot) = (&self.store.layout, self.slot(key));
        let member = &layout.members[variable];
        let (word, time) = (member.value.get(slot), member.expiry.map(|expiry| slot[expiry.word]));
        match layout.packing.narrow.as_ref().filter(|_| key.form == Form::Narrow && !is_spilled(word)) {
            Some(parts) => {
                let parts = parts.iter().map(|(_, bits)| bits.get(&key.words));
                out.extend([number.into()].into_iter().chain(parts).chain([word]).chain(time));
            }
            None => self.record_encoded(table, key, (word, time.unwrap_or(0)), out),
        }
    }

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
        self.with_entry(key, 0, |locked, access| locked.record((number, self.position), access.key, out));
    }
}

/// A record whose key is made.
#[derive(Clone, Copy)]
struct Write<'a> {
    table: &'a Table,
    key: Key<'static>,
    /// Whether it has the key and the store of the write before it. Its own `key` is then not made.
    is_twin: bool,
    word: u64,
    time: u64,
}

/// Makes tables hold what records say. Entries that have expired by `clock`, or by a record's own time, make room. `None`
/// if the records are malformed, in which case the first of them may have been applied.
pub(crate) fn apply(tables: &[Arc<Table>], mut records: &[u64], clock: u64) -> Option<()> {
    let key = Key { form: Form::Narrow, words: [0; _], bytes: &[], hash: 0 };
    let mut writes = [Write { table: tables.first()?, key, is_twin: false, word: 0, time: 0 }; AHEAD];
    let (mut count, mut last): (usize, Option<(&Table, &[u64])>) = (0, None);
    while let Some((&first, rest)) = records.split_first() {
        let table = &**tables.get(usize::from(first as u16))?;
        let (parts, length) = (table.variable().key.len(), (first >> 32) as usize);
        let expires = table.store.layout.members[table.position].expiry.is_some();
        let size = if length == 0 { parts + 1 + usize::from(expires) } else { 1 + length.div_ceil(8) };
        let record;
        (record, records) = rest.split_at_checked(size)?;
        // Each part is written to its place, since copying a key that was just made would wait for those writes.
        let write = &mut writes[count % AHEAD];
        write.is_twin = length == 0
            && last.is_some_and(|(other, key)| {
                Arc::ptr_eq(&other.store, &table.store) && key.iter().eq(&record[..parts])
            });
        let is_plain =
            length == 0 && (write.is_twin || make_key(table, &record[..parts], &mut write.key).is_some());
        if is_plain {
            (write.table, write.word) = (table, Some(record[parts]).filter(|word| !is_spilled(*word))?);
            write.time = if expires { record[size - 1] } else { 0 };
            (count, last) = (count + 1, Some((table, &record[..parts])));
        }
        if !is_plain || count == AHEAD {
            write_all(&writes[..count], clock);
            (count, last) = (0, None);
        }
        if !is_plain {
            apply_slowly(table, record, length, clock)?;
        }
    }
    write_all(&writes[..count], clock);
    Some(())
}

/// Makes a narrow key if the parts fit one, and asks for its slot.
#[inline(always)]
fn make_key(table: &Table, parts: &[u64], key: &mut Key<'_>) -> Option<()> {
    let (store, mut excess) = (&*table.store, 0);
    key.words = [0; KEY_WORDS];
    key.words[0] = TAKEN;
    for ((_, bits), part) in store.layout.packing.narrow.as_ref()?.iter().zip(parts) {
        key.words[bits.word] |= part << bits.shift;
        excess |= part & !bits.mask;
    }
    key.hash = store.directory.seed.hash_words(store.layout.shape(Form::Narrow).key, |at| key.words[at]);
    store.locator(Form::Narrow).fetch(key.hash);
    (excess == 0).then_some(())
}

/// One store is locked at a time, so there is no order of locks to keep.
#[inline(never)]
fn write_all(mut writes: &[Write<'_>], clock: u64) {
    while let Some(first) = writes.first() {
        let (store, mut key, mut found) = (&first.table.store, &first.key, None);
        let mut locked = store.lock(store.all_stripes());
        while let [write @ Write { table, word, time, .. }, rest @ ..] = writes
            && Arc::ptr_eq(&table.store, store)
        {
            if !write.is_twin {
                (key, found) = (&write.key, None);
            }
            found = locked.restore_word(
                Access { variable: table.position, key, now: *time },
                found,
                *word,
                clock.max(*time),
            );
            writes = rest;
        }
    }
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
