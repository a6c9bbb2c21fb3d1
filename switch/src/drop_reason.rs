//! Why packets are dropped. Counters, JSON keys, metrics and the manual's table all follow from this one list.

macro_rules! drop_reasons {
    ($($reason:ident = $name:literal: $description:literal,)*) => {
        /// Why a packet, or one copy of it, was dropped.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $description] $reason,)*
        }

        impl DropReason {
            /// Every reason, each at the position that `reason as usize` gives.
            pub const ALL: &[DropReason] = &[$(DropReason::$reason),*];

            /// The name that counters go by.
            pub const fn name(self) -> &'static str {
                match self {
                    $(DropReason::$reason => $name,)*
                }
            }

            /// What happened to the packet, in Markdown.
            pub const fn description(self) -> &'static str {
                match self {
                    $(DropReason::$reason => $description,)*
                }
            }
        }
    };
}

drop_reasons! {
    Policy = "policy": "The policy gave no packet, as `assign-egress` does for an address that is in no \
        subnet.",
    NoOutport = "no-outport": "The policy never set `outport`.",
    UnknownOutport = "unknown-outport": "`outport` is not a port of the topology.",
    Unreachable = "unreachable": "No path leads to the switch that holds the packet's state, or to its \
        egress port.",
    MalformedHeader = "malformed-header": "A frame on a link has no valid SNAP header.",
    OtherPlan = "other-plan": "A frame on a link comes from a switch that runs a different plan.",
    Kernel = "kernel": "Packets arrived faster than they were read, and the receive ring was full. At a \
        port, a large offloaded frame counts as one.",
    SendFailed = "send-failed": "The interface was down, gone, full or without a carrier.",
    TooLong = "too-long": "The frame exceeds the MTU of the interface.",
    NoInterface = "no-interface": "`snapnet switch` was given no interface for the packet's port or \
        link.",
    LinkLoss = "link-loss": "The link's configured loss dropped the packet.",
    LinkRate = "link-rate": "The queue of the link's rate limit was full.",
    UnknownOffload = "unknown-offload": "A large offloaded frame holds neither TCP nor UDP segments, or is \
        in a tunnel of an unknown kind. Turn that offload off on its sender.",
    Crash = "crash": "The packet reached a switch that had crashed, or was on its way to a copy of its state when a \
        switch of those copies crashed.",
    CopyBehind = "copy-behind": "A copy of the packet's state is too far behind, because its links lose or delay the \
        writes.",
}

#[test]
fn the_manuals_table_is_this_list() {
    let row = |reason: &DropReason| format!("| `{}` | {} |\n", reason.name(), reason.description());
    let table = format!("|---|---|\n{}\n", String::from_iter(DropReason::ALL.iter().map(row)));
    assert!(include_str!("../../docs/debugging.md").contains(&table), "docs/debugging.md needs\n{table}");
}
