//! Live networks: real hosts in namespaces, or real interfaces, joined by switches that run a plan.
//!
//! - `os` has the system calls: namespaces, netlink, signals.
//! - `hosts` and `edge` give each port a host and a gateway, and `wiring` and `home` build them. `macs` follows the hosts'
//!   interfaces, and `backlog` queues the bursts that a link cannot take at once.
//! - `interfaces` finds those that exist already.
//! - `keeper` follows what others do to the interfaces. Frames are moved by `snapnet_switch::worker`.
//! - `network` is a running network, which `control` opens to other processes through a socket in `folder`.
//! - `change` has the `steward` install the plan for a new `intent`, with a `handover` of the state. `conditions` holds
//!   the links' settings, and `entries` reads and writes the state.
//! - `recovery` acts on the `suspicion` of a crash with a `takeover`, and then has a new plan installed. A `controller`
//!   takes the same steps for a replay.
//! - `ping`, `transfer` and `publish` make traffic of their own on its hosts.

mod backlog;
mod change;
mod conditions;
mod control;
mod controller;
mod edge;
mod entries;
mod error;
mod folder;
mod handover;
mod home;
mod hosts;
mod intent;
mod interfaces;
mod keeper;
mod macs;
mod network;
mod os;
mod ping;
mod publish;
mod recovery;
mod stats;
mod steward;
mod suspicion;
mod takeover;
mod transfer;
mod warnings;
mod wiring;

pub use change::Carriers;
pub use control::{Capture, Captured, Client, Direction, Place, Server};
pub use controller::{Controller, Prepared};
pub use error::Error;
pub use folder::{Folder, Lab};
pub use handover::Moved;
pub use hosts::Host;
pub use intent::Change;
pub use network::{Network, Options};
pub use os::{Jobs, Sandbox, Signals};
pub use ping::Reach;
pub use publish::Published;
pub use snapnet_switch::port::Driver;
pub use stats::{LinkStats, PortStats, QueueStats, ReplicaStats, Stats, TableStats};
pub use steward::Changed;
pub use takeover::{Crash, Loss, Takeover};
pub use transfer::Transfer;
pub use wiring::Links;
