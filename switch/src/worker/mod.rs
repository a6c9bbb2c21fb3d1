//! Threads that forward between ports, on the machine's clock.
//!
//! Give [`Workers::start`] the switches and, for each thread, its [`Attachment`]s. A worker owns its wires
//! outright and shares only the switches' tables, so moving frames takes no lock. Anything else happens as a job
//! that a worker runs between two batches: reading counters, adding a tap, pausing ingress, or replacing a switch.

mod attachment;
mod clock;
mod crew;
mod exits;
mod intake;
mod journal;
mod load;
mod marks;
mod poll;
mod shaper;
mod stepper;
mod tally;
mod tap;
mod trap;
mod wire;

pub use attachment::{Attachment, End, Gateway, Reception, Shaping};
pub use clock::Clock;
pub use crew::{Bookmark, Workers};
pub use shaper::QueueTally;
pub use stepper::Stepper;
pub use tally::{LinkTally, PortTally, Tally};
pub use tap::{Seen, Tap};
pub use trap::Catch;
