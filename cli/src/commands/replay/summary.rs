//! What a replay prints at its end.

use crate::output;
use crate::table::Table;
use serde_json::{Map, Value as Json, json};
use snapnet_bytecode::{LinkId, Type, Value};
use snapnet_capture::Remarks;
use snapnet_nettopo::Topology;
use snapnet_network::replay::{Crashed, Outcome, Unmatched, VariableSummary};
use snapnet_switch::DropReason;
use std::collections::BTreeMap;

const PORTS_SHOWN: usize = 16;
const ENTRIES_SHOWN: usize = 5;
const LONGEST_VALUE: usize = 60;

pub fn print(outcome: &Outcome, topology: &Topology, as_json: bool) -> anyhow::Result<()> {
    let variables = outcome.variables(if as_json { 0 } else { ENTRIES_SHOWN });
    warn(outcome, &variables);
    let hint = outcome.unmatched.as_ref().map(subnet_hint);
    if as_json {
        hint.inspect(|hint| output::warn(hint));
        return output::json(&to_json(outcome, topology, &variables));
    }
    let parts = [
        totals(outcome),
        ports(outcome, topology),
        drops(outcome),
        unseen(outcome),
        events(outcome),
        crashes(outcome),
        state(&variables),
        hint.unwrap_or_default(),
    ];
    let parts: Vec<&str> = parts.iter().map(|part| part.trim_end()).filter(|part| !part.is_empty()).collect();
    output::line(parts.join("\n\n"))
}

fn count(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", indicatif::HumanCount(number), if number == 1 { one } else { many })
}

pub fn warn_of_remarks(remarks: &[(String, Remarks)]) {
    for (name, Remarks { skipped, cut_at }) in remarks {
        for (link, &packets) in skipped {
            let packets = count(packets, "packet", "packets");
            output::warn(format_args!(
                "{name}: skipped {packets} of {link}, with no Ethernet or IP frame to take"
            ));
        }
        if let Some(offset) = cut_at {
            output::warn(format_args!(
                "{name}: the file is cut off; it was read up to its last whole record, at byte {offset}"
            ));
        }
    }
}

fn warn(outcome: &Outcome, variables: &[VariableSummary]) {
    warn_of_remarks(&outcome.remarks);
    for Crashed { switch, after, crash, warnings, .. } in &outcome.crashes {
        warnings
            .iter()
            .for_each(|warning| output::warn(format_args!("after the crash of {switch}: {warning}")));
        if crash.is_none() {
            output::warn(format_args!(
                "{switch} did not crash, since the captures have fewer than {after} packets"
            ));
        }
    }
    for VariableSummary { variable, refused, .. } in variables.iter().filter(|summary| summary.refused > 0) {
        if snapnet_switch::state_memory_ran_out() {
            output::warn_of_state_memory(&variable.name, *refused);
            continue;
        }
        output::warn(format_args!(
            "`{}` was full at {}, and {} not stored; give it more with `state NAME capacity N`",
            variable.name,
            count(variable.capacity, "entry", "entries"),
            count(*refused, "write of a new one was", "writes of new ones were"),
        ));
    }
    if let [first, others @ ..] = &outcome.stale[..] {
        let verb = if others.is_empty() { "is".into() } else { format!("and {} more are", others.len()) };
        output::warn(format_args!("{} {verb} from an earlier run, and not from this one", first.display()));
    }
}

pub fn subnet_hint(Unmatched { packets, of, suggestion }: &Unmatched) -> String {
    let options: Vec<_> =
        suggestion.iter().map(|(port, subnet)| format!("--subnet {port}={subnet}")).collect();
    format!(
        "{packets} of {of} IP packets match no subnet by their source, and entered at the lowest port.\n\
         Fit the ports, and with --set the policy's constants, to the capture. For example:\n  {}",
        options.join(" ")
    )
}

fn events(outcome: &Outcome) -> String {
    match outcome.counters.events() {
        0 => String::new(),
        events => format!("{} logged", count(events, "event", "events")),
    }
}

fn crashes(outcome: &Outcome) -> String {
    let line = |Crashed { switch, after, crash, .. }: &Crashed| {
        Some(format!(
            "{switch} crashed after {}{}\n",
            count(*after, "packet", "packets"),
            crate::copies::consequences(crash.as_ref()?)
        ))
    };
    outcome.crashes.iter().filter_map(line).collect()
}

fn totals(outcome: &Outcome) -> String {
    let (total, dropped) =
        (outcome.counters.total(), outcome.counters.dropped().map(|(_, packets)| packets).sum());
    format!(
        "{} in, {} out, {} dropped, in {:.1?} ({:.2} Mpps)",
        count(total.entered, "packet", "packets"),
        indicatif::HumanCount(total.left),
        indicatif::HumanCount(dropped),
        outcome.elapsed,
        outcome.mpps()
    )
}

