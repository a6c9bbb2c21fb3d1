//! Sending all entries to a new copy, while packets go on writing.
//!
//! The entries go into the same stream as the packets' writes, each as it is at that moment. An entry that changes
//! later is written again, and one that is new was never missed. So the new copy is whole once it has applied the last.

use super::stream::{Stream, Unit};
use crate::table::Table;
use snapnet_bytecode::Value;
use std::sync::Arc;

/// The words that are sent before the sender waits for an answer. Packets queue behind no more than these.
const BURST: usize = 4096;

#[derive(Default)]
pub(super) struct Fill {
    /// The numbers of the tables that are left, the present one last.
    tables: Vec<u16>,
    /// Its next piece, and the keys that are left of the one before.
    piece: usize,
    keys: Vec<Vec<Value>>,
    /// Where the last burst ended.
    sent: u64,
}

impl Fill {
    pub(super) fn of(tables: Vec<u16>) -> Fill {
        Fill { tables, ..Fill::default() }
    }

    /// Adds a burst to the stream, unless the last is still on its way or all is sent. Says whether it did.
    pub(super) fn advance(&mut self, tables: &[Arc<Table>], now: u64, stream: &mut Stream) -> bool {
        let Some(&number) = self.tables.last().filter(|_| stream.safe() >= self.sent) else { return false };
        let (table, mut records) = (&tables[usize::from(number)], Vec::new());
        while records.len() < BURST {
            if let Some(key) = self.keys.pop() {
                table.record(number, &key, &mut records);
            } else if self.piece < Table::PIECES {
                (self.keys, self.piece) = (table.keys(self.piece, now), self.piece + 1);
            } else {
                break;
            }
        }
        stream.append(Unit::Fill, now, &records);
        if self.keys.is_empty() && self.piece == Table::PIECES {
            stream.append(Unit::Filled, number.into(), &[]);
            (_, self.piece) = (self.tables.pop(), 0);
        }
        self.sent = stream.end();
        true
    }
}
