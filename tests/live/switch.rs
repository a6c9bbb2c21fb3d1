//! `snapnet switch`, on veth pairs. It runs on h3 of a network that serves only to hold namespaces.

use crate::lab::{Background, Lab, User, WIRE, balances, udp};
use serde_json::{Value as Json, json};

/// Joins `pa` and `pb` of h3 to `wire` of h1 and of h2, with the addresses 10.9.0.1 and 10.9.0.2.
fn bench(user: &User) -> Lab {
    let lab = user.start(WIRE, "--topo single:3 --name bench");
    for (host, name) in [(1, "pa"), (2, "pb")] {
        let holder = lab.spawn_on(&format!("h{host}"), "sh -c 'echo ready; exec cat'", "ready");
        let add = format!("ip link add {name} type veth peer name wire netns {}", holder.id());
        lab.on("h3", &format!("{add} && ip link set {name} addrgenmode none && ip link set {name} up")).ok();
        let set_up = format!(
            "ip link set wire addrgenmode none && ip link set wire up && ip address add 10.9.0.{host}/24 dev wire"
        );
        lab.on(&format!("h{host}"), &set_up).ok();
    }
    crate::lab::eventually("the veths are up", || {
        lab.on("h3", "ip link").stdout.matches("state UP").count() == 3
    });
    lab
}

fn start(lab: &Lab, options: &str) -> Background {
    let command = format!("snapnet switch policy.snap --name own --json --port 1=pa --port 2=pb {options}");
    lab.spawn_on("h3", &command, " is up")
}

fn stop(switch: Background) -> Json {
    switch.signal("TERM");
    serde_json::from_str(&switch.output()).unwrap()
}

fn forwards_and_leaves_no_trace(user: &User, all_options: &[&str]) {
    let lab = bench(user);
    let settings = || {
        lab.on("h3", "ip -d link show pa; ethtool -k pa").ok().stdout
            + &lab.on("h1", "ethtool -k wire").ok().stdout
    };
    let before = settings();
    for options in all_options {
        let mut switch = start(&lab, options);
        assert_ne!(settings(), before, "the interface is promiscuous while the switch runs");
        lab.stream("h1", "h2", "10.9.0.2 5000");
        switch.signal("KILL");
        switch.end();
        assert_eq!(settings(), before, "{options}");
    }
}

#[test]
#[ignore = "needs user namespaces, python3, ip and ethtool"]
fn it_carries_tcp_and_leaves_interfaces_as_they_were() {
    forwards_and_leaves_no_trace(
        &User::unprivileged(),
        &["", "--threads 2", "--io pnet", "--topo linear:2", "--topo linear:2 --replicas 2 --threads 2"],
    );
}

#[test]
#[ignore = "needs root, python3, ip and ethtool"]
fn its_xdp_program_goes_with_it() {
    forwards_and_leaves_no_trace(&User::root(), &["--io xdp", "--io xdp --threads 2"]);
}

#[test]
#[ignore = "needs user namespaces, python3 and ip"]
fn it_does_not_receive_what_is_sent() {
    let lab = bench(&User::unprivileged());
    let frame = [udp("10.0.1.2:1", "10.0.2.2:2", b"once")];
    for options in ["", "--threads 3", "--io pnet"] {
        let switch = start(&lab, options);
        // Neither another program's outgoing frames nor its own.
        lab.send("h3", "pa", &frame, 7);
        lab.receive("h2", "wire", 3, || lab.send("h1", "wire", &frame, 3));
        let stats = stop(switch);
        assert_eq!((&stats["packets_in"], &stats["packets_out"]), (&json!(3), &json!(3)), "{options}");
    }
}

