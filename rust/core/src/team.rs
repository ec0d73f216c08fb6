//! Sharing independent items of work among threads, when there is enough work to repay it.

use crate::control::{Control, lock};
use crate::error::{Error, Result};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

/// Less work than this is done sooner by one thread.
const WORTH_SHARING: Duration = Duration::from_micros(30);
/// How long a thread with nothing to do stays awake. Waking one can take longer than a filter's step.
const SPIN: Duration = Duration::from_millis(2);

/// A pool, and the process that made it.
struct OwnPool(Option<Arc<ThreadPool>>, u32);

impl Drop for OwnPool {
    fn drop(&mut self) {
        // The threads did not survive a fork, and may have held locks that ending the pool would take.
        if self.1 != std::process::id() {
            std::mem::forget(self.0.take());
        }
    }
}

/// Each calling thread has a pool of its own, so that a short call never waits for another's long one.
fn pool(threads: usize) -> Option<Arc<ThreadPool>> {
    thread_local!(static POOL: RefCell<OwnPool> = const { RefCell::new(OwnPool(None, 0)) });
    POOL.with_borrow_mut(|own| {
        let process = std::process::id();
        if own.1 != process || own.0.as_ref().is_none_or(|pool| pool.current_num_threads() < threads) {
            let builder =
                ThreadPoolBuilder::new().num_threads(threads).thread_name(|i| format!("pomprs-{i}"));
            *own = OwnPool(builder.build().ok().map(Arc::new), process);
        }
        own.0.clone()
    })
}

/// Work space `W` for each thread, kept from one loop to the next.
///
/// A team times its last loop to decide whether to share the next, so use one for each kind of loop.
/// Results must not depend on which thread takes an item.
#[derive(Default)]
pub struct Team<W = ()> {
    workers: Vec<W>,
    pool: Option<Arc<ThreadPool>>,
    is_light: bool,
}

struct Queue<I> {
    items: std::iter::Enumerate<I>,
    /// The error of the earliest item that failed: the one that a single thread would have met.
    failure: Option<(usize, Error)>,
}

impl<I> Queue<I> {
    fn fail(&mut self, index: usize, error: Error) {
        let rank = if matches!(error, Error::Interrupted) { usize::MAX } else { index };
        if self.failure.as_ref().is_none_or(|(earliest, _)| rank < *earliest) {
            self.failure = Some((rank, error));
        }
    }
}

/// Tells the calling thread that a helper has finished, even by a panic.
struct Finished<'a>(&'a AtomicUsize, &'a thread::Thread);

impl Drop for Finished<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Release);
        self.1.unpark();
    }
}

impl<W: Default + Send> Team<W> {
    /// The calling thread's work space.
    pub fn worker(&mut self) -> &mut W {
        if self.workers.is_empty() {
            self.workers.push(W::default());
        }
        &mut self.workers[0]
    }

    /// Runs `work` on each item. Unless `parallel`, all of it stays on the calling thread.
    pub fn for_each<I>(
        &mut self,
        control: &Control,
        parallel: bool,
        items: I,
        work: impl Fn(&mut W, I::Item) -> Result<()> + Sync,
    ) -> Result<()>
    where
        I: ExactSizeIterator<Item: Send> + Send,
    {
        let threads = if parallel { control.threads().min(items.len()) } else { 1 };
        let start = (threads > 1).then(Instant::now);
        if threads > 1
            && !self.is_light
            && self.pool.as_ref().is_none_or(|p| p.current_num_threads() < threads - 1)
        {
            self.pool = pool(threads - 1);
        }
        if let Some(pool) = self.pool.as_ref().filter(|_| threads > 1 && !self.is_light) {
            if self.workers.len() < threads {
                self.workers.resize_with(threads, W::default);
            }
            self.is_light = share(pool, control, &mut self.workers[..threads], items, &work)? < WORTH_SHARING;
            return Ok(());
        }
        let worker = self.worker();
        items
            .enumerate()
            .try_for_each(|(index, item)| check(control, index).and_then(|()| work(worker, item)))?;
        self.is_light = start.map_or(self.is_light, |start| start.elapsed() < WORTH_SHARING);
        Ok(())
    }
}

/// Reading the clock before every short item would show in a filter's time. Long items check for themselves.
fn check(control: &Control, items_done: usize) -> Result<()> {
    if items_done.is_multiple_of(8) { control.check() } else { control.check_stopped() }
}

