//! `snapnet stats`: a running network's counters.

use super::LabArgs;
use crate::{copies, output, table::Table};
use snapnet_network::live::{QueueStats, Stats};
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabArgs,
    /// Also list the ports and links that have carried nothing
    #[arg(long)]
    all: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    print(&args.lab.find()?.stats()?, args.json, args.all)?;
    Ok(ExitCode::SUCCESS)
}

/// Warns of full tables, and of links that the machine did not keep up with.
pub(super) fn warn_of_shortages(stats: &Stats) {
    stats.shortfall().into_iter().for_each(output::warn);
    for (name, table) in stats.variables.iter().filter(|(_, table)| table.refused > 0) {
        if stats.state_memory_ran_out {
            output::warn_of_state_memory(name, table.refused);
            continue;
        }
        output::warn(format_args!(
            "`{name}` was full, and {} new entries were not stored; raise its `capacity`, or let entries `expire`",
            table.refused
        ));
    }
}

pub(super) fn print(stats: &Stats, json: bool, all: bool) -> anyhow::Result<()> {
    warn_of_shortages(stats);
    if json {
        return output::json(stats);
    }
    let mut totals = Table::default();
    totals.row(&[&"packets in", &stats.packets_in]).row(&[&"packets out", &stats.packets_out]);
    for (label, count) in [
        ("copies made", stats.copies),
        ("answered by a gateway", stats.answered),
        ("events logged", stats.events),
        ("events lost", stats.events_lost),
    ] {
        if count > 0 {
            totals.row(&[&label, &count]);
        }
    }
    for (reason, count) in &stats.dropped {
        totals.row(&[&format_args!("dropped: {reason}"), count]);
    }
    output::line(totals)?;

    let ports = stats.ports.iter().filter(|(_, port)| all || port.packets_in + port.packets_out > 0);
    if ports.clone().next().is_some() {
        let mut table = Table::new(&["port", "in", "out", "bytes in", "bytes out", "kernel drops"]);
        for (id, port) in ports {
            table.row(&[
                id,
                &port.packets_in,
                &port.packets_out,
                &port.bytes_in,
                &port.bytes_out,
                &port.kernel_drops,
            ]);
        }
        output::line(format_args!("\n{table}"))?;
    }
    let links = stats.links.iter().filter(|link| all || link.packets > 0);
    if links.clone().next().is_some() {
        let mut table = Table::new(&["from", "to", "packets", "bytes", "kernel drops"]);
        for link in links {
            table.row(&[&link.from, &link.to, &link.packets, &link.bytes, &link.kernel_drops]);
        }
        output::line(format_args!("\n{table}"))?;
    }
    let crashes = stats.crashes.iter().map(copies::outage);
    let down =
        (!stats.switches_down.is_empty()).then(|| format!("down now: {}", stats.switches_down.join(", ")));
    for part in
        copies::table(&stats.replicas).map(|table| table.to_string()).into_iter().chain(crashes).chain(down)
    {
        output::line(format_args!("\n{}", part.trim_end()))?;
    }
    if !stats.queues.is_empty() {
        let mut table = Table::new(&[
            "from", "to", "sent", "queued", "peak", "marks", "drops", "lost", "late", "settings",
        ]);
        for QueueStats { from, to, sent, depth, peak, marks, drops, lost, late, settings, .. } in
            &stats.queues
        {
            let settings =
                Vec::from_iter(settings.iter().map(|(key, value)| format!("{key}={value}"))).join(" ");
            table.row(&[from, to, sent, depth, peak, marks, drops, lost, late, &settings]);
        }
        output::line(format_args!("\n{table}"))?;
    }
    Ok(())
}