#[test]
#[ignore = "needs user namespaces, python3 and ip"]
fn threads_keep_both_directions_of_a_flow_together_and_in_order() {
    let lab = bench(&User::unprivileged());
    let flow = |n: u16| (format!("10.0.1.2:{}", 1000 + n % 16), "10.0.2.2:9");
    let there: Vec<_> = (0..640).map(|n| udp(&flow(n).0, flow(n).1, &n.to_be_bytes())).collect();
    for options in ["--threads 4", "--threads 4 --io pnet"] {
        let _switch = start(&lab, options);
        let (mut sent, mut received) =
            (there.clone(), lab.receive("h2", "wire", 640, || lab.send("h1", "wire", &there, 1)));
        [&mut sent, &mut received]
            .into_iter()
            .for_each(|frames| frames.sort_by_key(|frame| [frame[34], frame[35]]));
        assert_eq!(received, sent);

        // Each worker's share of the flows is the same on the way back.
        let shares = || lab.user.run("snapnet stats --name own --json").json()["workers"].clone();
        let first: Vec<u64> = serde_json::from_value(shares()).unwrap();
        assert!(first.iter().filter(|&&share| share > 0).count() > 1, "{first:?}");
        let back: Vec<_> = (0..640).map(|n| udp(flow(n).1, &flow(n).0, b"")).collect();
        lab.receive("h1", "wire", 640, || lab.send("h2", "wire", &back, 1));
        assert_eq!(shares(), json!(first.iter().map(|share| share * 2).collect::<Vec<_>>()));
    }
}

#[test]
#[ignore = "needs user namespaces, python3 and ip"]
fn it_empties_its_rings_before_it_exits() {
    let lab = bench(&User::unprivileged());
    let switch = start(&lab, "--topo linear:2");
    switch.signal("STOP");
    lab.send("h1", "wire", &[udp("10.0.1.2:1", "10.0.2.2:2", b"queued")], 2000);
    switch.signal("TERM");
    switch.signal("CONT");
    let stats: Json = serde_json::from_str(&switch.output()).unwrap();
    assert!(stats["packets_out"] == 2000 && balances(&stats), "{stats}");
    assert_eq!(lab.on("h2", "cat /sys/class/net/wire/statistics/rx_packets").ok().stdout, "2000\n");
}

#[test]
#[ignore = "needs user namespaces, python3 and ip"]
fn it_takes_the_topology_of_a_plan_and_the_entries_of_a_snapshot() {
    let lab = bench(&User::unprivileged());
    lab.user.run("snapnet state --set 'count[1]=40' && snapnet state --save saved").ok();
    lab.user.run("snapnet compile policy.snap --topo linear:2 -o plan.json").ok();
    let command = "snapnet switch plan.json --from saved --name own --json --port 1=pa --port 2=pb";
    let switch = lab.spawn_on("h3", command, " is up");
    lab.receive("h2", "wire", 2, || lab.send("h1", "wire", &[udp("10.0.1.2:1", "10.0.2.2:2", b"")], 2));
    assert_eq!(lab.user.run("snapnet state --name own --json").json()["count"][0]["value"], 42);
    assert_eq!(stop(switch)["links"][0]["packets"], 2);
}

#[test]
#[ignore = "needs user namespaces and ip"]
fn interfaces_that_cannot_serve_are_refused() {
    let lab = bench(&User::unprivileged());
    lab.on("h3", "ip link set pb down").ok();
    for (ports, words) in [
        ("--port 1=nowhere", "no interface `nowhere`"),
        ("--port 1=a-name-of-more-than-15-bytes", "no interface"),
        ("--port 1=lo", "not Ethernet"),
        ("--port 1=pb", "is down"),
        ("--port 1=pa --port 2=pa", "given twice"),
        ("--port 9=pa --topo campus", "port 9"),
        ("--port 1=pa --io xdp", "AF_XDP needs root"),
    ] {
        lab.on("h3", &format!("timeout 20 snapnet switch policy.snap {ports}")).fails_with(words);
    }
}

#[test]
#[ignore = "needs user namespaces, python3 and ip"]
fn it_keeps_the_state_that_its_workers_share_through_a_reload() {
    let lab = bench(&User::unprivileged());
    let _switch = start(&lab, "--threads 2 --topo linear:2");
    let frames = Vec::from_iter((1..=20).map(|port| udp(&format!("10.0.1.2:{port}"), "10.0.2.2:2", b"")));
    for declaration in ["state count at s2", "state count at s1", ""] {
        lab.receive("h2", "wire", frames.len(), || lab.send("h1", "wire", &frames, 1));
        lab.user.write("next.snap", format!("{declaration}\n{WIRE}"));
        let changed = lab.user.run("snapnet reload next.snap --name own --json").json();
        assert_eq!(changed["moved"][0]["entries"], 1);
    }
    let state = lab.user.run("snapnet state --name own --json").json();
    assert_eq!(state, json!({"count": [{"key": [1], "value": 60}]}));
}