fn ports(outcome: &Outcome, topology: &Topology) -> String {
    let mut ports: Vec<_> =
        topology.ports().iter().map(|port| (port, outcome.counters.port(port.id))).collect();
    if ports.len() > PORTS_SHOWN {
        ports.sort_by_key(|(_, packets)| std::cmp::Reverse(packets.entered + packets.left));
        ports.truncate(PORTS_SHOWN);
        ports.retain(|(_, packets)| packets.entered + packets.left > 0);
        ports.sort_by_key(|(port, _)| port.id);
    }
    let mut table = Table::new(&["port", "switch", "in", "out"]);
    for (port, packets) in &ports {
        table.row(&[&port.id, &topology.name(port.switch), &packets.entered, &packets.left]);
    }
    match topology.ports().len() {
        ..=PORTS_SHOWN => table.to_string(),
        all => format!("{table}These are the busiest of {all} ports; --json has them all."),
    }
}

fn drops(outcome: &Outcome) -> String {
    let mut table = Table::new(&["dropped", "reason", ""]);
    for (reason, packets) in outcome.counters.dropped() {
        let meaning = match reason {
            DropReason::Policy => "the policy gave no packet",
            DropReason::NoOutport => "the policy set no outport; does it end in `; assign-egress`?",
            DropReason::UnknownOutport => "the outport is not a port of the topology",
            DropReason::Unreachable => "no path leads to the state or to the outport",
            DropReason::Crash => "its port is on a switch that has crashed",
            _ => "",
        };
        table.row(&[&packets, &reason.name(), &meaning]);
    }
    outcome.counters.dropped().next().map_or(String::new(), |_| table.to_string())
}

fn unseen(outcome: &Outcome) -> String {
    let mut table = Table::new(&["not seen into", "cause", ""]);
    for (obstacle, packets) in &outcome.unseen {
        let (name, meaning) = obstacle.describe();
        table.row(&[packets, &name, &meaning]);
    }
    if outcome.unseen.is_empty() { String::new() } else { table.to_string() }
}

fn state(variables: &[VariableSummary]) -> String {
    let mut lines = Vec::new();
    for VariableSummary { variable, entries, sample, .. } in variables {
        let name = &variable.name;
        let note = match sample.len() {
            shown if shown as u64 == *entries => "",
            0 => " (--state FILE writes them)",
            _ if variable.value == Type::Int => " (the largest here; --state FILE writes all)",
            _ => " (the first here; --state FILE writes all)",
        };
        lines.push(format!("{name}: {}{note}", count(*entries, "entry", "entries")));
        for (key, value) in sample {
            let key: String =
                key.iter().zip(&variable.key).map(|(part, ty)| format!("[{}]", brief(part, ty))).collect();
            lines.push(format!("  {name}{key} = {}", brief(value, &variable.value)));
        }
    }
    lines.join("\n")
}

/// A value as a policy would spell it, shortened to fit a line.
fn brief(value: &Value, value_type: &Type) -> String {
    let text = match (value, value_type) {
        (Value::Vector(parts), Type::Vector(types)) => {
            format!(
                "({})",
                parts.iter().zip(types).map(|(part, ty)| brief(part, ty)).collect::<Vec<_>>().join(", ")
            )
        }
        (_, Type::Enum(_)) => {
            value.to_json(value_type).as_str().map_or_else(|| value.to_string(), String::from)
        }
        _ => value.to_string(),
    };
    match text.char_indices().nth(LONGEST_VALUE) {
        Some((end, _)) if matches!(value, Value::Text(_)) => format!("{}…", &text[..end]),
        _ => text,
    }
}

fn to_json(outcome: &Outcome, topology: &Topology, variables: &[VariableSummary]) -> Json {
    let counters = &outcome.counters;
    let ports = topology.ports().iter().map(|port| {
        let packets = counters.port(port.id);
        (port.id.to_string(), json!({ "in": packets.entered, "out": packets.left }))
    });
    let links = (0..).map(LinkId).zip(topology.links()).map(|(id, link)| {
        let (from, to, load) = (topology.name(link.from), topology.name(link.to), counters.link(id));
        json!({ "from": from, "to": to, "packets": load.packets, "bytes": load.bytes })
    });
    let variables = variables.iter().map(|summary| {
        (summary.variable.name.clone(), json!({ "entries": summary.entries, "refused": summary.refused }))
    });
    let mut skipped = BTreeMap::<String, u64>::new();
    for (link, packets) in outcome.remarks.iter().flat_map(|(_, remarks)| &remarks.skipped) {
        *skipped.entry(link.to_string()).or_default() += packets;
    }
    let crashes = outcome.crashes.iter().filter_map(|Crashed { switch, after, crash, .. }| {
        crash.as_ref().map(|crash| json!({ "switch": switch, "after": after, "takeovers": crash.takeovers, "lost": crash.lost }))
    });
    json!({
        "packets_in": counters.total().entered,
        "packets_out": counters.total().left,
        "events": counters.events(),
        "dropped": counters.dropped().map(|(reason, packets)| (reason.name().into(), packets.into())).collect::<Map<_, _>>(),
        "skipped": skipped,
        "unseen": outcome.unseen.iter().map(|(cause, packets)| (cause.describe().0.into(), json!(packets))).collect::<Map<_, _>>(),
        "state_memory_ran_out": snapnet_switch::state_memory_ran_out(),
        "ports": ports.collect::<Map<_, _>>(),
        "links": links.collect::<Json>(),
        "variables": variables.collect::<Map<_, _>>(),
        "crashes": crashes.collect::<Json>(),
        "seconds": outcome.elapsed.as_secs_f64(),
        "mpps": outcome.mpps(),
    })
}