/// Mostly spins, since yielding the core is a slow call, which only a crowded machine needs.
fn wait_briefly(waits: &mut u32) {
    *waits = waits.wrapping_add(1);
    if waits.is_multiple_of(64) { thread::yield_now() } else { std::hint::spin_loop() }
}

/// Keeps this thread of a pool awake for the next loop, once its present job is done.
fn linger() {
    // Set while this thread lingers. Jobs then run inside the wait, and only push its end back.
    thread_local!(static UNTIL: Cell<Option<Instant>> = const { Cell::new(None) });
    let extend = || UNTIL.replace(Some(Instant::now() + SPIN)).is_some();
    if UNTIL.get().is_some() {
        extend();
        return;
    }
    rayon::spawn(move || {
        if extend() {
            return;
        }
        let mut waits = 0;
        while UNTIL.get().is_some_and(|until| Instant::now() < until) {
            if rayon::yield_now() != Some(rayon::Yield::Executed) {
                wait_briefly(&mut waits);
            }
        }
        UNTIL.set(None);
    });
}

/// Returns an estimate of the time that one thread would have taken.
fn share<W: Send, I: ExactSizeIterator<Item: Send> + Send>(
    pool: &ThreadPool,
    control: &Control,
    workers: &mut [W],
    items: I,
    work: &(dyn Fn(&mut W, I::Item) -> Result<()> + Sync),
) -> Result<Duration> {
    let (total, threads) = (items.len(), workers.len());
    let queue = Mutex::new(Queue { items: items.enumerate(), failure: None });
    let drain = |worker: &mut W| {
        let (mut taken, mut finished) = (Vec::new(), 0u32);
        loop {
            let mut open = lock(&queue);
            if open.failure.is_none() {
                let portion = (open.items.len() / (4 * threads)).clamp(1, 32);
                taken.extend(open.items.by_ref().take(portion));
            }
            drop(open);
            if taken.is_empty() {
                return finished;
            }
            for (index, item) in taken.drain(..) {
                finished += 1;
                if let Err(error) = check(control, finished as usize - 1).and_then(|()| work(worker, item)) {
                    lock(&queue).fail(index, error);
                    break;
                }
            }
        }
    };
    let (running, caller) = (AtomicUsize::new(threads - 1), thread::current());
    let (own, others) = workers.split_at_mut(1);
    let estimate = pool.in_place_scope(|scope| {
        for worker in others {
            scope.spawn(|_| {
                let _finished = Finished(&running, &caller);
                drain(worker);
                linger();
            });
        }
        let start = Instant::now();
        let finished = drain(&mut own[0]);
        let (busy, mut waits) = (start.elapsed(), 0);
        // The scope would wait by itself, but slowly, and deaf to Ctrl-C.
        while running.load(Ordering::Acquire) > 0 {
            if start.elapsed() - busy < SPIN {
                wait_briefly(&mut waits);
            } else {
                thread::park_timeout(Duration::from_millis(10));
                control.check().unwrap_or_else(|error| lock(&queue).fail(0, error));
            }
        }
        busy.mul_f64(total as f64 / f64::from(finished.max(1)))
    });
    lock(&queue).failure.take().map_or(Ok(estimate), |(_, error)| Err(error))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::mpsc::channel;
    use std::sync::{Barrier, RwLock};

    #[test]
    fn a_short_loop_does_not_wait_for_another_callers_long_one() {
        let in_pair = |work: &(dyn Fn() + Sync)| {
            let each = |_: &mut (), _| {
                work();
                Ok(())
            };
            Team::default().for_each(&Control::new(2, None), true, 0..2, each).unwrap();
        };
        let (started, gate, (finished, news)) = (Barrier::new(3), RwLock::new(()), channel());
        thread::scope(|scope| {
            let closed = gate.write().unwrap();
            scope.spawn(|| {
                in_pair(&|| {
                    started.wait();
                    drop(gate.read());
                })
            });
            started.wait();
            scope.spawn(move || {
                in_pair(&|| {});
                finished.send(()).unwrap();
            });
            // The limit only turns a deadlock into a failure.
            let outcome = news.recv_timeout(Duration::from_secs(60));
            drop(closed);
            assert!(outcome.is_ok());
        });
    }
}
