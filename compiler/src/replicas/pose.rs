//! The optimiser's problem, with a group for each copy.

use super::bundle::Bundle;
use super::standing::Standing;
use crate::placement::{Apart, Flow, Group, Problem};
use snapnet_bytecode::GroupId;
use std::ops::Range;

pub(super) struct Posed<'a> {
    pub(super) problem: Problem<'a>,
    /// For each bundle, the groups of its copies. A shard's first copy is on its ingress, and is none of them.
    pub(super) apart: Vec<Apart>,
    /// For each of the policy's groups, the one that stands for its first copy.
    pub(super) positions: Vec<usize>,
}

impl<'a> Posed<'a> {
    pub(super) fn new(plain: &Problem<'a>, bundles: &[Bundle], standing: &Standing) -> Posed<'a> {
        let (mut groups, mut apart) = (Vec::new(), Vec::new());
        let mut add_copies = |bundle: &Bundle, groups: &mut Vec<Group>| {
            let (start, own) = (groups.len(), bundle.shard.filter(|shard| !standing.down.contains(shard)));
            groups.extend((usize::from(own.is_some())..bundle.count).map(|rank| Group {
                name: if rank == 0 {
                    bundle.name.clone()
                } else {
                    format!("copy {} of {}", rank + 1, bundle.name)
                },
                pin: bundle.switches.get(rank).copied(),
                entries: bundle.entries,
                sharded: false,
            }));
            apart.push(Apart { groups: start..groups.len(), away_from: bundle.shard });
            start..groups.len()
        };
        let (shards, placed) = bundles.split_at(bundles.partition_point(|bundle| bundle.shard.is_some()));
        let mut at_ingress = vec![0..0; plain.topology.switches().len()];
        for (bundle, ingress) in shards.iter().filter_map(|bundle| Some((bundle, bundle.shard?))) {
            at_ingress[ingress.index()] = add_copies(bundle, &mut groups);
        }
        let (mut stops, mut placed) = (Vec::<Range<usize>>::new(), placed.iter().peekable());
        while let Some(group) = plain.groups.get(stops.len()) {
            match placed.next_if(|bundle| bundle.groups.start == stops.len()) {
                Some(bundle) => stops.resize(bundle.groups.end, add_copies(bundle, &mut groups)),
                None => {
                    stops.push(groups.len()..groups.len() + 1);
                    groups.push(group.clone());
                }
            }
        }
        let ids = |range: &Range<usize>| range.clone().map(|at| GroupId(at as u16));
        let detour = |flow: &Flow| {
            let passed = flow.groups.iter().map(|group| &stops[group.index()]);
            let mut groups =
                Vec::from_iter([&at_ingress[flow.from.index()]].into_iter().chain(passed).flat_map(ids));
            groups.sort_unstable();
            groups.dedup();
            Flow { groups, ..*flow }
        };
        // Copies must reach each other even where no packet can reach them.
        let round = |(bundle, apart): (&Bundle, &Apart)| {
            let first = *bundle.switches.first()?;
            Some(Flow { from: first, to: first, groups: ids(&apart.groups).collect(), rate: 0.0 })
        };
        let flows =
            plain.flows.iter().map(detour).chain(bundles.iter().zip(&apart).filter_map(round)).collect();
        let positions = stops.iter().map(|stop| stop.start).collect();
        Posed { problem: Problem { topology: plain.topology, groups, flows }, apart, positions }
    }
}
