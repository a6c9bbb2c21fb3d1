//! State variables and their contents.

use crate::{Type, Value};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;
use std::time::Duration;

/// A state variable: a table from keys to values.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Variable {
    /// The full name, such as `dns-tunnel.blacklist`.
    pub name: String,
    /// The types of the key's parts, none of them a vector.
    pub key: Vec<Type>,
    /// The type of the values.
    pub value: Type,
    /// The most entries that the table holds.
    pub capacity: u64,
    /// How long after its last write an entry reads as the default again. A variable with a `window` has here
    /// a duration far above any that a policy can give, which [`Variable::lifetime`] reads.
    pub expire: Option<Duration>,
}

/// A variable, or a shard of one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Table {
    /// The variable.
    pub variable: Variable,
    /// The bits that each integer part of the key is expected to need. Larger values work, more slowly.
    pub key_bits: Vec<u8>,
}

/// When the entries of a variable return to their default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lifetime {
    /// `expire`: each one, that long after its last write.
    Idle(Duration),
    /// `window`: all, whenever the clock reaches a multiple of that.
    Window(Duration),
}

impl Lifetime {
    /// What [`Variable::expire`] has above the period of a window.
    const WINDOW: Duration = Duration::from_secs(1 << 62);

    /// The value of [`Variable::expire`] for this lifetime.
    pub fn to_expire(self) -> Duration {
        match self {
            Lifetime::Idle(life) => life,
            Lifetime::Window(period) => Lifetime::WINDOW.saturating_add(period),
        }
    }

    /// The longest that an entry lives after its last write.
    pub fn longest(self) -> Duration {
        let (Lifetime::Idle(longest) | Lifetime::Window(longest)) = self;
        longest
    }

    /// Whether an entry of this age is alive at the time `now`. Both are in nanoseconds.
    pub fn spares(self, age: u64, now: u64) -> bool {
        match self {
            Lifetime::Idle(life) => u128::from(age) < life.as_nanos(),
            Lifetime::Window(period) => u128::from(age) <= u128::from(now) % period.as_nanos().max(1),
        }
    }
}

impl Variable {
    /// The capacity of a variable that declares none.
    pub const DEFAULT_CAPACITY: u64 = 4_194_304;

    /// The most parts that a key or a vector may have.
    pub const MAX_PARTS: usize = 64;

    /// When its entries return to their default, if they ever do.
    pub fn lifetime(&self) -> Option<Lifetime> {
        let is_period = |period: &Duration| !period.is_zero() && u64::try_from(period.as_nanos()).is_ok();
        let period = self.expire?.checked_sub(Lifetime::WINDOW).filter(is_period);
        period.map(Lifetime::Window).or(self.expire.map(Lifetime::Idle))
    }

    /// One entry as state files show it: `{"key": […], "value": …}`.
    pub fn entry_to_json(&self, key: &[Value], value: &Value) -> Json {
        let key: Vec<Json> = key.iter().zip(&self.key).map(|(part, ty)| part.to_json(ty)).collect();
        json!({ "key": key, "value": value.to_json(&self.value) })
    }
}

/// The entries of every variable that are not at their default, by name and then by key.
pub type State = BTreeMap<String, BTreeMap<Vec<Value>, Value>>;
