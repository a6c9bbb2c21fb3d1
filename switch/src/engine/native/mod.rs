//! Native code for the part of a section that packets take one at a time.
//!
//! The code is one loop over the parked packets. It makes narrow keys, probes, reads, tests and overwrites values
//! that lie in their slots, and keeps each slot's address for the packet's later accesses. For anything else, such
//! as a new entry or a text, it has the interpreter run that one instruction, so the two cannot differ there.
//!
//! Keys that depend on state cannot be prefetched with the others. A second function, the *scout*, therefore runs
//! ahead over the batch. It writes nothing, and only notes the slots of such keys.
//!
//! The code holds no address, so switches whose sections are alike share it.
#![allow(unsafe_code)]

mod access;
mod arithmetic;
mod body;
mod frame;
mod lower;
mod probe;
mod writer;

use super::code::{Action, Code, Section, sections};
use super::column::Lanes;
use super::run::Run;
use super::translated::{Function, Native, Scout};
use crate::prefetch::prefetch;
use crate::table::{Layout, Locked};
use body::Body;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use frame::{Frame, MAX_STORES};
use lower::Role;
use parking_lot::Mutex;
use snapnet_bytecode::{Instruction, KeyId, Pc, Register, SwitchProgram};
use std::collections::{BTreeSet, HashMap};
use std::mem::ManuallyDrop;
use std::sync::{Arc, LazyLock, Weak};

/// The most instructions of one section that are translated. A longer one is interpreted.
const LONGEST: usize = 1000;

/// All that a section's code is made from, with positions counted from the section's start.
#[derive(PartialEq, Eq, Hash)]
struct Signature {
    instructions: Vec<(u32, Instruction, Option<Binding>)>,
    starts: Vec<u32>,
    layouts: Vec<Layout>,
    public: BTreeSet<Register>,
    length: u32,
    has_threads: bool,
}

/// The key register that an instruction really uses, the position of its store, that of its variable, and the number
/// under which a write is recorded for other copies.
type Binding = (KeyId, Option<usize>, usize, Option<u16>);

impl Code {
    /// Translates the sections to native code, as far as that is possible and quick.
    pub(crate) fn translate(&mut self, program: &SwitchProgram) {
        let mut allowance = Native::ALLOWANCE;
        for (at, _) in sections(program) {
            let native = Native::of(self, program, Pc(at as u32), &mut allowance);
            if let Action::Atomic(section) = &mut self.ops[at].action {
                section.native = native;
            }
        }
    }
}

impl Native {
    /// The most instructions that are translated for one switch, which bounds the time that it takes to start.
    pub(super) const ALLOWANCE: usize = 20_000;

    /// The code for the section that opens at `start`. `None` if it is too long or this machine cannot run any.
    pub(super) fn of(
        code: &Code,
        program: &SwitchProgram,
        start: Pc,
        allowance: &mut usize,
    ) -> Option<Arc<Native>> {
        static KNOWN: LazyLock<Mutex<HashMap<Signature, Weak<Native>>>> = LazyLock::new(Mutex::default);
        let Action::Atomic(section) = &code.ops[start.index()].action else { return None };
        let body = Body::new(code, program, start, section, LONGEST.min(*allowance))?;
        if section.starts.is_empty() || section.stores.len() > MAX_STORES {
            return None;
        }
        *allowance -= body.reached.len();
        let signature = Signature::of(&body);
        if let Some(known) = KNOWN.lock().get(&signature).and_then(Weak::upgrade) {
            return Some(known);
        }
        let native = Arc::new(Native::translate(&body)?);
        let mut known = KNOWN.lock();
        if known.len() == known.capacity() {
            known.retain(|_, native| native.strong_count() > 0);
        }
        known.insert(signature, Arc::downgrade(&native));
        Some(native)
    }

    fn translate(body: &Body<'_>) -> Option<Native> {
        static HOST: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(host);
        let mut module = JITModule::new(JITBuilder::with_isa(HOST.clone()?, default_libcall_names()));
        let (starts, stores) = body.worth_scouting();
        let roles = if stores.is_empty() { &[Role::Main][..] } else { &[Role::Main, Role::Scout] };
        let Some(functions) = define(&mut module, body, roles) else {
            // SAFETY: no function of the module has been given out.
            unsafe { module.free_memory() };
            return None;
        };
        let scout = functions.get(1).map(|function| Scout { function: *function, starts, stores });
        Some(Native { main: functions[0], scout, module: ManuallyDrop::new(Mutex::new(module)) })
    }

