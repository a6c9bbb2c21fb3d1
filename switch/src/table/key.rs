//! Keys in three forms, so that IPv4 keys do not pay for IPv6 or text.

use super::bits::{Bits, TAKEN};
use crate::cell::{Cell, Kind};
use snapnet_bytecode::Type;

/// The most words that a key takes in a slot.
pub(crate) const KEY_WORDS: usize = 6;

/// A key takes the first form that it fits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// IPv4 addresses, and numbers of the expected width.
    Narrow,
    /// Also IPv6 addresses and `null`.
    Wide,
    /// The parts' encodings, which lie in the stripe's spill.
    General,
}

impl Form {
    pub(super) const ALL: [Form; 3] = [Form::Narrow, Form::Wide, Form::General];
}

/// A key as its table keeps it, with its hash.
#[derive(Clone, Copy)]
pub(crate) struct Key<'a> {
    pub(crate) form: Form,
    /// Of a narrow or wide key. Those past the form's own mean nothing.
    pub(crate) words: [u64; KEY_WORDS],
    /// Of a general key.
    pub(crate) bytes: &'a [u8],
    pub(crate) hash: u64,
}

/// Where a part goes in a wide key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct WidePart {
    pub(crate) kind: Kind,
    pub(crate) low: Bits,
    /// The word for the top half of an address.
    pub(crate) high: Option<usize>,
    /// Holds [`IS_NULL`] or [`IS_V6`].
    pub(crate) flags: Bits,
}

pub(crate) const IS_NULL: u64 = 1;
pub(crate) const IS_V6: u64 = 2;

/// A general key's slot holds the bits of its hash from here up to those of the segment. The lower ones are 0.
pub(super) const TAG_SHIFT: u32 = 32;
const TAG_BITS: u32 = 24;

/// How one table packs its keys. A form is `None` where no key of the table fits it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Packing {
    pub(crate) narrow: Option<Vec<(Kind, Bits)>>,
    pub(crate) wide: Option<Vec<WidePart>>,
    /// Of a general key, a part of its hash and its place in the spill.
    pub(super) tag: Bits,
    pub(super) place: Bits,
    /// The words of each form.
    pub(crate) words: [usize; 3],
}

/// Hands out the bits of a key's words, never across two.
#[derive(Clone, Copy)]
struct Room([u32; KEY_WORDS]);

impl Room {
    fn take(&mut self, bits: u32) -> Option<Bits> {
        let bits = bits.max(1);
        let word = self.0.iter().position(|used| used + bits <= 64)?;
        self.0[word] += bits;
        Some(Bits { word, shift: self.0[word] - bits, mask: u64::MAX >> (64 - bits) })
    }

    fn words(&self) -> usize {
        self.0.iter().filter(|used| **used > 0).count()
    }
}

/// What a part of this type is in a narrow key, if it can be in one.
pub(super) fn kind_of(part: &Type) -> Option<Kind> {
    match part {
        Type::Bool => Some(Kind::Bool),
        Type::Int | Type::Enum(_) => Some(Kind::Int),
        Type::Address => Some(Kind::V4),
        Type::Mac => Some(Kind::Mac),
        Type::Text | Type::Vector(_) => None,
    }
}

impl Packing {
    /// `head_bits` of the first word are taken already.
    pub(super) fn new(types: &[Type], bits: &[u8], head_bits: u32) -> Packing {
        let part = |(part, bits): (&Type, &u8)| match kind_of(part)? {
            Kind::Bool => Some((Kind::Bool, 1)),
            Kind::V4 => Some((Kind::V4, 32)),
            Kind::Mac => Some((Kind::Mac, 48)),
            kind => Some((kind, u32::from(*bits))),
        };
        let parts: Option<Vec<_>> = types.iter().zip(bits).map(part).collect();
        let empty = Room(std::array::from_fn(|word| if word == 0 { head_bits } else { 0 }));
        let [mut narrow, mut wide, mut general] = [empty; 3];
        let mut narrow_part = |&(kind, bits): &(Kind, u32)| Some((kind, narrow.take(bits)?));
        let mut wide_part = |&(kind, bits): &(Kind, u32)| {
            let high = if kind == Kind::V4 { Some(wide.take(64)?.word) } else { None };
            let low = wide.take(if high.is_some() { 64 } else { bits })?;
            Some(WidePart { kind, low, high, flags: wide.take(2)? })
        };
        let [tag, place] = [TAG_BITS, u32::BITS].map(|bits| general.take(bits).expect("two words have room"));
        Packing {
            narrow: parts.as_ref().and_then(|parts| parts.iter().map(&mut narrow_part).collect()),
            wide: parts.as_ref().and_then(|parts| parts.iter().map(&mut wide_part).collect()),
            tag,
            place,
            words: [narrow.words(), wide.words(), general.words()],
        }
    }

