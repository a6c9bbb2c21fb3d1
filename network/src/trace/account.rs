//! What a trace tells.

use serde::{Deserialize, Serialize};
use snapnet_bytecode::PortId;
use std::collections::BTreeMap;

/// What happens to a packet. Values are spelt as in a policy.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trace {
    /// The fields that it has, but for `content`, by name.
    pub packet: serde_json::Map<String, serde_json::Value>,
    /// The tests and writes, in the policy's order.
    pub steps: Vec<Step>,
    /// How many steps of a very long trace were left out.
    pub omitted: usize,
    /// The links that it crosses, each once for every copy.
    pub links: Vec<[String; 2]>,
    /// The switch where it enters.
    pub ingress: String,
    /// How it, or each of its copies, ends.
    pub ends: Vec<End>,
}

/// One test or write.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// The policy's file.
    pub file: String,
    /// The line in it.
    pub line: usize,
    /// The text of the test or write.
    pub source: String,
    /// Whether a test held.
    pub holds: Option<bool>,
    /// The fields and entries that it read.
    pub reads: Vec<Access>,
    /// The field or entry that it wrote.
    pub write: Option<Access>,
    /// The event that it recorded: its text and its values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<Vec<String>>,
}

/// A field or an entry, with its value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Access {
    /// A field, or a variable with its key.
    pub name: String,
    /// The value that was read, or that a write left.
    pub value: String,
    /// The value of an entry before a write.
    pub was: Option<String>,
    /// The switch that holds an entry.
    pub switch: Option<String>,
    /// The switches that hold its further copies.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub copies: Vec<String>,
}

/// The end of a packet's way.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct End {
    /// The last switch.
    pub switch: String,
    /// The port that it leaves by.
    pub port: Option<PortId>,
    /// Or else the reason for which it is dropped, as counters name it.
    pub dropped: Option<String>,
    /// The fields in which it differs from the packet that entered.
    pub changes: BTreeMap<String, String>,
}
