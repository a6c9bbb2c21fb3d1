//! The ways of running a policy that must agree.

use crate::traffic::Sent;
use snapnet_bytecode::{Field, Header, Logged, PortId, State, Value, Variable};
use snapnet_compiler::reference::{Evaluator, Race};
use snapnet_compiler::{Analysis, Compiled, ir::Program};
use snapnet_emulator::fabric::{Arrival, Event, Fabric, Place, Runner, Watch};
use snapnet_network::replay::Team;
use snapnet_switch::packet::{Checksum, Raw, edit};
use snapnet_switch::{Engine, Next, Packet};
use std::collections::BTreeMap;

/// What left for one packet, sorted. A copy that has no valid port is `None`.
pub type Frames = Vec<Option<(PortId, Vec<u8>)>>;

#[derive(PartialEq)]
pub struct Observed {
    pub frames: Vec<Frames>,
    pub state: State,
    /// Each with its packet's number.
    pub events: Vec<(usize, Logged)>,
}

fn observed(mut frames: Vec<Frames>, state: State, events: Vec<(usize, Logged)>) -> Observed {
    frames.iter_mut().for_each(|frames| frames.sort());
    Observed { frames, state, events }
}

pub fn frames_of(program: &Program, sent: &Sent, packets: &[BTreeMap<Field, Value>]) -> Frames {
    let frame = |packet: &BTreeMap<Field, Value>| {
        let port = program
            .ports
            .iter()
            .find(|port| packet.get(&Field::Outport) == Some(&Value::Int(port.0.into())))?;
        let mut edits = Vec::new();
        for (&field, value) in packet.iter().filter(|(field, _)| **field != Field::Outport) {
            edits.extend(
                program.sources.own_field(field).map(|own| (Field::Slice, Raw::Int(own.slice.to_int()))),
            );
            edits.push((field, Raw::from_value(value)));
        }
        let mut frame = sent.frame.clone();
        edit(&mut frame, 0, &edits, Checksum::Complete);
        Some((*port, frame))
    };
    packets.iter().map(frame).collect()
}

pub fn reference(program: &Program, packets: &[Sent]) -> Result<Observed, Race> {
    let mut evaluator = Evaluator::new(program);
    let (mut frames, mut events) = (Vec::new(), Vec::new());
    for (number, sent) in packets.iter().enumerate() {
        frames.push(frames_of(program, sent, &evaluator.step(&|field| sent.field(field), sent.time)?));
        events.extend(evaluator.events().iter().map(|event| (number, event.clone())));
    }
    Ok(observed(frames, evaluator.state(), events))
}

pub fn diagrams(analysis: &Analysis, packets: &[Sent]) -> Observed {
    let variables: Vec<&Variable> =
        analysis.program().variables.iter().map(|declared| &declared.variable).collect();
    let (mut tables, mut clock) = (vec![BTreeMap::<Vec<Value>, (Value, u64)>::new(); variables.len()], 0);
    let mut events = Vec::new();
    let step = |(number, sent): (usize, &Sent)| {
        clock = sent.time.max(clock);
        for (table, variable) in tables.iter_mut().zip(&variables) {
            table.retain(|_, (_, written)| {
                variable.lifetime().is_none_or(|lifetime| lifetime.spares(clock - *written, clock))
            });
        }
        let state = |id: snapnet_bytecode::VariableId, key: &[Value]| {
            tables[id.index()]
                .get(key)
                .map_or(variables[id.index()].value.default_value(), |(value, _)| value.clone())
        };
        let said = analysis.interpret_at(clock, &|field| sent.field(field), &state);
        let logged = analysis.interpret_events(&|field| sent.field(field), &state, clock);
        events.extend(logged.into_iter().map(|event| (number, event)));
        for effect in said.effects {
            let (table, variable) =
                (&mut tables[effect.variable.index()], variables[effect.variable.index()]);
            let int = |value: Option<&Value>| if let Some(Value::Int(int)) = value { *int } else { 0 };
            let old = table.remove(&effect.key).map(|(old, _)| old);
            let new = if effect.adds {
                Value::Int(int(old.as_ref()).wrapping_add(int(Some(&effect.value))))
            } else {
                effect.value
            };
            if new != variable.value.default_value() && (table.len() as u64) < variable.capacity {
                table.insert(effect.key, (new, clock));
            }
        }
        frames_of(analysis.program(), sent, &said.packets)
    };
    let frames = packets.iter().enumerate().map(step).collect();
    let entries =
        |table: BTreeMap<_, (Value, u64)>| table.into_iter().map(|(key, (value, _))| (key, value)).collect();
    observed(
        frames,
        variables.iter().map(|variable| variable.name.clone()).zip(tables.into_iter().map(entries)).collect(),
        events,
    )
}

