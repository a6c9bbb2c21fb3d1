//! Which of a network's tables hold a variable, for taking entries from one plan to another.

use snapnet_bytecode::{SwitchId, Type, Value};
use snapnet_compiler::Shards;
use snapnet_switch::copies::{self, Copy};
use snapnet_switch::{Switch, Table};
use std::collections::BTreeMap;
use std::sync::Arc;

/// One variable's tables: one by its switch, or else its shards by their ingresses. Each is the first copy.
pub(crate) type Tables = BTreeMap<SwitchId, Arc<Table>>;

/// The same with all copies of each, in their order.
pub(crate) type AllCopies = BTreeMap<SwitchId, Vec<Arc<Table>>>;

pub(crate) fn by_variable(switches: &[Switch]) -> BTreeMap<&str, Tables> {
    copies_by_variable(switches, |_| true)
        .into_iter()
        .map(|(name, copies)| (name, first_copies(&copies)))
        .collect()
}

/// The copies that `is_wanted` takes.
pub(crate) fn copies_by_variable(
    switches: &[Switch],
    is_wanted: impl Fn(&Copy<'_>) -> bool,
) -> BTreeMap<&str, AllCopies> {
    let mut tables = BTreeMap::<_, AllCopies>::new();
    for Copy { table, home, .. } in copies::all(switches).into_iter().filter(is_wanted) {
        tables.entry(&table.variable().name[..]).or_default().entry(home).or_default().push(table.clone());
    }
    tables
}

pub(crate) fn first_copies(copies: &AllCopies) -> Tables {
    copies.iter().map(|(home, tables)| (*home, tables[0].clone())).collect()
}

/// Each variable's tables, in the order of the names.
pub(crate) fn grouped<'a>(tables: impl Iterator<Item = &'a Table>) -> Vec<Vec<&'a Table>> {
    let mut named = BTreeMap::<&str, Vec<&Table>>::new();
    tables.for_each(|table| named.entry(&table.variable().name).or_default().push(table));
    named.into_values().collect()
}

/// The copies of the table that takes a key: its shard, or else the first.
pub(crate) fn holders<'a>(tables: &'a AllCopies, shards: Option<&Shards>, key: &[Value]) -> &'a [Arc<Table>] {
    let shard = shards.and_then(|shards| tables.get(&shards.switch_of(key)));
    shard.or_else(|| tables.values().next()).map_or(&[], |copies| copies)
}

/// A variable's types, as in `[address][int] = bool`.
pub(crate) fn signature(key: &[Type], value: &Type) -> String {
    let key: String = key.iter().map(|part| format!("[{part}]")).collect();
    format!("{key} = {value}")
}
