//! What the network may do, by the reference evaluator and the guarantee.
//!
//! Packets run at their state one after the other, though many may still be on their way past the copies. So each step has
//! one right result. A packet that is lost halfway has taken the steps of some tied groups, each whole. When a copy takes
//! over, its state must be an earlier one, and no packet that has left or will leave may have relied on a later one.

use crate::models::frames_of;
use crate::traffic::Sent;
use snapnet_bytecode::{Lifetime, PortId, ReplicaSet, Value, VariableId};
use snapnet_compiler::Compiled;
use snapnet_compiler::ir::Program;
use snapnet_compiler::reference::Evaluator;
use snapnet_switch::Table;
use std::collections::{BTreeMap, BTreeSet, HashMap};

pub type Check = Result<(), String>;
type Key = (String, Vec<Value>);
/// Each entry's value, and the time from which it expires.
pub type Model = BTreeMap<Key, (Value, u64)>;
type Output = (PortId, Vec<u8>);

struct Packet {
    sent: Sent,
    /// The position of the state that it found, and that state.
    step: usize,
    found: Model,
    outputs: Vec<Output>,
    has_left: bool,
    /// It relied on writes that are gone, and must not leave.
    is_void: bool,
    /// It may have been lost.
    is_disturbed: bool,
}

pub struct Oracle<'a> {
    program: &'a Program,
    /// The states that there have been. No copy may go back to one before `floor`.
    states: Vec<Model>,
    floor: usize,
    packets: Vec<Packet>,
    /// While the last packet is under way: each state that it may find, and what it makes of that.
    possible: Vec<[Model; 2]>,
    /// For each frame that may leave, the packets that make it, and how often it has left.
    frames: HashMap<Output, (Vec<usize>, usize)>,
    pub now: u64,
}

fn part(model: &Model, takes: &dyn Fn(&Key) -> bool) -> Model {
    model.iter().filter(|(key, _)| takes(key)).map(|(key, entry)| (key.clone(), entry.clone())).collect()
}

/// `model` with one part taken from another.
fn mixed(model: &Model, other: &Model, takes: &dyn Fn(&Key) -> bool) -> Model {
    part(model, &|key| !takes(key)).into_iter().chain(part(other, takes)).collect()
}

fn stamp(lifetime: Option<Lifetime>, time: u64) -> u64 {
    match lifetime {
        Some(Lifetime::Window(period)) => time - time % period.as_nanos() as u64,
        Some(_) => time,
        None => 0,
    }
}

pub fn read<'t>(tables: impl IntoIterator<Item = &'t Table>, now: u64) -> Model {
    let mut model = Model::new();
    for table in tables {
        let variable = table.variable();
        table.for_each(now, |it| {
            _ = model
                .insert((variable.name.clone(), it.key), (it.value, stamp(variable.lifetime(), it.written)))
        });
    }
    model
}

