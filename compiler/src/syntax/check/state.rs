//! State variables: their inferred types, their declarations, and the warnings about them.

use super::Checker;
use super::meaning::{Declaration, Inferred, ModuleId};
use super::operand::Shape;
use super::types::Partial;
use crate::ir::{Declared, Expr};
use crate::syntax::ast::{self, Name};
use crate::syntax::fault::{self, Fault, Result};
use crate::syntax::{Span, limits};
use rustc_hash::FxHashMap;
use snapnet_bytecode::{Lifetime, ReplicaSet, Variable, VariableId};

impl Checker<'_> {
    /// The name in the whole program of what `module` calls `name`.
    fn full_name(&self, module: ModuleId, name: &Name) -> Result<String> {
        let path = name.text.rsplit_once('.').map_or("", |(path, _)| path);
        let Some((owner, last)) = self.descend(module, &name.text) else {
            return Err(Fault::at(name.span, format!("no module is imported as `{path}`"))
                .help("a dot in a variable's name follows the name of an import"));
        };
        let owner = &self.modules[owner.0];
        if !path.is_empty() && !owner.variables.contains(last) {
            let fault = Fault::at(name.span, format!("`{path}` has no variable `{last}`"));
            let help = match owner.variables.is_empty() {
                true => "it has no state at all".to_owned(),
                false => format!("it has {}", fault::list(&owner.variables)),
            };
            return Err(fault.help(help).suggest(last, &owner.variables));
        }
        Ok(format!("{}{last}", owner.prefix))
    }

    /// Notes an entry whose key has the types `key`, and gives its variable and the type of its value.
    pub(super) fn use_variable(
        &mut self,
        module: ModuleId,
        name: &Name,
        key: &[Partial],
        span: Span,
    ) -> Result<(VariableId, Partial)> {
        let full_name = self.full_name(module, name)?;
        let id = match self.variable_ids.get(&full_name) {
            Some(id) => *id,
            None => self.add_variable(full_name, key.len(), span)?,
        };
        let known = &self.variables[id.index()];
        if known.key.len() == key.len() && known.key.iter().zip(key).all(|(a, b)| self.types.unify(a, b)) {
            return Ok((id, known.value.clone()));
        }
        Err(Fault::new(format!("`{}` is used with two kinds of key", name.text))
            .label(span, format!("this key is {}", self.types.describe_parts(key)))
            .label(known.first_use, format!("this key is {}", self.types.describe_parts(&known.key)))
            .help("a variable has one type of key: use a second variable for the other"))
    }

    fn add_variable(&mut self, name: String, parts: usize, span: Span) -> Result<VariableId> {
        if self.variables.len() == limits::VARIABLES {
            return Err(Fault::at(
                span,
                format!("the policy has more than {} state variables", limits::VARIABLES),
            )
            .help("variables of one type can be merged, with a number as a further part of the key"));
        }
        let id = VariableId(self.variables.len() as u16);
        let key = (0..parts).map(|_| self.types.unknown(true)).collect();
        let value = self.types.unknown(false);
        self.variable_ids.insert(name.clone(), id);
        self.variables.push(Inferred { name, key, value, first_use: span, first_read: None, written: false });
        Ok(id)
    }

    pub(super) fn note_reads(&mut self, expr: &Expr) {
        if let Expr::Entry(entry) = expr {
            self.variables[entry.variable.index()].first_read.get_or_insert(entry.span);
        }
        expr.parts().iter().for_each(|part| self.note_reads(part));
    }

    /// Adds to a type error about an entry where its variable got its type.
    pub(super) fn explain_type(&self, fault: Fault, expr: &Expr) -> Fault {
        let Expr::Entry(entry) = expr else { return fault };
        let Inferred { name, first_use, .. } = &self.variables[entry.variable.index()];
        let fault = fault.help("a variable has one type of value, which follows from its uses");
        if *first_use == entry.span {
            fault
        } else {
            fault.label(*first_use, format!("`{name}` is first used here"))
        }
    }

    /// Reads every `state` item. Importers come last, so that their options replace a module's own.
    pub(super) fn declare_state(&mut self) -> Result<()> {
        for module in (0..self.modules.len()).rev().map(ModuleId) {
            let mut seen = FxHashMap::default();
            for state in std::mem::take(&mut self.modules[module.0].states) {
                let (name, new) = (self.full_name(module, &state.name)?, self.declaration(module, &state)?);
                let Name { text, span } = state.name;
                if let Some(earlier) = seen.insert(text.clone(), span) {
                    return Err(Fault::at(span, format!("`{text}` is declared twice"))
                        .label(earlier, "first declared here")
                        .help("one `state` takes all the options: `state s capacity 1000 expire 30s`"));
                }
                if !self.variable_ids.contains_key(&name) {
                    if self.is_built_in(module) {
                        continue;
                    }
                    let mut fault = Fault::at(span, format!("`{text}` is declared but never used"));
                    if self.warnings.len() < limits::WARNINGS {
                        fault = fault.suggest(&name, self.variables.iter().map(|variable| &variable.name));
                    }
                    self.warnings.push(fault);
                    continue;
                }
                let old = self.declarations.entry(name).or_default();
                let (capacity, expire) = (new.capacity.or(old.capacity), new.expire.or(old.expire));
                let (pin, replicas) = (new.pin.or(old.pin), new.replicas.or(old.replicas));
                *old = Declaration { span, capacity, expire, pin, replicas };
            }
        }
        Ok(())
    }

    fn declaration(&mut self, module: ModuleId, state: &ast::State) -> Result<Declaration> {
        let mut declaration = Declaration::default();
        if let Some(expr) = &state.capacity {
            let operand = self.operand(module, expr)?;
            let Some(entries @ 1..=limits::CAPACITY) = operand.int() else {
                let title = format!("a capacity is a number of entries from 1 to {}", limits::CAPACITY);
                return Err(operand.blame(Fault::new(title), ""));
            };
            declaration.capacity = Some(entries as u64);
        }
        if let Some(expr) = &state.replicas {
            let operand = self.operand(module, expr)?;
            let copies = operand.int().and_then(|copies| usize::try_from(copies).ok());
            let Some(copies @ 1..=ReplicaSet::MAX_COPIES) = copies else {
                let title =
                    format!("`replicas` takes a number of copies from 1 to {}", ReplicaSet::MAX_COPIES);
                return Err(operand
                    .blame(Fault::new(title), "")
                    .help("`replicas 2` survives one switch's crash"));
            };
            declaration.replicas = Some(copies);
        }
        if let (Some(expire), Some(window)) = (&state.expire, &state.window) {
            return Err(Fault::at(window.span, "a variable cannot have both `window` and `expire`")
                .label(expire.span, "")
                .help(
                    "`expire` removes each entry after its last write, and `window` removes all together",
                ));
        }
        if let Some(expr) = state.expire.as_ref().or(state.window.as_ref()) {
            let (option, lifetime): (_, fn(_) -> _) = if state.window.is_some() {
                ("window", Lifetime::Window)
            } else {
                ("expire", Lifetime::Idle)
            };
            let help = "write a whole number and its unit, as in 500ms, 30s, 5m or 24h";
            let operand = self.operand(module, expr).map_err(|fault| fault.help(help))?;
            match operand.shape {
                Shape::Duration(duration) if !duration.is_zero() => {
                    declaration.expire = Some(lifetime(duration).to_expire())
                }
                _ => {
                    return Err(operand
                        .blame(Fault::new(format!("`{option}` needs a duration above 0")), "")
                        .help(help));
                }
            }
        }
        if let (Some(Name { text, span }), Some(topology)) = (&state.at, self.topology) {
            let switches = || topology.switches().iter().map(|switch| &switch.name);
            declaration.pin = Some(topology.switch_named(text).ok_or_else(|| {
                Fault::at(*span, format!("the topology has no switch `{text}`"))
                    .help(format!("it has {}", fault::list(switches())))
                    .suggest(text, switches())
            })?);
        }
        Ok(declaration)
    }

    /// The first `reached` variables, which are those of `main`, with their final types.
    pub(super) fn finish_variables(&mut self, reached: usize) -> Vec<Declared> {
        let mut finished = Vec::new();
        for inferred in &self.variables[..reached] {
            let name = &inferred.name;
            let declared = self.declarations.get(name).copied();
            if let (Some(read), false, None) = (inferred.first_read, inferred.written, declared) {
                let written = self.variables.iter().filter(|other| other.written).map(|other| &other.name);
                let shown = self.warnings.len() < limits::WARNINGS;
                let help = match shown.then(|| fault::nearest(name, written)).flatten() {
                    Some((_, near)) => {
                        format!("the nearest name that is written is `{near}`; if this one is meant,")
                    }
                    None => "if that is meant,".to_owned(),
                };
                let fault = Fault::new(format!("`{name}` is read but never written"));
                let fault = fault.label(read, "always reads as its default");
                self.warnings.push(fault.help(format!("{help} declare it with `state {name}`")));
            }
            let options =
                declared.unwrap_or(Declaration { span: inferred.first_use, ..Declaration::default() });
            let variable = Variable {
                name: name.clone(),
                key: inferred.key.iter().map(|part| self.types.settle(part)).collect(),
                value: self.types.settle(&inferred.value),
                capacity: options.capacity.unwrap_or(Variable::DEFAULT_CAPACITY),
                expire: options.expire,
            };
            self.sources.replicas.push(options.replicas);
            finished.push(Declared { variable, pin: options.pin, span: options.span });
        }
        finished
    }
}
