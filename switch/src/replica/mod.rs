//! Chain replication: how the writes at the first copy of some state reach the others. `docs/replication.md` has the
//! protocol and the argument for it.
//!
//! Each switch with a copy has a [`Role`]. Its `node` holds the `stream` of writes, and turns frames that have a
//! `ticket` into other such frames. It knows nothing of ports, threads or the engine. `chain` has what a controller does to
//! all copies at once, while no packet runs.

mod chain;
mod fill;
mod node;
mod role;
mod stream;
mod ticket;

pub(crate) use chain::{complete, settle};
pub(crate) use node::Output;
pub(crate) use role::{Lead, Role};
pub(crate) use ticket::Ticket;
