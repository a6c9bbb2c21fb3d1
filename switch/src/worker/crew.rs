//! Starting the workers, and all that other threads can ask of them.

use super::attachment::{Attachment, End, Shaping};
use super::clock::Clock;
use super::poll::{Job, Worker};
use super::tally::Tally;
use super::tap::Tap;
use super::trap::{Catch, Trap};
use crate::engine::Switch;
use crate::port::{Bell, Health, Port};
use crossbeam::channel::{Sender, bounded, unbounded};
use parking_lot::Mutex;
use snapnet_bytecode::{Logged, PortId, SwitchId};
use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// How many times its patience a pause may take, while the links are still emptying.
const MOST_PATIENCE: u32 = 10;

/// The most threads that close ports. The kernel takes milliseconds over each, nearly all of it waiting.
const CLOSERS: usize = 64;

/// How far a reader of events has come. By default it is at the start.
#[derive(Clone, Debug, Default)]
pub struct Bookmark {
    /// For each worker, the number of the next event.
    next: Vec<u64>,
    missed: u64,
}

impl Bookmark {
    /// How many events were gone before this reader came to them.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

/// The running workers. Dropping them closes every port.
pub struct Workers {
    /// The way to each worker.
    inboxes: Vec<(Sender<Job>, Arc<Bell>)>,
    threads: Vec<JoinHandle<Vec<Port>>>,
    clock: Clock,
    /// Held while ingress is paused. It counts the frames that vanished on links, which are not waited for again.
    vanished: Mutex<u64>,
}

impl Workers {
    /// Starts a worker for each list of attachments. The switches are those of one plan, in its order.
    pub fn start(
        switches: &Arc<[Switch]>,
        shares: Vec<Vec<Attachment>>,
        clock: Clock,
    ) -> io::Result<Workers> {
        let is_known = |switch: SwitchId| switch.index() < switches.len();
        let in_order = switches.iter().enumerate().all(|(at, switch)| switch.program().switch.index() == at);
        if !in_order || !shares.iter().flatten().all(|attachment| is_known(attachment.switch)) {
            let problem = "a port's switch is missing, or the switches are not in the order of their plan";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
        }
        let mut workers =
            Workers { inboxes: Vec::new(), threads: Vec::new(), clock, vanished: Mutex::new(0) };
        for (rank, share) in shares.into_iter().enumerate() {
            let ((jobs, inbox), bell) = (unbounded(), Arc::new(Bell::new()?));
            let (switches, rung) = (switches.clone(), bell.clone());
            let work = move || Worker::new(switches, share, clock).run(&inbox, &rung);
            workers.threads.push(std::thread::Builder::new().name(format!("worker {rank}")).spawn(work)?);
            workers.inboxes.push((jobs, bell));
        }
        Ok(workers)
    }

    /// The clock by which entries expire.
    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// Handles the frames that are waiting, up to a ring's worth, so that what was sent before a question about
    /// the network is part of the answer.
    pub fn catch_up(&self) {
        self.each(Worker::catch_up);
    }

    /// The counters.
    pub fn tally(&self) -> Tally {
        Tally::add_up(&self.each(Worker::share))
    }

    /// The events from `bookmark` up to now, oldest first. They stay for other readers.
    pub fn events(&self, bookmark: &mut Bookmark) -> Vec<Arc<Logged>> {
        let (ends, mut events) = (self.each(|worker| worker.journal().end()), Vec::new());
        bookmark.next.resize(ends.len(), 0);
        while bookmark.next.iter().zip(&ends).any(|(next, end)| next < end) {
            let wanted: Vec<_> = bookmark.next.iter().zip(&ends).map(|(next, end)| *next..*end).collect();
            let pages = self.each_ranked(move |rank, worker| worker.journal().page(wanted[rank].clone()));
            if pages.len() < ends.len() {
                // A worker has died.
                break;
            }
            for (next, (missed, page)) in bookmark.next.iter_mut().zip(pages) {
                *next += missed + page.len() as u64;
                bookmark.missed += missed;
                events.extend(page);
            }
        }
        events.sort_by_key(|event| event.time);
        events
    }

    /// The bytes delivered from port to port, which are counted from the first call on. Port numbers are below
    /// `ports`, and a pair may come more than once.
    pub fn traffic(&self, ports: usize) -> Vec<(PortId, PortId, u64)> {
        self.each(move |worker| worker.traffic(ports)).concat()
    }

    /// Stops taking frames from ports, lets those between switches arrive, does `work`, and goes on. Frames that
    /// reach a port meanwhile wait in its ring. Frames are given up once none has arrived for `patience`.
    pub fn while_drained<R>(&self, patience: Duration, work: impl FnOnce() -> R) -> R {
        let mut vanished = self.vanished.lock();
        self.each(|worker| worker.pause(true));
        let (mut deadline, mut before) = (Instant::now() + patience, None::<[u64; 3]>);
        let latest = Instant::now() + patience * MOST_PATIENCE;
        loop {
            // Workers count at different moments, so only two equal rounds show that nothing moved in between.
            let counts = self.each(Worker::link_frames);
            let now @ [sent, arrived, packets] =
                [0, 1, 2].map(|at| counts.iter().map(|count| count[at]).sum::<u64>());
            // On a busy machine long queues take their time, and packets that still arrive are not lost. Heartbeats always do.
            if sent > arrived + *vanished && before.is_none_or(|[.., earlier]| earlier != packets) {
                deadline = latest.min(Instant::now() + patience);
            }
            let is_empty = sent <= arrived + *vanished && before == Some(now);
            if is_empty || Instant::now() > deadline {
                *vanished = sent.saturating_sub(arrived);
                break;
            }
            before = Some(now);
        }
        let result = work();
        self.each(|worker| worker.pause(false));
        result
    }

