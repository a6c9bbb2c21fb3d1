//! The counters in Prometheus's text format.

use snapnet_network::live::{LinkStats, PortStats, QueueStats, Stats, TableStats};

/// A metric's name after `snapnet_`, its help, and where its value is. Counters end in `_total`.
type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

const WHOLE: [Metric<Stats>; 7] = [
    ("packets_in_total", "Packets that reached a port.", |all| all.packets_in),
    ("packets_out_total", "Packets that left through a port.", |all| all.packets_out),
    ("copies_total", "Further packets that the policy made by copying.", |all| all.copies),
    ("answered_total", "ARP requests, neighbour requests and pings that a gateway answered.", |all| {
        all.answered
    }),
    ("events_total", "Events that the policy logged.", |all| all.events),
    ("events_lost_total", "Events that a full queue gave up unread.", |all| all.events_lost),
    ("switches_down", "Switches that have crashed and not rejoined.", |all| all.switches_down.len() as u64),
];
const DROPS: [Metric<u64>; 1] = [("dropped_total", "Packets dropped.", |count| *count)];
const PORTS: [Metric<PortStats>; 4] = [
    ("port_packets_in_total", "Packets that reached the port.", |port| port.packets_in),
    ("port_packets_out_total", "Packets that left through the port.", |port| port.packets_out),
    ("port_in_bytes_total", "Bytes that the port received.", |port| port.bytes_in),
    ("port_out_bytes_total", "Bytes that left through the port.", |port| port.bytes_out),
];
const LINKS: [Metric<LinkStats>; 2] = [
    ("link_packets_total", "Packets sent on the link.", |link| link.packets),
    ("link_bytes_total", "Bytes sent on the link, with SNAP headers.", |link| link.bytes),
];
const QUEUES: [Metric<QueueStats>; 5] = [
    ("queue_depth", "Frames that wait in the link's queue.", |queue| queue.depth),
    ("queue_marks_total", "Packets that the link marked as congested.", |queue| queue.marks),
    ("queue_drops_total", "Packets that found the link's queue full.", |queue| queue.drops),
    ("queue_lost_total", "Packets that the link lost by chance.", |queue| queue.lost),
    ("queue_late_total", "Packets that crossed the link more than 2 ms late.", |queue| queue.late),
];
const VARIABLES: [Metric<TableStats>; 2] = [
    ("state_entries", "Entries of the variable that take room.", |table| table.entries),
    ("state_refused_total", "Writes that a table had no room or memory for.", |table| table.refused),
];

pub(super) fn text(stats: &Stats) -> String {
    [
        families(&WHOLE, [(String::new(), stats)].into_iter()),
        families(&DROPS, stats.dropped.iter().map(|(reason, count)| (labels(&[("reason", reason)]), count))),
        families(&PORTS, stats.ports.iter().map(|(id, port)| (labels(&[("port", &id.to_string())]), port))),
        families(
            &LINKS,
            stats.links.iter().map(|link| (labels(&[("from", &link.from), ("to", &link.to)]), link)),
        ),
        families(
            &QUEUES,
            stats.queues.iter().map(|queue| {
                let port = queue.port.map(|port| port.to_string()).unwrap_or_default();
                (labels(&[("from", &queue.from), ("to", &queue.to), ("port", &port)]), queue)
            }),
        ),
        families(
            &VARIABLES,
            stats.variables.iter().map(|(name, table)| (labels(&[("variable", name)]), table)),
        ),
    ]
    .concat()
}

fn families<'a, T: 'a>(metrics: &[Metric<T>], series: impl Iterator<Item = (String, &'a T)>) -> String {
    let (series, mut text) = (series.collect::<Vec<_>>(), String::new());
    for (name, help, value) in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        text += &format!("# HELP snapnet_{name} {help}\n# TYPE snapnet_{name} {kind}\n");
        text.extend(series.iter().map(|(labels, of)| format!("snapnet_{name}{labels} {}\n", value(of))));
    }
    text
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let escaped = |value: &str| value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    let pairs: Vec<String> =
        pairs.iter().map(|(name, value)| format!("{name}=\"{}\"", escaped(value))).collect();
    format!("{{{}}}", pairs.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_within_its_label() {
        let (mut link, mut stats) = (LinkStats::default(), Stats::default());
        (link.from, link.to, link.packets) = ("a\"} 1\n".into(), "\\".into(), 7);
        stats.links.push(link);
        let text = text(&stats);
        assert!(
            text.lines().any(|line| line == r#"snapnet_link_packets_total{from="a\"} 1\n",to="\\"} 7"#),
            "{text}"
        );
    }
}
