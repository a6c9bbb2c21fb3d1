//! Why there is no solution, and what is amiss with one.

use std::fmt;

/// How many links or pairs a message lists.
const LISTED: usize = 5;

/// Why a problem has no solution.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The links cannot carry the demand.
    #[error(
        "{0}; multiply --scale by that, add capacity, or pass --allow-overload for the least overloaded plan"
    )]
    Overload(Overload),
    /// A group is pinned to a switch that cannot take it.
    #[error("{group} must be on {switch}, but {reason}; place it elsewhere or make room there")]
    Pin {
        /// The group's name.
        group: String,
        /// The switch's name.
        switch: String,
        /// Why it cannot be there.
        reason: String,
    },
    /// The shards at a switch's ports pass its limit.
    #[error(
        "the shards of {groups} need {entries} entries on {switch}, whose state limit is {limit}; \
         raise the limit or turn sharding off"
    )]
    Shards {
        /// The names of the sharded groups.
        groups: String,
        /// The switch's name.
        switch: String,
        /// What the shards need.
        entries: u64,
        /// What the switch allows.
        limit: u64,
    },
    /// No switch can hold a group.
    #[error(
        "no switch has room for {group} ({entries} entries); lower its capacity, or raise the state limit \
         of a switch that is not drained"
    )]
    NoRoom {
        /// The group's name.
        group: String,
        /// Its size.
        entries: u64,
    },
    /// Each group fits somewhere, but no way was found to fit them all.
    #[error(
        "found no way to fit all the state ({entries} entries) within the switches' state limits; \
         lower the variables' capacities or raise the limits"
    )]
    Packing {
        /// The size of all groups together.
        entries: u64,
    },
    /// The network cannot hold as many copies as a group asks for.
    #[error("cannot keep {wanted} copies of {group} on different switches: {reason}")]
    Replicas {
        /// The group's name.
        group: String,
        /// The number that it asks for.
        wanted: usize,
        /// Why not, and the way out.
        reason: String,
    },
    /// The problem breaks a rule of [`Problem`](super::Problem) or [`Options`](super::Options).
    #[error("cannot place and route: {0}")]
    Invalid(String),
}

/// Demand beyond what the links carry.
#[derive(Clone, Debug, PartialEq)]
pub struct Overload {
    /// The links that hold the demand back, in the least overloaded plan that was found.
    pub bottlenecks: Vec<Bottleneck>,
    /// A factor on the demand at which it fits.
    pub scale: f64,
    /// Whether it is proven that no plan fits. If not, the search was cut short or the routes were given.
    pub proven: bool,
}

/// An overloaded link.
#[derive(Clone, Debug, PartialEq)]
pub struct Bottleneck {
    /// The sender's name.
    pub from: String,
    /// The receiver's name.
    pub to: String,
    /// Its load / capacity.
    pub utilisation: f64,
}

/// Something amiss with a solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// Some flows have no path through their state to their egress.
    Unserved {
        /// The names of their ingress and egress switches, the pair with the most demand first.
        pairs: Vec<(String, String)>,
        /// Their share of all demand.
        share: f64,
    },
    /// Links are loaded beyond their capacity.
    Overload(Overload),
    /// What is left of a running network cannot hold all copies of a group.
    FewerCopies {
        /// The group's name.
        group: String,
        /// The number that it asks for.
        wanted: usize,
        /// The number that it has.
        placed: usize,
    },
    /// The search stopped before it had proven the solution optimal.
    Unproven {
        /// See [`Solution::gap`](super::Solution::gap).
        gap: f64,
    },
}

/// Writes the first few items, and how many more there are.
fn list(f: &mut fmt::Formatter<'_>, items: impl ExactSizeIterator<Item = String>) -> fmt::Result {
    let more = items.len().saturating_sub(LISTED);
    f.write_str(&items.take(LISTED).collect::<Vec<_>>().join(", "))?;
    if more > 0 { write!(f, " and {more} more") } else { Ok(()) }
}

impl fmt::Display for Overload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.proven {
            "the demand is infeasible: the best plan found overloads "
        } else {
            "the demand may be infeasible: the best plan found so far overloads "
        })?;
        let describe = |link: &Bottleneck| {
            format!("{} -> {} ({:.1}%)", link.from, link.to, (link.utilisation * 1e3 - 1e-6).ceil() / 10.0)
        };
        list(f, self.bottlenecks.iter().map(describe))?;
        // Rounded down, so that the figure as printed fits too.
        let decimals = (3.0 - self.scale.log10().floor()).clamp(0.0, 300.0);
        let unit = 10f64.powf(decimals);
        let scale = (self.scale * unit + 1e-6).floor() / unit;
        write!(f, ". It would fit at scale {scale:.*}", decimals as usize)
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unserved { pairs, share } => {
                let noun = if pairs.len() == 1 { "pair" } else { "pairs" };
                write!(f, "{} {noun} of switches ({:.1}% of the demand) ", pairs.len(), share * 100.0)?;
                f.write_str("cannot be served, for want of a path through their state to their egress: ")?;
                list(f, pairs.iter().map(|(from, to)| format!("{from} -> {to}")))?;
                f.write_str(". Packets without a path are dropped")
            }
            Self::Overload(overload) => overload.fmt(f),
            Self::FewerCopies { group, wanted, placed } => write!(
                f,
                "{group} has only {placed} of its {wanted} copies, since no other switch that it can reach may hold one"
            ),
            Self::Unproven { gap } => write!(
                f,
                "the search was cut short, and a better plan might save up to {:.4}% of the objective; \
                 a longer --time-limit lets it go on",
                gap * 100.0
            ),
        }
    }
}
