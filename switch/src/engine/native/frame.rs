//! What native code is given, and what it calls.

use super::super::BATCH;
use super::super::code::{Action, Section};
use super::super::column::{Column, Lanes};
use super::super::keys::KeyColumn;
use super::super::run::Run;
use super::super::translated::{Function, NOTED};
use crate::table::{Directory, Form, Locked};
use snapnet_bytecode::{KeyId, Pc};

/// The most stores that a section in native code has.
pub(super) const MAX_STORES: usize = 32;

/// The one argument through which native code reaches all else.
#[repr(C)]
pub(super) struct Frame<'f, 'r, 'l> {
    pub(super) columns: *mut Column,
    pub(super) keys: *mut KeyColumn,
    pub(super) times: *const [u64; BATCH],
    pub(super) starts: *const [u32; BATCH],
    pub(super) noted: *mut [usize; NOTED],
    pub(super) directories: [std::mem::MaybeUninit<*const Directory>; MAX_STORES],
    pub(super) step: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize) -> usize,
    pub(super) finish: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize) -> usize,
    pub(super) write: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize, *mut u64) -> *mut u64,
    pub(super) record: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize, *const u64) -> usize,
    pub(super) find: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize, usize) -> *mut u64,
    pub(super) run: &'f mut Run<'r>,
    locked: &'f mut [Locked<'l>],
    /// Native code counts positions back from here, so that they are the same wherever its section lies.
    end: Pc,
}

impl<'f, 'r, 'l> Frame<'f, 'r, 'l> {
    #[inline(always)]
    pub(super) fn new(run: &'f mut Run<'r>, section: &Section, locked: &'f mut [Locked<'l>]) -> Self {
        let mut directories = [std::mem::MaybeUninit::uninit(); MAX_STORES];
        for (directory, store) in directories.iter_mut().zip(&section.stores) {
            directory.write(std::ptr::from_ref(&*store.directory));
        }
        Frame {
            columns: run.registers.columns.as_mut_ptr(),
            keys: run.keys.columns.as_mut_ptr(),
            times: run.times,
            starts: &run.parked.starts,
            noted: run.noted,
            directories,
            step,
            finish,
            write,
            record,
            find,
            run,
            locked,
            end: section.end,
        }
    }

    /// # Safety
    ///
    /// `function` must be alive and made from the frame's section, whose program is the one that is being run. The
    /// frame must hold the stripe of every key that these lanes use.
    #[inline(always)]
    pub(super) unsafe fn call(&mut self, function: Function, lanes: Lanes) -> usize {
        // SAFETY: by the caller's word, the function touches only columns that exist and slots whose locks are held.
        // Nothing that it calls resizes the columns.
        if lanes == 0 { 0 } else { unsafe { function(std::ptr::from_mut(self).cast(), lanes) } }
    }
}

/// Interprets the instruction that lies so far before the section's end, and says the same of the next.
extern "C" fn step(frame: &mut Frame<'_, '_, '_>, lane: usize, distance: usize) -> usize {
    let next = frame.run.step(Pc(frame.end.0 - distance as u32), lane % BATCH, frame.locked);
    frame.end.index() - next.index()
}

/// Interprets from such an instruction to the section's end.
extern "C" fn finish(frame: &mut Frame<'_, '_, '_>, lane: usize, mut distance: usize) -> usize {
    while distance > 0 {
        distance = step(frame, lane, distance);
    }
    distance
}

/// Runs such an instruction that writes to the entry whose search has ended at `slot`, and gives its slot afterwards.
extern "C" fn write(frame: &mut Frame<'_, '_, '_>, lane: usize, distance: usize, slot: *mut u64) -> *mut u64 {
    let (lane, run) = (lane % BATCH, &mut *frame.run);
    let Action::State(op) = &run.ops[frame.end.index() - distance].action else { return slot };
    let locked = &mut frame.locked[op.store];
    if run.write_in_place(op, lane, locked, slot.addr()).is_some() {
        return slot;
    }
    run.access(op, lane, locked);
    locked.slot_address(&run.keys.get(op.key, lane))
}

/// Records for other copies what such an instruction has left in `slot`.
extern "C" fn record(frame: &mut Frame<'_, '_, '_>, lane: usize, distance: usize, slot: *const u64) -> usize {
    let run = &mut *frame.run;
    if let Action::State(op) = &run.ops[frame.end.index() - distance].action
        && let Some(number) = op.copied
    {
        let locked = &frame.locked[op.store];
        // SAFETY: native code passes the slot that it has just used. That is one of this store, under a lock that the
        // frame holds, or the empty one. Either starts with a head and the values, whatever the form of its key.
        let slot =
            unsafe { std::slice::from_raw_parts(slot, 1 + locked.store.layout.shape(Form::Narrow).values) };
        let (lane, table, out) = (lane % BATCH, (number, op.variable), &mut run.verdicts.writes);
        let key = &run.keys.columns[op.key.index()];
        if key.narrow >> lane & 1 == 0
            || locked.record_narrow(table, |at| key.words[at][lane], slot, out).is_none()
        {
            locked.record(table, &run.keys.get(op.key, lane), out);
        }
    }
    0
}

/// The slot of a key of any form in the store at this position, or an empty one.
extern "C" fn find(frame: &mut Frame<'_, '_, '_>, lane: usize, key: usize, store: usize) -> *mut u64 {
    frame.locked[store].slot_address(&frame.run.keys.get(KeyId(key as u16), lane % BATCH))
}
