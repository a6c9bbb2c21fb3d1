use super::*;
use crate::syntax::{Loader, Source};
use serde_json::{Value, json};

/// Written by the first release. It must never be changed or written anew.
const VERSION_1: &str = include_str!("version-1.json");

struct OneFile;

impl Loader for OneFile {
    fn load(&mut self, _: &str, _: &str) -> Result<Source, String> {
        Ok(Source { name: "lib/count.snap".into(), text: "policy main = seen[inport]++".into() })
    }
}

/// A file import, a library import, an override, a shard, a drained switch and a split.
fn compiled() -> (Policy, Compiled) {
    let topology = snapnet_nettopo::generate("campus").unwrap();
    let text = "import \"count.snap\"\nimport dns-tunnel(threshold = limit)\nconst limit = 5\n\
                policy main = assumption; count; dns-tunnel; assign-egress";
    let root = Source { name: "main.snap".into(), text: text.into() };
    let overrides = [("limit".to_owned(), "7".to_owned())];
    let (policy, program, _) = Policy::of_file(root, &mut OneFile, &topology, &overrides).unwrap();
    let demand =
        |from, to, rate| Demand::new(snapnet_bytecode::PortId(from), snapnet_bytecode::PortId(to), rate);
    let demands = vec![demand(1, 6, 2e9), demand(6, 2, 1e9), demand(1, 3, 8.5e9)];
    let mut options = Options::default();
    options.placement.drained.push(topology.switch_named("D4").unwrap());
    (policy, crate::compile(analyse(program).unwrap(), topology, demands, &options).unwrap())
}

fn saved() -> String {
    let (policy, compiled) = compiled();
    Plan::new(policy, &compiled).to_json()
}

#[test]
fn an_opened_plan_has_the_same_solution_and_code_and_saves_the_same() {
    let (text, (_, original)) = (saved(), compiled());
    let plan = Plan::from_json(&text).unwrap();
    let opened = plan.open().unwrap();
    assert_eq!(opened.solution, original.solution);
    let listing = |compiled: &Compiled| compiled.switches.iter().map(ToString::to_string).collect::<Vec<_>>();
    assert_eq!(listing(&opened), listing(&original));
    assert_eq!(Plan::new(plan.policy().clone(), &opened).to_json(), text);
}

#[test]
fn a_plan_of_version_1_opens() {
    let opened = Plan::from_json(VERSION_1).unwrap().open().unwrap();
    placement::check(&opened.problem(), &opened.solution).unwrap();
    let placement = opened.placement();
    assert_eq!(placement["count.seen"].len(), 6);
    assert_eq!(placement["dns-tunnel.orphan"], [opened.topology.switch_named("C1").unwrap()]);
    assert_eq!(opened.routes().count(), 4);
    assert!((opened.solution.objective - 3.6).abs() < 1e-9, "{}", opened.solution.objective);
}

#[test]
fn library_policies_come_from_the_plan_and_not_from_this_release() {
    let renamed = saved().replace("blacklist", "flagged");
    assert!(
        Plan::from_json(&renamed).unwrap().open().unwrap().placement().contains_key("dns-tunnel.flagged")
    );
}

#[test]
fn a_reroute_keeps_state_in_place_unless_its_switch_is_drained() {
    let plan = Plan::from_json(&saved()).unwrap();
    let kept = plan.options_keeping_placement(plan.topology(), &[]).keep;
    assert_eq!(kept.len(), 4);
    let holders: Vec<_> = kept.iter().map(|entry| entry.1).collect();
    assert_eq!(plan.options_keeping_placement(plan.topology(), &holders).keep, []);
}

fn open(text: &str) -> Result<Compiled, Error> {
    Plan::from_json(text)?.open()
}

#[test]
fn each_kind_of_damage_is_named() {
    let plan: Value = serde_json::from_str(&saved()).unwrap();
    for (place, value, words) in [
        ("/format", json!("other"), "not a plan"),
        ("/format", json!([0, 0]), "must be text"),
        ("/version", json!(2), "use a newer snapnet"),
        ("/version", json!("1"), "whole number"),
        ("/objective", json!(99), "not 99"),
        ("/lower_bound", json!(99), "lower bound"),
        ("/placement", json!({}), "does not place"),
        ("/placement/dns-tunnel.orphan", json!("nowhere"), "nowhere"),
        ("/placement/dns-tunnel.blacklist", json!(null), "cannot be sharded"),
        ("/placement/dns-tunnel.blacklist", json!("C4"), "give the objective"),
        ("/placement/dns-tunnel.blacklist", json!("D4"), "cannot be on D4"),
        ("/policy/imports", json!({}), "the plan does not hold it"),
        ("/policy/sources/main.snap", json!("policy main = ("), "does not compile"),
        ("/topology/links/0/to", json!(999), "damaged"),
        ("/demands/0/from", json!(77), "77"),
        ("/demands/0/rate", json!(-1), "no demand of -1"),
        ("/routing", json!([]), "12 rows of 12"),
        ("/routing/0/1", json!(1), "there is none"),
        ("/routing/0/1", json!("x"), "a switch's position"),
        ("/routing/0/1", json!(null), "the route from"),
    ] {
        let mut damaged = plan.clone();
        *damaged.pointer_mut(place).unwrap() = value;
        let message = open(&damaged.to_string()).err().map(|error| error.to_string()).unwrap_or_default();
        assert!(message.contains(words), "{place}: {message}");
    }
}

#[test]
fn a_plan_with_a_byte_changed_is_refused_or_valid_and_a_cut_one_is_refused() {
    let (text, mut rng) = (saved(), fastrand::Rng::with_seed(1));
    for _ in 0..600 {
        let (mut bytes, at) = (text.clone().into_bytes(), rng.usize(..text.len() - 1));
        assert!(matches!(open(&text[..at]), Err(Error::Damaged(_))));
        bytes[at] = b"0123456789-e.\"[]{},"[rng.usize(..19)];
        if let Ok(opened) = open(std::str::from_utf8(&bytes).unwrap()) {
            placement::check(&opened.problem(), &opened.solution).unwrap();
        }
    }
}
