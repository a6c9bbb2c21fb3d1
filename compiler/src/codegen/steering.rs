//! From forecasts to the visits that a packet makes.

use crate::mapping::{Mapping, Pair, SetId};
use crate::xfdd::{Forest, NodeId};
use rustc_hash::FxHashMap;
use snapnet_bytecode::{Field, GroupId, PortId, SwitchId, Value, Visit, VisitId};
use std::ops::Range;

/// Consecutive groups on one switch, which a packet passes in one visit.
#[derive(Clone)]
pub(super) struct Segment {
    pub(super) switch: SwitchId,
    pub(super) groups: Range<usize>,
    /// The switches of their further copies, if they are replicated. Those get the same code, to take over with.
    pub(super) standby: Option<Vec<SwitchId>>,
}

/// The visits to choose from, each with the bound of the flows that take it.
pub(super) type Choices = Box<[(u16, VisitId)]>;

pub(super) struct Steering<'a> {
    mapping: &'a Mapping,
    rates: &'a FxHashMap<Pair, f64>,
    segments: &'a [Segment],
    pub(super) visits: Vec<Visit>,
    visit_ids: FxHashMap<Visit, VisitId>,
    itineraries: FxHashMap<(SetId, usize), VisitId>,
    /// The leaves of steering diagrams, with what each stands for.
    pub(super) choices: FxHashMap<NodeId, Choices>,
    leaves: FxHashMap<Choices, NodeId>,
}

/// Shares that add up to 1, as bounds on a flow's hash.
pub(super) fn bounds<T>(shares: impl Iterator<Item = (T, f64)>) -> impl Iterator<Item = (u16, T)> {
    let mut total = 0.0;
    shares.map(move |(item, share)| {
        total += share;
        (((total * 65536.0).round() - 1.0) as u16, item)
    })
}

impl<'a> Steering<'a> {
    pub(super) fn new(
        mapping: &'a Mapping,
        rates: &'a FxHashMap<Pair, f64>,
        segments: &'a [Segment],
    ) -> Steering<'a> {
        Steering {
            mapping,
            rates,
            segments,
            visits: vec![Visit::default()],
            visit_ids: FxHashMap::default(),
            itineraries: FxHashMap::default(),
            choices: FxHashMap::default(),
            leaves: FxHashMap::default(),
        }
    }

    /// The visits for those groups of a set that are not among the first `passed`.
    fn itinerary(&mut self, set: SetId, passed: usize) -> VisitId {
        *self.itineraries.entry((set, passed)).or_insert_with(|| {
            let groups = self.mapping.groups(set);
            let is_needed = |segment: &&Segment| {
                segment.groups.start >= passed
                    && groups.iter().any(|group| segment.groups.contains(&group.index()))
            };
            self.segments.iter().rev().filter(is_needed).fold(VisitId::NONE, |then, segment| {
                let visit =
                    Visit { switch: segment.switch, group: GroupId(segment.groups.start as u16), then };
                *self.visit_ids.entry(visit).or_insert_with(|| {
                    self.visits.push(visit);
                    VisitId(self.visits.len() as u32 - 1)
                })
            })
        })
    }

    /// A packet whose egress is still open takes one of its pairs' ways, in proportion to their demands.
    fn choose(&mut self, from: PortId, leaf: NodeId, passed: usize) -> Choices {
        let mut ways: Vec<(VisitId, f64)> = Vec::new();
        for pair in self.mapping.pairs(from, leaf) {
            let (visit, rate) = (
                self.itinerary(self.mapping.needs(pair), passed),
                self.rates.get(&pair).copied().unwrap_or(0.0),
            );
            match ways.iter_mut().find(|(known, _)| *known == visit) {
                Some((_, total)) => *total += rate,
                None => ways.push((visit, rate)),
            }
        }
        let total: f64 = ways.iter().map(|(_, rate)| rate).sum();
        match total > 0.0 {
            true => bounds(
                ways.into_iter().filter(|(_, rate)| *rate > 0.0).map(|(visit, rate)| (visit, rate / total)),
            )
            .collect(),
            false => [(u16::MAX, ways.first().map_or(VisitId::NONE, |(visit, _)| *visit))].into(),
        }
    }

    /// The diagram that steers packets from `ports` once they have passed so many groups. Its leaves are
    /// keys of [`Steering::choices`].
    pub(super) fn diagram(
        &mut self,
        forest: &mut Forest,
        forecast: NodeId,
        ports: &[PortId],
        passed: usize,
    ) -> NodeId {
        let inport = forest.field(Field::Inport);
        let edge = |from: &PortId| {
            let number = Value::Int(from.0.into());
            let steered = forest.relabel(forest.restrict(forecast, inport, &number), |forest, leaf| {
                let (choices, next) = (self.choose(*from, leaf, passed), self.leaves.len() as i64);
                *self.leaves.entry(choices).or_insert_with_key(|choices| {
                    let leaf = forest.constant(Value::Int(next));
                    self.choices.insert(leaf, choices.clone());
                    leaf
                })
            });
            (number, steered)
        };
        let edges = ports.iter().map(edge).collect();
        forest.test(inport, edges)
    }
}