impl<'a> Oracle<'a> {
    pub fn new(program: &'a Program) -> Oracle<'a> {
        let (packets, possible, frames) = Default::default();
        Oracle { program, states: vec![Model::new()], floor: 0, packets, possible, frames, now: 0 }
    }

    fn alive(&self, model: &Model, now: u64) -> Model {
        let lifetime = |name: &str| {
            self.program.variables.iter().find(|it| it.variable.name == name)?.variable.lifetime()
        };
        part(model, &|key| {
            lifetime(&key.0).is_none_or(|life| life.spares(now.saturating_sub(model[key].1), now))
        })
    }

    fn evaluate(&self, sent: &Sent, found: &Model) -> (Model, Vec<Output>) {
        let (mut evaluator, mut left) = (Evaluator::new(self.program), Model::new());
        let variables = || (0..).map(VariableId).zip(self.program.variables.iter().map(|it| &it.variable));
        for ((name, key), (value, time)) in self.alive(found, sent.time) {
            let (id, _) = variables().find(|(_, variable)| variable.name == name).unwrap();
            evaluator.set(id, key, value, time);
        }
        let packets = evaluator.step(&|field| sent.field(field), sent.time).unwrap();
        for (id, variable) in variables() {
            let entry = |(key, value, time): (&[Value], &Value, u64)| {
                ((variable.name.clone(), key.to_vec()), (value.clone(), stamp(variable.lifetime(), time)))
            };
            left.extend(evaluator.entries(id).map(entry));
        }
        (left, frames_of(self.program, sent, &packets).into_iter().flatten().collect())
    }

    /// Notes a packet that enters now.
    pub fn enter(&mut self, sent: Sent, is_disturbed: bool) {
        self.now = sent.time;
        let (step, found) =
            (self.states.len() - 1, self.alive(&self.states[self.states.len() - 1], self.now));
        let (left, outputs) = self.evaluate(&sent, &found);
        outputs
            .iter()
            .for_each(|output| self.frames.entry(output.clone()).or_default().0.push(self.packets.len()));
        self.possible = vec![[found.clone(), left]];
        self.packets.push(Packet {
            sent,
            step,
            found,
            outputs,
            has_left: false,
            is_void: false,
            is_disturbed,
        });
    }

    /// Notes that the packets which have or make this frame may have been lost, or without one that any may.
    pub fn disturb(&mut self, frame: Option<&[u8]>) {
        for packet in &mut self.packets {
            let mut frames = packet.outputs.iter().map(|(_, frame)| frame).chain([&packet.sent.frame]);
            packet.is_disturbed |= frame.is_none_or(|lost| frames.any(|own| own == lost));
        }
    }

    pub fn leave(&mut self, output: Output) -> Check {
        let Some((makers, count)) =
            self.frames.get_mut(&output).filter(|(makers, count)| *count < makers.len())
        else {
            return Err(format!("a frame has left that the policy does not make: {output:02x?}"));
        };
        *count += 1;
        if makers.iter().all(|maker| self.packets[*maker].is_void) {
            return Err(format!("packet {} has left on the strength of writes that were lost", makers[0]));
        } else if makers.iter().all(|maker| *maker == makers[0]) {
            self.packets[makers[0]].has_left = true;
        }
        Ok(())
    }

    /// Holds the first copies against what the last packet may have done to them so far.
    pub fn observe(&mut self, state: Model, plan: &Compiled, is_done: bool) -> Check {
        let is_exact = is_done && self.packets.last().is_some_and(|last| !last.is_disturbed);
        let before = self.alive(&self.states[self.states.len() - 1], self.now);
        let allowed = match &self.possible[..] {
            [[_, left]] if is_exact => vec![left],
            possible => possible.iter().map(|[_, left]| left).chain([&before]).collect(),
        };
        for group in &plan.groups {
            let own = |model: &Model| part(model, &|key| group.contains(&key.0));
            // A shard that has gone back is not the one that the packet uses, so the step shows in the others alone.
            let is_stepped_elsewhere = |[found, left]: &[Model; 2]| {
                !is_exact && own(&mixed(&before, left, &|key| found.get(key) != left.get(key))) == own(&state)
            };
            if !allowed.iter().any(|model| own(model) == own(&state))
                && !self.possible.iter().any(is_stepped_elsewhere)
            {
                let (number, allowed) =
                    (self.packets.len() - 1, Vec::from_iter(allowed.into_iter().map(own)));
                return Err(format!(
                    "after packet {number}, {group:?} hold\n{:?}\nand none of\n{allowed:?}",
                    own(&state)
                ));
            }
        }
        self.states.push(state);
        self.possible.retain(|_| !is_done);
        Ok(())
    }

    /// Holds the state after a takeover against the guarantee, and says whether any set has gone back. `sets` are those
    /// from before, and `lost` the variables that the network says it has lost entries of.
    pub fn take_over(
        &mut self,
        state: Model,
        plan: &Compiled,
        sets: &[ReplicaSet],
        lost: &BTreeSet<String>,
    ) -> Result<bool, String> {
        let (last, mut has_gone_back) = (self.states[self.states.len() - 1].clone(), false);
        let mut changes: Vec<BTreeSet<Key>> = Vec::new();
        let keys: BTreeSet<Key> = self.states[self.floor..]
            .iter()
            .chain([&state])
            .chain(self.possible.iter().flatten())
            .flat_map(|model| model.keys().cloned())
            .collect();
        let mut unreplicated = keys.clone();
        for set in sets {
            let shards: BTreeMap<_, _> =
                set.variables().map(|name| (name, set.shard.and_then(|_| plan.shards(name)))).collect();
            let is_own = |key: &&Key| {
                shards
                    .get(&*key.0)
                    .is_some_and(|shards| shards.as_ref().map(|it| it.switch_of(&key.1)) == set.shard)
            };
            let mut own: BTreeSet<Key> = keys.iter().filter(is_own).cloned().collect();
            let is_emptied = |name: &String| {
                lost.contains(name) && !own.iter().any(|key| key.0 == *name && state.contains_key(key))
            };
            let emptied: Vec<String> = set.variables().map(String::from).filter(is_emptied).collect();
            own.retain(|key| !emptied.contains(&key.0));
            unreplicated.retain(|key| !own.contains(key));
            let takes = |key: &Key| own.contains(key);
            let is_reached =
                |at: &usize| part(&self.alive(&self.states[*at], self.now), &takes) == part(&state, &takes);
            let Some(reached) = (self.floor..self.states.len()).rfind(is_reached) else {
                return Err(format!("{set} hold what they never held: {:?}", part(&state, &takes)));
            };
            if reached + 1 < self.states.len() {
                self.void(reached, &takes)?;
                has_gone_back = true;
                changes.push(own);
            }
        }
        if let Some(key) = unreplicated.iter().find(|key| {
            state.get(*key).map_or(last.contains_key(*key) && !lost.contains(&key.0), |entry| {
                last.get(*key) != Some(entry)
            })
        }) {
            return Err(format!("{key:?} has changed in a takeover, and nothing says so"));
        }
        changes.push(unreplicated.into_iter().filter(|key| lost.contains(&key.0)).collect());
        // The packet that is under way may have yet to come to any of those parts.
        for own in changes {
            for [found, _] in self.possible.clone() {
                let (found, number) =
                    (mixed(&found, &state, &|key| own.contains(key)), self.packets.len() - 1);
                let (left, outputs) = self.evaluate(&self.packets[number].sent, &found);
                outputs.into_iter().for_each(|output| self.frames.entry(output).or_default().0.push(number));
                self.possible.push([found, left]);
            }
        }
        self.states.push(state);
        Ok(has_gone_back)
    }

    /// Finds the packets that wrote or relied on what a part of the state held after the position `reached`.
    fn void(&mut self, reached: usize, takes: &dyn Fn(&Key) -> bool) -> Check {
        for at in (0..self.packets.len()).filter(|at| self.packets[*at].step >= reached).collect::<Vec<_>>() {
            let Packet { sent, found, outputs, has_left, .. } = &self.packets[at];
            let has_written = part(&self.evaluate(sent, found).0, takes) != part(found, takes);
            let has_relied = self.evaluate(sent, &mixed(found, &self.states[reached], takes)).1 != *outputs;
            // The last packet may have yet to run here, unless it has left.
            let is_under_way = at + 1 == self.packets.len() && !self.possible.is_empty();
            if (has_written || has_relied) && !is_under_way {
                if *has_left {
                    return Err(format!(
                        "packet {at} has left, and what it {} is lost",
                        if has_written { "wrote" } else { "read" }
                    ));
                }
                self.packets[at].is_void = true;
            }
        }
        Ok(())
    }

    /// Notes that all copies have been brought up to date.
    pub fn settle(&mut self) {
        self.floor = self.states.len() - 1;
    }

    /// Once nothing is under way, every packet that nothing has happened to must have left.
    pub fn finish(&self) -> Check {
        let is_missing = |(makers, count): &&(Vec<usize>, usize)| {
            makers.iter().filter(|it| !self.packets[**it].is_disturbed).count() > *count
        };
        self.frames
            .values()
            .find(is_missing)
            .map_or(Ok(()), |(makers, _)| Err(format!("one of the packets {makers:?} never left")))
    }
}