/// The fabric, fed in batches of random sizes. A second one that nobody watches, and which has the other
/// engine, must count the same and leave the same state.
pub fn fabric(compiled: &Compiled, packets: &[Sent], workers: usize, rng: &mut fastrand::Rng) -> Observed {
    let mut fabrics = [Fabric::new, Fabric::interpreted].map(|new| new(&compiled.switches, workers).unwrap());
    rng.shuffle(&mut fabrics);
    let [mut watched, mut unwatched] = fabrics.each_ref().map(Runner::new);
    let arrivals: Vec<Arrival<'_>> = packets
        .iter()
        .map(|sent| Arrival {
            inport: sent.inport,
            frame: &sent.frame,
            length: sent.frame.len() as u32,
            time: sent.time,
        })
        .collect();
    let (mut frames, size) = (vec![Frames::new(); packets.len()], rng.choice([1, 7, 70, 1000]).unwrap());
    let (mut events, mut others) = (Vec::new(), Vec::new());
    for (number, batch) in arrivals.chunks(size).enumerate() {
        let mut report = |event: Event<'_>| match event.place {
            Place::Port(port) => frames[number * size + event.index].push(Some((port, event.frame.to_vec()))),
            Place::Dropped(_, snapnet_switch::DropReason::Policy) => {}
            Place::Dropped(..) => frames[number * size + event.index].push(None),
            Place::Link(_) => assert!(Header::read(event.frame).is_ok()),
        };
        let mut log = |index, event| events.push((number * size + index, event));
        watched.push_logging(batch, 0, Some(Watch { links: true, report: &mut report }), Some(&mut log));
    }
    unwatched.push_logging(&arrivals, 0, None, Some(&mut |index, event| others.push((index, event))));
    assert_eq!((&events, events.len() as u64), (&others, watched.counters().events()));
    assert_eq!(watched.counters(), unwatched.counters());
    assert_eq!(fabrics[0].state(watched.clock()), fabrics[1].state(unwatched.clock()));
    let refused =
        fabrics.each_ref().map(|fabric| Vec::from_iter(fabric.tables().map(|table| table.refused())));
    assert_eq!(refused[0], refused[1]);
    observed(frames, fabrics[0].state(watched.clock()), events)
}

/// Threads that divide the state, in the order that is furthest from the packets': each runs to its end before the next.
pub fn threads(compiled: &Compiled, packets: &[Sent]) -> Option<Observed> {
    let division = Some(compiled.division()).filter(|division| division.is_exact())?;
    let (team, mut clock) = (Team::new(&compiled.switches, Some(&division), 3).unwrap(), 0);
    let mut shares = vec![(Vec::new(), Vec::new()); 3];
    for (number, Sent { inport, frame, time }) in packets.iter().enumerate() {
        let (numbers, arrivals) = &mut shares[team.dealer().thread_of(frame, *inport)];
        clock = clock.max(*time);
        numbers.push(number);
        arrivals.push(Arrival { inport: *inport, frame, length: frame.len() as u32, time: clock });
    }
    let (mut frames, mut events, mut state) = (vec![Frames::new(); packets.len()], Vec::new(), State::new());
    for (thread, (numbers, arrivals)) in shares.iter().enumerate() {
        let report = &mut |event: Event<'_>| match event.place {
            Place::Port(port) => frames[numbers[event.index]].push(Some((port, event.frame.to_vec()))),
            Place::Dropped(_, snapnet_switch::DropReason::Policy) => {}
            _ => frames[numbers[event.index]].push(None),
        };
        let log = &mut |index: usize, event| events.push((numbers[index], event));
        Runner::new(team.fabric(thread)).push_logging(
            arrivals,
            0,
            Some(Watch { links: false, report }),
            Some(log),
        );
        team.fabric(thread).switches().iter().for_each(|switch| switch.collect_state(clock, &mut state));
    }
    events.sort_by_key(|(number, _)| *number);
    Some(observed(frames, state, events))
}

/// One packet at a time, with only bytes passing from one switch to the next.
pub fn wires(compiled: &Compiled, packets: &[Sent]) -> Observed {
    let (fabric, mut engine, mut clock) = (Fabric::new(&compiled.switches, 1).unwrap(), Engine::new(), 0);
    let mut events = Vec::new();
    let step = |(number, sent): (usize, &Sent)| {
        clock = sent.time.max(clock);
        let (mut frames, mut flying) =
            (Frames::new(), vec![(compiled.topology.port(sent.inport).unwrap().switch, None::<Vec<u8>>)]);
        while let Some((at, bytes)) = flying.pop() {
            let at_port = (Header::at_port(sent.inport), &[][..], &sent.frame[..]);
            let (header, carry, frame) = bytes.as_ref().map_or(at_port, |bytes| Header::read(bytes).unwrap());
            let switch = &fabric.switches()[at.index()];
            match switch.forward(&header) {
                Next::Link(link, neighbour) => {
                    let link = &compiled.topology.links()[link.index()];
                    assert_eq!((link.from, link.to), (at, neighbour));
                    flying.push((neighbour, bytes));
                }
                Next::Port(port) => frames.push(Some((port, frame.to_vec()))),
                Next::Drop(reason) => panic!("dropped between switches: {reason:?}"),
                Next::Run => {
                    let verdicts = engine.run(
                        switch,
                        [Packet { frame, length: frame.len() as u32, time: clock, header, carry }],
                    );
                    frames.extend(
                        verdicts
                            .drops()
                            .filter(|(_, reason)| *reason != snapnet_switch::DropReason::Policy)
                            .map(|_| None),
                    );
                    events.extend(verdicts.events().into_iter().map(|(_, event)| (number, event)));
                    for departure in verdicts.departures() {
                        let (mut bytes, mut copy) = (Vec::new(), frame.to_vec());
                        departure.header(&header).write(departure.carry(), &mut bytes);
                        edit(&mut copy, 0, departure.edits(), Checksum::Complete);
                        flying.push((at, Some([bytes, copy].concat())));
                    }
                }
            }
        }
        frames
    };
    let frames = packets.iter().enumerate().map(step).collect();
    observed(frames, fabric.state(clock), events)
}
