//! The Wireshark dissector, run by tshark.

use crate::common::{Run, Scratch, snapnet, workspace};
use snapnet_bytecode::{Header, PortId, SwitchId, Value, VisitId};
use snapnet_emulator::capture::{Precision, Record, Writer};
use snapnet_emulator::traffic;
use std::process::Command;

/// For each frame, these fields.
fn dissect(capture: &str, fields: &str) -> Vec<String> {
    let mut tshark = Command::new("tshark");
    tshark
        .arg("-X")
        .arg(format!("lua_script:{}", workspace().join("contrib/wireshark/snapnet.lua").display()));
    tshark.args(["-n", "-r", capture, "-T", "fields", "-E", "separator=|", "-E", "aggregator=;"]);
    tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
    Run::of(&mut tshark).ok().stdout.lines().map(String::from).collect()
}

#[test]
#[ignore = "needs tshark"]
fn every_field_and_kind_of_value_is_shown_and_a_cut_header_is_flagged() {
    let address = |text: &str| Value::Address(text.parse().unwrap());
    let vector = Value::Vector([Value::Bool(false), address("2001:db8::1")].into_iter().collect());
    let values = [
        Value::Null,
        Value::Bool(true),
        Value::Int(-5),
        address("10.0.6.2"),
        Value::Mac([2, 0, 0, 0, 0, 10]),
        Value::text(b"a b\x1b"),
        vector,
    ];
    let mut carry = Vec::new();
    for (register, value) in (1_u16..).zip(values) {
        carry.extend(register.to_be_bytes());
        value.encode(&mut carry);
    }
    let header = Header {
        plan: 0xfeed_f00d,
        visit: VisitId(9),
        outport: PortId(300),
        target: SwitchId(4),
        flow: 0xabc,
        segments: 2,
        ..Header::at_port(PortId(6))
    };
    let mut frame = Vec::new();
    header.write(&carry, &mut frame);
    let inner_start = frame.len();
    frame.extend(traffic::udp("10.0.6.2:7".parse().unwrap(), "10.0.1.2:9".parse().unwrap(), b""));

    let mut writer = Writer::new(Vec::new(), Precision::Nanoseconds).unwrap();
    writer.write(Record::whole(0, &frame)).unwrap();
    for cut in 15..inner_start {
        writer.write(Record::whole(0, &frame[..cut])).unwrap();
    }
    let scratch = Scratch::new();
    let capture = scratch.write("link.pcap", writer.into_inner());
    let fields = "snapnet.plan snapnet.visit snapnet.inport snapnet.outport snapnet.target snapnet.flow snapnet.segments \
                  snapnet.register snapnet.value udp.dstport snapnet.malformed _ws.lua.error";
    let rows = dissect(&capture, fields);
    let shown = r#"null;True;-5;10.0.6.2;02:00:00:00:00:0a;"a b\x1b";(False, 2001:db8::1)"#;
    assert_eq!(
        rows[0].replace("\\\\", "\\"),
        format!("0xfeedf00d|9|6|300|4|0x0abc|2|1;2;3;4;5;6;7|{shown}|9||")
    );
    assert_eq!(rows.len(), 1 + inner_start - 15);
    assert!(rows[1..].iter().all(|row| row.ends_with('|') && !row.ends_with("||")), "{rows:?}");
}

#[test]
#[ignore = "needs tshark"]
fn the_links_of_a_replay_dissect_down_to_their_own_packets() {
    let scratch = Scratch::new();
    let out = scratch.path("out");
    snapnet([
        "replay",
        "examples/dns-tunnel.snap",
        "examples/dns-tunnel.pcap",
        "--out",
        &out,
        "--capture-links",
    ])
    .ok();
    let files = std::fs::read_dir(&out).unwrap().map(|file| file.unwrap().path());
    let links = files.filter(|path| !path.file_name().unwrap().to_string_lossy().starts_with("port-"));
    let busiest = links.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let rows = dissect(busiest.to_str().unwrap(), "frame.protocols snapnet.malformed");
    assert!(
        !rows.is_empty()
            && rows.iter().all(|row| row.contains(":snapnet:eth:ethertype:ip") && row.ends_with('|')),
        "{rows:?}"
    );
}

#[test]
#[ignore = "needs tshark and user namespaces"]
fn the_way_to_a_copy_shows_its_ticket() {
    let scratch = Scratch::new();
    let policy =
        scratch.write("count.snap", "state n at s1 replicas 2 policy main = n[proto]++; assign-egress");
    let (capture, program) = (scratch.path("link.pcap"), env!("CARGO_BIN_EXE_snapnet"));
    let script = format!(
        "{program} capture s1 s2 -c 8 -o {capture} & \
         for try in $(seq 100); do kill -0 $! 2>/dev/null || break; {program} exec h1 ping -c 1 -W 1 h2; done; wait"
    );
    let mut run = crate::common::command();
    Run::of(
        run.env("SNAPNET_DIR", scratch.path("labs"))
            .args(["run", &policy, "--topo", "linear:2", "--", "sh", "-c", &script]),
    )
    .ok();
    let rows = dissect(&capture, "snapnet.visit snapnet.ticket.epoch snapnet.malformed _ws.lua.error");
    assert!(
        rows.contains(&"4294967294|0||".into()) && rows.iter().all(|row| row.ends_with("||")),
        "{rows:?}"
    );
}
