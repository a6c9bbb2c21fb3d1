//! A seeded simulation of replicated networks, held against the reference evaluator.
//!
//! The real workers and the real controller run one step at a time. Between any two steps a frame may be lost, overtaken or
//! duplicated, a switch may crash, stall or come back, and a new plan may be prepared or put in force.
//! `SNAPNET_SEEDS=0..10000` runs other seeds than the usual few.

mod oracle;
mod scenario;
mod wires;
mod world;

use crate::{assert_same, models, seeds, traffic};
use scenario::Scenario;
use snapnet_bytecode::SwitchId;
use snapnet_network::live::Controller;
use snapnet_switch::copies;
use snapnet_switch::fabric::{Arrival, Fabric, Runner};
use wires::Fault;
use world::{Score, World};

fn simulate(seed: u64, fault: Option<Fault>, score: &mut Score) -> Result<(), String> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let scenario = Scenario::random(&mut rng);
    let outcome = World::new(&scenario, rng, fault, score).run();
    outcome.map_err(|violation| format!("seed {seed}: {violation}\n{}", scenario.text))
}

#[test]
fn no_write_of_a_packet_that_has_left_is_lost() {
    let (mut score, seeds) = (Score::default(), seeds(100));
    seeds
        .clone()
        .for_each(|seed| simulate(seed, None, &mut score).unwrap_or_else(|violation| panic!("{violation}")));
    println!("{score:?}");
    let Score {
        takeovers,
        rollbacks,
        stalls,
        rejoins,
        reloads,
        crashes_while_filling,
        crashes_while_preparing,
        ..
    } = score;
    let counts =
        [takeovers, rollbacks, stalls, rejoins, reloads, crashes_while_filling, crashes_while_preparing];
    assert!(
        seeds.count() < 100 || counts.iter().all(|count| *count > 0),
        "the simulation has become too tame"
    );
}

#[test]
fn the_simulation_finds_a_fault_that_is_planted_in_the_protocol() {
    for fault in [Fault::ReadersDoNotWait, Fault::WritesFollowLater] {
        let found = (0..2000)
            .find_map(|seed| Some((seed, simulate(seed, Some(fault), &mut Score::default()).err()?)));
        let (seed, violation) = found.unwrap_or_else(|| panic!("{fault:?} went unnoticed"));
        println!("{fault:?} at {}", violation.lines().next().unwrap());
        simulate(seed, None, &mut Score::default()).unwrap();
    }
}

/// As in a replay: in batches, with both engines, and with a whole recovery between two packets.
#[test]
fn a_crash_between_two_packets_changes_no_result() {
    let mut crashed = 0;
    for seed in seeds(60) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let Scenario { compiled, text, .. } = Scenario::random(rng);
        let (topology, program) = (&compiled.topology, compiled.analysis.program());
        let packets = traffic::random(rng, topology);
        let expected = models::reference(program, &packets).unwrap();
        assert_same("a replicated network", &models::fabric(&compiled, &packets, 1, rng), &expected, &text);

        let is_spare = |at: &SwitchId| {
            let is_copied =
                |name: &str| compiled.replicas.iter().any(|set| set.variables().any(|other| other == name));
            topology.ports().iter().all(|port| port.switch != *at)
                && topology.without_links_of(*at).components() == 2
                && compiled.switches[at.index()].tables.iter().all(|table| is_copied(&table.variable.name))
        };
        let Some(victim) = compiled.replicas.iter().flat_map(|set| set.switches.clone()).find(is_spare)
        else {
            continue;
        };
        let first = [Fabric::new, Fabric::interpreted][rng.usize(..2)](&compiled.switches, 1).unwrap();
        let mut controller = Controller::new(&compiled, first.switches().into(), 1);
        let arrivals = packets.iter().map(|it| Arrival {
            inport: it.inport,
            frame: &it.frame,
            length: it.frame.len() as u32,
            time: it.time,
        });
        let arrivals = Vec::from_iter(arrivals);
        let (before, after) = arrivals.split_at(rng.usize(..arrivals.len()));
        let mut runner = Runner::new(&first);
        runner.push(before, 0, None);
        controller.crash(victim).unwrap();
        assert_eq!(controller.take_over(victim).unwrap().lost, [], "seed {seed}");
        assert!(
            controller.commit(controller.prepare(None, runner.clock()).unwrap(), runner.clock()).unwrap()
        );
        copies::complete(controller.switches(), runner.clock());
        let second = Fabric::of_switches(controller.switches()).unwrap();
        let mut successor = Runner::new(&second);
        successor.advance_clock(runner.clock());
        successor.push(after, 0, None);
        assert_eq!(second.state(successor.clock()), expected.state, "seed {seed}:\n{text}");
        let left = [runner, successor].map(|runner| runner.counters().total().left);
        assert_eq!(
            left[0] + left[1],
            expected.frames.iter().flatten().flatten().count() as u64,
            "seed {seed}"
        );
        crashed += 1;
    }
    assert!(crashed > 0);
}
