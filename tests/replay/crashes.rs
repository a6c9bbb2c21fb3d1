//! Replicas, and crashes in the course of a replay.

use crate::common::{Scratch, snapnet};
use crate::support::{between, names_in, pcap, replay};
use serde_json::{Value as Json, json};

const QUOTA: &str = "state used expire 500s
    policy main = if used[dstport][srcport] < 3 then used[dstport][srcport]++; assign-egress else drop";

fn capture(scratch: &Scratch) -> String {
    let frames = (0..3000u16).map(|at| between((at % 6 + 1) as u8, (at / 7 % 6 + 1) as u8, at * 7 % 101));
    scratch.write("in.pcap", pcap(frames))
}

/// The state and the files of the ports, and the summary.
fn results(policy: &str, options: &str) -> ((Json, Vec<Vec<u8>>), Json) {
    let scratch = Scratch::new();
    let (input, out) = (capture(&scratch), scratch.path("out"));
    let (summary, state) = replay(
        policy,
        &[&[&input[..], "--out", &out], &Vec::from_iter(options.split_whitespace())[..]].concat(),
    );
    let files = names_in(&out).into_iter().map(|name| std::fs::read(format!("{out}/{name}")).unwrap());
    ((state, files.collect()), summary)
}

fn compile(policy: &str, options: &str) -> crate::common::Run {
    let scratch = Scratch::new();
    snapnet(
        ["compile", &scratch.write("policy.snap", policy), "--json"]
            .into_iter()
            .chain(options.split_whitespace()),
    )
}

#[test]
fn with_replicas_a_crash_changes_neither_the_output_nor_the_state() {
    let per_flow = "policy main = seen[srcip][dstip][srcport]++; if seen[srcip][dstip][srcport] > 2 then drop else assign-egress";
    for (policy, options) in [
        (QUOTA, ""),
        (QUOTA, "--loop 3"),
        (per_flow, "--threads 2"),
        ("policy main = n[inport]++; assign-egress", ""),
    ] {
        let (expected, _) = results(policy, options);
        let copies = compile(policy, "--replicas 2").json()["replicas"][0]["switches"].clone();
        let holders =
            copies.as_array().unwrap().iter().filter_map(Json::as_str).filter(|name| name.starts_with('C'));
        for crash in holders
            .flat_map(|name| [0, 1501, 3000].map(|after| format!("--crash {name}@{after}")))
            .chain([String::new()])
        {
            let options = format!("--replicas 2 {options} {crash}");
            assert!(results(policy, &options).0 == expected, "{policy} {options}");
        }
    }
}

#[test]
fn a_new_copy_is_whole_in_time_for_the_next_crash() {
    let (expected, _) = results(QUOTA, "--topo fattree:4");
    let copies = compile(QUOTA, "--topo fattree:4 --replicas 2").json()["replicas"][0]["switches"].clone();
    let [first, second] = [0, 1].map(|rank| copies[rank].as_str().unwrap());
    let (found, summary) =
        results(QUOTA, &format!("--topo fattree:4 --replicas 2 --crash {first}@1000 --crash {second}@2900"));
    assert_eq!(summary["crashes"][0]["takeovers"], json!([{ "variables": ["used"], "by": second }]));
    assert_eq!(summary["crashes"][1]["takeovers"][0]["variables"], json!(["used"]));
    assert!(found == expected);
}

#[test]
fn without_replicas_a_variable_restarts_empty_and_the_replay_says_so() {
    let ((state, _), summary) =
        results("state n at C3 policy main = n[proto]++; assign-egress", "--crash C3@1000");
    assert_eq!(state["n"], json!([{ "key": [17], "value": 2000 }]));
    assert_eq!(
        summary["crashes"],
        json!([{ "switch": "C3", "after": 1000, "takeovers": [], "lost": [{ "variable": "n", "entries": 1 }] }])
    );
    assert_eq!(summary["packets_out"], 3000);
}

#[test]
fn the_shard_of_a_crashed_ingress_stays_and_its_packets_are_counted() {
    let ((state, _), summary) =
        results("state n replicas 2 policy main = n[inport]++; assign-egress", "--crash I1@600");
    assert_eq!((&state["n"][0]["value"], &state["n"][1]["value"]), (&json!(100), &json!(500)));
    assert_eq!(summary["dropped"]["crash"], 400);
}

#[test]
fn copies_cost_something_and_a_saved_plan_keeps_them() {
    let policy = "state n at C3 replicas 3 policy main = n[proto]++; assign-egress";
    let (alone, copied) = (compile(&policy.replace("replicas 3", ""), "").json(), compile(policy, "").json());
    assert!(copied["objective"].as_f64() > alone["objective"].as_f64() && copied["gap"] == 0.0);
    assert_eq!(
        (&copied["replicas"][0]["switches"][0], &copied["placement"]["n"]),
        (&json!("C3"), &json!(["C3"]))
    );
    let scratch = Scratch::new();
    for options in [&["--replicas", "2", "--topo", "fattree:4"][..], &["--replicas", "3", "--no-shard"]] {
        let plan = scratch.path("plan.json");
        let saved = snapnet([&["compile", "dns-tunnel", "--json", "-o", &plan], options].concat()).json();
        let opened = snapnet(["compile", &plan, "--json"]).json();
        assert!(saved["replicas"][0]["switches"].is_array());
        assert_eq!((&saved["replicas"], &saved["objective"]), (&opened["replicas"], &opened["objective"]));
    }
}

#[test]
fn what_cannot_be_had_is_refused_with_the_reason() {
    let policy = "policy main = n[proto]++; assign-egress";
    compile(policy, "--replicas 2 --topo single:2")
        .fails_with("cannot keep 2 copies of n on different switches: the topology has only 1");
    compile(policy, "--replicas 3 --topo linear:3 --drain s2")
        .fails_with("only 2 that could hold it are not drained");
    compile(policy, "--replicas 3 --topo linear:3 --fail s1 s2")
        .fails_with("only 2 that could hold it are connected");
    compile(&format!("state n replicas 0 {policy}"), "").fails_with("from 1 to 8");
    compile(policy, "--replicas 9").exits(2);
    let scratch = Scratch::new();
    let crash = |options: &str| {
        snapnet(["replay", "port-counter", &capture(&scratch)].into_iter().chain(options.split(' ')))
    };
    crash("--crash C9@1").fails_with("C9");
    crash("--crash C1@1 --crash C1@2").fails_with("to crash twice");
    crash("--crash C1").exits(2);
    assert!(crash("--crash C1@3001").ok().stderr.contains("C1 did not crash"));
}
