//! The table of commands. A new one is a module with its `Args` and its `run`, and a row here.
//!
//! Dispatch, `--help`, the prompt's words, shell completions and the manual pages all follow from the table.

mod apps;
mod bench;
mod check;
mod compile;
mod doctor;
mod evaluate;
mod example;
mod export;
mod inject;
mod live;
mod manual;
mod replay;
mod topo;
mod trace;

use clap::{CommandFactory, Parser, Subcommand};
use std::process::ExitCode;

/// Takes each command's line of help, its name, its arguments and what runs it.
macro_rules! commands {
    ($($(#[$about:meta])* $name:ident($args:ty) => $run:expr,)*) => {
        #[derive(Subcommand)]
        enum Command {
            $($(#[$about])* $name($args),)*
        }

        impl Command {
            fn run(self) -> anyhow::Result<ExitCode> {
                match self {
                    $(Self::$name(args) => $run(args),)*
                }
            }
        }
    };
}

commands! {
    /// Check a policy's syntax, types and races
    Check(check::Args) => check::run,
    /// List the library of policies, or show one
    Apps(apps::Args) => apps::run,
    /// Write an example policy and a capture to replay
    Example(example::Args) => example::run,
    /// Place a policy's state, route its traffic, and make the code of each switch
    Compile(compile::Args) => compile::run,
    /// Start a live network, with a host on each port
    Run(live::run::Args) => live::run::run,
    /// Run a command on a host of a live network
    Exec(live::exec::Args) => live::exec::run,
    /// Open the prompt of a live network
    Prompt(live::prompt::Args) => |args| live::prompt::run(args, Cli::command()),
    /// List the hosts of a live network
    Hosts(live::hosts::Args) => live::hosts::run,
    /// Measure TCP between two hosts of a live network
    Iperf(live::iperf::Args) => live::iperf::run,
    /// Ping between all hosts of a live network
    Pingall(live::pingall::Args) => live::pingall::run,
    /// Show, change or save the state of a live network
    State(live::state::Args) => live::state::run,
    /// Show the counters of a live network
    Stats(live::stats::Args) => live::stats::run,
    /// Print the events that the policy of a live network has logged
    Log(live::log::Args) => live::log::run,
    /// Write the packets of a live port or link as pcap
    Capture(live::capture::Args) => live::capture::run,
    /// Give a live network another policy, keeping its state
    Reload(live::change::ReloadArgs) => live::change::reload,
    /// Take a link of a live network down, bring it up, or change its settings
    Link(live::change::LinkArgs) => live::change::link,
    /// Reroute a live network for other traffic
    Demands(live::change::DemandsArgs) => live::change::demands,
    /// Move the state and the traffic off a switch of a live network
    Drain(live::change::DrainArgs) => live::change::drain,
    /// Have a switch of a live network lose all that it holds, without warning
    Crash(live::change::CrashArgs) => live::change::crash,
    /// Send captures into a live network
    Inject(inject::Args) => inject::run,
    /// Run a switch on interfaces that exist
    Switch(live::switch::Args) => live::switch::run,
    /// Run captures through the whole network
    Replay(replay::Args) => replay::run,
    /// Explain what happens to one packet, under a policy or on a live network
    Trace(trace::Args) => trace::run,
    /// Measure operations on state, or a policy
    Bench(bench::Args) => bench::run,
    /// Show what a topology holds, or convert it
    Topo(topo::Args) => topo::run,
    /// Run the paper's experiments on the compiler, and write tables and plots
    Evaluate(evaluate::Args) => evaluate::run,
    /// Write a plan for another tool to deploy
    #[command(subcommand)]
    Export(export::Target) => export::run,
    /// Try what this machine allows, and say how to get the rest
    Doctor(doctor::Args) => doctor::run,
    /// Print the completions for a shell
    Completions(manual::CompletionsArgs) => |args| manual::completions(args, Cli::command()),
    /// Print the manual page
    Man(manual::ManArgs) => |args| manual::man(args, Cli::command()),
}

/// A fast software switch with an embedded compiler for SNAP policies.
#[derive(Parser)]
#[command(name = "snapnet", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    /// What runs the policy's reads and writes of state, in commands that move packets
    #[arg(long, global = true, value_enum, default_value_t = Engine::Native, display_order = 900)]
    engine: Engine,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Engine {
    /// Machine code, made when a switch starts
    Native,
    /// Bytecode alone, which gives the same results more slowly
    Interpreter,
}

impl Cli {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        snapnet_switch::use_native_code(self.engine == Engine::Native);
        self.command.run()
    }
}
