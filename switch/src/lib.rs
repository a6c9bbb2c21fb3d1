//! The whole data plane: it takes frames from ports, runs a compiled program on them, keeps its state, and sends
//! them on.
//!
//! Start with one of the two ways to move packets. Both use the one forwarder (`forwarder.rs`), and so the same
//! [`Counters`] and [`DropReason`]s. They differ in their ports and their clock.
//!
//! - [`worker::Workers`] are threads that serve [`port`]s, on the machine's clock. `examples/two_ports.rs` runs a
//!   switch that way.
//! - A [`fabric::Runner`] takes packets from memory through all switches of a plan, on the packets' own clock.
//!
//! Below them, a [`Switch`] is a verified program with its [`Table`]s, an [`Engine`] runs batches through it, and
//! [`packet`] reads and rewrites fields.
//!
//! This crate must not know the policy language, decision diagrams, topologies or network namespaces. All that it
//! learns of a network is in a [`SwitchProgram`](snapnet_bytecode::SwitchProgram).

mod cell;
mod counters;
mod drop_reason;
mod engine;
pub mod fabric;
mod forwarder;
pub mod packet;
pub mod port;
mod prefetch;
mod replica;
mod table;
pub mod worker;

pub use cell::BATCH;
pub use counters::{Counters, LinkCounters, PortCounters};
pub use drop_reason::DropReason;
pub use engine::copies;
pub use engine::{Burst, Departure, Engine, Next, Packet, Switch, Verdicts, use_native_code};
pub use prefetch::{prefetch_frame, prefetch_record};
pub use table::{Entry, Mirror, Table, limit_state_memory, state_memory_ran_out};
