//! `snapnet prompt`: commands for a running network, a line at a time.
//!
//! Each line runs in a shell of its own, so quotes, pipes and `&` work, and every command of snapnet that reaches
//! a running network is a command here.

use super::{LabArgs, own_program};
use crate::{output, table::Table};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Context, Editor};
use snapnet_network::live::{Client, Host, Jobs, Signals};
use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::{Command, ExitCode, Stdio};

const OWN_WORDS: [&str; 5] = ["jobs", "kill", "sh", "help", "exit"];
const HELP: &str = "\
h1 COMMAND    run a command on a host, as in `h1 ping h2` or `h2 iperf3 -s &`
h1            open a shell on a host
pingall       ping between all hosts
iperf h1 h2   measure TCP from one host to another
hosts         list the hosts and their addresses
jobs          list what lines have left running; `kill N` ends one of them
state, stats  show the policy's state, or the counters
state --top 5 rank entries; see also --set, --clear and --save
log           print the policy's events
trace --catch explain the next packet, or `trace srcip=… dstip=…` a typed one
reload FILE   run another policy, keeping the state
link down A B route around a link, until `link up A B`
crash SWITCH  have a switch crash, until `crash --undo SWITCH`
link set A B delay=20ms rate_limit=10M
              change a link's settings
sh COMMAND    run a command outside the network
exit          leave, as Ctrl-D does
Other commands of snapnet work too, as in `capture h1 -c 10 -o h1.pcap`. Each has --help.";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabArgs,
}

struct Prompt {
    client: Client,
    hosts: Vec<Host>,
    /// The commands of snapnet.
    commands: Vec<String>,
    interactive: bool,
    jobs: Jobs,
}

pub fn run(args: Args, all: clap::Command) -> anyhow::Result<ExitCode> {
    let client = args.lab.find()?;
    let commands = all.get_subcommands().map(|command| command.get_name().into()).collect();
    let (hosts, interactive) = (client.hosts()?, std::io::stdin().is_terminal());
    let mut prompt = Prompt { hosts, client, commands, interactive, jobs: Jobs::default() };
    if prompt.interactive { prompt.converse() } else { prompt.follow_script() }
}

/// `$XDG_STATE_HOME/snapnet/history`, with its folder made.
fn history_file() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("snapnet");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

impl Prompt {
    fn converse(&mut self) -> anyhow::Result<ExitCode> {
        // A second Ctrl-C may come between the end of a command and the next prompt.
        Signals::outlast_ctrl_c();
        let config = Config::builder().auto_add_history(true).completion_type(CompletionType::List).build();
        let mut editor: Editor<Words, DefaultHistory> = Editor::with_config(config)?;
        let hosts: Vec<String> = self.hosts.iter().filter(|host| host.is_first()).map(Host::name).collect();
        let first = hosts.iter().chain(&self.commands).cloned().chain(OWN_WORDS.map(String::from)).collect();
        editor.set_helper(Some(Words { first, hosts, files: FilenameCompleter::new() }));
        // The prompt works without a history, so failing to keep one is no error.
        let history = history_file();
        history.iter().for_each(|file| _ = editor.load_history(file));
        output::note("Try `h1 ping h2`, `pingall`, `state` or `help`.");
        loop {
            let line = match editor.readline(&format!("{}> ", self.client.name())) {
                Ok(line) => line,
                Err(ReadlineError::Interrupted) => continue,
                Err(ReadlineError::Eof) => return Ok(ExitCode::SUCCESS),
                Err(error) => return Err(error.into()),
            };
            history.iter().for_each(|file| _ = editor.append_history(file));
            if let ControlFlow::Break(status) = self.obey(&line)? {
                return Ok(status.unwrap_or(0).into());
            }
        }
    }

    /// Runs the lines of standard input, and gives the status of the last.
    fn follow_script(&mut self) -> anyhow::Result<ExitCode> {
        let mut last = None;
        for line in std::io::stdin().lines() {
            match self.obey(line?.trim_start_matches('\u{feff}'))? {
                ControlFlow::Continue(status) => last = status.or(last),
                ControlFlow::Break(status) => return Ok(status.or(last).unwrap_or(0).into()),
            }
        }
        if last.is_none() {
            output::note(
                "standard input held no command; `snapnet run POLICY -- sleep infinity` keeps a network up",
            );
        }
        Ok(last.unwrap_or(0).into())
    }

