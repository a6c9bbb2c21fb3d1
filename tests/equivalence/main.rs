//! The reference evaluator, the xFDD, one switch and the whole network agree, on frames and on final state.
//!
//! Each seed gives a policy, a network with forced placements, and packets whose keys collide.
//! `SNAPNET_SEEDS=0..20000` runs other seeds than the usual few.

mod crashes;
mod crowds;
mod laws;
mod models;
mod networks;
mod policies;
mod races;
mod scale;
mod traffic;

use models::Observed;
use snapnet_compiler::ir::Program;
use snapnet_compiler::syntax::{self, Loader, Source};
use snapnet_compiler::{Analysis, Compiled, Options, analyse, compile};
use snapnet_nettopo::{Demand, Topology};

/// The files that random policies name.
struct Lists;

impl Loader for Lists {
    fn load(&mut self, _importer: &str, path: &str) -> Result<Source, String> {
        Ok(Source { name: path.into(), text: policies::file(path) })
    }
}

fn checked(policy: &str, topology: &Topology) -> Program {
    let source = Source { name: "test.snap".into(), text: policy.into() };
    syntax::check(source, &mut Lists, topology, &[]).unwrap_or_else(|error| panic!("{error}\n{policy}")).0
}

fn analysed(policy: &str, topology: &Topology) -> Analysis {
    analyse(checked(policy, topology)).unwrap_or_else(|error| panic!("{error}"))
}

fn compiled(policy: &str, topology: &Topology, demands: Vec<Demand>, options: &Options) -> Compiled {
    let compiled = compile(analysed(policy, topology), topology.clone(), demands, options);
    let compiled = compiled.unwrap_or_else(|error| panic!("{error}\n{policy}"));
    compiled.check().unwrap();
    compiled
}

fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("SNAPNET_SEEDS") else { return 0..usual };
    let (first, end) = text.split_once("..").expect("SNAPNET_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[track_caller]
fn assert_same(model: &str, found: &Observed, expected: &Observed, context: &str) {
    for (index, (found, expected)) in found.frames.iter().zip(&expected.frames).enumerate() {
        assert!(
            found == expected,
            "{model} gives for packet {index}\n{found:02x?}\nand not\n{expected:02x?}\n{context}"
        );
    }
    for at in 0..found.events.len().max(expected.events.len()) {
        let (found, expected) = (found.events.get(at), expected.events.get(at));
        assert!(found == expected, "{model} logs\n{found:?}\nand not\n{expected:?}\n{context}");
    }
    assert!(found == expected, "{model} leaves\n{:?}\nand not\n{:?}\n{context}", found.state, expected.state);
}

#[test]
fn every_model_agrees_with_the_reference_evaluator() {
    let (mut accepted, mut refused, mut spread, mut copied, mut split) = (0, 0, 0, 0, 0);
    let (mut logging, mut divided) = (0, 0);
    for seed in seeds(240) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let topology = networks::random(rng);
        let (policy, program) = loop {
            let policy = policies::random(rng);
            let program = checked(&policy, &topology);
            match analyse(program.clone()) {
                Ok(_) => break (policy, program),
                Err(error) => {
                    assert!(error.to_string().contains("race on"), "seed {seed}: {error}\n{policy}")
                }
            }
            refused += 1;
        };
        let context = format!("seed {seed}:\n{policy}");
        let packets = traffic::random(rng, &topology);
        let expected = models::reference(&program, &packets)
            .unwrap_or_else(|race| panic!("{race} was missed, {context}"));
        assert_same(
            "the xFDD",
            &models::diagrams(&analysed(&policy, &topology), &packets),
            &expected,
            &context,
        );

        let single = compiled(&policy, &networks::one_switch(&topology), Vec::new(), &Options::default());
        assert_same("one switch", &models::fabric(&single, &packets, 1, rng), &expected, &context);

        let (demands, options) = networks::forced(rng, &topology, &program);
        let network = compiled(&policy, &topology, demands, &options);
        assert_same("the network", &models::fabric(&network, &packets, 1, rng), &expected, &context);
        assert_same("the network, hop by hop", &models::wires(&network, &packets), &expected, &context);
        // With several stripes, which entry a full table refuses is only defined if its entries expire.
        if !policy.contains("capacity 2") {
            assert_same(
                "the network with striped tables",
                &models::fabric(&network, &packets, 2, rng),
                &expected,
                &context,
            );
        }

        if let Some(found) = models::threads(&network, &packets) {
            assert_same("three threads", &found, &expected, &context);
            divided += usize::from(found.state.values().any(|entries| !entries.is_empty()));
        }

        let places: std::collections::BTreeSet<_> = network.solution.placement.iter().flatten().collect();
        accepted += 1;
        logging += usize::from(!expected.events.is_empty());
        spread += usize::from(places.len() > 1);
        copied += usize::from(expected.frames.iter().any(|frames| frames.len() > 1));
        split += usize::from(network.switches[0].directory.splits);
    }
    println!(
        "{accepted} programs agree ({spread} spread, {copied} copying, {split} splitting, {logging} logging, {divided} divided); {refused} had races"
    );
    assert!(
        accepted < 100 || spread.min(copied).min(split).min(logging) > accepted / 20 && divided > 0,
        "the programs have become too tame"
    );
}
