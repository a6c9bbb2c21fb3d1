//! Switches that crash in the course of a replay.
//!
//! A crash falls between two packets, and so does the whole recovery. The replay is therefore cut into legs, each of
//! which runs on the switches that the last has left.

use super::ingress::Ingress;
use super::results::Files;
use super::source::Stream;
use super::worker::{Crew, Tally};
use super::{Error, Progress, Team};
use crate::live::{self, Controller, Crash};
use snapnet_bytecode::SwitchId;
use snapnet_capture::Block;
use snapnet_compiler::Compiled;
use snapnet_nettopo::Topology;
use snapnet_switch::copies;
use snapnet_switch::fabric::Fabric;
use std::collections::HashMap;
use std::sync::Arc;

/// A crash that was asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Crashed {
    /// The switch.
    pub switch: String,
    /// How many packets came before it.
    pub after: u64,
    /// What became of the switch's state, or `None` if the captures ended first.
    pub crash: Option<Crash>,
    /// What is amiss with the network afterwards.
    pub warnings: Vec<String>,
}

/// The crashes in their order, each after so many packets.
pub(super) fn schedule(asked: &[(String, u64)], topology: &Topology) -> Result<Vec<(u64, SwitchId)>, Error> {
    let mut crashes = Vec::new();
    for (name, after) in asked {
        let switch = topology.find_switch(name)?;
        if crashes.iter().any(|(_, other)| *other == switch) {
            return Err(Error::CrashesTwice(name.clone()));
        }
        crashes.push((*after, switch));
    }
    crashes.sort_by_key(|(after, _)| *after);
    Ok(crashes)
}

/// A stream that pauses after so many packets.
struct Leg<'a> {
    stream: &'a mut dyn Stream,
    /// The packets that were read and not given yet.
    rest: Block,
    given: u64,
    end: u64,
}

impl Stream for Leg<'_> {
    fn fill(&mut self, block: &mut Block) -> Result<(), Error> {
        block.clear();
        if self.given < self.end {
            std::mem::swap(block, &mut self.rest);
            if block.entries().is_empty() {
                self.stream.fill(block)?;
            }
        }
        if block.entries().len() as u64 > self.end - self.given {
            let whole = std::mem::take(block);
            for (number, entry) in (self.given..).zip(whole.entries()) {
                if number < self.end { &mut *block } else { &mut self.rest }
                    .push(whole.record(entry), entry.origin);
            }
        }
        self.given += block.entries().len() as u64;
        Ok(())
    }

    fn share(&self) -> Option<f64> {
        self.stream.share()
    }
}

/// Runs a stream through the crew's switches, and gives those that are left.
pub(super) fn run(
    crew: Crew<'_>,
    (compiled, crashes): (&Compiled, &[(u64, SwitchId)]),
    (stream, ingress): (&mut dyn Stream, &mut Ingress),
    files: &mut Files,
) -> Result<(Tally, Team, Vec<Crashed>), Error> {
    let (mut team, fresh, mut reports) = (crew.team.clone(), ingress.clone(), Vec::new());
    let control = |fabric: &Fabric| Controller::new(compiled, fabric.switches().into(), team.sharers());
    let mut controllers = Vec::from_iter(team.fabrics().iter().map(control));
    let mut leg = Leg { stream, rest: Block::default(), given: 0, end: 0 };
    let mut total = Tally { clock: crew.origin, ..Tally::default() };
    for crash in crashes.iter().map(Some).chain([None]) {
        let (before, mut seen) = (leg.given, fresh.clone());
        leg.end = crash.map_or(u64::MAX, |(after, _)| *after);
        let on_progress =
            &|Progress { packets, share }| (crew.on_progress)(Progress { packets: before + packets, share });
        let tally = Crew { team: &team, origin: total.clock, on_progress, ..crew }
            .stream(&mut leg, &mut seen, files)?;
        ingress.add(&seen);
        total.counters.add(&tally.counters);
        total.clock = tally.clock;
        let Some(&(after, at)) = crash else { break };
        let mut report =
            Crashed { switch: compiled.topology.name(at).into(), after, crash: None, warnings: Vec::new() };
        if leg.given == after {
            controllers
                .iter_mut()
                .try_for_each(|controller| recover(controller, at, total.clock, &mut report))?;
            team.replace(
                controllers
                    .iter()
                    .map(|controller| fabric(controller, &compiled.topology))
                    .collect::<Result<_, _>>()?,
            );
        }
        reports.push(report);
    }
    Ok((total, team, reports))
}

/// Takes all steps of a recovery at once. Each thread that has tables of its own adds to the report.
fn recover(
    controller: &mut Controller<'_>,
    at: SwitchId,
    now: u64,
    report: &mut Crashed,
) -> Result<(), live::Error> {
    controller.crash(at)?;
    let mut crash = controller.take_over(at)?;
    for earlier in report.crash.take().into_iter().flat_map(|crash| crash.lost) {
        match crash.lost.iter_mut().find(|loss| loss.variable == earlier.variable) {
            Some(loss) => loss.entries = loss.entries.zip(earlier.entries).map(|(own, other)| own + other),
            None => crash.lost.push(earlier),
        }
    }
    report.crash = Some(crash);
    report.warnings = match controller.prepare(None, now).and_then(|plan| controller.commit(plan, now)) {
        Ok(_) => controller.compiled().solution.warnings.iter().map(ToString::to_string).collect(),
        Err(error) => vec![format!("no plan fits the switches that are up, so no new copy is made: {error}")],
    };
    copies::complete(controller.switches(), now);
    Ok(())
}

/// The switches with their links numbered as in the first plan, by which they are counted and captured.
fn fabric(controller: &Controller<'_>, wired: &Topology) -> Result<Fabric, Error> {
    let ids: HashMap<_, _> =
        wired.links().iter().zip(0..).map(|(link, id)| ((link.from, link.to), id)).collect();
    let renumbered = controller.switches().iter().map(|switch| {
        let mut program = switch.program().clone();
        program
            .routes
            .iter_mut()
            .flatten()
            .for_each(|hop| hop.link.0 = ids[&(program.switch, hop.neighbour)]);
        Arc::new(program)
    });
    Ok(Fabric::of_switches(&copies::regroup(controller.switches(), &Vec::from_iter(renumbered), 0)?)?)
}
