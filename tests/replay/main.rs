//! Packet fields, capture files and the `replay` command.

#[path = "../common/mod.rs"]
mod common;

mod bench;
mod beyond;
mod cases;
mod command;
mod crashes;
mod endings;
mod example;
mod fields;
mod formats;
mod log;
mod memory;
mod reshaping;
mod rewriting;
mod snapshots;
mod streams;
mod support;
mod threads;
mod tshark;
