//! Copies of state and crashes, in words.

use crate::table::Table;
use snapnet_network::live::{Crash, Loss, ReplicaStats};

/// A table of the copies, or nothing if there are none.
pub fn table(replicas: &[ReplicaStats]) -> Option<Table> {
    let mut table = Table::new(&["in use on", "copied to", "state"]);
    for ReplicaStats { variables, shard, switches, filling, wanted, .. } in replicas {
        let name = variables.join(", ")
            + &shard.as_ref().map_or(String::new(), |shard| format!(" (shard of {shard})"));
        let copy = |at: &String| if filling.contains(at) { format!("{at} (filling)") } else { at.clone() };
        let missing = (switches.len() < *wanted).then(|| format!("{} missing", wanted - switches.len()));
        table.row(&[
            &switches[0],
            &Vec::from_iter(switches[1..].iter().map(copy).chain(missing)).join(", "),
            &name,
        ]);
    }
    (!replicas.is_empty()).then_some(table)
}

/// A line for a live crash, and then its [`consequences`].
pub fn outage(crash: &Crash) -> String {
    let milliseconds = crash.outage_us as f64 / 1e3;
    format!(
        "{} crashed, and traffic went around it after {milliseconds:.0} ms{}",
        crash.switch,
        consequences(crash)
    )
}

/// A further line for each takeover and each loss.
pub fn consequences(crash: &Crash) -> String {
    let takeovers =
        crash.takeovers.iter().map(|it| format!("\n{} took over {}", it.by, it.variables.join(", ")));
    let losses = crash.lost.iter().map(|Loss { variable, entries, .. }| match entries {
        Some(1) => format!("\nlost 1 entry of {variable}, which has no replicas"),
        Some(entries) => format!("\nlost {entries} entries of {variable}, which has no replicas"),
        None => format!("\nlost all entries of {variable}, of which no whole copy was left"),
    });
    takeovers.chain(losses).collect()
}
