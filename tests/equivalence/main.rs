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

fn try_check(policy: &str, topology: &Topology) -> Result<Program, syntax::Diagnostic> {
    let source = Source { name: "test.snap".into(), text: policy.into() };
    Ok(syntax::check(source, &mut Lists, topology, &[])?.0)
}

fn checked(policy: &str, topology: &Topology) -> Program {
    try_check(policy, topology).unwrap_or_else(|error| panic!("{error}\n{policy}"))
}

/// Whether an error is for one of the compiler's stated limits, which about one random policy in 5,000 passes.
fn is_past_a_limit(error: &str) -> bool {
    ["too large to compile", "nests more than"].iter().any(|words| error.contains(words))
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
    let (mut logging, mut divided, mut too_large) = (0, 0, 0);
    // These two once took a packet around a group whose read only a later group's value made necessary.
    let kept = [8171, 10610].into_iter().filter(|_| seeds(1) == (0..1));
    for seed in seeds(200).chain(kept) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let topology = networks::random(rng);
        let (policy, analysis) = loop {
            let policy = policies::random(rng);
            match try_check(&policy, &topology).and_then(analyse).map_err(|error| error.to_string()) {
                Ok(analysis) => break (policy, analysis),
                Err(error) => assert!(
                    error.contains("race on") || is_past_a_limit(&error),
                    "seed {seed}: {error}\n{policy}"
                ),
            }
            refused += 1;
        };
        let (context, program) = (format!("seed {seed}:\n{policy}"), analysis.program().clone());
        let packets = traffic::random(rng, &topology);
        let expected = models::reference(&program, &packets)
            .unwrap_or_else(|race| panic!("{race} was missed, {context}"));
        assert_same("the xFDD", &models::diagrams(&analysis, &packets), &expected, &context);

        let fit = |analysis, topology, demands, options: &Options| match compile(
            analysis, topology, demands, options,
        ) {
            Ok(compiled) => Some(compiled).inspect(|compiled| compiled.check().unwrap()),
            Err(error) if is_past_a_limit(&error.to_string()) => None,
            Err(error) => panic!("{error}\n{context}"),
        };
        let Some(single) = fit(analysis, networks::one_switch(&topology), Vec::new(), &Options::default())
        else {
            too_large += 1;
            continue;
        };
        assert_same("one switch", &models::fabric(&single, &packets, 1, rng), &expected, &context);

        let (demands, options) = networks::forced(rng, &topology, &program);
        let Some(network) = fit(analysed(&policy, &topology), topology.clone(), demands, &options) else {
            too_large += 1;
            continue;
        };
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
        "{accepted} programs agree ({spread} spread, {copied} copying, {split} splitting, {logging} logging, {divided} divided); {refused} had races; {too_large} were too large"
    );
    assert!(too_large <= 1 + accepted / 200, "too many programs are refused");
    assert!(
        accepted < 100 || spread.min(copied).min(split).min(logging) > accepted / 20 && divided > 0,
        "the programs have become too tame"
    );
}