    /// The narrow or wide key of these parts, if they fit either.
    #[inline]
    pub(super) fn pack(&self, part: impl Fn(usize) -> Cell) -> Option<(Form, [u64; KEY_WORDS])> {
        let empty = std::array::from_fn(|word| if word == 0 { TAKEN } else { 0 });
        let narrow = || {
            let mut words: [u64; KEY_WORDS] = empty;
            for (at, (kind, bits)) in self.narrow.as_ref()?.iter().enumerate() {
                let cell = Some(part(at)).filter(|cell| cell.kind == *kind && cell.low <= bits.mask)?;
                words[bits.word] |= cell.low << bits.shift;
            }
            Some((Form::Narrow, words))
        };
        let wide = || {
            let mut words = empty;
            for (at, place) in self.wide.as_ref()?.iter().enumerate() {
                let cell = part(at);
                let (flags, low) = match (cell.kind, place.high) {
                    (Kind::Null, _) => (IS_NULL, 0),
                    (Kind::V6, Some(word)) => {
                        words[word] = cell.high;
                        (IS_V6, cell.low)
                    }
                    (kind, _) if kind == place.kind && cell.low <= place.low.mask => (0, cell.low),
                    _ => return None,
                };
                words[place.low.word] |= low << place.low.shift;
                words[place.flags.word] |= flags << place.flags.shift;
            }
            Some((Form::Wide, words))
        };
        narrow().or_else(wide)
    }

    /// The parts of a narrow or wide key.
    pub(super) fn unpack(&self, form: Form, words: &[u64]) -> Vec<Cell> {
        if form == Form::Narrow {
            let places = self.narrow.iter().flatten();
            return places.map(|(kind, bits)| Cell::small(*kind, bits.get(words))).collect();
        }
        let cell = |place: &WidePart| match (place.flags.get(words), place.high) {
            (IS_NULL, _) => Cell::NULL,
            (IS_V6, Some(word)) => Cell { kind: Kind::V6, low: place.low.get(words), high: words[word] },
            _ => Cell::small(place.kind, place.low.get(words)),
        };
        self.wide.iter().flatten().map(cell).collect()
    }
}

/// A hash function with a secret seed, so that traffic cannot be made to collide. Only the high bits of a hash
/// are well mixed. Native code computes the same function.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Seed([u64; KEY_WORDS]);

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl Seed {
    /// The last factor. Without it, some seeds would spread consecutive keys badly.
    pub(crate) const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

    pub(super) fn random() -> Seed {
        use std::hash::{BuildHasher, RandomState};
        let random = RandomState::new();
        Seed(std::array::from_fn(|at| random.hash_one(at) | 1))
    }

    /// The hash of a narrow or wide key. Its seeded words are multiplied in pairs, an odd one with the seed alone.
    #[inline(always)]
    pub(crate) fn hash_words(&self, count: usize, word: impl Fn(usize) -> u64) -> u64 {
        let (mut sum, mut at) = (0, 0);
        while at < count.min(KEY_WORDS) {
            let second = if at + 1 < count { word(at + 1) } else { 0 };
            sum ^= fold(self.0[at] ^ word(at), self.0[at + 1] ^ second);
            at += 2;
        }
        sum.wrapping_mul(Seed::SPREAD)
    }

    /// The hash of a general key.
    pub(super) fn hash_bytes(&self, bytes: &[u8]) -> u64 {
        let (chunks, rest) = bytes.as_chunks::<16>();
        let mut last = [0; 16];
        last[..rest.len()].copy_from_slice(rest);
        let mix = |hash: u64, chunk: &[u8; 16]| {
            let both = u128::from_le_bytes(*chunk);
            fold(both as u64 ^ hash, (both >> 64) as u64 ^ self.0[5])
        };
        let words = [chunks.iter().chain([&last]).fold(self.0[4], mix), bytes.len() as u64];
        self.hash_words(words.len(), |at| words[at]) >> TAG_SHIFT << TAG_SHIFT
    }
}
