//! The `snapnet` command: arguments and printing.
//!
//! Start at the table in `commands`, which leads to a module for each command. `options` has the options that several
//! of them share, and all printing goes through `output`.
//!
//! The command computes nothing: it turns arguments into a call of another crate, and the result into text.
#![forbid(unsafe_code)]

mod commands;
mod copies;
mod options;
mod output;
mod progress;
mod table;
mod web;

use clap::Parser;
use std::process::ExitCode;

/// Exits with 0 when done, 1 on bad input or a failed run, and 2 (through clap) on wrong usage.
fn main() -> ExitCode {
    options::MemoryArgs::default().apply();
    snapnet_network::files::outlive_size_limit();
    match commands::Cli::parse().run() {
        Ok(status) => status,
        // Whoever read the output has seen enough, as `head` does.
        Err(error) if error.is::<output::ClosedPipe>() => ExitCode::SUCCESS,
        Err(error) => {
            output::error(&error);
            ExitCode::FAILURE
        }
    }
}