    /// Takes each of `lanes` from where it is parked to the end of the section, which is the one that this code
    /// was made for. `locked` has each of its stores, with every stripe that these packets can need.
    #[inline(always)]
    pub(super) fn run(&self, run: &mut Run<'_>, section: &Section, lanes: Lanes, locked: &mut [Locked<'_>]) {
        let is_worth_it = |scout: &&Scout| scout.stores.iter().any(|at| section.stores[*at].is_large());
        let scout = self.scout.as_ref().filter(is_worth_it).map(|scout| {
            let scouted = run.parked.groups(run.ops).filter(|(op, _)| scout.starts[op.start as usize]);
            (scout.function, scouted.fold(0, |all, (_, lanes)| all | lanes))
        });
        let mut frame = Frame::new(run, section, locked);
        if let Some((scout, scouted)) = scout {
            // SAFETY: as below.
            let count = unsafe { frame.call(scout, lanes & scouted) };
            frame.run.noted.iter().take(count).for_each(|address| prefetch(*address));
        }
        // SAFETY: the function was made from this section, and lives as long as `self`. The verifier has kept its
        // registers and keys within those of the program, for which the engine has made columns.
        unsafe { frame.call(self.main, lanes) };
        frame.with_records(|_| ());
    }
}

/// The code assumes words of 64 bits with the low byte first.
fn host() -> Option<OwnedTargetIsa> {
    let mut flags = settings::builder();
    let verifies = if cfg!(debug_assertions) { "true" } else { "false" };
    for (name, value) in [("opt_level", "speed"), ("enable_verifier", verifies), ("unwind_info", "false")] {
        flags.set(name, value).ok()?;
    }
    let suits = cfg!(all(target_pointer_width = "64", target_endian = "little"));
    suits.then(|| cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok())?
}

/// A function for each role. It fails where the system gives no memory that can be run.
fn define(module: &mut JITModule, body: &Body<'_>, roles: &[Role]) -> Option<Vec<Function>> {
    let (mut context, mut scratch, mut ids) =
        (module.make_context(), FunctionBuilderContext::new(), Vec::new());
    for role in roles {
        lower::write(body, *role, &mut context.func, &mut scratch, module.target_config());
        let id = module.declare_anonymous_function(&context.func.signature).ok()?;
        let defined = module.define_function(id, &mut context);
        debug_assert!(!matches!(defined, Err(cranelift_module::ModuleError::Compilation(_))), "{defined:?}");
        defined.ok()?;
        module.clear_context(&mut context);
        ids.push(id);
    }
    module.finalize_definitions().ok()?;
    // SAFETY: `lower::write` gives each function this signature and the host's calling convention.
    let function =
        |id| unsafe { std::mem::transmute::<*const u8, Function>(module.get_finalized_function(id)) };
    Some(ids.into_iter().map(function).collect())
}

impl Signature {
    fn of(body: &Body<'_>) -> Signature {
        let relative = |pc: &Pc| pc.0 - body.start.0;
        let describe = |pc: &Pc| {
            let mut instruction = body.program.code[pc.index()].clone();
            match &mut instruction {
                Instruction::Jump { to } => *to = Pc(relative(to)),
                Instruction::Branch { cases, .. } => {
                    cases.iter_mut().for_each(|(_, to)| *to = Pc(relative(to)))
                }
                _ => {}
            }
            let binding = match &body.code.ops[pc.index()].action {
                Action::State(op) => Some((op.key, Some(op.store), op.variable, op.copied)),
                Action::Key(key, _) => Some((*key, body.store_of(*key), 0, None)),
                _ => None,
            };
            (relative(pc), instruction, binding)
        };
        Signature {
            instructions: body.reached.iter().map(describe).collect(),
            starts: body.section.starts.iter().map(relative).collect(),
            layouts: body.section.stores.iter().map(|store| store.layout.clone()).collect(),
            public: body.public.clone(),
            has_threads: body.has_threads(),
            length: relative(&body.section.end),
        }
    }
}
