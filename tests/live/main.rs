//! Live networks, end to end. All traffic stays in namespaces that the tests make. Started as root, the tests
//! drop to `nobody`, apart from those of AF_XDP.

#[path = "../common/mod.rs"]
mod common;

mod changes;
mod commands;
mod counters;
mod crashes;
mod frames;
mod hosts;
mod inject;
mod lab;
mod large_state;
mod lifetime;
mod links;
mod log;
mod machines;
mod memif;
mod mininet;
mod nat;
mod offloads;
mod ports;
mod programs;
mod state;
mod switch;
mod trace;
