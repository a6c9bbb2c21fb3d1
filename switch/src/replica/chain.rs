//! What is done to all copies of a set at once, while no packet runs. The copies are given in their order.

use super::fill::Fill;
use super::role::Role;
use super::stream::Unit;

impl Role {
    /// Says that a table, by its position in the set, lacks entries that earlier copies have.
    pub(crate) fn set_partial(&self, table: usize) {
        self.node.lock().is_partial[table] = true;
    }

    /// Has this first copy send `later` ones all that they lack. A table that is not whole even here starts empty.
    pub(crate) fn take_charge(&self, later: &[&Role]) {
        let (mut node, mut lacking) = (self.node.lock(), Vec::new());
        for (number, table) in self.tables.iter().enumerate() {
            if std::mem::take(&mut node.is_partial[number]) {
                table.clear();
                node.stream.append(Unit::Cleared, number as u64, &[]);
            } else if later.iter().any(|copy| !copy.is_whole(number)) {
                lacking.push(number as u16);
            }
        }
        node.fill = Fill::of(lacking);
    }
}

/// Hands each copy the writes that it has yet to get, without the links.
pub(crate) fn settle(chain: &[&Role]) {
    for [earlier, later] in chain.array_windows() {
        let (earlier, mut later) = (earlier.node.lock(), later.node.lock());
        let start = later.stream.end().max(earlier.stream.safe());
        later.take(start, earlier.stream.words(start..u64::MAX));
    }
    for copy in chain {
        let mut node = copy.node.lock();
        node.sent = node.stream.end();
        let end = node.sent;
        node.stream.trim(end);
    }
}

/// Fills the new copies in the same way.
pub(crate) fn complete(chain: &[&Role], now: u64) {
    let advance = |first: &&Role| {
        let node = &mut *first.node.lock();
        node.fill.advance(&node.tables, now, &mut node.stream)
    };
    settle(chain);
    while chain.first().is_some_and(advance) {
        settle(chain);
    }
}
