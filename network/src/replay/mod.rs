//! Captures through a whole network.
//!
//! With one thread the result is exactly that of the one big switch taking the packets in order. So it is with more,
//! if they can divide all state among themselves. Where they share some, each flow keeps its order and each step on
//! state stays atomic, but flows may overtake each other.
//!
//! A `source` gives blocks of packets, and `feeding` takes them to one `worker`, or over the `conveyor` to those of a
//! `team`. Their `results` go to the `outputs` and the `log`.

mod conveyor;
mod crashes;
mod dealer;
mod error;
mod feeding;
mod ingress;
mod log;
mod outputs;
mod pacer;
mod progress;
mod results;
mod scribe;
mod sorted;
mod source;
mod state;
mod team;
mod trace;
mod worker;

pub use crashes::Crashed;
pub use dealer::Dealer;
pub use ingress::Unmatched;
pub use source::{Input, Preloaded, preload};
pub use state::VariableSummary;
pub use team::Team;

use source::{Rounds, Source};
pub use trace::Trace;

use crate::files::{self, WholeFile};
use crate::snapshot::{self, Snapshot};
pub use error::Error;
use log::LogFile;
use outputs::{Outputs, Written};
pub use progress::{OnProgress, Progress};
use results::Files;
use snapnet_bytecode::State;
use snapnet_capture::Remarks;
use snapnet_compiler::Compiled;
use snapnet_switch::Counters;
use snapnet_switch::packet::Obstacle;
use std::collections::BTreeMap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use worker::{Crew, Tally};

/// The most threads that a replay takes.
pub const MAX_THREADS: usize = 256;

/// What to replay, and what to write.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The captures, which are merged by time.
    pub inputs: Vec<Input>,
    /// Whether the frame inside a tunnel takes the place of the outer one.
    pub decapsulate: bool,
    /// A folder for what leaves each port.
    pub out: Option<PathBuf>,
    /// Whether that folder also gets what crosses each link.
    pub capture_links: bool,
    /// A file for the final state, as JSON.
    pub state: Option<PathBuf>,
    /// A file for the events that the policy logs, one JSON object a line.
    pub log: Option<PathBuf>,
    /// A snapshot to start from. The clock goes on from its time.
    pub from: Option<PathBuf>,
    /// A file for a snapshot of the final state. It may be the one in `from`.
    pub save: Option<PathBuf>,
    /// How often to take the input. For more than once it is held in memory.
    pub rounds: NonZeroU64,
    /// The threads that run the switches, up to [`MAX_THREADS`].
    pub threads: NonZeroUsize,
    /// Files besides the captures that no output may replace, such as the policy.
    pub keep: Vec<PathBuf>,
    /// Switches by name, each of which crashes after so many packets.
    pub crashes: Vec<(String, u64)>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            inputs: Vec::new(),
            decapsulate: false,
            out: None,
            capture_links: false,
            state: None,
            log: None,
            from: None,
            save: None,
            rounds: NonZeroU64::MIN,
            threads: NonZeroUsize::MIN,
            keep: Vec::new(),
            crashes: Vec::new(),
        }
    }
}

/// A finished replay.
pub struct Outcome {
    /// The packets by port, link and reason for a drop.
    pub counters: Counters,
    /// The time that the packets took. It includes reading the captures, unless they were held in memory.
    pub elapsed: Duration,
    /// Each capture's name, with what was skipped or cut off in it.
    pub remarks: Vec<(String, Remarks)>,
    /// Set if the ports' subnets do not fit the captures.
    pub unmatched: Option<Unmatched>,
    /// The packets of one round that policies cannot see into, by the cause.
    pub unseen: BTreeMap<Obstacle, u64>,
    /// Captures in the output folder that are from an earlier run.
    pub stale: Vec<PathBuf>,
    /// The crashes that were asked for, in their order.
    pub crashes: Vec<Crashed>,
    team: Team,
    clock: u64,
}

impl Outcome {
    /// Millions of packets that entered, per second.
    pub fn mpps(&self) -> f64 {
        self.counters.total().entered as f64 / self.elapsed.as_secs_f64().max(1e-9) / 1e6
    }

    /// The whole final state.
    pub fn state(&self) -> State {
        self.team.state(self.clock)
    }

