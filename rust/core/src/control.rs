//! The caller's hold on a running computation: threads, progress, interruption and the model's messages.

use crate::error::{Error, Result};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

const POLL_EVERY: Duration = Duration::from_millis(50);
/// Messages past this many are counted, but not kept.
const MESSAGE_LIMIT: usize = 100;

/// Told the units of work done so far. An error stops the run.
pub type Poll = Box<dyn Fn(u64) -> Result<()> + Send + Sync>;

/// What a program's `report` recorded.
#[derive(Clone, Debug)]
pub struct Message {
    pub role: String,
    pub site: u32,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Messages {
    pub kept: Vec<Message>,
    pub dropped: u64,
}

pub struct Control {
    threads: usize,
    shared: Arc<Shared>,
}

struct Shared {
    poll: Option<Poll>,
    /// Only the thread that made the control polls: Python handles signals on its main thread alone.
    owner: ThreadId,
    last_poll: Mutex<Instant>,
    stopped: AtomicBool,
    done: AtomicU64,
    messages: Mutex<Messages>,
}

/// Our locks guard plain data, which a panic elsewhere leaves usable.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Control {
    pub fn new(threads: usize, poll: Option<Poll>) -> Self {
        let shared = Shared {
            poll,
            owner: thread::current().id(),
            last_poll: Mutex::new(Instant::now()),
            stopped: AtomicBool::new(false),
            done: AtomicU64::new(0),
            messages: Mutex::default(),
        };
        Self { threads: threads.max(1), shared: Arc::new(shared) }
    }

    /// The same hold, with one thread. Work inside a team's loop needs it, or it would wait on a full pool.
    pub fn serial(&self) -> Self {
        Self { threads: 1, shared: self.shared.clone() }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Call this every millisecond or so of work, from any thread.
    pub fn check(&self) -> Result<()> {
        thread_local!(static CURRENT: ThreadId = thread::current().id());
        self.check_stopped()?;
        let Some(poll) = self.shared.poll.as_ref().filter(|_| CURRENT.with(|id| *id == self.shared.owner))
        else {
            return Ok(());
        };
        let now = Instant::now();
        let mut last_poll = lock(&self.shared.last_poll);
        if now - *last_poll < POLL_EVERY {
            return Ok(());
        }
        *last_poll = now;
        drop(last_poll);
        poll(self.done()).inspect_err(|_| self.shared.stopped.store(true, Relaxed))
    }

    /// Fails if an earlier `check` has.
    pub(crate) fn check_stopped(&self) -> Result<()> {
        if self.shared.stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Counts finished work, in units that the algorithm chooses.
    pub fn advance(&self, units: u64) {
        self.shared.done.fetch_add(units, Relaxed);
    }

    pub fn done(&self) -> u64 {
        self.shared.done.load(Relaxed)
    }

    pub(crate) fn report(&self, role: &str, site: u32, values: impl Iterator<Item = f64>) {
        let mut messages = lock(&self.shared.messages);
        // A flood from one place must not hide the first message from another.
        if messages.kept.len() < MESSAGE_LIMIT
            || !messages.kept.iter().any(|m| m.site == site && m.role == role)
        {
            messages.kept.push(Message { role: role.into(), site, values: values.collect() });
        } else {
            messages.dropped += 1;
        }
    }

    pub fn take_messages(&self) -> Messages {
        std::mem::take(&mut lock(&self.shared.messages))
    }
}
