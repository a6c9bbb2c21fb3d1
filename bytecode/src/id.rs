//! Identifiers.

/// Defines an identifier that wraps an integer and prints with a prefix.
macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident($int:ty), $prefix:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $int);

        impl $name {
            /// The identifier as a position in a table.
            #[inline]
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, concat!($prefix, "{}"), self.0)
            }
        }
    };
}

identifier!(
    /// A port of the one big switch, by the number that policies use. Numbers may have gaps.
    PortId(u16), ""
);
identifier!(
    /// A switch, by its position in the topology.
    SwitchId(u16), "#"
);
identifier!(
    /// A state variable, by its position in the program.
    VariableId(u16), "v"
);
identifier!(
    /// A tied group of variables. Packets pass groups in ascending order.
    GroupId(u16), "g"
);
identifier!(
    /// A directed link, by its position in the topology.
    LinkId(u32), "link "
);
identifier!(
    /// A position in a switch's code.
    Pc(u32), "@"
);
identifier!(
    /// A register, which holds one value for each packet of a batch. The first ones are the fields.
    Register(u16), "r"
);
identifier!(
    /// A key register, which holds a packed and hashed key for each packet of a batch.
    KeyId(u16), "k"
);
identifier!(
    /// A state table, by its position in one switch's program.
    TableId(u16), "t"
);
identifier!(
    /// What remains of a packet's journey: a position in the plan's list of visits.
    VisitId(u32), "visit "
);

impl Register {
    /// Holds the priority of a packet on its way to state. It is the first value that such a packet carries.
    pub const PRIORITY: Register = Register(crate::Field::Priority as u16);

    /// The first register that is not a field.
    pub const FIRST_FREE: Register = Register(crate::Field::EVERY.len() as u16);

    /// The register that holds a field as the packet entered.
    pub const fn of(field: crate::Field) -> Register {
        Register(field as u16)
    }
}

impl VisitId {
    /// No state is left to visit.
    pub const NONE: VisitId = VisitId(0);
    /// The packet has just come from a port. This never travels on a link.
    pub const INGRESS: VisitId = VisitId(u32::MAX);
    /// The frame is on its way to a copy of some state. Its carried values end in a ticket that says what for.
    pub const COPY: VisitId = VisitId(u32::MAX - 1);
}
