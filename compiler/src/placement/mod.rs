//! Where state lives and which way traffic goes.
//!
//! The objective is the paper's: the sum over links of load / capacity. While no link is full, each leg of
//! a route is a shortest path by 1 / capacity, so only the placement is searched, over a table of
//! distances. Where links fill, linear programs put a price on them, and the same search runs over the
//! priced distances, each set of prices giving a lower bound for every placement.

mod balance;
mod budget;
mod check;
mod costs;
mod error;
mod graph;
mod integer;
mod legs;
mod master;
mod problem;
mod reach;
mod relax;
mod room;
mod routing;
mod search;
mod shares;
mod solution;
mod solve;
#[cfg(test)]
mod tests;

pub use check::{Violation, check};
pub use error::{Bottleneck, Error, Overload, Warning};
pub(crate) use problem::Apart;
pub use problem::{Flow, Group, Problem};
pub use routing::{Path, Routing};
pub use solution::{Options, Solution};
pub use solve::solve;
pub(crate) use solve::solve_apart;
