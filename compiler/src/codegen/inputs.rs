//! What the earlier phases hand to code generation.

use crate::Analysis;
use crate::mapping::{Mapping, Pair};
use crate::placement::Solution;
use crate::replicas::Bundle;
use crate::stages::Stages;
use rustc_hash::FxHashMap;
use snapnet_nettopo::Topology;

/// All that code is made from.
pub(crate) struct Inputs<'a> {
    pub(crate) analysis: &'a Analysis,
    pub(crate) stages: &'a Stages,
    pub(crate) mapping: &'a Mapping,
    pub(crate) rates: &'a FxHashMap<Pair, f64>,
    pub(crate) topology: &'a Topology,
    pub(crate) solution: &'a Solution,
    pub(crate) bundles: &'a [Bundle],
}
