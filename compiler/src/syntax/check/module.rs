//! Modules: their instances, the names that they define, and the overriding of their constants.

use super::meaning::{Definition, DefinitionId, Function, Meaning, Module, ModuleId};
use super::operand::Operand;
use super::{Checker, builtin};
use crate::library;
use crate::syntax::ast::{self, Body, ExprForm, Item, Literal, Name};
use crate::syntax::fault::{self, Fault, Result};
use crate::syntax::{Source, Span, limits};
use rustc_hash::FxHashMap;
use snapnet_bytecode::{Enumeration, Field, Type, Value, Variable};
use std::rc::Rc;
use std::sync::Arc;

impl Checker<'_> {
    /// Reads a file and, in turn, its imports. `importers` are the names of the files that led to it.
    pub(super) fn instantiate(
        &mut self,
        source: Source,
        prefix: String,
        importers: &mut Vec<String>,
    ) -> Result<ModuleId> {
        importers.push(source.name.clone());
        let (module, file) = (ModuleId(self.modules.len()), self.sources.files.len() as u32);
        let ast::File { items, variables } = self.parse(source, |parser| parser.whole_file())?;
        self.modules.push(Module { prefix, file, variables, ..Module::default() });
        for item in items {
            match item {
                Item::Const(name, value) => {
                    self.define(module, name, Meaning::UncheckedConstant(module, value))?
                }
                Item::Policy(name, policy) => self.define(module, name, Meaning::UncheckedPolicy(policy))?,
                Item::Function(name, parameters, body) => {
                    check_new_names(&parameters)?;
                    let function = Function { parameters, body, is_called: false.into() };
                    self.define(module, name, Meaning::Function(Rc::new(function)))?
                }
                Item::Enum(name, members) => self.define_members(module, &name, members)?,
                Item::Field(name, slice) => {
                    let meaning = self.own_field(module, &name, slice)?;
                    self.define(module, name, meaning)?
                }
                Item::State(state) => self.modules[module.0].states.push(*state),
                Item::Reassemble(span, condition) => self.reassembly.items.push((module, span, condition)),
                Item::Import(import) => self.import(module, import, importers)?,
            }
        }
        importers.pop();
        Ok(module)
    }

    pub(super) fn define(&mut self, module: ModuleId, name: Name, meaning: Meaning) -> Result<()> {
        if Field::from_name(&name.text).is_some_and(Field::is_reserved) {
            return Err(
                Fault::at(name.span, format!("`{}` is a field", name.text)).help("choose another name")
            );
        }
        if name.text.contains('.') {
            return Err(Fault::at(name.span, "a new name cannot hold a dot")
                .help("a module's constants are set where it is imported: `import NAME(CONSTANT = VALUE)`"));
        }
        let id = DefinitionId(self.definitions.len());
        if let Some(earlier) = self.modules[module.0].names.insert(name.text.clone(), id) {
            let is_import = matches!(meaning, Meaning::Module(_));
            return Err(Fault::at(name.span, format!("`{}` is defined twice", name.text))
                .label(self.definitions[earlier.0].name.span, "first defined here")
                .help(if is_import { "name this import with `as NAME`" } else { "rename one of the two" }));
        }
        self.definitions.push(Definition { name, module, meaning, open: false });
        Ok(())
    }

    fn define_members(&mut self, module: ModuleId, name: &Name, members: Vec<Name>) -> Result<()> {
        let names = members.iter().map(|member| member.text.to_string()).collect();
        let enumeration = Type::Enum(Arc::new(Enumeration { name: name.text.to_string(), members: names }));
        members.into_iter().zip(0..).try_for_each(|(member, position)| {
            let value = Operand::constant(Value::Int(position), Some(enumeration.clone()), member.span);
            self.define(module, member, Meaning::Member(Rc::new(value)))
        })
    }

    fn import(&mut self, importer: ModuleId, import: ast::Import, importers: &mut Vec<String>) -> Result<()> {
        let ast::Import { target, is_file, arguments, alias } = import;
        let refuse = |title: String| Fault::at(target.span, title);
        if self.modules.len() > limits::IMPORTS {
            return Err(refuse(format!("the policy has more than {} imports", limits::IMPORTS))
                .help("every import of a file repeats that file's own imports"));
        }
        if importers.len() == limits::IMPORT_DEPTH {
            return Err(refuse(format!("imports nest more than {} files deep", limits::IMPORT_DEPTH)));
        }
        let loader = self.loader.as_mut().ok_or_else(|| refuse("nothing can be imported here".to_owned()))?;
        let source = if is_file {
            let from = importers.last().map_or("", String::as_str);
            let loaded = loader.load(from, &target.text);
            loaded.map_err(|cause| refuse(format!("cannot import \"{}\": {cause}", target.text)))?
        } else {
            let app = loader.library(&target.text);
            app.ok_or_else(|| not_in_library(&target.text).label(target.span, ""))?
        };
        if let Some(start) = importers.iter().position(|name| *name == source.name) {
            let cycle = importers[start..].join(" imports ");
            return Err(refuse(format!("the imports form a cycle: {cycle} imports {}", source.name))
                .help("move what the files share into a file of its own"));
        }
        let prefix = format!("{}{}.", self.modules[importer.0].prefix, alias.text);
        let module = self.instantiate(source, prefix, importers)?;
        let mut given = FxHashMap::default();
        for (name, value) in arguments {
            if let Some(earlier) = given.insert(name.text.clone(), name.span) {
                let title = format!("`{}` is given twice", name.text);
                return Err(Fault::at(name.span, title).label(earlier, "first given here"));
            }
            let owner = format!("`{}`", target.text);
            let id = self.constant(module, &name.text, &owner).map_err(|fault| fault.label(name.span, ""))?;
            self.definitions[id.0].meaning = Meaning::UncheckedConstant(importer, value);
        }
        self.define(importer, alias, Meaning::Module(module))
    }

    /// Gives constants the values of `--set`.
    pub(super) fn apply_overrides(&mut self, root: ModuleId, overrides: &[(String, String)]) -> Result<()> {
        for (name, value) in overrides {
            let (name, mut text) = (name.trim(), value.trim().to_owned());
            let id = self.constant(root, name, "--set: the policy")?;
            // A shell takes the quotes off `--set agent="curl"`.
            if self.is_string(id) && !text.starts_with('"') {
                text = format!("\"{}\"", value.replace('"', "\\\""));
            }
            let expr =
                self.parse(Source { name: format!("--set {name}"), text }, |parser| parser.whole_expr())?;
            let definition = &mut self.definitions[id.0];
            definition.meaning = Meaning::UncheckedConstant(definition.module, Rc::new(expr));
        }
        Ok(())
    }

    fn is_string(&self, id: DefinitionId) -> bool {
        matches!(&self.definitions[id.0].meaning,
            Meaning::UncheckedConstant(_, expr) if matches!(expr.form, ExprForm::Literal(Literal::String(_))))
    }

    /// The constant that an override names.
    fn constant(&self, module: ModuleId, name: &str, owner: &str) -> Result<DefinitionId> {
        let is_constant =
            |definition: &Definition| matches!(definition.meaning, Meaning::UncheckedConstant(..));
        self.lookup(module, name).filter(|id| is_constant(&self.definitions[id.0])).ok_or_else(|| {
            let constants: Vec<String> = self.visible(module, is_constant).collect();
            let fault = Fault::new(format!("{owner} has no constant `{name}`"));
            match constants.is_empty() {
                true => fault.help("it has no constants at all"),
                false => fault.help(format!("it has {}", fault::list(&constants))).suggest(name, &constants),
            }
        })
    }

    /// The full names, as `module` spells them, of its definitions and those of its imports.
    pub(super) fn visible(
        &self,
        module: ModuleId,
        wanted: impl Fn(&Definition) -> bool,
    ) -> impl Iterator<Item = String> {
        const MOST: usize = 10_000;
        let own = &self.modules[module.0].prefix;
        let spell = move |definition: &Definition| {
            let path = self.modules[definition.module.0].prefix.strip_prefix(own)?;
            Some(format!("{path}{}", definition.name.text))
        };
        self.definitions.iter().filter(move |definition| wanted(definition)).filter_map(spell).take(MOST)
    }

    /// Follows the modules in front of a name's last part.
    pub(super) fn descend<'n>(&self, mut module: ModuleId, name: &'n str) -> Option<(ModuleId, &'n str)> {
        let Some((path, last)) = name.rsplit_once('.') else { return Some((module, name)) };
        for part in path.split('.') {
            let id = self.modules[module.0].names.get(part)?;
            let Meaning::Module(inner) = self.definitions[id.0].meaning else { return None };
            module = inner;
        }
        Some((module, last))
    }

    pub(super) fn lookup(&self, module: ModuleId, name: &str) -> Option<DefinitionId> {
        let (module, last) = self.descend(module, name)?;
        self.modules[module.0].names.get(last).copied()
    }

    /// The meaning of a definition, checked now if this is its first use.
    pub(super) fn force(&mut self, id: DefinitionId, used_at: Span) -> Result<Meaning> {
        let definition = &mut self.definitions[id.0];
        if std::mem::replace(&mut definition.open, true) {
            return Err(circular(&definition.name, used_at));
        }
        let module = definition.module;
        let outside = std::mem::take(&mut self.scope);
        let meaning = match definition.meaning.clone() {
            Meaning::UncheckedConstant(scope, expr) => {
                self.naming = Some((expr.span, definition.name.text.clone()));
                Meaning::Constant(Rc::new(self.operand(scope, &expr)?))
            }
            Meaning::UncheckedPolicy(policy) => Meaning::Policy(self.policy(module, &policy)?),
            checked => checked,
        };
        self.scope = outside;
        let definition = &mut self.definitions[id.0];
        (definition.meaning, definition.open) = (meaning.clone(), false);
        Ok(meaning)
    }

    pub(super) fn check_remaining_definitions(&mut self) -> Result<()> {
        for at in 0..self.definitions.len() {
            if !self.is_built_in(self.definitions[at].module) {
                self.force(DefinitionId(at), self.definitions[at].name.span)?;
            }
        }
        Ok(())
    }

    /// Warns of what `main` did not reach. It must run before the remaining definitions are checked.
    pub(super) fn warn_of_unused(&mut self, module: ModuleId) {
        let reached = |inner: ModuleId| {
            let is_checked = |id: &DefinitionId| match &self.definitions[id.0].meaning {
                Meaning::Function(function) => function.is_called.get(),
                meaning => matches!(meaning, Meaning::Policy(_) | Meaning::Constant(_)),
            };
            self.modules[inner.0].names.values().any(is_checked)
        };
        let mut warnings = Vec::new();
        for Definition { name, meaning, .. } in self.definitions.iter().filter(|it| it.module == module) {
            let unused = match meaning {
                Meaning::UncheckedPolicy(_) => true,
                Meaning::Function(function) => {
                    matches!(function.body, Body::Policy(_)) && !function.is_called.get()
                }
                Meaning::Module(inner) => {
                    !self.is_built_in(*inner) && self.main_of(*inner).is_some() && !reached(*inner)
                }
                _ => false,
            };
            if unused {
                let title = format!("`{}` never runs, because `main` does not use it", name.text);
                warnings.push(Fault::at(name.span, title));
            }
        }
        self.warnings.append(&mut warnings);
    }

    pub(super) fn main_of(&self, module: ModuleId) -> Option<Name> {
        self.lookup(module, "main").map(|id| self.definitions[id.0].name.clone())
    }

    pub(super) fn no_main(&self, module: ModuleId) -> Fault {
        let file = &self.sources.files[self.modules[module.0].file as usize].name;
        let is_policy =
            |it: &Definition| matches!(it.meaning, Meaning::UncheckedPolicy(_) | Meaning::Policy(_));
        let first = self.visible(module, |it| it.module == module && is_policy(it)).last();
        let example = first.map_or(String::new(), |name| format!("{name}; "));
        Fault::new(format!("{file} has no `policy main`"))
            .help(format!("add one, such as `policy main = {example}assign-egress`"))
    }

    pub(super) fn unknown_name(&self, module: ModuleId, name: &Name) -> Fault {
        let text = &*name.text;
        let fault = Fault::at(name.span, format!("unknown name `{text}`"));
        let is_variable = |(owner, last): (ModuleId, &str)| self.modules[owner.0].variables.contains(last);
        if self.descend(module, text).is_some_and(is_variable) {
            return fault.help(format!("`{text}` is a state variable, and needs a key: `{text}[srcip]`"));
        }
        if library::find(text).is_some() {
            return fault.help(format!("it is in the library: add `import {text}`"));
        }
        let fields = Field::ALL.iter().map(|field| field.name());
        let fixed = fields.chain(builtin::names()).chain(["True", "False", "null", "id", "drop"]);
        let fault = match text {
            "all" => fault.help("`all` can only be written to `outport`"),
            "not" => return fault.help("write `!`"),
            "dns.addresses" => return fault.help("it stands only in a loop: `for a in dns.addresses do …`"),
            _ if text
                .split_once('-')
                .is_some_and(|(a, b)| self.is_value(module, a) && self.is_value(module, b)) =>
            {
                return fault.help("a name may hold hyphens, so put spaces around a `-` that subtracts");
            }
            _ => fault.help("define it with `const` or `policy`, or put text in double quotes"),
        };
        let locals = self.scope.iter().map(|(name, _)| name.to_string());
        fault.suggest(text, fixed.map(str::to_owned).chain(self.visible(module, |_| true)).chain(locals))
    }

    /// Whether a word on its own would be a number or have a value.
    fn is_value(&self, module: ModuleId, word: &str) -> bool {
        let is_constant = |id: DefinitionId| {
            matches!(self.definitions[id.0].meaning, Meaning::Constant(_) | Meaning::UncheckedConstant(..))
        };
        word == "now"
            || word.parse::<i64>().is_ok()
            || Field::from_name(word).is_some()
            || self.local(word).is_some()
            || self.lookup(module, word).is_some_and(is_constant)
    }

    /// What `let`, `for` or a parameter has given this name.
    pub(super) fn local(&self, name: &str) -> Option<&Operand> {
        self.scope.iter().rfind(|(own, _)| **own == *name).map(|(_, value)| value)
    }
}

/// Checks the names that one `let`, `for` or list of parameters gives.
pub(super) fn check_new_names(names: &[Name]) -> Result<()> {
    for (at, name) in names.iter().enumerate() {
        if at == Variable::MAX_PARTS {
            return Err(Fault::at(name.span, format!("at most {at} names can be given at once")));
        }
        if name.text.contains('.') {
            return Err(Fault::at(name.span, "a new name cannot hold a dot"));
        }
        if let Some(earlier) =
            names[..at].iter().find(|earlier| earlier.text == name.text && &*name.text != "_")
        {
            return Err(Fault::at(name.span, format!("`{}` is given twice", name.text))
                .label(earlier.span, "first given here"));
        }
    }
    Ok(())
}

pub(super) fn circular(name: &Name, used_at: Span) -> Fault {
    Fault::at(used_at, format!("`{}` is defined in terms of itself", name.text))
        .label(name.span, "defined here")
        .help("a definition cannot be recursive")
}

pub fn not_in_library(name: &str) -> Fault {
    Fault::new(format!("the library has no policy `{name}`"))
        .help("`snapnet apps` lists the library; a file is imported in quotes, as `import \"file.snap\"`")
        .suggest(name, library::all().iter().map(|app| app.name))
}
