//! `snapnet replay`: captures through the whole network.

mod summary;

pub use summary::{subnet_hint, warn_of_remarks};

use crate::options::{MemoryArgs, PlanArgs, port_and};
use crate::progress::Progress;
use snapnet_network::files;
use snapnet_network::load::Loaded;
use snapnet_network::replay::{self, Input, MAX_THREADS};
use std::io::IsTerminal;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  snapnet replay examples/dns-tunnel.snap examples/dns-tunnel.pcap --out out"
)]
pub struct Args {
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten, next_help_heading = None)]
    inputs: InputArgs,
    /// Take the frame inside a tunnel in place of the outer one, as for a mirrored link
    #[arg(long)]
    decapsulate: bool,
    /// Write what leaves each port to DIR/port-N.pcap
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also write what crosses each link, with its SNAP header
    #[arg(long, requires = "out")]
    capture_links: bool,
    /// Write the final state as JSON; `-` is standard output
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Write the events that the policy logs, one JSON object a line; `-` is standard output
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Start from the state and the clock of a snapshot
    #[arg(long, value_name = "SNAPSHOT")]
    from: Option<PathBuf>,
    /// Save a snapshot of the final state, for --from; `-` is standard output
    #[arg(long, value_name = "SNAPSHOT")]
    save: Option<PathBuf>,
    /// Take the input N times, from memory; state carries over
    #[arg(long = "loop", value_name = "N", default_value = "1", value_parser = rounds)]
    rounds: NonZeroU64,
    /// Run on N threads; `compile` tells whether they share state, which can change the result
    #[arg(long, value_name = "N", default_value = "1", value_parser = threads)]
    threads: NonZeroUsize,
    /// Have a switch crash after N packets; repeatable
    #[arg(long, value_name = "SWITCH@N", value_parser = crash)]
    crash: Vec<(String, u64)>,
    #[command(flatten)]
    memory: MemoryArgs,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
}

/// The captures that a command takes.
#[derive(clap::Args)]
pub struct InputArgs {
    /// pcap or pcapng, plain or with gzip, zstd or lz4; `-` is standard input. A packet enters where its source's subnet is
    #[arg(value_name = "CAPTURE")]
    captures: Vec<PathBuf>,
    /// A capture whose packets all enter at PORT; repeatable
    #[arg(long = "in", value_name = "PORT=CAPTURE", value_parser = at_port)]
    at_ports: Vec<Input>,
}

impl InputArgs {
    pub fn into_inputs(self) -> Vec<Input> {
        self.captures.into_iter().map(|path| Input { path, port: None }).chain(self.at_ports).collect()
    }

    /// The captures, or a pipe if none is named.
    pub fn or_standard_input(self) -> Vec<Input> {
        let mut inputs = self.into_inputs();
        if inputs.is_empty() {
            if std::io::stdin().is_terminal() {
                let message = "name a capture, give --in PORT=CAPTURE, or pipe one in\n";
                clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, message).exit();
            }
            inputs.push(Input { path: "-".into(), port: None });
        }
        inputs
    }
}

fn at_port(text: &str) -> Result<Input, String> {
    match port_and(text)? {
        (_, "") => Err("name a capture after the `=`".into()),
        (port, path) => Ok(Input { path: path.into(), port: Some(port) }),
    }
}

fn crash(text: &str) -> Result<(String, u64), &'static str> {
    let parts =
        text.rsplit_once('@').and_then(|(switch, after)| Some((switch.to_owned(), after.parse().ok()?)));
    parts.ok_or("write a switch and the number of packets before its crash, as in C1@1000")
}

pub fn rounds(text: &str) -> Result<NonZeroU64, String> {
    text.parse().map_err(|_| "write a whole number that is 1 or more".into())
}

pub fn threads(text: &str) -> Result<NonZeroUsize, String> {
    let threads = text.parse().ok().filter(|threads: &NonZeroUsize| threads.get() <= MAX_THREADS);
    threads.ok_or_else(|| format!("write a number from 1 to {MAX_THREADS}"))
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    args.memory.apply();
    crate::output::reserve(args.state.iter().chain(&args.save).chain(&args.log));
    let inputs = args.inputs.or_standard_input();
    let Loaded { compiled, files: policies, .. } = args.plan.load()?;
    if args.out.is_some() || args.state.is_some() || args.save.is_some() || args.log.is_some() {
        files::clean_up_on_signals()?;
    }
    let mut options = replay::Options::default();
    (options.inputs, options.rounds, options.threads) = (inputs, args.rounds, args.threads);
    (options.out, options.capture_links, options.log) = (args.out, args.capture_links, args.log);
    (options.state, options.from, options.save) = (args.state, args.from, args.save);
    (options.decapsulate, options.crashes) = (args.decapsulate, args.crash);
    options.keep = named_files(&args.plan, policies);
    let bar = Progress::new();
    let outcome = replay::replay(&compiled, &options, &|progress| {
        bar.set(progress.share, || format!("{} packets", indicatif::HumanCount(progress.packets)));
    });
    drop(bar);
    summary::print(&outcome?, &compiled.topology, args.json)?;
    Ok(ExitCode::SUCCESS)
}

/// The files of a policy, and the names among the options that may be files.
pub fn named_files(plan: &PlanArgs, policies: Vec<PathBuf>) -> Vec<PathBuf> {
    [policies, plan.request().network.files(), vec![plan.policy.policy.clone().into()]].concat()
}
