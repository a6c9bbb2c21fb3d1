//! All that the stripes of a store share: the shape of its slots, where they are, and what is counted.

use super::key::{Form, Key, Seed, TAG_SHIFT};
use super::layout::{Layout, MAX_SHARING};
use super::memory::Pool;
use super::segment::Segment;
use super::{KEY_WORDS, SEGMENT_BITS, SEGMENTS};
use crate::cell::{BATCH, Cell};
use crate::prefetch::prefetch;
use snapnet_bytecode::Table as Declaration;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicPtr, AtomicU64, AtomicUsize, Ordering::Relaxed};

/// About as many bytes as stay in a core's own caches, and in the last-level cache.
const NEAR_BYTES: usize = 256 << 10;
const CACHED_BYTES: usize = 8 << 20;

/// The low bits of a segment's published address, which say by how much a hash is shifted to give a slot.
pub(crate) const SHIFT_MASK: usize = 63;

/// What a segment that has no memory is published as: two empty slots of any shape.
#[repr(align(64))]
struct NoSlots([u64; 2 * (KEY_WORDS + 2 * MAX_SHARING)]);
static NO_SLOTS: NoSlots = NoSlots([0; _]);

/// All that it takes to find a key's slot and to add an entry. Native code uses it too.
#[repr(C)]
pub(crate) struct Directory {
    /// For each form of key and each segment, its address with a shift under [`SHIFT_MASK`]. It changes under the
    /// segment's lock, and is exact there. Prefetching reads it without the lock, and comes to no harm if it is stale.
    pub(crate) segments: [[AtomicPtr<u64>; SEGMENTS]; 3],
    pub(crate) seed: Seed,
    /// For each of those, how many more keys it takes before it is swept or doubled. Its lock guards this too.
    pub(crate) room: Padded<[[AtomicI64; SEGMENTS]; 3]>,
    pub(crate) counts: [Padded<Counts>; MAX_SHARING],
}

/// Keeps what threads write off the cache lines of what they only read.
#[repr(C, align(128))]
pub(crate) struct Padded<T>(T);

impl<T> std::ops::Deref for Padded<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// What is counted for one variable.
#[repr(C)]
pub(crate) struct Counts {
    pub(crate) entries: AtomicU64,
    /// With fewer entries than this, adding one takes nothing but counting it. It is the capacity, or 0 while the
    /// times of new entries have to be noted.
    pub(crate) gate: AtomicU64,
    /// Not 0 once an entry has been removed, and so may have left a slot to sweep up.
    pub(crate) has_removed: AtomicU64,
    /// No entry was written before this time.
    pub(super) first_write: AtomicU64,
    pub(super) refused: AtomicU64,
    pub(super) capacity: u64,
    /// Set once no plan has the variable any more. Its entries then count as expired.
    pub(super) retired: AtomicBool,
}

/// The part of a store that needs no lock.
pub(crate) struct Slots {
    pub(crate) layout: Layout,
    pub(crate) directory: Box<Directory>,
    stripes: usize,
    pub(super) pool: Pool,
    /// The bytes of all segments.
    pub(super) bytes: AtomicUsize,
}

impl Slots {
    pub(super) fn new(declarations: &[&Declaration], stripes: usize) -> Slots {
        assert!((1..=MAX_SHARING).contains(&declarations.len()));
        let counts = std::array::from_fn(|at| {
            let variable = declarations.get(at).map(|table| &table.variable);
            let capacity = variable.map_or(0, |variable| variable.capacity);
            let expires = variable.is_some_and(|variable| variable.expire.is_some());
            Padded(Counts {
                entries: AtomicU64::new(0),
                gate: AtomicU64::new(if expires { 0 } else { capacity }),
                has_removed: AtomicU64::new(0),
                first_write: AtomicU64::new(u64::MAX),
                refused: AtomicU64::new(0),
                capacity,
                retired: AtomicBool::new(false),
            })
        });
        let room = Padded(Form::ALL.map(|_| std::array::from_fn(|_| AtomicI64::new(0))));
        let segments = Form::ALL.map(|_| std::array::from_fn(|_| AtomicPtr::new(published(None))));
        Slots {
            layout: Layout::new(declarations),
            directory: Box::new(Directory { segments, seed: Seed::random(), room, counts }),
            stripes,
            pool: Pool::default(),
            bytes: AtomicUsize::new(0),
        }
    }

    #[inline(always)]
    pub(super) fn counts(&self) -> &[Padded<Counts>] {
        &self.directory.counts[..self.layout.members.len()]
    }

