//! Reading and writing entries under their locks.

use super::Entry;
use super::key::{Form, Key};
use super::slots::Slots;
use super::store::Store;
use super::stripe::Stripe;
use super::word::{Stored, is_spilled};
use crate::cell::Cell;
use parking_lot::MutexGuard;
use smallvec::SmallVec;
use snapnet_bytecode::Value;
use std::sync::atomic::Ordering::Relaxed;

/// A store of which some stripes are locked. A key of any other reads as its default, and is not written.
pub(crate) struct Locked<'a> {
    pub(crate) store: &'a Store,
    stripes: SmallVec<[Option<MutexGuard<'a, Stripe>>; 4]>,
}

/// One variable's entry under a key, at a time.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    /// The variable's position among those of the store.
    pub(crate) variable: usize,
    pub(crate) key: &'a Key<'a>,
    pub(crate) now: u64,
}

impl<'a> Locked<'a> {
    #[inline(always)]
    pub(super) fn new(
        store: &'a Store,
        stripes: impl Iterator<Item = Option<MutexGuard<'a, Stripe>>>,
    ) -> Self {
        Locked { store, stripes: stripes.collect() }
    }

    #[inline(always)]
    fn stripe(&self, key: &Key<'_>) -> Option<&Stripe> {
        self.stripes[self.store.stripe_of(key.hash)].as_deref()
    }

    #[inline(always)]
    fn stripe_mut(&mut self, key: &Key<'_>) -> Option<&mut Stripe> {
        self.stripes[self.store.stripe_of(key.hash)].as_deref_mut()
    }

    /// The address of a key's slot, or of an empty one. It is good until a key is added to the store.
    #[inline]
    pub(crate) fn slot_address(&self, key: &Key<'_>) -> *mut u64 {
        let store = self.store;
        let found = self.stripe(key).and_then(|stripe| stripe.search(store, key));
        found.map_or(Slots::empty_slot(), |(segment, number)| {
            segment.words.start().wrapping_add(number * store.layout.shape(key.form).stride())
        })
    }

    /// The words of a key's slot, or of an empty one.
    pub(super) fn slot(&self, key: &Key<'_>) -> &[u64] {
        let found = self
            .stripe(key)
            .and_then(|stripe| Some(stripe.slot(self.store, key, stripe.find(self.store, key)?)));
        found.unwrap_or(Slots::empty_words())
    }

