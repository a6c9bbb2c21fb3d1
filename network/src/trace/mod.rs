//! Explains one packet: the tests and writes that it meets, and its way through the switches.
//!
//! The steps come from the reference evaluator, which reads the network's tables and writes none. The way
//! comes from the compiled code itself, run on a scratch network that holds only the entries that were read.

mod account;
mod error;
mod fields;
mod offline;
mod route;
mod steps;
mod subject;

pub use fields::Fields;
pub use offline::{Question, on_fresh_network, pick};

pub use account::{Access, End, Step, Trace};
pub use error::Error;
use snapnet_bytecode::{Field, Value, VariableId};
use snapnet_compiler::{Compiled, reference};
use snapnet_nettopo::PortLookup;
use snapnet_switch::Switch;
use std::cell::RefCell;
pub use subject::Subject;
use subject::{Found, Home, default_port, read, read_slice};

/// Explains a packet that comes at the time `now` to `switches`, which run `compiled`. No state changes.
pub fn explain(
    compiled: &Compiled,
    switches: &[&Switch],
    subject: &Subject,
    now: u64,
) -> Result<Trace, Error> {
    let (program, topology) = (compiled.analysis.program(), &compiled.topology);
    let inport = subject.port(topology, &PortLookup::new(topology));
    let ingress = topology.find_port(inport)?.switch;
    // A sharded variable is on every ingress, and a packet uses the shard of its own.
    let placement = compiled.placement();
    let home = |variable: VariableId| match placement.get(&*program.variables[variable.index()].variable.name)
    {
        Some(switches) if switches.len() == 1 => switches[0],
        _ => ingress,
    };
    let found = RefCell::new(Found::new());
    let stored = |id: VariableId, key: &[Value]| {
        let variable = &program.variables[id.index()].variable;
        let table = || {
            // After a crash, another copy may have taken over before the plan says so.
            let others =
                switches.iter().filter(|_| home(id) != ingress && switches[home(id).index()].is_down());
            let mut tables =
                [&switches[home(id).index()]].into_iter().chain(others).flat_map(|switch| switch.tables());
            tables.find(|table| table.variable().name == variable.name)
        };
        let fetch = || table().map_or_else(|| variable.value.default_value(), |table| table.get(key, now));
        found.borrow_mut().entry((id, key.to_vec())).or_insert_with(fetch).clone()
    };
    let taken = reference::explain_at(program, now, &|field| subject.field(inport, field), &stored)?;
    let (steps, omitted) = steps::describe(compiled, taken, &home);
    let (links, ends) = route::follow(compiled, subject, inport, &found.into_inner(), &home, now)?;
    let shown = Field::ALL.iter().filter(|field| !matches!(field, Field::Content | Field::Priority));
    let values = shown.map(|&field| (field, subject.field(inport, field))).filter(|(field, value)| {
        *value != Value::Null && (*field, value) != (Field::Tunnel, &Value::Bool(false))
    });
    let own = program.sources.own_fields().iter();
    let own = own.filter_map(|own| Some((own.name.clone(), read_slice(&subject.frame, own.slice)?.into())));
    let packet = values
        .map(|(field, value)| (field.name().to_owned(), value.to_json(&field.value_type())))
        .chain(own)
        .collect();
    Ok(Trace { packet, steps, omitted, links, ingress: topology.name(ingress).to_owned(), ends })
}