    /// Each variable's size and up to `shown` of its entries. It is quick however large the state is, unless
    /// entries expire.
    pub fn variables(&self, shown: usize) -> Vec<VariableSummary> {
        state::summarise(&self.team, self.clock, shown)
    }
}

/// Runs the captures through the switches of a plan.
pub fn replay(compiled: &Compiled, options: &Options, on_progress: OnProgress<'_>) -> Result<Outcome, Error> {
    let threads = options.threads.get().min(MAX_THREADS);
    let schedule = crashes::schedule(&options.crashes, &compiled.topology)?;
    // A recovery takes each thread's tables by themselves, so it needs all of them divided or none.
    let division =
        (threads > 1).then(|| compiled.division()).filter(|it| schedule.is_empty() || it.is_exact());
    let (topology, team) = (&compiled.topology, Team::new(&compiled.switches, division.as_ref(), threads)?);
    let mut source = Source::open(&options.inputs, topology)?;
    if options.decapsulate {
        source.decapsulate();
    }
    let create = |path| Outputs::create(path, topology, options.capture_links, source.precision());
    let outputs = options.out.as_deref().map(create).transpose()?;
    let inputs: Vec<_> =
        options.inputs.iter().map(|input| &input.path).chain(&options.keep).cloned().collect();
    let results: Vec<_> = outputs
        .iter()
        .flat_map(Outputs::paths)
        .chain(options.state.clone())
        .chain(options.log.clone())
        .collect();
    files::keep_inputs(&inputs, results.iter().chain(&options.save))?;
    files::keep_inputs(options.from.as_slice(), &results)?;
    if let Some(path) = options.save.as_ref().filter(|path| options.state.as_ref() == Some(path)) {
        return Err(Error::SameOutput(path.clone()));
    }
    files::keep_apart(results.iter().chain(&options.save))?;
    let snapshot_file = options.save.as_deref().map(WholeFile::create).transpose()?;
    let state_file = options.state.as_deref().map(WholeFile::create).transpose()?;
    let log = options.log.as_deref().map(WholeFile::create).transpose()?.map(LogFile::new);

    let mut origin = 0;
    if let Some(path) = &options.from {
        let snapshot = Snapshot::open(path)?;
        origin = snapshot.clock();
        team.restore(&snapshot, compiled)?;
    }

    let numbering = outputs.as_ref().map(|outputs| outputs.numbering.clone());
    let crew = Crew { team: &team, origin, numbering: numbering.as_ref(), logs: log.is_some(), on_progress };
    let mut files = Files { outputs, log };
    let trace = (options.rounds.get() > 1).then(|| source.load(on_progress)).transpose()?;
    let start = Instant::now();
    let (rounds, plan) = (options.rounds.get(), (compiled, &schedule[..]));
    let (Tally { counters, clock }, team, crashes) = match (trace, schedule.is_empty()) {
        (Some(trace), true) => (crew.repeat(trace, rounds, &source.ingress, &mut files)?, team, Vec::new()),
        (None, true) => {
            (crew.stream(&mut source.captures, &mut source.ingress, &mut files)?, team, Vec::new())
        }
        (Some(trace), false) => {
            let mut stream =
                Rounds { arrivals: &trace.to_arrivals(), rounds, period: trace.period(), given: 0 };
            crashes::run(crew, plan, (&mut stream, &mut source.ingress.by_number()), &mut files)?
        }
        (None, false) => crashes::run(crew, plan, (&mut source.captures, &mut source.ingress), &mut files)?,
    };
    let outputs = files.outputs.map(Outputs::finish).transpose()?;
    let log = files.log.map(LogFile::finish).transpose()?;
    let elapsed = start.elapsed();

    // All that needs room on a disk is written before anything takes its place.
    let state_file = state_file.map(|file| state::write(&team, clock, file)).transpose()?.flatten();
    let save = |file| snapshot::write(team.tables(), clock, file);
    let snapshot_file = snapshot_file.map(save).transpose()?;
    let stale = outputs.map(Written::commit).transpose()?.unwrap_or_default();
    state_file.map(WholeFile::commit).transpose()?;
    log.map(WholeFile::commit).transpose()?;
    snapshot_file.map(WholeFile::commit).transpose()?;
    Ok(Outcome {
        counters,
        elapsed,
        remarks: source.remarks(),
        unmatched: source.unmatched(),
        unseen: source.ingress.unseen,
        stale,
        crashes,
        team,
        clock,
    })
}
