//! Switches that crash, are cut off and come back, under traffic.

use crate::lab::{Lab, balances, eventually, udp};
use serde_json::{Value as Json, json};

const COUNT: &str = "state count at C1 policy main = count[proto]++; assign-egress";

fn start(policy: &str, options: &str) -> Lab {
    let lab = Lab::start(policy, options);
    lab.user.write("steady.py", include_str!("steady.py"));
    lab
}

/// The switches of the first set's copies, once all are whole.
fn copies(lab: &Lab, count: usize) -> Vec<String> {
    let mut set = Json::Null;
    eventually("the copies are whole", || {
        set = lab.ask("stats")["replicas"][0].clone();
        set["filling"] == json!([]) && set["switches"].as_array().unwrap().len() == count
    });
    serde_json::from_value(set["switches"].clone()).unwrap()
}

fn send(lab: &Lab, count: usize) {
    lab.send("h1", "eth0", &[udp("10.0.1.2:1", "10.0.6.9:2", b"data")], count);
}

#[test]
#[ignore = "needs user namespaces and python3"]
fn a_transfer_through_a_nat_outlives_each_switch_that_holds_its_tables() {
    let drained: String =
        ["I1", "I2", "D1", "D2", "D3", "D4"].map(|name| format!(" --drain {name}")).concat();
    for options in ["--threads 2", "--links memory"] {
        let lab = start("nat", &format!("--set public=10.0.6.254 --replicas 2 {options}{drained}"));
        let sink = lab.spawn_on("h1", "python3 peer.py sink", "ready");
        let stream = lab.spawn_on("h6", "python3 steady.py stream h1", "ready");
        for _ in 0..3 {
            let before = copies(&lab, 2);
            let changed = lab.ask(&format!("crash {}", before[0]));
            assert_eq!(
                (&changed["crash"]["takeovers"][0]["by"], &changed["crash"]["lost"]),
                (&json!(before[1]), &json!([]))
            );
            assert_eq!(changed["switches_down"], json!([before[0]]));
            copies(&lab, 2);
            assert_eq!(lab.ask(&format!("crash --undo {}", before[0]))["switches_down"], json!([]));
        }
        lab.user.write("stop", "");
        assert_eq!(stream.output(), sink.output());
        assert_eq!(
            lab.ask("state")["outer-port"].as_array().unwrap().len(),
            1,
            "the connection has kept its port"
        );
        eventually("every packet is accounted for", || balances(&lab.ask("stats")));
    }
}

#[test]
#[ignore = "needs user namespaces and python3"]
fn every_packet_that_has_left_is_counted_though_links_lose_and_two_switches_crash() {
    let lab = start(COUNT, "--replicas 3");
    let before = copies(&lab, 3);
    for pair in before.windows(2) {
        let path = lab.user.run(&format!("snapnet link set {} {} loss=20% delay=1ms", pair[0], pair[1]));
        assert!(path.status == Some(0) || path.stderr.contains("no link joins"));
    }
    let frame: String =
        udp("10.0.1.2:1", "10.0.6.9:2", b"data").iter().map(|byte| format!("{byte:02x}")).collect();
    let sender = lab.spawn_on("h1", &format!("python3 steady.py frames {frame}"), "ready");
    eventually("packets leave", || lab.ask("stats")["packets_out"].as_u64() > Some(100));
    lab.user.run(&format!("snapnet crash {} & snapnet crash {}; wait $!", before[0], before[1])).ok();
    lab.user.write("stop", "");
    let sent: u64 = sender.output().trim().parse().unwrap();
    eventually("every packet is accounted for", || balances(&lab.ask("stats")));
    let (left, counted) =
        (lab.ask("stats")["packets_out"].as_u64().unwrap(), lab.entry("count", json!([17])));
    assert!(100 < left && left <= counted && counted <= sent, "{left} left, {counted} counted, {sent} sent");
}

#[test]
#[ignore = "needs user namespaces and python3"]
fn without_replicas_the_state_is_lost_and_the_network_says_so() {
    let lab = start(COUNT, "");
    send(&lab, 5);
    let told = lab.user.run("snapnet crash C1").ok().stdout;
    assert!(told.contains("lost 1 entry of count") && told.contains("the switch C1 is down"), "{told}");
    lab.user.run("snapnet crash C1").fails_with("has crashed already");
    lab.user.run("snapnet crash --undo C2").fails_with("has not crashed");
    send(&lab, 3);
    assert_eq!(lab.entry("count", json!([17])), 3);
    assert_eq!(lab.ask("crash --undo C1")["moved"][0]["to"], json!(["C1"]));
    assert_eq!(lab.entry("count", json!([17])), 3);
}

#[test]
#[ignore = "needs user namespaces and python3"]
fn a_switch_that_is_cut_off_is_given_up_and_rejoins_without_its_old_state() {
    let lab = start(COUNT, "--replicas 2");
    let links = lab.ask("stats")["links"].as_array().unwrap().clone();
    let set = |loss: &str| {
        for link in links.iter().filter(|link| link["from"] == "C1") {
            lab.ask(&format!("link set C1 {} loss={loss}", link["to"].as_str().unwrap()));
        }
    };
    lab.send("h6", "eth0", &[udp("10.0.6.2:1", "10.0.2.9:2", b"data")], 5);
    eventually("the packets arrive", || lab.ask("stats")["packets_out"] == 5);
    set("100%");
    eventually("C1 is given up", || lab.ask("stats")["switches_down"] == json!(["C1"]));
    lab.user.run("snapnet state --set 'count[17]=50'").ok();
    set("none");
    eventually("C1 rejoins", || lab.ask("stats")["replicas"][0]["switches"][0] == "C1");
    assert_eq!(lab.entry("count", json!([17])), 50);
}

#[test]
#[ignore = "needs user namespaces and python3"]
fn edits_snapshots_and_reloads_reach_every_copy_and_an_idle_network_counts_nothing() {
    let policy = "policy main = n[inport]++; assign-egress";
    let lab = start(policy, "--replicas 2");
    let idle = lab.ask("stats");
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!(lab.ask("stats"), idle);
    lab.user.write("next.snap", format!("state n capacity 1000 at C6 {policy}"));
    lab.user
        .run("snapnet state --set 'n[1]=7' --set 'n[2]=9' && snapnet crash I1 && snapnet state --save saved")
        .ok();
    assert_eq!(lab.entry("n", json!([1])), 7, "the shard of a switch that is down is kept");
    lab.user.run("snapnet crash --undo I1 && snapnet reload next.snap").ok();
    send(&lab, 1);
    eventually("the packet arrives", || lab.ask("stats")["packets_out"] == 1);
    let traced = lab.ask("trace srcip=10.0.1.2 dstip=10.0.2.2");
    assert_eq!(traced["steps"][0]["write"]["copies"], json!(copies(&lab, 2)[1..]));
    assert_eq!(lab.ask("crash C6")["crash"]["lost"], json!([]));
    assert_eq!([1, 2].map(|port| lab.entry("n", json!([port]))), [8, 9]);

    let restored =
        lab.user.start(&format!("state n at C6 {policy}"), "--replicas 2 --from saved --name restored");
    restored.ask("crash C6");
    assert_eq!([1, 2].map(|port| restored.entry("n", json!([port]))), [7, 9]);
}