    /// Carries out a line. It gives whether to go on, and the line's exit status if it has one.
    fn obey(&mut self, line: &str) -> anyhow::Result<ControlFlow<Option<u8>, Option<u8>>> {
        let line = line.trim();
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let mut command = Command::new("sh");
        match word {
            _ if word.is_empty() || word.starts_with('#') => return Ok(ControlFlow::Continue(None)),
            "exit" | "quit" => return Ok(ControlFlow::Break(None)),
            "help" | "?" => return output::line(HELP).map(|()| ControlFlow::Continue(Some(0))),
            "jobs" | "kill" => {
                return self.manage_jobs(word, rest).map(|status| ControlFlow::Continue(Some(status)));
            }
            "sh" => command.args(["-c", rest]),
            _ if word == "switches" || self.is_host(word) => {
                command = Command::new(own_program());
                command.args(["exec", word]).args(if rest.is_empty() {
                    vec![]
                } else {
                    vec!["sh", "-c", rest]
                })
            }
            _ if self.commands.iter().any(|command| command == word) => {
                command.arg("-c").arg(format!("\"$0\" {line}")).arg(own_program())
            }
            _ => {
                output::error(&anyhow::anyhow!(
                    "`{word}` is neither a host nor a command; try `hosts` or `help`"
                ));
                return Ok(ControlFlow::Continue(Some(1)));
            }
        };
        if !self.interactive {
            // The rest of the script is not the command's to read.
            command.stdin(Stdio::null());
        }
        self.client.introduce(&mut command);
        self.jobs.mark(&mut command);
        let mut signals = Signals::catch()?;
        let status = match self.interactive {
            true => signals.supervise_job(&mut command),
            false => signals.supervise(&mut command),
        };
        let status = status.unwrap_or_else(|error| {
            output::error(&error.into());
            1
        });
        if let Some(number) = self.jobs.note(line).filter(|_| self.interactive) {
            output::note(format_args!("job {number} goes on in the background"));
        }
        // Ctrl-C ends a script, but at the prompt only the command.
        let ended = signals.passed_on() || !self.interactive && status == 130;
        Ok(if ended { ControlFlow::Break(Some(status)) } else { ControlFlow::Continue(Some(status)) })
    }

    /// A host that is called like a command gives way to it, and is reached with `exec`.
    fn is_host(&self, word: &str) -> bool {
        Host::position(&self.hosts, word).is_some() && !self.commands.iter().any(|command| command == word)
    }

    /// Carries out `jobs` or `kill`, and gives its status.
    fn manage_jobs(&mut self, word: &str, numbers: &str) -> anyhow::Result<u8> {
        if word == "jobs" {
            let mut table = Table::new(&["job", "line"]);
            let count = self.jobs.list().map(|(number, line)| _ = table.row(&[&number, &line])).count();
            return if count == 0 { output::line("no job is running") } else { output::line(table) }
                .map(|()| 0);
        }
        let mut is_ended =
            |word: &str| word.trim_start_matches('%').parse().is_ok_and(|number| self.jobs.end(number));
        if numbers.is_empty() || numbers.split_whitespace().filter(|word| !is_ended(word)).count() > 0 {
            output::error(&anyhow::anyhow!("`kill` takes numbers that `jobs` lists, as in `kill 1`"));
            return Ok(1);
        }
        Ok(0)
    }
}

/// Completes hosts and commands at the start of a line, and hosts and files after it.
struct Words {
    first: Vec<String>,
    hosts: Vec<String>,
    files: FilenameCompleter,
}

impl Completer for Words {
    type Candidate = Pair;

    fn complete(&self, line: &str, cursor: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<Pair>)> {
        let begun = line[..cursor].rsplit(char::is_whitespace).next().unwrap_or_default();
        let start = cursor - begun.len();
        let is_first = line[..start].trim().is_empty();
        let words =
            if is_first { &self.first } else { &self.hosts }.iter().filter(|word| word.starts_with(begun));
        let pairs: Vec<Pair> =
            words.map(|word| Pair { display: word.clone(), replacement: format!("{word} ") }).collect();
        if is_first || !pairs.is_empty() {
            Ok((start, pairs))
        } else {
            self.files.complete_path(line, cursor)
        }
    }
}

impl rustyline::hint::Hinter for Words {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Words {}
impl rustyline::validate::Validator for Words {}
impl rustyline::Helper for Words {}