    /// Stops all workers between two batches, does `work`, and goes on. Frames stay on the links. Only one thread may do
    /// this at a time.
    pub fn while_stopped<R>(&self, work: impl FnOnce() -> R) -> R {
        self.each(|worker| worker.frozen = true);
        let result = work();
        self.each(|worker| worker.frozen = false);
        result
    }

    /// Goes on with the switches of another plan for the same wires. Call it [while drained](Self::while_drained), or
    /// after a crash [while stopped](Self::while_stopped).
    pub fn install(&self, switches: Arc<[Switch]>) {
        self.each(move |worker| worker.install(switches.clone()));
    }

    /// Has each switch that is not `silent` send a heartbeat on the link whose `turn` it is, or if it is `loud` on all, and
    /// has its copies of state make up for lost frames. Gives each such switch with each neighbour, and whether it has heard
    /// from that since the last call.
    pub fn beat(
        &self,
        silent: Vec<SwitchId>,
        loud: Vec<SwitchId>,
        turn: usize,
    ) -> Vec<(SwitchId, SwitchId, bool)> {
        let odd = [silent, loud];
        self.each(move |worker| worker.beat(&odd, turn)).concat()
    }

    /// Puts a tap on a wire, and says whether there is such a wire.
    pub fn add_tap(&self, switch: SwitchId, end: End, tap: Tap) -> bool {
        self.each(move |worker| worker.taps(switch, end).map(|taps| taps.push(tap.clone())))
            .contains(&Some(()))
    }

    /// Takes a tap off again, once it has seen the frames that are waiting.
    pub fn remove_tap(&self, switch: SwitchId, end: End, tap: Tap) {
        self.catch_up();
        self.each(move |worker| worker.taps(switch, end).map(|taps| taps.retain(|other| !other.is(&tap))));
    }

    /// Has the ports look for a packet. From that packet on, they keep back all that they receive.
    pub fn set_trap(&self, catch: Arc<Catch>) {
        self.each(move |worker| worker.trap = Some(Trap::new(catch.clone())));
    }

    /// Lets the caught packet go on, alone.
    pub fn release_caught(&self) {
        self.each(Worker::release_caught);
    }

    /// Takes the trap away, and lets all that it has kept go on.
    pub fn remove_trap(&self) {
        self.each(Worker::remove_trap);
    }

    /// The ports that have a fault, and with `links` also such links within this process.
    pub fn faults(&self, links: bool) -> Vec<((SwitchId, End), Health)> {
        self.each(move |worker| worker.faults(links)).concat()
    }

    /// Tells a wire the longest frame that its interface takes now, and whether that has a qdisc.
    pub fn refit(&self, switch: SwitchId, end: End, longest: usize, has_qdisc: bool) {
        self.each(move |worker| worker.refit((switch, end), longest, has_qdisc));
    }

    /// Gives a wire other settings, under traffic.
    pub fn shape(&self, switch: SwitchId, end: End, shaping: Shaping) {
        self.each(move |worker| worker.shape((switch, end), shaping));
    }

    /// Puts a wire on other ports, one for each worker that has it. The old ones are closed on this thread,
    /// since that takes a while.
    pub fn replace(&self, switch: SwitchId, end: End, ports: Vec<Port>) {
        let ways = ports.len();
        let ports = Mutex::new(Vec::from_iter(ports.into_iter().map(Some)));
        self.catch_up();
        self.each_ranked(move |rank, worker| {
            worker.replace((switch, end), || ports.lock()[rank.checked_rem(ways)?].take())
        });
    }

    /// Has every worker run `job` between two batches, and gives the results in their order.
    fn each<R: Send + 'static>(&self, job: impl Fn(&mut Worker) -> R + Send + Sync + 'static) -> Vec<R> {
        self.each_ranked(move |_, worker| job(worker))
    }

    fn each_ranked<R: Send + 'static>(
        &self,
        job: impl Fn(usize, &mut Worker) -> R + Send + Sync + 'static,
    ) -> Vec<R> {
        let job = Arc::new(job);
        let hand_over = |(rank, (jobs, bell)): (usize, &(Sender<Job>, Arc<Bell>))| {
            let (job, (report, result)) = (job.clone(), bounded(1));
            // A worker that has died gives no result.
            let _ = jobs.send(Box::new(move |worker| _ = report.send(job(rank, worker))));
            bell.ring();
            result
        };
        let results: Vec<_> = self.inboxes.iter().enumerate().map(hand_over).collect();
        results.iter().filter_map(|result| result.recv().ok()).collect()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.each(|worker| worker.stopped = true);
        let mut ports: Vec<Port> =
            self.threads.drain(..).flat_map(|thread| thread.join().unwrap_or_default()).collect();
        let share = ports.len().div_ceil(CLOSERS);
        std::thread::scope(|scope| {
            while !ports.is_empty() {
                let own = ports.split_off(ports.len().saturating_sub(share));
                // Without a thread, they are closed here.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || drop(own));
            }
        });
    }
}
