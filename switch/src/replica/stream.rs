//! The stream of writes as one copy has it: put in order as it arrives, and kept until the last copy has it too.
//!
//! A position in the stream counts words. The stream consists of [`Unit`]s, which a copy applies whole or not at all.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

/// The most words that a copy keeps for later ones, or ahead of a gap.
pub(super) const LONGEST: usize = 4 << 20;

/// A unit is a word with its kind and the count of its records' words, then a word for its argument, then the records.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    /// The writes of some packets. The argument is the time.
    Steps,
    /// The same for entries that a new copy lacks. The sender waits to hear that they have arrived.
    Fill,
    /// The table whose number is the argument has been sent whole.
    Filled,
    /// That table starts empty.
    Cleared,
}

const KIND_SHIFT: u32 = 56;

#[derive(Default)]
pub(super) struct Stream {
    /// The last copy has applied all before this.
    safe: u64,
    /// The whole units from there on.
    log: VecDeque<u64>,
    /// The words after those, which are no whole unit yet.
    partial: Vec<u64>,
    /// Pieces that have come ahead of a gap, by position.
    early: BTreeMap<u64, Vec<u64>>,
    /// The furthest position that is known to exist.
    horizon: u64,
}

impl Stream {
    pub(super) fn safe(&self) -> u64 {
        self.safe
    }

    /// The position up to which this copy has applied the stream.
    pub(super) fn end(&self) -> u64 {
        self.safe + self.log.len() as u64
    }

    /// The position of the first word that has not come.
    pub(super) fn received(&self) -> u64 {
        self.end() + self.partial.len() as u64
    }

    /// Those of a range of words that are still kept.
    pub(super) fn words(&self, Range { start, end }: Range<u64>) -> impl ExactSizeIterator<Item = u64> {
        let index = |at: u64| (at.clamp(self.safe, self.end()) - self.safe) as usize;
        self.log.range(index(start)..index(end.max(start))).copied()
    }

    /// Adds a unit at the first copy.
    pub(super) fn append(&mut self, unit: Unit, argument: u64, records: &[u64]) {
        self.log.extend([(unit as u64) << KIND_SHIFT | records.len() as u64, argument]);
        self.log.extend(records);
    }

    /// Gives up the words before a position, and says whether there were any.
    pub(super) fn trim(&mut self, safe: u64) -> bool {
        let count = safe.min(self.end()).saturating_sub(self.safe);
        self.log.drain(..count as usize);
        self.safe += count;
        count > 0
    }

    /// Takes a piece, and gives the gap before it if that is new.
    pub(super) fn receive(
        &mut self,
        start: u64,
        words: impl ExactSizeIterator<Item = u64>,
    ) -> Option<Range<u64>> {
        let (received, count) = (self.received(), words.len() as u64);
        let gap = self.horizon.max(received)..start;
        self.horizon = self.horizon.max(start + count);
        if start <= received {
            self.partial.extend(words.skip((received - start) as usize));
        } else if count > 0 && start - received < LONGEST as u64 {
            let known = self.early.entry(start).or_default();
            known.extend(words.skip(known.len()));
        }
        while let received = self.received()
            && let Some(next) = self.early.first_entry().filter(|next| *next.key() <= received)
        {
            let (start, words) = next.remove_entry();
            self.partial.extend(words.into_iter().skip((received - start) as usize));
        }
        Some(gap).filter(|gap| !gap.is_empty())
    }

    /// The words that are known to exist and have not come.
    pub(super) fn gaps(&self) -> impl Iterator<Item = Range<u64>> {
        let pieces = self.early.iter().map(|(start, words)| (*start, start + words.len() as u64));
        let gap = |reached: &mut u64, (start, end): (u64, u64)| {
            Some(std::mem::replace(reached, end.max(*reached))..start)
        };
        pieces.chain([(self.horizon, 0)]).scan(self.received(), gap).filter(|gap| !gap.is_empty())
    }

    /// Calls `apply` with each unit that has become whole: its kind, its argument and its records.
    pub(super) fn take_units(&mut self, mut apply: impl FnMut(Unit, u64, &[u64])) {
        let mut left = &self.partial[..];
        while let [first, argument, rest @ ..] = left
            && let Some((records, rest)) = rest.split_at_checked(*first as u32 as usize)
        {
            let kinds = [Unit::Steps, Unit::Fill, Unit::Filled, Unit::Cleared];
            kinds
                .get((first >> KIND_SHIFT) as usize)
                .into_iter()
                .for_each(|unit| apply(*unit, *argument, records));
            left = rest;
        }
        let whole = self.partial.len() - left.len();
        self.log.extend(self.partial.drain(..whole));
    }

    /// Forgets all that has not been applied, since another first copy may write something else there.
    pub(super) fn cut(&mut self) {
        (self.partial, self.early, self.horizon) = (Vec::new(), BTreeMap::new(), 0);
    }
}

#[test]
fn units_come_out_whole_and_in_order_however_the_pieces_arrive() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let (mut sender, mut receiver, mut taken) = (Stream::default(), Stream::default(), Vec::new());
        let units: Vec<Vec<u64>> =
            (0..20).map(|_| (0..random.u8(..9)).map(|_| random.u64(..)).collect()).collect();
        units.iter().for_each(|records| sender.append(Unit::Steps, 0, records));
        let piece = |(start, length)| start..start + length;
        let mut pieces: Vec<_> =
            (0..30).map(|_| piece((random.u64(..sender.end()), random.u64(..9)))).collect();
        pieces.push(sender.end()..sender.end());
        while let Some(piece) = pieces.pop().or_else(|| receiver.gaps().last()) {
            receiver.receive(piece.start, sender.words(piece));
            receiver.take_units(|_, _, records| taken.push(records.to_vec()));
        }
        assert_eq!((taken, receiver.end()), (units, sender.end()));
    }
}
