//! What native code is given, and what it calls.

use super::super::BATCH;
use super::super::code::{Action, Section};
use super::super::column::{Column, Lanes};
use super::super::keys::KeyColumn;
use super::super::run::Run;
use super::super::translated::{Function, NOTED};
use crate::table::{Directory, Locked};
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
    /// The room after the records of replicated writes. Native code appends there, and moves the cursor.
    pub(super) cursor: *mut u64,
    pub(super) limit: *mut u64,
    pub(super) directories: [std::mem::MaybeUninit<*const Directory>; MAX_STORES],
    pub(super) step: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize) -> usize,
    pub(super) finish: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize) -> usize,
    pub(super) write: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize, *mut u64) -> *mut u64,
    pub(super) record: extern "C" fn(&mut Frame<'_, '_, '_>, usize, usize) -> usize,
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
        let room = run.verdicts.writes.spare_capacity_mut().as_mut_ptr_range();
        Frame {
            cursor: room.start.cast(),
            limit: room.end.cast(),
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

    /// Makes the records that native code has appended part of the batch's, and runs `work`, which may add more.
    #[inline(always)]
    pub(super) fn with_records<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let writes = &mut self.run.verdicts.writes;
        // SAFETY: the cursor was at the list's end when that last changed, and native code has written every word that it
        // has moved it past, all within the list's capacity.
        unsafe { writes.set_len((self.cursor.addr() - writes.as_ptr().addr()) / size_of::<u64>()) };
        let result = work(self);
        let room = self.run.verdicts.writes.spare_capacity_mut().as_mut_ptr_range();
        (self.cursor, self.limit) = (room.start.cast(), room.end.cast());
        result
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
    let next = frame
        .with_records(|frame| frame.run.step(Pc(frame.end.0 - distance as u32), lane % BATCH, frame.locked));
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

/// Records for other copies what such an instruction has written.
extern "C" fn record(frame: &mut Frame<'_, '_, '_>, lane: usize, distance: usize) -> usize {
    if let Action::State(op) = &frame.run.ops[frame.end.index() - distance].action {
        frame.with_records(|frame| frame.run.record(op, lane % BATCH, &frame.locked[op.store]));
    }
    0
}

/// The slot of a key of any form in the store at this position, or an empty one.
extern "C" fn find(frame: &mut Frame<'_, '_, '_>, lane: usize, key: usize, store: usize) -> *mut u64 {
    frame.locked[store].slot_address(&frame.run.keys.get(KeyId(key as u16), lane % BATCH))
}
