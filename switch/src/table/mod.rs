//! State tables.
//!
//! A [`Table`] is one variable's view of a [`Store`], whose slots it may share with other variables of the same
//! key. The top bits of a key's hash choose one of 256 segments, each an open-addressed array that doubles on its
//! own, so that growth never stops a switch for long. The segments are dealt out to lock stripes.

mod ages;
mod bits;
mod budget;
mod entry;
mod key;
mod layout;
mod locked;
mod memory;
mod mirror;
mod reclaim;
mod records;
mod segment;
mod slots;
mod store;
mod stripe;
#[cfg(test)]
mod tests;
mod word;

pub(crate) use bits::{Bits, TAKEN};
pub use budget::{limit_state_memory, state_memory_ran_out};
pub use entry::Entry;
pub(crate) use key::{Form, IS_NULL, IS_V6, KEY_WORDS, Key, Seed};
pub(crate) use layout::{Layout, MAX_SHARING, Member};
pub(crate) use locked::{Access, Locked};
pub use mirror::Mirror;
pub(crate) use records::apply;
pub(crate) use segment::SEGMENT_BITS;
pub(crate) use slots::{Counts, Directory, Padded, SHIFT_MASK};
pub(crate) use store::Store;
pub(crate) use word::{LOWEST_IN_PLACE, Stored};

use crate::cell::Cell;
use segment::SEGMENTS;
use snapnet_bytecode::{Table as Declaration, Value, Variable};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
pub(crate) use store::MAX_STRIPES;

/// The contents of one variable on one switch. Times are nanoseconds on the packets' clock.
pub struct Table {
    declaration: Declaration,
    pub(crate) store: Arc<Store>,
    /// The variable's position among those of the store.
    pub(crate) position: usize,
}

impl Table {
    /// Empty tables that share slots. They are at most [`MAX_SHARING`], and their keys are of the same types.
    pub(crate) fn sharing(declarations: &[&Declaration], workers: usize) -> Vec<Table> {
        let store = Arc::new(Store::new(declarations, workers));
        let table = |(position, &declaration): (usize, &&Declaration)| Table {
            declaration: declaration.clone(),
            store: store.clone(),
            position,
        };
        declarations.iter().enumerate().map(table).collect()
    }

    /// The variable that the table holds.
    #[inline]
    pub fn variable(&self) -> &Variable {
        &self.declaration.variable
    }

    pub(crate) fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    /// How many entries take room, including expired ones that have not been removed yet.
    pub fn len(&self) -> u64 {
        self.store.counts()[self.position].entries.load(Relaxed)
    }

    /// Whether no entry takes room.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many writes were not stored because the table was full, or the memory for state had run out.
    pub fn refused(&self) -> u64 {
        self.store.counts()[self.position].refused.load(Relaxed)
    }

    /// The bytes that the slots take, without text and other values too large for a slot. Variables that share
    /// slots have equal parts of them.
    pub fn bytes(&self) -> usize {
        let sharing = self.store.counts().iter().filter(|counts| !counts.retired.load(Relaxed)).count();
        self.store.bytes.load(Relaxed) / sharing
    }

    /// The value of an entry at the time `now`.
    pub fn get(&self, key: &[Value], now: u64) -> Value {
        self.with_entry(key, now, |locked, access| locked.load(access).to_value())
    }

    /// Writes an entry at the time `now`, as a packet would. The key and value must be of the variable's types.
    pub fn set(&self, key: &[Value], value: &Value, now: u64) {
        self.with_entry(key, now, |locked, access| {
            locked.store(access, Cell::of_small(value), |out| value.encode(out));
        });
    }

    /// Removes every entry.
    pub fn clear(&self) {
        self.store.stripes.iter().for_each(|stripe| stripe.lock().clear(&self.store, self.position));
    }

    /// Calls `visit` with each entry that has not expired at `now`, in no order. It may hold one stripe at
    /// a time, so `visit` must not use the table.
    pub fn for_each(&self, now: u64, mut visit: impl FnMut(Entry)) {
        // `visit` may use another table, and that one may have the same locks.
        if self.store.counts().len() > 1 {
            return self.scan(now, visit);
        }
        for stripe in &self.store.stripes {
            stripe.lock().for_each(&self.store, self.position, now, &mut visit);
        }
    }

    fn with_entry<T>(
        &self,
        parts: &[Value],
        now: u64,
        act: impl FnOnce(&mut Locked<'_>, Access<'_>) -> T,
    ) -> T {
        let (store, mut bytes) = (&*self.store, Vec::new());
        let key =
            store.packed_key(|at| parts.get(at).map_or(Cell::NULL, Cell::of_small)).unwrap_or_else(|| {
                parts.iter().for_each(|part| part.encode(&mut bytes));
                store.general_key(&bytes)
            });
        let stripes = if store.is_tight() { store.all_stripes() } else { 1 << store.stripe_of(key.hash) };
        act(&mut store.lock(stripes), Access { variable: self.position, key: &key, now })
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.store.counts()[self.position].retired.store(true, Relaxed);
    }
}
