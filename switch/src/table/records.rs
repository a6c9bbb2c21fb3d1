//! Entries as records of words, in which they go from one copy of a table to another.
//!
//! A record says what an entry holds now, not what was done to it. It does not depend on how a store lays out its
//! slots, so copies need only be declared alike. Its first word has the table's number in its low 16 bits.
//!
//! - Usually a word for each part of a narrow key follows, then the value's word and, if entries expire, its time.
//! - Otherwise the high half of the first word is a count of bytes. The time follows, and then the encodings of the
//!   key's parts and of the value, padded to whole words.

use super::bits::{Bits, TAKEN};
use super::key::{Form, KEY_WORDS, Key, Seed, kind_of};
use super::locked::{Access, Locked};
use super::slots::Locator;
use super::store::Store;
use super::word::{Stored, is_spilled};
use super::{Table, mirror};
use crate::cell::{Cell, Kind};
use smallvec::SmallVec;
use snapnet_bytecode::Value;
use std::sync::Arc;

/// How many records have their slots fetched into the cache together.
const AHEAD: usize = 48;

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

/// All that it takes to read a table's usual records, side by side.
struct Reader<'a> {
    table: &'a Table,
    store: &'a Store,
    /// Where the key's parts go. Without a narrow form, no record is usual.
    places: Option<&'a [(Kind, Bits)]>,
    parts: usize,
    /// The words of a record after its first, and those of a key.
    size: usize,
    key_words: usize,
    seed: &'a Seed,
    locator: Locator<'a>,
}

impl<'a> Reader<'a> {
    fn new(table: &'a Arc<Table>) -> Reader<'a> {
        let (store, parts) = (&*table.store, table.variable().key.len());
        Reader {
            table,
            store,
            places: store.layout.packing.narrow.as_deref(),
            parts,
            size: parts + 1 + usize::from(table.variable().expire.is_some()),
            key_words: store.layout.shape(Form::Narrow).key,
            seed: &store.directory.seed,
            locator: store.locator(Form::Narrow),
        }
    }

    /// Makes a narrow key if the parts fit one, and asks for its slot.
    #[inline(always)]
    fn make_key(&self, parts: &[u64], key: &mut Key<'_>) -> Option<()> {
        let (mut first, mut second, mut excess) = (TAKEN, 0, 0);
        key.words = [0; KEY_WORDS];
        // Most keys have two words at most, and those stay in registers.
        for ((_, bits), part) in self.places?.iter().zip(parts) {
            first |= if bits.word == 0 { part << bits.shift } else { 0 };
            second |= if bits.word == 1 { part << bits.shift } else { 0 };
            key.words[bits.word] |= part << bits.shift;
            excess |= part & !bits.mask;
        }
        key.words[0] = first;
        key.hash = match self.key_words {
            2 => self.seed.hash_words(2, |at| [first, second][at]),
            words => self.seed.hash_words(words, |at| key.words[at]),
        };
        self.locator.fetch(key.hash);
        (excess == 0).then_some(())
    }
}

/// Makes tables hold what records say. Entries that have expired by `clock`, or by a record's own time, make room. `None`
/// if the records are malformed, in which case the first of them may have been applied.
pub(crate) fn apply(tables: &[Arc<Table>], mut records: &[u64], clock: u64) -> Option<()> {
    let readers: SmallVec<[Reader<'_>; 12]> = tables.iter().map(Reader::new).collect();
    let (readers, key) = (&readers[..], Key { form: Form::Narrow, words: [0; _], bytes: &[], hash: 0 });
    let mut writes = [Write { table: tables.first()?, key, is_twin: false, word: 0, time: 0 }; AHEAD];
    let (mut count, mut last): (usize, Option<(&Store, &[u64])>) = (0, None);
    while let Some((&first, rest)) = records.split_first() {
        let (reader, length) = (readers.get(usize::from(first as u16))?, (first >> 32) as usize);
        let record;
        (record, records) =
            rest.split_at_checked(if length == 0 { reader.size } else { 1 + length.div_ceil(8) })?;
        if length == 0 {
            // Each part is written to its place, since copying a key that was just made would wait for those writes.
            let ((parts, rest), write) = (record.split_at(reader.parts), &mut writes[count % AHEAD]);
            let is_same = |key: &[u64]| key.iter().zip(parts).fold(0, |odd, (a, b)| odd | a ^ b) == 0;
            write.is_twin = last.is_some_and(|(store, key)| std::ptr::eq(store, reader.store) & is_same(key));
            if write.is_twin || reader.make_key(parts, &mut write.key).is_some() {
                (write.table, write.word) = (reader.table, Some(rest[0]).filter(|word| !is_spilled(*word))?);
                write.time = rest.get(1).copied().unwrap_or(0);
                (count, last) = (count + 1, Some((reader.store, parts)));
                if count == AHEAD {
                    write_all(&writes, clock);
                    (count, last) = (0, None);
                }
                continue;
            }
        }
        write_all(&writes[..count], clock);
        (count, last) = (0, None);
        apply_slowly(reader.table, record, length, clock)?;
    }
    write_all(&writes[..count], clock);
    Some(())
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
