//! One direction of a link: a queue, then a transmitter with a rate, then a line with a delay.
//!
//! Each frame's times are worked out from those of the frames before it, and not from when the worker gets to it. So a
//! worker that is late delays frames, and does not lower the rate.

use super::attachment::Shaping;
use super::marks;
use crate::port::{Frame, Offload};
use std::collections::{BTreeMap, VecDeque};

/// Without a limit of its own, a queue takes this many seconds of traffic, and at least this many frames. They are more
/// than the fragments of the largest datagram.
const USUAL_BACKLOG: f64 = 0.1;
const FEWEST_FRAMES: usize = 64;
/// The most bytes that are held, in the queue and on the line.
const CAPACITY: usize = 256 << 20;
/// What holding a frame takes besides its bytes.
const OVERHEAD: usize = 96;
/// A frame that is passed on this many nanoseconds after its time counts as late.
const LATE: u64 = 2_000_000;

/// What a shaper has done. Its counts are of frames, which here are single packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueTally {
    /// Those that wait in the queue now.
    pub depth: u64,
    /// The most that have waited at once.
    pub peak: u64,
    /// Those that have got through.
    pub sent: u64,
    /// Those that were marked as congested.
    pub marked: u64,
    /// Those that were dropped because the queue was full.
    pub dropped: u64,
    /// Those that were lost by chance.
    pub lost: u64,
    /// Those that got through more than 2 ms after their time, because the worker was busy or not running.
    pub late: u64,
}

impl QueueTally {
    pub(super) fn add(&mut self, other: &QueueTally) {
        (self.depth, self.peak) = (self.depth + other.depth, self.peak.max(other.peak));
        (self.sent, self.marked, self.late) =
            (self.sent + other.sent, self.marked + other.marked, self.late + other.late);
        (self.dropped, self.lost) = (self.dropped + other.dropped, self.lost + other.lost);
    }
}

/// A frame in a shaper.
pub(super) struct Held {
    /// When it arrived, and on the line when it is due.
    time: u64,
    bytes: Vec<u8>,
    offload: Offload,
    /// The bytes that count toward the rate, which a SNAP header does not.
    length: usize,
    /// 1, or 0 for a gateway's answer.
    pub packets: u32,
}

impl Held {
    pub fn frame(&self) -> Frame<'_> {
        Frame { bytes: &self.bytes, offload: self.offload }
    }
}

pub(super) struct Shaper {
    pub shaping: Shaping,
    is_on_link: bool,
    random: fastrand::Rng,
    /// By priority and then by number of arrival.
    queue: BTreeMap<(u32, u64), Held>,
    arrivals: u64,
    queued_bytes: usize,
    /// When the transmitter is done with its last frame, and the fraction of a nanosecond beyond that.
    busy_until: (u64, f64),
    /// Frames in the order in which they are due.
    line: VecDeque<Held>,
    size: usize,
    tally: QueueTally,
}

impl Shaper {
    pub fn new(shaping: Shaping, is_on_link: bool) -> Shaper {
        let (random, queue, line, tally) = Default::default();
        Shaper {
            shaping,
            is_on_link,
            random,
            queue,
            arrivals: 0,
            queued_bytes: 0,
            busy_until: (0, 0.0),
            line,
            size: 0,
            tally,
        }
    }

