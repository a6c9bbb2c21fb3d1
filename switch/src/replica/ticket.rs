//! What the copies tell each other, at the end of the carried values of a frame whose visit is [`VisitId::COPY`].
//!
//! | bytes | holds |
//! |---|---|
//! | | the packet's own carried values |
//! | 2 | 0xffff, which is no register |
//! | 8 each | words of the stream of writes |
//! | 8, 8 | `offset`, `needs` |
//! | 4, 4 | `set`, `epoch` |
//! | 4, 2 | the `visit` and `target` that the packet goes on with |
//! | 1, 1 | the number of words, and the kind |
//!
//! Numbers are big-endian. A frame that holds no packet stands for 0 segments.

use snapnet_bytecode::{SwitchId, VisitId};

/// A word of the stream, as it travels.
pub(crate) type Word = [u8; 8];

const MARK: [u8; 2] = [0xff; 2];
const TRAILER: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Writes from `offset` on, and a packet that may go on once the copy has applied all before `needs`.
    Packet,
    /// Writes from `offset` on. Without any, it asks for an answer.
    Writes,
    /// The last copy has applied all before `offset`.
    Safe,
    /// The sender lacks the words from `offset` up to `needs`.
    Lacks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket {
    pub(super) kind: Kind,
    pub(crate) set: u32,
    pub(super) epoch: u32,
    pub(super) offset: u64,
    pub(super) needs: u64,
    pub(super) visit: VisitId,
    pub(super) target: SwitchId,
}

impl Ticket {
    /// Appends the ticket to carried values. The words are fewer than 256.
    pub(super) fn write(&self, words: impl ExactSizeIterator<Item = u64>, out: &mut Vec<u8>) {
        let count = words.len() as u8;
        out.extend(MARK);
        words.chain([self.offset, self.needs]).for_each(|word| out.extend(word.to_be_bytes()));
        [self.set, self.epoch, self.visit.0].iter().for_each(|long| out.extend(long.to_be_bytes()));
        out.extend(self.target.0.to_be_bytes());
        out.extend([count, self.kind as u8]);
    }

    /// Splits carried values into the ticket, its words and the packet's own values.
    pub(crate) fn read(carry: &[u8]) -> Option<(Ticket, &[Word], &[u8])> {
        let (rest, trailer) = carry.split_last_chunk::<TRAILER>()?;
        let number = |at: usize, bytes: usize| {
            trailer[at..at + bytes].iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        };
        let ticket = Ticket {
            offset: number(0, 8),
            needs: number(8, 8),
            set: number(16, 4) as u32,
            epoch: number(20, 4) as u32,
            visit: VisitId(number(24, 4) as u32),
            target: SwitchId(number(28, 2) as u16),
            kind: *[Kind::Packet, Kind::Writes, Kind::Safe, Kind::Lacks].get(usize::from(trailer[31]))?,
        };
        let (own, words) = rest.split_at(rest.len().checked_sub(8 * usize::from(trailer[30]))?);
        let is_sound = ticket.visit.0 < VisitId::COPY.0 && ticket.offset.max(ticket.needs) <= i64::MAX as u64;
        Some((ticket, words.as_chunks().0, own.strip_suffix(&MARK).filter(|_| is_sound)?))
    }
}

#[test]
fn a_ticket_reads_back_and_a_cut_one_is_refused() {
    let (visit, target) = (VisitId(0x0102_0304), SwitchId(300));
    let ticket =
        Ticket { kind: Kind::Lacks, set: 70_000, epoch: 9, offset: 1 << 40, needs: 5, visit, target };
    let mut carry = b"own".to_vec();
    ticket.write([1, u64::MAX].into_iter(), &mut carry);
    assert_eq!(Ticket::read(&carry), Some((ticket, &[1u64.to_be_bytes(), [0xff; 8]][..], &b"own"[..])));
    (4..carry.len()).for_each(|cut| assert_eq!(Ticket::read(&carry[cut..]), None));
}