    /// The room of a key's segment.
    #[inline(always)]
    pub(super) fn room(&self, key: &Key<'_>) -> i64 {
        self.directory.room[key.form as usize][segment_of(key.hash)].load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn add_room(&self, key: &Key<'_>, more: i64) {
        self.directory.room[key.form as usize][segment_of(key.hash)].store(self.room(key) + more, Relaxed);
    }

    /// The room of segment number `number` of a stripe.
    pub(super) fn room_at(&self, form: Form, stripe: usize, number: usize) -> &AtomicI64 {
        &self.directory.room[form as usize][number * self.stripes + stripe]
    }

    #[inline(always)]
    pub(crate) fn stripe_count(&self) -> usize {
        self.stripes
    }

    /// The set of all stripes, with one bit for each.
    #[inline(always)]
    pub(crate) fn all_stripes(&self) -> u32 {
        !(u32::MAX << self.stripes)
    }

    #[inline(always)]
    pub(crate) fn stripe_of(&self, hash: u64) -> usize {
        segment_of(hash) & (self.stripes - 1)
    }

    /// The position of a hash's segment among those of its stripe.
    #[inline(always)]
    pub(super) fn segment_in_stripe(&self, hash: u64) -> usize {
        segment_of(hash) >> self.stripes.trailing_zeros()
    }

    /// Whether a variable that expires may fill up before a batch is through. The expired entry that then makes
    /// room can lie in any stripe, so the batch has to take them all.
    #[inline]
    pub(crate) fn is_tight(&self) -> bool {
        let margin = (4 * BATCH * self.stripes) as u64;
        self.layout.members.iter().zip(self.counts()).any(|(member, counts)| {
            member.expiry.is_some() && counts.entries.load(Relaxed).saturating_add(margin) >= counts.capacity
        })
    }

    /// Counts one entry more, unless the variable is full, or one fewer. Some stripe must be locked.
    #[inline(always)]
    pub(super) fn count(&self, variable: usize, is_more: bool) -> Option<()> {
        let Counts { entries, capacity, has_removed, .. } = &*self.counts()[variable];
        if !is_more {
            has_removed.store(1, Relaxed);
        }
        let change = |count: u64| {
            if is_more { (count < *capacity).then_some(count + 1) } else { count.checked_sub(1) }
        };
        match self.stripes {
            1 => change(entries.load(Relaxed)).map(|count| entries.store(count, Relaxed)),
            _ => entries.fetch_update(Relaxed, Relaxed, change).ok().map(drop),
        }
    }

    /// Whether a slot that was not asked for beforehand is likely to be waited for.
    #[inline]
    pub(crate) fn is_large(&self) -> bool {
        self.bytes.load(Relaxed) > NEAR_BYTES
    }

    /// The narrow or wide key of these parts, if they fit either.
    #[inline]
    pub(crate) fn packed_key(&self, part: impl Fn(usize) -> Cell) -> Option<Key<'static>> {
        let (form, words) = self.layout.packing.pack(part)?;
        let hash = self.directory.seed.hash_words(self.layout.shape(form).key, |at| words[at]);
        Some(Key { form, words, bytes: &[], hash })
    }

    /// The key whose parts have these encodings.
    pub(crate) fn general_key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key { form: Form::General, words: [0; _], bytes, hash: self.directory.seed.hash_bytes(bytes) }
    }

    /// As much of a stored key's hash as finds its slot within its segment.
    #[inline]
    pub(super) fn hash_of_slot(&self, form: Form, slot: &[u64]) -> u64 {
        let (shape, tag) = (self.layout.shape(form), self.layout.packing.tag);
        match form {
            Form::General => (shape.key_word(slot, tag.word) >> tag.shift & tag.mask) << TAG_SHIFT,
            _ => self.directory.seed.hash_words(shape.key, |at| shape.key_word(slot, at)),
        }
    }

    /// Where in its stripe's spill the general key of a slot is.
    #[inline]
    pub(super) fn place_of_slot(&self, slot: &[u64]) -> u64 {
        let place = self.layout.packing.place;
        self.layout.shape(Form::General).key_word(slot, place.word) >> place.shift & place.mask
    }

    /// A slot that has no key, and is never written.
    pub(super) fn empty_slot() -> *mut u64 {
        NO_SLOTS.0.as_ptr().cast_mut()
    }

    /// The words of that slot.
    pub(super) fn empty_words() -> &'static [u64] {
        &NO_SLOTS.0
    }

    /// Makes known where segment number `number` of a stripe now is.
    pub(super) fn publish(&self, form: Form, stripe: usize, number: usize, segment: &Segment) {
        let address = published(Some(segment).filter(|segment| segment.slots > 0));
        self.directory.segments[form as usize][number * self.stripes + stripe].store(address, Relaxed);
    }

    /// What asks for the slots of keys of one form.
    #[inline(always)]
    pub(crate) fn locator(&self, form: Form) -> Locator<'_> {
        let slot_bytes = self.layout.shape(form).stride() * 8;
        // Beyond the caches, the few searches that go on to the next slots would cost more than all others.
        let further = if self.bytes.load(Relaxed) > CACHED_BYTES { 32 } else { 0 };
        Locator {
            segments: &self.directory.segments[form as usize],
            slot_bytes,
            reach: slot_bytes - 1 + further,
        }
    }
}

#[inline(always)]
fn segment_of(hash: u64) -> usize {
    (hash >> (u64::BITS - SEGMENT_BITS)) as usize
}

/// Slabs start on multiples of 64 bytes, which leaves the low bits for the shift.
fn published(segment: Option<&Segment>) -> *mut u64 {
    let none = (Slots::empty_slot(), 2);
    let (start, slots) = segment.map_or(none, |segment| (segment.words.start(), segment.slots));
    assert!(start.addr() & SHIFT_MASK == 0 && slots.is_power_of_two() && slots > 1);
    start.map_addr(|at| at | (u64::BITS - slots.ilog2()) as usize)
}

/// Tells where in memory the search for a key will start, without a lock.
#[derive(Clone, Copy)]
pub(crate) struct Locator<'a> {
    segments: &'a [AtomicPtr<u64>; SEGMENTS],
    slot_bytes: usize,
    /// The last byte after a slot's start that is asked for.
    reach: usize,
}

impl Locator<'_> {
    /// Asks for the slot of a hash to be fetched into the cache.
    #[inline(always)]
    pub(crate) fn fetch(self, hash: u64) {
        let address = self.segments[segment_of(hash)].load(Relaxed).addr();
        let home = (hash << SEGMENT_BITS >> (address & SHIFT_MASK)) as usize;
        let slot = (address & !SHIFT_MASK) + home * self.slot_bytes;
        prefetch(slot);
        prefetch(slot + self.reach);
    }
}