    /// Takes a frame that consists of `head` and then `frame`, and is not segmented.
    pub fn hold(&mut self, now: u64, head: &[u8], frame: Frame<'_>, packets: u32, priority: u32) {
        self.transmit(now);
        if self.random.f64() < self.shaping.loss {
            return self.tally.lost += u64::from(packets);
        }
        if self.is_full() {
            // An urgent frame takes the place of the least urgent.
            let last =
                self.queue.last_entry().filter(|last| last.key().0 > priority).map(|last| last.remove());
            self.tally.dropped += u64::from(last.as_ref().map_or(packets, |last| last.packets));
            let Some(last) = last else { return };
            self.queued_bytes -= last.length;
            self.size -= last.bytes.len() + OVERHEAD;
        }
        let mut bytes = [head, frame.bytes].concat();
        if self.shaping.ecn.is_some_and(|threshold| self.queue.len() >= threshold as usize) {
            let mark = if self.is_on_link { marks::mark_on_link } else { marks::mark };
            self.tally.marked += u64::from(mark(&mut bytes));
        }
        let length = if self.is_on_link { frame.bytes.len() } else { bytes.len() };
        (self.size, self.queued_bytes) = (self.size + bytes.len() + OVERHEAD, self.queued_bytes + length);
        self.arrivals += 1;
        self.queue.insert(
            (priority, self.arrivals),
            Held { time: now, bytes, offload: frame.offload, length, packets },
        );
        self.transmit(now);
        self.tally.peak = self.tally.peak.max(self.queue.len() as u64);
    }

    fn is_full(&self) -> bool {
        let is_long = |rate: f64| {
            self.queue.len() >= FEWEST_FRAMES && self.queued_bytes as f64 * 8.0 > rate * USUAL_BACKLOG
        };
        self.size > CAPACITY
            || self.shaping.queue.map_or(self.shaping.rate_limit.is_some_and(is_long), |most| {
                self.queue.len() >= most as usize
            })
    }

    /// Puts the frames on the line whose turn has come by `now`.
    fn transmit(&mut self, now: u64) {
        let Shaping { delay, jitter, rate_limit, .. } = self.shaping;
        while self.busy_until.0 <= now
            && let Some((_, mut held)) = self.queue.pop_first()
        {
            let (start, fraction) =
                if held.time > self.busy_until.0 { (held.time, 0.0) } else { self.busy_until };
            let sending = fraction + rate_limit.map_or(0.0, |rate| held.length as f64 * 8e9 / rate);
            self.busy_until = (start.saturating_add(sending as u64), sending.fract());
            self.queued_bytes -= held.length;
            let delay = (delay.as_nanos() as u64 + self.random.u64(..=2 * jitter.as_nanos() as u64))
                .saturating_sub(jitter.as_nanos() as u64);
            held.time =
                self.busy_until.0.saturating_add(delay).max(self.line.back().map_or(0, |last| last.time));
            self.line.push_back(held);
        }
    }

    /// Goes on with other settings. Frames that are on the line keep their times.
    pub fn set(&mut self, now: u64, shaping: Shaping) {
        self.transmit(now);
        self.shaping = shaping;
    }

    /// The next frame that is due.
    pub fn take(&mut self, now: u64) -> Option<Held> {
        self.transmit(now);
        let held = self.line.pop_front_if(|held| held.time <= now)?;
        self.size -= held.bytes.len() + OVERHEAD;
        self.tally.sent += u64::from(held.packets);
        self.tally.late += u64::from(now - held.time > LATE) * u64::from(held.packets);
        Some(held)
    }

    /// When there is next something to do.
    pub fn due(&self) -> Option<u64> {
        self.line.front().map(|held| held.time).or((!self.queue.is_empty()).then_some(self.busy_until.0))
    }

    pub fn held(&self) -> u64 {
        (self.queue.len() + self.line.len()) as u64
    }

    pub fn loses_all(&self) -> bool {
        self.shaping.loss >= 1.0
    }

    /// Gives up all frames, and counts their packets.
    pub fn discard(&mut self) -> u64 {
        let queued = std::mem::take(&mut self.queue).into_values();
        (self.size, self.queued_bytes) = (0, 0);
        queued.chain(self.line.drain(..)).map(|held| u64::from(held.packets)).sum()
    }

    /// Whether frames may as well pass it by.
    pub fn is_idle(&self) -> bool {
        self.shaping == Shaping::default() && self.held() == 0
    }

