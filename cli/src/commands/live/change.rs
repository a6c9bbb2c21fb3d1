//! `snapnet reload`, `link`, `demands`, `drain` and `crash`: changing a running network.

use super::{LabArgs, count, interval};
use crate::options::{PolicyArgs, assignment};
use crate::{copies, output};
use snapnet_network::live::{Change, Changed, Client};
use snapnet_network::load;
use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

#[derive(clap::Args)]
struct Common {
    /// Print what was done as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    lab: LabArgs,
}

#[derive(clap::Args)]
pub struct ReloadArgs {
    #[command(flatten)]
    policy: PolicyArgs,
    /// Discard the entries that have no place in the new policy
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LinkState {
    /// Route around the link, or unplug a host's
    Down,
    /// Use it again
    Up,
    /// Change its settings
    Set,
}

#[derive(clap::Args)]
pub struct LinkArgs {
    /// What becomes of the link
    state: LinkState,
    /// The switch or host at one end
    a: String,
    /// The switch at the other
    b: String,
    /// For `set`: delay=20ms, jitter=2ms, loss=1%, rate_limit=10M, queue=FRAMES or ecn=FRAMES; `none` removes one
    #[arg(value_name = "KEY=VALUE", value_parser = assignment, required_if_eq("state", "set"))]
    settings: Vec<(String, String)>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct DemandsArgs {
    /// The traffic matrix
    #[arg(required_unless_present = "measure", conflicts_with = "measure")]
    file: Option<PathBuf>,
    /// Take the traffic that the network carries in the next SECONDS
    #[arg(long, value_name = "SECONDS", value_parser = interval)]
    measure: Option<Duration>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct DrainArgs {
    /// The switch
    switch: String,
    /// Let the switch forward and take state again
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct CrashArgs {
    /// The switch
    switch: String,
    /// Start the switch again, empty
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    common: Common,
}

pub fn reload(args: ReloadArgs) -> anyhow::Result<ExitCode> {
    let client = args.common.lab.find()?;
    let checked = load::program(&args.policy.request(), &client.topology()?)?;
    checked.warnings.iter().for_each(output::warn);
    args.common.make(&client, Change::Reload { policy: checked.texts, force: args.force }, "reloaded")
}

pub fn link(LinkArgs { state, a, b, settings, common }: LinkArgs) -> anyhow::Result<ExitCode> {
    let (change, done) = match state {
        LinkState::Set => (Change::LinkSet(a, b, settings), "set"),
        _ if !settings.is_empty() => output::misuse("only `link set` takes settings"),
        LinkState::Down => (Change::LinkDown(a, b), "unplugged"),
        LinkState::Up => (Change::LinkUp(a, b), "plugged in"),
    };
    let client = common.lab.find()?;
    let changed = client.change(change)?;
    common.report(if is_replanned(&changed) { "rerouted" } else { done }, &changed)
}

/// Some changes need no new plan.
fn is_replanned(changed: &Changed) -> bool {
    changed.compile_seconds > 0.0
}

pub fn demands(args: DemandsArgs) -> anyhow::Result<ExitCode> {
    let client = args.common.lab.find()?;
    let demands = match &args.file {
        Some(file) => {
            let (demands, notes) = load::demands(file, &client.topology()?)?;
            output::notes(&notes);
            demands
        }
        None => {
            let measured = client.measure(args.measure.unwrap_or_default())?;
            anyhow::ensure!(
                !measured.is_empty(),
                "no packet went from one port to another in that time, so the routes stay; measure under traffic"
            );
            measured
        }
    };
    let done = format!("rerouted for {}", count(demands.len(), "demand", "demands"));
    args.common.make(&client, Change::Demands(demands), &done)
}

pub fn drain(DrainArgs { switch, undo, common }: DrainArgs) -> anyhow::Result<ExitCode> {
    let (change, done) =
        if undo { (Change::Undrain(switch), "rerouted") } else { (Change::Drain(switch), "drained") };
    common.make(&common.lab.find()?, change, done)
}

pub fn crash(CrashArgs { switch, undo, common }: CrashArgs) -> anyhow::Result<ExitCode> {
    let (change, done) =
        if undo { (Change::Restart(switch), "rejoined") } else { (Change::Crash(switch), "replanned") };
    common.make(&common.lab.find()?, change, done)
}

impl Common {
    fn make(&self, client: &Client, change: Change, done: &str) -> anyhow::Result<ExitCode> {
        self.report(done, &client.change(change)?)
    }

    fn report(&self, done: &str, changed: &Changed) -> anyhow::Result<ExitCode> {
        changed.warnings.iter().for_each(output::warn);
        if self.json { output::json(changed) } else { output::line(describe(done, changed)) }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// A line for the change, and one for each thing that it did.
pub(super) fn describe(done: &str, changed: &Changed) -> String {
    let (compiling, held) = (changed.compile_seconds * 1e3, changed.held_seconds * 1e3);
    let mut text = changed.crash.as_ref().map_or(String::new(), |crash| copies::outage(crash) + "\n") + done;
    if is_replanned(changed) {
        let _ = write!(text, ": prepared in {compiling:.1} ms, traffic held for {held:.2} ms");
    }
    let place = |switches: &[String]| match switches {
        [switch] => switch.clone(),
        shards => format!("{} shards", shards.len()),
    };
    for moved in &changed.moved {
        let (from, to) = (place(&moved.from), place(&moved.to));
        let entries = count(moved.entries as usize, "entry", "entries");
        let _ = write!(text, "\nmoved {} from {from} to {to}, with {entries}", moved.variable);
    }
    changed.discarded.iter().for_each(|loss| _ = write!(text, "\ndiscarded {loss}"));
    changed.links_down.iter().for_each(|(a, b)| _ = write!(text, "\nthe link {a} {b} is down"));
    changed.switches_down.iter().for_each(|switch| _ = write!(text, "\nthe switch {switch} is down"));
    text
}