    /// The value that a word of a key's slot stands for.
    pub(super) fn stored(&self, variable: usize, key: &Key<'_>, word: u64) -> Stored<'_> {
        let coding = self.store.layout.members[variable].coding;
        self.stripe(key).map_or(Stored::Small(coding.cell(0)), |stripe| stripe.spill.stored(coding, word))
    }

    /// The number of an entry's slot if its key has one, and its value.
    #[inline(always)]
    fn find(&self, Access { variable, key, now }: Access<'_>) -> (Option<usize>, Stored<'_>) {
        let (store, member) = (self.store, &self.store.layout.members[variable]);
        match self.stripe(key).and_then(|stripe| Some((stripe, stripe.find(store, key)?))) {
            Some((stripe, number)) => {
                let word = member.alive(stripe.slot(store, key, number), now);
                (Some(number), stripe.spill.stored(member.coding, word))
            }
            None => (None, Stored::Small(member.coding.cell(0))),
        }
    }

    /// `variable[key]`.
    #[inline]
    pub(crate) fn load(&self, access: Access<'_>) -> Stored<'_> {
        self.find(access).1
    }

    /// `variable[key] = cell`. `encode` is called if the value does not fit in a word.
    #[inline]
    pub(crate) fn store(&mut self, access: Access<'_>, cell: Cell, encode: impl FnOnce(&mut Vec<u8>)) {
        self.restore(access, cell, encode, access.now);
    }

    /// Like [`Locked::store`], for a write that was made earlier. Entries that have expired by `clock` give way to it.
    #[inline]
    pub(super) fn restore(
        &mut self,
        access: Access<'_>,
        cell: Cell,
        encode: impl FnOnce(&mut Vec<u8>),
        clock: u64,
    ) {
        let found = self.stripe(access.key).and_then(|stripe| stripe.find(self.store, access.key));
        self.write(access, found, cell, encode, clock);
    }

    /// The same with a word that is not spilled. It takes the number of the key's slot if that is known, and gives it if so.
    #[inline(always)]
    pub(super) fn restore_word(
        &mut self,
        access @ Access { variable, key, now }: Access<'_>,
        known: Option<usize>,
        word: u64,
        clock: u64,
    ) -> Option<usize> {
        let (store, member) = (self.store, &self.store.layout.members[variable]);
        let shape = store.layout.shape(Form::Narrow);
        let segments = &mut self.stripe_mut(key)?.segments[Form::Narrow as usize];
        let mut found = None;
        if let Some(segment) =
            segments.get_mut(store.segment_in_stripe(key.hash)).filter(|segment| segment.slots > 0)
        {
            let is_key = |slot: &[u64]| {
                (0..shape.key).fold(0, |odd, at| odd | shape.key_word(slot, at) ^ key.words[at]) == 0
            };
            let is_short_key =
                |slot: &[u64]| slot[0] & shape.head == key.words[0] && slot[slot.len() - 1] == key.words[1];
            let number = known.unwrap_or_else(|| match shape.key {
                2 => segment.probe(shape, key.hash, is_short_key),
                _ => segment.probe(shape, key.hash, is_key),
            });
            let slot = segment.slot_mut(shape, number);
            let old = member.value.get(slot);
            found = (slot[0] != 0).then_some(number);
            if old != 0 && word != 0 && !is_spilled(old) {
                member.value.set(slot, word);
                member.expiry.into_iter().for_each(|expiry| slot[expiry.word] = now);
                return found;
            }
        }
        self.put(access, found, word, clock);
        found
    }

    /// `variable[key] += amount`.
    #[inline]
    pub(crate) fn add(&mut self, access: Access<'_>, amount: i64) {
        let (found, old) = self.find(access);
        let old = match old {
            Stored::Small(cell) => cell,
            encoded => Cell::of_small(&encoded.to_value()),
        };
        let sum = old.int().unwrap_or(0).wrapping_add(amount);
        self.write(access, found, sum.into(), |out| Value::Int(sum).encode(out), access.now);
    }

    #[inline(always)]
    fn write(
        &mut self,
        access: Access<'_>,
        found: Option<usize>,
        cell: Cell,
        encode: impl FnOnce(&mut Vec<u8>),
        clock: u64,
    ) {
        let coding = self.store.layout.members[access.variable].coding;
        match coding.word(cell).or_else(|| self.stripe_mut(access.key)?.spill.insert_value(encode)) {
            Some(word) => self.put(access, found, word, clock),
            None => self.refuse_for_memory(access, 0),
        }
    }

    fn put(
        &mut self,
        access @ Access { variable, key, now }: Access<'_>,
        found: Option<usize>,
        word: u64,
        clock: u64,
    ) {
        let (store, member) = (self.store, &self.store.layout.members[variable]);
        let Some(stripe) = self.stripe(key) else { return };
        let old = found.map_or(0, |number| member.value.get(stripe.slot(store, key, number)));
        if old == 0 && word == 0 {
            return;
        }
        let is_admitted = old != 0 || self.admit(variable, clock);
        let Some(stripe) = self.stripe_mut(key) else { return };
        if !is_admitted {
            store.counts()[variable].refused.fetch_add(1, Relaxed);
            return stripe.spill.release(word);
        }
        let Some(number) = found.or_else(|| stripe.insert(store, key, clock)) else {
            store.counts()[variable].entries.fetch_sub(1, Relaxed);
            return self.refuse_for_memory(access, word);
        };
        stripe.spill.release(old);
        let segment = stripe.segment_mut(store, key);
        let slot = segment.slot_mut(store.layout.shape(key.form), number);
        member.value.set(slot, word);
        if word == 0 {
            store.count(variable, false);
        } else if let Some(expiry) = member.expiry {
            slot[expiry.word] = now;
            stripe.ages[variable].note(store, variable, key.hash, now);
        }
    }

    /// The quick way to add or remove an entry, given the address of the slot at which the search for its key ended.
    /// It does nothing and gives `None` if that needs the spill, more room, or another entry's removal.
    #[inline(always)]
    pub(crate) fn write_in_place(
        &mut self,
        access: Access<'_>,
        address: usize,
        mut cell: Cell,
        adds: bool,
    ) -> Option<()> {
        let (Access { variable, key, now }, store) = (access, self.store);
        let (member, shape) = (&store.layout.members[variable], store.layout.shape(key.form));
        let stripe = self.stripe_mut(key)?;
        let segment = stripe.segments[key.form as usize].get_mut(store.segment_in_stripe(key.hash))?;
        let offset = address.wrapping_sub(segment.words.start().addr()) / size_of::<u64>();
        let slot = segment.words.get_mut(offset..offset + shape.stride())?;
        let old = Some(member.value.get(slot)).filter(|old| !is_spilled(*old))?;
        if adds {
            cell.low =
                cell.low.wrapping_add_signed(member.coding.cell(member.alive(slot, now)).int().unwrap_or(0));
        }
        let word = member.coding.word(cell).filter(|word| (*word == 0) != (old == 0))?;
        if slot[0] == 0 && (store.room(key) <= 0 || key.form == Form::General) {
            return None;
        }
        store.count(variable, word != 0)?;
        if slot[0] == 0 {
            shape.put_key(slot, &key.words);
            store.add_room(key, -1);
        }
        member.value.set(slot, word);
        if let Some(expiry) = member.expiry.filter(|_| word != 0) {
            slot[expiry.word] = now;
            stripe.ages[variable].note(store, variable, key.hash, now);
        }
        Some(())
    }

    /// Counts one more entry of a variable, unless it is full of entries that are alive.
    #[inline(always)]
    fn admit(&mut self, variable: usize, now: u64) -> bool {
        while self.store.count(variable, true).is_none() {
            if !self.reclaim(variable, now) {
                return false;
            }
        }
        true
    }

    /// Removes some expired entries of a variable. Waiting for a stripe here could deadlock, so whoever may fill
    /// a table takes them all beforehand: see [`Slots::is_tight`].
    #[inline(never)]
    fn reclaim(&mut self, variable: usize, now: u64) -> bool {
        let store = self.store;
        let mut stripes = self.stripes.iter_mut().zip(&store.stripes);
        store.layout.members[variable].expiry.is_some()
            && stripes.any(|(held, lock)| {
                let removed = match held {
                    Some(stripe) => stripe.reclaim(store, variable, now),
                    None => lock.try_lock().map_or(0, |mut stripe| stripe.reclaim(store, variable, now)),
                };
                removed > 0 && store.counts()[variable].entries.fetch_sub(removed, Relaxed) > 0
            })
    }

    #[cold]
    fn refuse_for_memory(&mut self, Access { variable, key, now }: Access<'_>, word: u64) {
        let store = self.store;
        store.counts()[variable].refused.fetch_add(1, Relaxed);
        if let Some(stripe) = self.stripe_mut(key) {
            stripe.spill.release(word);
            stripe.note_shortage(store, key, now);
        }
    }

    /// Calls `visit` with each entry of a variable in the locked stripes that has not expired at `now`.
    pub(crate) fn for_each(&self, variable: usize, now: u64, mut visit: impl FnMut(Entry)) {
        self.stripes
            .iter()
            .flatten()
            .for_each(|stripe| stripe.for_each(self.store, variable, now, &mut visit));
    }
}

impl Store {
    /// Locks a set of stripes in ascending order, so that no two threads wait for each other.
    #[inline]
    pub(crate) fn lock(&self, stripes: u32) -> Locked<'_> {
        let guard = |stripe: usize| (stripes >> stripe & 1 == 1).then(|| self.lock_one(stripe));
        Locked::new(self, (0..self.stripes.len()).map(guard))
    }

    /// Locks whichever of a set of stripes is free first, and gives its number too.
    #[inline]
    pub(crate) fn lock_any(&self, stripes: u32) -> (usize, Locked<'_>) {
        let (taken, guard) = self.wait_for_any(stripes);
        let mut guard = Some(guard);
        (taken, Locked::new(self, (0..self.stripes.len()).map(|stripe| guard.take_if(|_| stripe == taken))))
    }
}
