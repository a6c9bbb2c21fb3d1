//! Random policies with replicas, on random networks.

use crate::{Lists, checked, networks, policies};
use fastrand::Rng;
use snapnet_compiler::plan::Policy;
use snapnet_compiler::syntax::Source;
use snapnet_compiler::{Compiled, analyse, compile};
use snapnet_nettopo::Topology;

/// A run compiles its policy again after each crash, so long ones are left to the tests without crashes.
const LONGEST: usize = 900;
const MOST_INSTRUCTIONS: usize = 600;

pub struct Scenario {
    /// The policy without replicas, and with those that the network starts with.
    plain: String,
    pub text: String,
    pub compiled: Compiled,
}

impl Scenario {
    pub fn random(rng: &mut Rng) -> Scenario {
        loop {
            let (topology, plain) = (networks::random(rng), policies::random(rng));
            if plain.len() > LONGEST || topology.switches().len() < 3 || plain.contains("reassemble") {
                continue;
            }
            let text = with_replicas(rng, &plain, &topology);
            let Ok(analysis) = analyse(checked(&text, &topology)) else { continue };
            let (demands, mut options) = networks::forced(rng, &topology, analysis.program());
            options.keep.retain(|_| rng.bool());
            let compiled = compile(analysis, topology, demands, &options)
                .unwrap_or_else(|error| panic!("{error}\n{text}"));
            compiled.check().unwrap();
            let writes = compiled
                .switches
                .iter()
                .any(|program| ["store", "add"].iter().any(|word| program.to_string().contains(word)));
            if writes && !compiled.replicas.is_empty() && compiled.instructions() <= MOST_INSTRUCTIONS {
                return Scenario { plain, text, compiled };
            }
        }
    }

    /// The same policy with other numbers of copies, another pin, and tables that are declared otherwise.
    pub fn reload(&self, rng: &mut Rng) -> Policy {
        let source = Source {
            name: "test.snap".into(),
            text: with_replicas(rng, &self.plain, &self.compiled.topology),
        };
        Policy::of_file(source, &mut Lists, &self.compiled.topology, &[]).unwrap().0
    }
}

fn with_replicas(rng: &mut Rng, plain: &str, topology: &Topology) -> String {
    let (usual, mut may_pin) = (rng.u8(2..4), true);
    let line = |line: &str| {
        let mut line = line.to_owned();
        if line.starts_with("state ") {
            if !line.contains("capacity") && rng.u8(..6) == 0 {
                line += " capacity 100000";
            }
            if rng.u8(..6) == 0 && std::mem::take(&mut may_pin) {
                line += &format!(" at s{}", rng.usize(..topology.switches().len()));
            }
            line += &format!(" replicas {}", if rng.u8(..5) == 0 { rng.u8(1..4) } else { usual });
        }
        line + "\n"
    };
    plain.lines().map(line).collect()
}