    pub fn tally(&mut self, now: u64) -> QueueTally {
        self.transmit(now);
        QueueTally { depth: self.queue.len() as u64, ..self.tally }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    const MS: u64 = 1_000_000;

    /// 125 bytes take a millisecond.
    fn megabit() -> Shaping {
        Shaping { rate_limit: Some(1e6), ..Shaping::default() }
    }

    fn offer(shaper: &mut Shaper, now: u64, tag: u8, priority: u32) {
        shaper.hold(now, &[], Frame { bytes: &[tag; 125], offload: Offload::NONE }, 1, priority);
    }

    /// Each frame's tag, and the microsecond at which it is due.
    fn drain(shaper: &mut Shaper) -> Vec<(u8, u64)> {
        let mut frames = Vec::new();
        while let Some(now) = shaper.due() {
            frames.extend(shaper.take(now).map(|held| (held.bytes[0], now / 1000)));
        }
        frames
    }

    #[test]
    fn a_frame_takes_its_wait_its_own_length_and_the_delay() {
        let mut shaper = Shaper::new(Shaping { delay: Duration::from_millis(20), ..megabit() }, false);
        [(0, 1), (0, 2), (MS / 2, 3), (9 * MS, 4)]
            .into_iter()
            .for_each(|(now, tag)| offer(&mut shaper, now, tag, 0));
        assert_eq!(drain(&mut shaper), [(1, 21_000), (2, 22_000), (3, 23_000), (4, 30_000)]);
    }

    #[test]
    fn the_lowest_priority_goes_first_and_a_full_queue_drops_the_highest() {
        let mut shaper = Shaper::new(Shaping { queue: Some(3), ..megabit() }, false);
        (1..).zip([9, 5, 7, 5, 7, 1]).for_each(|(tag, priority)| offer(&mut shaper, 0, tag, priority));
        assert_eq!(drain(&mut shaper), [(1, 1000), (6, 2000), (2, 3000), (4, 4000)]);
        assert_eq!(shaper.tally(0), QueueTally { peak: 3, sent: 4, dropped: 2, ..QueueTally::default() });
    }

    #[test]
    fn the_usual_queue_takes_100_ms_and_at_least_64_frames() {
        for (rate, peak) in [(1e4, 64), (1e7, 1001)] {
            let mut shaper = Shaper::new(Shaping { rate_limit: Some(rate), ..megabit() }, false);
            (0..2000).for_each(|_| offer(&mut shaper, 0, 0, 0));
            assert_eq!(shaper.tally(0).peak, peak);
        }
    }

    #[test]
    fn a_late_worker_does_not_lower_the_rate_and_is_counted() {
        let mut shaper = Shaper::new(megabit(), false);
        (0..50).for_each(|_| offer(&mut shaper, 0, 0, 0));
        assert_eq!(std::iter::from_fn(|| shaper.take(10 * MS)).count(), 10);
        assert_eq!((drain(&mut shaper).last(), shaper.tally(0).late), (Some(&(0, 50_000)), 7));
    }

    #[test]
    fn jitter_is_even_about_the_delay_and_loss_is_as_set() {
        let (delay, jitter) = (Duration::from_millis(10), Duration::from_millis(4));
        let mut shaper = Shaper::new(Shaping { delay, jitter, loss: 0.25, ..Shaping::default() }, false);
        shaper.random = fastrand::Rng::with_seed(1);
        let delays = (0..10_000).filter_map(|number| {
            offer(&mut shaper, number * 20 * MS, 0, 0);
            Some(drain(&mut shaper).first()?.1 - number * 20_000)
        });
        let delays: Vec<u64> = delays.collect();
        let (least, most) = (*delays.iter().min().unwrap(), *delays.iter().max().unwrap());
        assert!(
            (7370..7630).contains(&delays.len())
                && (6000..6020).contains(&least)
                && (13_980..=14_000).contains(&most)
        );
        assert!((9900..10_100).contains(&(delays.iter().sum::<u64>() / delays.len() as u64)));
    }
}
