//! Which state the threads of a replay can divide among themselves, as Maestro (NSDI 2024) does for the queues of a
//! network card.
//!
//! Packets are dealt to threads by a hash of some fields that does not depend on their order. If every key of a
//! variable has exactly those fields at the same positions, in any order, then two packets that use one entry have the
//! same hash. Each entry is then used by one thread alone.

use crate::Compiled;
use crate::xfdd::Term;
use snapnet_bytecode::{Field, Variable};

/// The fields that packets can be dealt out by. The first four are those of a flow, in pairs.
const FIELDS: [Field; 7] =
    [Field::SrcIp, Field::DstIp, Field::SrcPort, Field::DstPort, Field::SrcMac, Field::DstMac, Field::Inport];

/// A subset of [`FIELDS`], with one bit for each.
type Choice = u8;

const ADDRESSES: Choice = 0b0011;
const PORTS: Choice = 0b1100;
const INPORT: Choice = 1 << 6;

/// How packets and state are divided among threads.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Division {
    /// The fields whose values choose a packet's thread. If there are none, its flow does.
    pub fields: Vec<Field>,
    /// The tied groups.
    pub groups: Vec<DividedGroup>,
}

/// What threads do with one tied group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DividedGroup {
    /// The variables, each with the positions in its key of the division's fields. A shared one has none.
    pub variables: Vec<(String, Vec<usize>)>,
    /// Why threads must share the group. Without a reason, each has its own part.
    pub shared_because: Option<String>,
}

impl Division {
    /// Whether threads share nothing, so that any number of them give the result of one.
    pub fn is_exact(&self) -> bool {
        self.groups.iter().all(|group| group.shared_because.is_none())
    }

    /// The positions of the fields in a variable's key, unless threads share it.
    pub fn positions(&self, variable: &str) -> Option<&[usize]> {
        let divided = self.groups.iter().filter(|group| group.shared_because.is_none());
        divided.flat_map(|group| &group.variables).find(|(name, _)| name == variable).map(|(_, at)| &at[..])
    }
}

/// A variable with its keys. Each part of a key is its field, or empty if it is none of [`FIELDS`].
struct Keyed<'a> {
    variable: &'a Variable,
    keys: Vec<Vec<Choice>>,
}

impl Keyed<'_> {
    /// The positions at which every key has the chosen fields.
    fn positions(&self, choice: Choice) -> Option<Vec<usize>> {
        let Some(first) = self.keys.first() else { return Some(Vec::new()) };
        let fields = (0..FIELDS.len()).map(|bit| 1 << bit).filter(|field| choice & field != 0);
        let positions: Vec<usize> =
            fields.map(|field| first.iter().position(|part| *part == field)).collect::<Option<_>>()?;
        let agrees = |key: &Vec<Choice>| positions.iter().fold(0, |all, at| all | key[*at]) == choice;
        // Parts fill up one by one, which a small capacity would make visible.
        (self.variable.capacity >= Variable::DEFAULT_CAPACITY && self.keys.iter().all(agrees))
            .then_some(positions)
    }
}

fn choices() -> impl Iterator<Item = Choice> {
    1..1 << FIELDS.len()
}

fn suits(group: &[Keyed<'_>], choice: Choice) -> bool {
    group.iter().all(|keyed| keyed.positions(choice).is_some())
}

fn fields_of(choice: Choice) -> Vec<Field> {
    (0..FIELDS.len()).filter(|bit| choice >> bit & 1 == 1).map(|bit| FIELDS[bit]).collect()
}

/// The choice that divides the most groups, and of those the one that spreads packets most finely. While anything is
/// shared, order matters between threads, so both directions of a flow must stay on one.
fn choose(groups: &[Vec<Keyed<'_>>]) -> Choice {
    let divided = |choice: Choice| groups.iter().filter(|group| suits(group, choice)).count();
    let is_allowed = |choice: &Choice| match divided(*choice) {
        0 => false,
        count => count == groups.len() || [ADDRESSES, ADDRESSES | PORTS].contains(choice),
    };
    let merit =
        |choice: &Choice| (divided(*choice), (choice & !INPORT).count_ones(), std::cmp::Reverse(*choice));
    choices().filter(is_allowed).max_by_key(merit).unwrap_or(0)
}

fn why_shared(group: &[Keyed<'_>]) -> String {
    let named = |is_at_fault: &dyn Fn(&Keyed<'_>) -> bool| {
        group.iter().find(|keyed| is_at_fault(keyed)).map(|keyed| &keyed.variable.name)
    };
    if let Some(name) = named(&|keyed| keyed.keys.iter().any(|key| key.iter().all(|part| *part == 0))) {
        format!("a key of `{name}` has no address or port of the packet")
    } else if let Some(name) = named(&|keyed| keyed.variable.capacity < Variable::DEFAULT_CAPACITY) {
        format!("`{name}` has a small capacity, which holds for all threads together")
    } else if let Some(name) = named(&|keyed| choices().all(|choice| keyed.positions(choice).is_none())) {
        format!("the keys of `{name}` have no field in common")
    } else if choices().any(|choice| suits(group, choice)) {
        "other state needs packets dealt out by other fields".into()
    } else {
        "the keys of these tied variables have no field in common".into()
    }
}

impl Compiled {
    /// How the threads of a replay divide the packets and the state.
    pub fn division(&self) -> Division {
        let (declared, forest) = (&self.analysis.program.variables, self.analysis.forest());
        let keys = self.analysis.chain.keys(&forest, declared.len());
        let field = |term| {
            let at = FIELDS.iter().position(|field| *forest.term(term) == Term::Field(*field));
            at.map_or(0, |at| 1 << at)
        };
        let keyed = |at: usize| Keyed {
            variable: &declared[at].variable,
            keys: keys[at].iter().map(|key| key.iter().copied().map(field).collect()).collect(),
        };
        let groups = self.analysis.dependencies.groups.iter();
        let groups: Vec<Vec<Keyed<'_>>> =
            groups.map(|group| group.iter().map(|variable| keyed(variable.index())).collect()).collect();
        let best = choose(&groups);
        // One stream of writes cannot serve both divided tables and shared ones.
        let choice =
            if self.replicas.is_empty() || groups.iter().all(|group| suits(group, best)) { best } else { 0 };
        let why = |group: &[Keyed<'_>]| match choice != best && suits(group, best) {
            true => "other state is shared, and with replicas all is or none".into(),
            false => why_shared(group),
        };
        let describe = |group: &Vec<Keyed<'_>>| {
            let is_divided = choice != 0 && suits(group, choice);
            let variable = |keyed: &Keyed<'_>| {
                (
                    keyed.variable.name.clone(),
                    keyed.positions(choice).filter(|_| is_divided).unwrap_or_default(),
                )
            };
            DividedGroup {
                variables: group.iter().map(variable).collect(),
                shared_because: (!is_divided).then(|| why(group)),
            }
        };
        Division { fields: fields_of(choice), groups: groups.iter().map(describe).collect() }
    }
}
