//! What this machine allows, found by trying it.

use crate::live::{self, Driver, Folder, Links, Network, Options, Sandbox};
use crate::load::{self, NetworkRequest, PolicyRequest};
use serde::Serialize;
use snapnet_compiler::Compiled;
use std::sync::Arc;

/// One thing that was tried.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// The feature or the program.
    pub name: String,
    /// Whether this machine has it.
    pub works: bool,
    /// What it is for, or why it fails and how to get it.
    pub detail: String,
}

impl Check {
    fn new(name: impl ToString, result: Result<&str, live::Error>) -> Self {
        let (name, works) = (name.to_string(), result.is_ok());
        Self { name, works, detail: result.map_or_else(|error| error.to_string(), String::from) }
    }
}

/// Starts a small network with each driver, and looks for optional programs. The process must have one thread, and
/// is left in a [`Sandbox`]'s user namespace.
pub fn examine() -> Result<Vec<Check>, load::Error> {
    // This comes first, since it needs the process to have one thread.
    let sandbox = Folder::open().and_then(|folder| Sandbox::enter(&folder));
    let network =
        load::network(&NetworkRequest { topology: Some("linear:2".into()), ..NetworkRequest::default() })?;
    let policy = PolicyRequest::new("heavy-hitter".into());
    let compiled = Arc::new(load::compile_on(&policy, &network, &Default::default())?.compiled);
    let mut checks =
        vec![Check::new("compiler", Ok("check, compile, replay and bench need nothing of the machine"))];
    match sandbox {
        Err(error) => checks.push(Check::new("namespaces", Err(error))),
        Ok(sandbox) => {
            let drivers = [
                (Driver::Packet, "the default, and the fastest for TCP"),
                (Driver::Xdp, "the fastest for small packets"),
                (Driver::Pnet, "the slow fall-back"),
            ];
            checks.extend(drivers.map(|(driver, purpose)| {
                Check::new(
                    format_args!("run --io {driver}"),
                    ping(&sandbox, &compiled, driver).map(|()| purpose),
                )
            }));
        }
    }
    let programs = [
        ("ping", "for hosts to use"),
        ("iperf3", "for hosts to use"),
        ("dot", "draws what --emit writes as DOT"),
        ("tshark", "reads captures"),
    ];
    checks.extend(programs.map(|(name, purpose)| Check::new(name, find(name).map(|()| purpose))));
    Ok(checks)
}

/// Starts two hosts in namespaces of their own, and pings one from the other.
fn ping(sandbox: &Sandbox, compiled: &Arc<Compiled>, driver: Driver) -> Result<(), live::Error> {
    let options = Options { driver: Some(driver), threads: Some(1), ..Options::default() };
    let network = Network::with_hosts(sandbox, compiled.clone(), Links::Veth, options)?;
    match network.ping_from("h1")?.reached == ["h2"] {
        true => Ok(()),
        false => Err(live::Error::Invalid(
            "the network starts, but a ping gets no answer; try another --io".into(),
        )),
    }
}

fn find(program: &str) -> Result<(), live::Error> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let package = match program {
        "ping" => "iputils-ping",
        "dot" => "graphviz",
        same => same,
    };
    match std::env::split_paths(&path).any(|folder| folder.join(program).is_file()) {
        true => Ok(()),
        false => {
            Err(live::Error::Invalid(format!("optional; Debian and Ubuntu have it in the package {package}")))
        }
    }
}
