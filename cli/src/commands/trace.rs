//! `snapnet trace`: what happens to one packet, and why.

use super::live::LabArgs;
use crate::options::{PlanArgs, PolicyArgs, SolverArgs, TopologyArgs, TrafficArgs, assignment};
use crate::{output, table::Table};
use snapnet_network::trace::{self, Access, End, Fields, Question, Trace};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    /// A policy, then the packet's fields, as in `nat srcip=10.0.6.2 dstip=10.0.1.2 dstport=80`.
    /// Without a policy, the packet meets the state of a live network
    #[arg(value_name = "[POLICY] FIELD=VALUE")]
    words: Vec<String>,
    /// A capture whose packets come first, and set up the state
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Explain packet N of the capture, counted from 1
    #[arg(long, value_name = "N", requires = "capture")]
    packet: Option<NonZeroU64>,
    /// Explain the next packet with these fields that enters a live network
    #[arg(long, conflicts_with = "capture")]
    catch: bool,
    #[command(flatten)]
    lab: LabArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Override a constant of the policy
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Keep N copies, on different switches, of every variable that names no number
    #[arg(long, value_name = "N", value_parser = crate::options::copies)]
    replicas: Option<usize>,
    #[command(flatten)]
    topology: TopologyArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    solver: SolverArgs,
}

pub fn run(mut args: Args) -> anyhow::Result<ExitCode> {
    let policy = args.words.first().is_some_and(|word| !word.contains('=')).then(|| args.words.remove(0));
    if args.packet.is_some() && !args.words.is_empty() {
        output::misuse("give either fields or --packet, not both");
    }
    if args.packet.is_none() && args.words.is_empty() && !args.catch {
        output::misuse(
            "name a packet: by fields, as in srcip=10.0.6.2 dstip=10.0.1.2, or with --capture FILE --packet N",
        );
    }
    let json = args.json;
    let trace = match policy {
        Some(policy) => offline(policy, args)?,
        None => live(args)?,
    };
    if json { output::json(&trace) } else { output::line(describe(&trace)) }?;
    Ok(ExitCode::SUCCESS)
}

fn live(args: Args) -> anyhow::Result<Trace> {
    let policy = PolicyArgs { policy: String::new(), set: args.set, replicas: args.replicas };
    if (PlanArgs { policy, topology: args.topology, traffic: args.traffic, solver: args.solver })
        .has_options()
    {
        output::misuse(
            "a live network has its plan already; name a policy before the fields to make another",
        );
    }
    let subject = match (&args.capture, args.packet) {
        _ if args.catch => {
            return Ok(args.lab.find()?.catch(args.words, || output::note("waiting for a packet"))?);
        }
        (Some(capture), Some(number)) => trace::pick(capture, number)?,
        (Some(_), None) => {
            output::misuse("a live network has its state already; name a policy, or add --packet N")
        }
        (None, _) => Fields::parse(&args.words)?.packet()?,
    };
    Ok(args.lab.find()?.trace(subject)?)
}

fn offline(policy: String, args: Args) -> anyhow::Result<Trace> {
    if args.catch || args.lab.is_given() {
        output::misuse("--catch and --name are for a live network, which has its policy already");
    }
    let policy = PolicyArgs { policy, set: args.set, replicas: args.replicas };
    let plan = PlanArgs { policy, topology: args.topology, traffic: args.traffic, solver: args.solver };
    let compiled = plan.load()?.compiled;
    let own = compiled.analysis.program().sources.own_fields();
    let question = match (args.capture.as_deref(), args.packet) {
        (Some(capture), Some(number)) => Question::Captured(capture, number),
        (capture, _) => Question::Typed(Fields::parse_with(&args.words, own)?.packet()?, capture),
    };
    Ok(trace::on_fresh_network(&compiled, question)?)
}

fn describe(trace: &Trace) -> String {
    // The line names the packet. A step shows any further field that the policy reads.
    let fields = trace.packet.iter().filter(|(name, value)| match name.as_str() {
        "ecn" | "fragment" => **value != 0 && **value != false,
        "tcp.flags" => true,
        name => !name.starts_with("tcp.") && name != "payload.length",
    });
    let spell = |(name, value): (&String, &serde_json::Value)| match value.as_str() {
        Some(text) => format!("{name}={}", text.escape_debug()),
        None => format!("{name}={value}"),
    };
    let mut steps = Table::default();
    for step in &trace.steps {
        let file = step.file.rsplit('/').next().unwrap_or_default();
        let holds = step.holds.map_or("", |holds| if holds { "yes" } else { "no" });
        let reads = step.reads.iter().map(|read| access(read, "is"));
        let event = step.event.iter().map(|parts| format!("logs {}", parts.join(", ")));
        let notes: Vec<_> =
            reads.chain(step.write.iter().map(|write| access(write, "becomes"))).chain(event).collect();
        steps.row(&[&format_args!("{file}:{}", step.line), &holds, &step.source, &notes.join("; ")]);
    }
    let mut text = format!("{}\n\n{steps}", fields.map(spell).collect::<Vec<_>>().join(" "));
    if trace.omitted > 0 {
        text += &format!("{} more steps are left out, the failed tests first.\n", trace.omitted);
    }
    text += &format!("\nenters {} at port {}\n", trace.ingress, trace.packet["inport"]);
    for path in paths(&trace.links) {
        text += &format!("goes   {}\n", path.join(" -> "));
    }
    text + &trace.ends.iter().map(end).collect::<Vec<_>>().join("\n")
}

fn access(access: &Access, verb: &str) -> String {
    let place = access.switch.as_ref().map_or(String::new(), |switch| format!(" on {switch}"));
    let place = if access.copies.is_empty() {
        place
    } else {
        format!("{place} (copied to {})", access.copies.join(", "))
    };
    let was = access.was.as_ref().map_or(String::new(), |was| format!(", was {was}"));
    format!("{}{place} {verb} {}{was}", access.name, access.value)
}

/// Joins each link to the one before it, where that ends at its start.
fn paths(links: &[[String; 2]]) -> Vec<Vec<&str>> {
    let mut paths: Vec<Vec<&str>> = Vec::new();
    for [from, to] in links {
        match paths.last_mut() {
            Some(path) if path.last() == Some(&&**from) => path.push(to),
            _ => paths.push(vec![from, to]),
        }
    }
    paths
}

fn end(end: &End) -> String {
    let Some(port) = end.port else {
        let why = match end.dropped.as_deref().unwrap_or_default() {
            "policy" => "the policy gave no packet",
            "no-outport" => "the policy never set outport",
            "unknown-outport" => "its outport is not a port of the topology",
            "unreachable" => "no path leads to its state or its port",
            other => other,
        };
        return format!("is dropped on {}: {why}", end.switch);
    };
    let changes: String = end.changes.iter().map(|(field, value)| format!(" {field}={value}")).collect();
    format!("leaves {} at port {port}{}{changes}", end.switch, if changes.is_empty() { "" } else { " with" })
}
