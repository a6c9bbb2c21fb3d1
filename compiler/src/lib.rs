//! The SNAP compiler: from a policy and a topology to the code of each switch.
//!
//! A policy takes three calls. [`syntax::check`] gives an [`ir::Program`], [`analyse`] makes decision diagrams of it
//! and refuses a race, and [`compile()`] places its state, routes the traffic and generates the code. A
//! [`plan::Plan`] saves the result. [`reference::Evaluator`] runs a program naively, and is the oracle for the rest.
//!
//! The crate knows nothing of frames or sockets, and does no I/O: files reach it through a [`syntax::Loader`].
#![forbid(unsafe_code)]

mod analysis;
mod codegen;
mod compile;
mod deps;
mod division;
pub mod ir;
pub mod library;
mod mapping;
mod optimise;
pub mod placement;
pub mod plan;
pub mod reference;
mod replicas;
mod shards;
mod source;
mod stages;
mod summary;
pub mod syntax;
mod xfdd;

pub use analysis::{Analysis, TiedGroup, analyse};
pub use compile::{Compiled, Error, Options, Route, compile, compile_from};
pub use division::{DividedGroup, Division};
pub use replicas::{Copies, Standing};
pub use shards::Shards;
pub use xfdd::{Diagram, DiagramNode, Effect, Interpretation};
