//! What can go wrong with a replay.

use crate::files::{self};
use crate::snapshot::{self};
use snapnet_bytecode::VerifyError;
use snapnet_capture::{self as capture};
use std::path::PathBuf;

/// Why a replay failed. It has then written nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A capture cannot be read.
    #[error(transparent)]
    Capture(#[from] capture::Error),
    /// Output cannot be written.
    #[error(transparent)]
    Output(#[from] files::Error),
    /// The snapshot to start from cannot be used.
    #[error(transparent)]
    Snapshot(#[from] snapshot::Error),
    /// The final state and the snapshot are to be one file.
    #[error("the state and the snapshot cannot both be written to {}; name two files", .0.display())]
    SameOutput(PathBuf),
    /// A capture is to enter at a port that the topology lacks.
    #[error(transparent)]
    Port(#[from] snapnet_nettopo::Error),
    /// The switches refuse their programs.
    #[error(transparent)]
    Plan(#[from] VerifyError),
    /// `-` is among the inputs twice.
    #[error("standard input can be read only once; save the capture to a file")]
    StandardInputTwice,
    /// The captures do not fit in memory.
    #[error(
        "the captures do not fit in memory after {0} packets; take a part of them, or replay them only once"
    )]
    Memory(usize),
    /// A switch is to crash more than once.
    #[error("{0} is to crash twice, but a switch that has crashed stays down for the rest of a replay")]
    CrashesTwice(String),
    /// The network could not go on after a crash.
    #[error(transparent)]
    Recovery(#[from] crate::live::Error),
    /// The system gave no more threads.
    #[error("cannot start a thread ({0}); ask for fewer")]
    Thread(std::io::Error),
}
