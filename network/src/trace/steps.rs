//! The evaluator's steps, in the words of the policy.

use super::{Access, Home, Step};
use snapnet_bytecode::{Field, SwitchId, Type, Value, VariableId};
use snapnet_compiler::Compiled;
use snapnet_compiler::reference::{self, Action, Input};

/// The most steps in a trace.
const MOST_STEPS: usize = 500;
/// The most bytes of a text, or characters of a policy, that are shown.
const LONGEST: usize = 80;

/// The steps to show, and the number of those left out.
pub(super) fn describe(compiled: &Compiled, taken: Vec<reference::Step>, home: Home) -> (Vec<Step>, usize) {
    let mut steps: Vec<reference::Step> = Vec::new();
    // Of the built-in reassembly, what it changes is of interest, and not how it decides.
    let sources = &compiled.analysis.program().sources;
    let shown = |step: reference::Step| match &step.action {
        _ if !sources.locate(step.span).file.starts_with("<built-in>/") => Some(step),
        Action::Write { old, new, .. } if old != new => Some(reference::Step { inputs: Vec::new(), ..step }),
        _ => None,
    };
    for mut step in taken.into_iter().filter_map(shown) {
        // All parts of a built-in policy stand at its name, and only the outcome is of interest.
        let is_part = |last: &mut reference::Step| {
            matches!(last.action, Action::Test(_)) && (last.span, &last.packet) == (step.span, &step.packet)
        };
        if let Some(mut earlier) = steps.pop_if(is_part) {
            earlier.inputs.truncate(1);
            step.inputs.splice(..0, earlier.inputs);
        }
        steps.push(step);
    }
    // In a long list of rules, those that did not match say the least.
    let (all, mut excess) = (steps.len(), steps.len().saturating_sub(MOST_STEPS));
    steps.retain(|step| {
        let skip = excess > 0 && matches!(step.action, Action::Test(false));
        excess -= usize::from(skip);
        !skip
    });
    steps.truncate(MOST_STEPS);
    (steps.iter().map(|step| Words { compiled, home }.step(step)).collect(), all - steps.len())
}

struct Words<'a> {
    compiled: &'a Compiled,
    home: Home<'a>,
}

impl Words<'_> {
    fn step(&self, step: &reference::Step) -> Step {
        let sources = &self.compiled.analysis.program().sources;
        let place = sources.locate(step.span);
        let words = sources.text(step.span).split_whitespace().collect::<Vec<_>>().join(" ");
        let source = match words.char_indices().nth(LONGEST) {
            Some((end, _)) => format!("{}…", &words[..end]),
            None => words,
        };
        let mut reads = Vec::new();
        for input in &step.inputs {
            let read = match input {
                Input::Field(field, value) => self.field(*field, spell(value, &field.value_type())),
                Input::Named(name, value) => named(name, value),
                Input::Entry(variable, key, value) => self.entry(*variable, key, value, None),
            };
            if !reads.contains(&read) {
                reads.push(read);
            }
        }
        let mut event = None;
        let (holds, write) = match &step.action {
            Action::Test(holds) => (Some(*holds), None),
            Action::Drop => (Some(false), None),
            Action::Assign(field, value) => (None, Some(self.field(*field, value.to_string()))),
            Action::Log(logger, values) => {
                let values = values.iter().zip(&logger.types).map(|(value, ty)| spell(value, ty));
                event = Some([spell(&logger.name, &Type::Text)].into_iter().chain(values).collect());
                (None, None)
            }
            Action::Name(name, value) => (None, Some(named(name, value))),
            Action::Flood => (None, Some(self.field(Field::Outport, "all".into()))),
            Action::Write { variable, key, old, new } => {
                (None, Some(self.entry(*variable, key, new, Some(old))))
            }
        };
        Step { file: place.file.into(), line: place.line, source, holds, reads, write, event }
    }

    fn field(&self, field: Field, value: String) -> Access {
        let name = self.compiled.analysis.program().sources.field_name(field).into();
        Access { name, value, was: None, switch: None, copies: Vec::new() }
    }

    fn entry(&self, id: VariableId, key: &[Value], value: &Value, was: Option<&Value>) -> Access {
        let variable = &self.compiled.analysis.program().variables[id.index()].variable;
        let key: String =
            key.iter().zip(&variable.key).map(|(part, ty)| format!("[{}]", spell(part, ty))).collect();
        let (home, name) = ((self.home)(id), |at: &SwitchId| self.compiled.topology.name(*at).to_owned());
        let sets =
            self.compiled.replicas.iter().filter(|set| set.variables().any(|name| name == variable.name));
        Access {
            copies: sets
                .filter(|set| set.switches[0] == home && set.shard.is_none_or(|shard| shard == home))
                .flat_map(|set| &set.switches[1..])
                .map(name)
                .collect(),
            name: format!("{}{key}", variable.name),
            value: spell(value, &variable.value),
            was: was.map(|was| spell(was, &variable.value)),
            switch: Some(name(&home)),
        }
    }
}

fn named(name: &str, value: &Value) -> Access {
    Access {
        name: name.into(),
        value: spell(value, &Type::Text),
        was: None,
        switch: None,
        copies: Vec::new(),
    }
}

fn spell(value: &Value, value_type: &Type) -> String {
    match (value, value_type) {
        (Value::Int(int), Type::Enum(enumeration)) => {
            enumeration.members.get(*int as usize).cloned().unwrap_or_else(|| int.to_string())
        }
        (Value::Text(text), _) if text.len() > LONGEST => format!("{}…", Value::text(&text[..LONGEST])),
        (Value::Vector(parts), Type::Vector(types)) => {
            let parts: Vec<_> = parts.iter().zip(types).map(|(part, ty)| spell(part, ty)).collect();
            format!("({})", parts.join(", "))
        }
        _ => value.to_string(),
    }
}
