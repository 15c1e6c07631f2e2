//! The simulator as a [`Persist`] backend, and its faults.

use std::backtrace::Backtrace;
use std::fmt;
use std::ops::Range;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use mtx_core::lock::pins;
use mtx_core::{Grow, Guarantees, Persist, Snapshots};

use crate::cache::Cache;
use crate::names::Names;
use crate::panics::panic_point;
use crate::pins::{Pins, SimReader};
use crate::store::Store;
use crate::trace::Trace;
use crate::{Counters, Event, LINE, SimError, Site, Tear};

/// The simulated hardware.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    pub(crate) tear: Tear,
    cache_lines: usize,
    seed: u64,
    size_limit: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self { tear: Tear::default(), cache_lines: 64, seed: 0, size_limit: 0 }
    }
}

impl Config {
    /// Sets the unit of tearing. The default is 8 bytes.
    #[must_use]
    pub fn tear(self, tear: Tear) -> Self {
        Self { tear, ..self }
    }

    /// Sets how many lines can be dirty before one is evicted. The default is 64.
    #[must_use]
    pub fn cache_lines(self, cache_lines: usize) -> Self {
        Self { cache_lines, ..self }
    }

    /// Sets the seed that picks the lines to evict.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Lets a full pool double the memory, up to `size_limit` bytes.
    #[must_use]
    pub fn grow_up_to(self, size_limit: u64) -> Self {
        Self { size_limit, ..self }
    }
}

/// Reads take `&self`. Under concurrent readers the count may fall short.
#[derive(Default)]
struct Reads(AtomicU64);

impl Clone for Reads {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

/// Simulated persistent memory. A clone costs what later changes, not the size.
#[derive(Clone)]
pub struct Sim {
    /// What reads see. The cache knows where the medium differs.
    pub(crate) store: Store,
    pub(crate) cache: Cache,
    pub(crate) size: u64,
    pub(crate) config: Config,
    counters: Counters,
    reads: Reads,
    /// The number of the event that fails, and how.
    fault: Option<(u64, SimError)>,
    failing_read: u64,
    crashed: bool,
    /// The write that the crash fell into.
    interrupted: Option<(u64, Vec<u8>)>,
    trace: Option<Box<Trace>>,
    names: Names,
    pins: Pins,
    /// The number of the event whose backtrace is wanted.
    watched_event: u64,
    backtrace: Option<Arc<Backtrace>>,
    /// A `persist` from here flushes nothing.
    disabled_persist: Option<Arc<Site>>,
}

impl Sim {
    /// `size` bytes of zeros, on the default hardware.
    pub fn new(size: u64) -> Self {
        let config = Config::default();
        let mut store = Store::default();
        store.extend(size);
        Self::start(store, Cache::new(config.cache_lines, config.seed), size, config)
    }

    fn start(store: Store, cache: Cache, size: u64, config: Config) -> Self {
        Self {
            store,
            cache,
            size,
            config,
            counters: Counters::default(),
            reads: Reads::default(),
            fault: None,
            failing_read: u64::MAX,
            crashed: false,
            interrupted: None,
            trace: None,
            names: Names::default(),
            pins: Pins::default(),
            watched_event: u64::MAX,
            backtrace: None,
            disabled_persist: None,
        }
    }

    /// The same contents under the same names, with nothing done yet.
    pub(crate) fn restart(&self, cache: Cache, config: Config) -> Self {
        let mut next = Self::start(self.store.clone(), cache, self.size, config);
        next.names = self.names.clone();
        next.pins = self.pins.clone();
        next
    }

    /// Memory that durably holds `bytes`.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut sim = Self::new(bytes.len() as u64);
        for (offset, line) in (0..).step_by(LINE).zip(bytes.chunks(LINE)) {
            sim.store.rest_of_page(offset)[..line.len()].copy_from_slice(line);
        }
        sim
    }

    /// The same contents, all of them durable, on other hardware.
    #[must_use]
    pub fn with(&self, config: Config) -> Self {
        self.restart(Cache::new(config.cache_lines, config.seed), config)
    }

    /// Names `bytes`, so that reports say `head` and not `64..72`. Clones and crash images keep the
    /// name. Regions may nest, and naming the same bytes again renames them.
    pub fn name_region(&mut self, name: &str, bytes: Range<u64>) {
        self.names.add(name, bytes, 0);
    }

    /// Names `bytes` as an array with items of `item_bytes` each, so that reports say `slots[3]`.
    /// With an `item_bytes` of 0 it is a plain [region](Self::name_region).
    pub fn name_array(&mut self, name: &str, bytes: Range<u64>, item_bytes: u64) {
        self.names.add(name, bytes, item_bytes);
    }

    /// What a report calls `bytes`, if any of them has a name.
    pub fn name_of(&self, bytes: Range<u64>) -> Option<String> {
        self.names.describe(&bytes)
    }

    /// All the bytes, as reads see them.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.size as usize];
        self.store.read(0, &mut bytes);
        bytes
    }

    /// What has been done so far.
    pub fn counters(&self) -> Counters {
        Counters { reads: self.reads.0.load(Relaxed), ..self.counters }
    }

    /// Starts an empty trace.
    pub fn start_trace(&mut self) {
        self.trace = Some(Box::default());
    }

    /// The events since [`start_trace`](Self::start_trace).
    pub fn trace(&self) -> &[Event] {
        self.trace.as_ref().map_or(&[], |trace| &trace.events)
    }

    /// For each event of the [trace](Self::trace), the line of the call that caused it.
    pub fn sites(&self) -> &[Site] {
        self.trace.as_ref().map_or(&[], |trace| &trace.sites)
    }

    /// Lets `events` more writes and fences pass, and takes a backtrace in the next.
    #[doc(hidden)] // for the explorer
    pub fn backtrace_after(&mut self, events: u64) {
        self.watched_event = self.counters.events().saturating_add(events);
    }

    /// What [`backtrace_after`](Self::backtrace_after) took.
    #[doc(hidden)] // for the explorer
    pub fn backtrace(&self) -> Option<&Backtrace> {
        self.backtrace.as_deref()
    }

    /// Makes each `persist` from `site` flush nothing. It is still a place where a crash can fall.
    #[doc(hidden)] // for the explorer
    pub fn disable_persist(&mut self, site: Site) {
        self.disabled_persist = Some(Arc::new(site));
    }

    /// Lets `events` more writes and fences pass, and crashes in the next. From then on every
    /// access fails. [`kill`](Self::kill) and [`power_cut`](Self::power_cut) say what is left.
    pub fn stop_after(&mut self, events: u64) {
        self.fault = Some((self.counters.events().saturating_add(events), SimError::Crashed));
    }

    /// Lets `events` more writes and fences pass, and fails the next one only, with no effect.
    pub fn fail_after(&mut self, events: u64) {
        self.fault = Some((self.counters.events().saturating_add(events), SimError::Io));
    }

    /// Lets `reads` more reads pass, and fails the next one only.
    pub fn fail_read_after(&mut self, reads: u64) {
        self.failing_read = self.counters().reads.saturating_add(reads);
    }

    /// Whether the moment set by [`stop_after`](Self::stop_after) has come.
    pub fn has_crashed(&self) -> bool {
        self.crashed
    }

    /// The length of the write that the crash fell into, or 0.
    pub fn interrupted_bytes(&self) -> usize {
        self.interrupted.as_ref().map_or(0, |(_, data)| data.len())
    }

    /// Flips one bit, in the medium and in the cache. A bit beyond the end is ignored.
    pub fn flip_bit(&mut self, bit: u64) {
        let (offset, mask) = (bit / 8, 1 << (bit % 8));
        if offset < self.size {
            self.store.rest_of_page(offset)[0] ^= mask;
            self.pins.follow(offset, &self.store.rest_of_page(offset)[..1]);
            let start = offset - offset % LINE as u64;
            let line = self.cache.lines.iter_mut().filter(|line| line.offset == start);
            line.flat_map(|line| &mut line.versions)
                .for_each(|bytes| bytes[(offset - start) as usize] ^= mask);
        }
    }

    /// The memory as the next process finds it if this one is killed: every store is visible and
    /// none became durable. Of an interrupted write, the first `partial` bytes were stored, less
    /// any part of a word if the hardware has [atomic words](Guarantees::ATOMIC_WORDS).
    #[must_use]
    pub fn kill(&self, partial: usize) -> Self {
        let mut next = self.restart(self.cache.clone(), self.config);
        if let Some((offset, data)) = &self.interrupted {
            let atomic = self.guarantees().contains(Guarantees::ATOMIC_WORDS);
            let stored = match partial {
                _ if partial >= data.len() => data.len(),
                _ if atomic => partial.saturating_sub((*offset as usize % 8 + partial) % 8),
                _ => partial,
            };
            next.store_bytes(*offset, &data[..stored], &caller());
        }
        next.cache.lines.iter_mut().for_each(|line| line.ours = false);
        next
    }

    #[inline]
    fn admit(&self, offset: u64, len: usize) -> Result<(), SimError> {
        panic_point();
        match offset.checked_add(len as u64) {
            _ if self.crashed => Err(SimError::Crashed),
            Some(end) if end <= self.size => Ok(()),
            _ => Err(SimError::OutOfRange),
        }
    }

    /// Fails the event that is about to happen, if its time has come.
    fn strike(&mut self) -> Result<(), SimError> {
        let now = self.counters.events();
        if now == self.watched_event {
            self.backtrace = Some(Arc::new(Backtrace::force_capture()));
        }
        let Some((_, error)) = self.fault.take_if(|fault| fault.0 == now) else { return Ok(()) };
        self.crashed = error == SimError::Crashed;
        Err(error)
    }

    fn note(&mut self, site: &dyn Fn() -> Site, event: impl FnOnce() -> Event) {
        if let Some(trace) = &mut self.trace {
            trace.events.push(event());
            trace.sites.push(site());
        }
    }

    fn store_bytes(&mut self, mut offset: u64, mut data: &[u8], site: &dyn Fn() -> Site) {
        while !data.is_empty() {
            let within = offset as usize % LINE;
            let (now, later) = data.split_at(data.len().min(LINE - within));
            let start = offset - within as u64;
            let line = &mut self.store.rest_of_page(start).as_chunks_mut::<LINE>().0[0];
            let old = *line;
            line[within..within + now.len()].copy_from_slice(now);
            self.pins.follow(offset, now);
            if let Some(offset) = self.cache.store(start, &old, line) {
                self.counters.evictions += 1;
                self.note(site, || Event::Evict { offset });
            }
            (offset, data) = (offset + now.len() as u64, later);
        }
    }

    /// [`write`](Persist::write), for a caller in another language.
    #[doc(hidden)] // for the C interface
    pub fn write_from(
        &mut self,
        site: &dyn Fn() -> Site,
        offset: u64,
        data: &[u8],
    ) -> Result<(), SimError> {
        self.admit(offset, data.len())?;
        if let Err(error) = self.strike() {
            self.interrupted = self.crashed.then(|| (offset, data.to_vec()));
            return Err(error);
        }
        self.counters.writes += 1;
        self.note(site, || Event::Write { offset, data: data.to_vec() });
        self.store_bytes(offset, data, site);
        Ok(())
    }

    /// [`persist`](Persist::persist), for a caller in another language.
    #[doc(hidden)] // for the C interface
    pub fn persist_from(&mut self, site: &dyn Fn() -> Site) -> Result<(), SimError> {
        self.admit(0, 0)?;
        self.strike()?;
        let disabled = self.disabled_persist.as_deref().is_some_and(|disabled| *disabled == site());
        let lines = if disabled { 0 } else { self.cache.write_back() };
        self.counters.fences += 1;
        self.counters.lines_flushed += lines as u64;
        self.note(site, || Event::Persist { lines });
        Ok(())
    }
}

/// The caller's line, which is made a [`Site`] only if it is wanted.
#[track_caller]
fn caller() -> impl Fn() -> Site {
    let location = Location::caller();
    move || Site::new(location.file(), location.line())
}

impl Persist for Sim {
    type Error = SimError;

    #[inline]
    fn size(&self) -> u64 {
        self.size
    }

    #[inline]
    fn guarantees(&self) -> Guarantees {
        let mut guarantees = Guarantees::SURVIVES_KILL | Guarantees::SURVIVES_POWER_LOSS;
        guarantees
            .set(Guarantees::ATOMIC_WORDS, matches!(self.config.tear, Tear::Line | Tear::Eight));
        guarantees
    }

    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), SimError> {
        self.admit(offset, buffer.len())?;
        let reads = self.reads.0.load(Relaxed);
        self.reads.0.store(reads + 1, Relaxed);
        if reads == self.failing_read {
            return Err(SimError::Io);
        }
        self.store.read(offset, buffer);
        if self.pins.covers(offset, buffer.len()) {
            self.pins.overlay(offset, buffer);
        }
        Ok(())
    }

    /// It counts as a read. One that must fail is left to `read`.
    #[inline]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.admit(offset, len).ok()?;
        if self.pins.covers(offset, len) {
            return None;
        }
        let reads = self.reads.0.load(Relaxed);
        let bytes = self.store.lend(offset, len).filter(|_| reads != self.failing_read)?;
        self.reads.0.store(reads + 1, Relaxed);
        Some(bytes)
    }

    #[track_caller]
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), SimError> {
        self.write_from(&caller(), offset, data)
    }

    #[track_caller]
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, SimError> {
        self.admit(offset, 8)?;
        if !offset.is_multiple_of(8) {
            return Err(SimError::OutOfRange);
        }
        let mut word = [0; 8];
        self.store.read(offset, &mut word);
        let found = u64::from_le_bytes(word);
        self.write(offset, &if found == expected { new } else { found }.to_le_bytes())?;
        Ok(found)
    }

    #[track_caller]
    fn persist(&mut self) -> Result<(), SimError> {
        self.persist_from(&caller())
    }

    fn enlarge(&mut self) -> Result<bool, SimError> {
        let larger = self.size.saturating_mul(2).min(self.config.size_limit);
        if larger > self.size { self.grow(larger).map(|()| true) } else { Ok(false) }
    }

    fn keep_growth(&mut self) -> Result<bool, SimError> {
        self.admit(0, 0).map(|()| self.size <= self.config.size_limit)
    }

    fn release_dead_pins(&mut self, table: u64) -> Result<bool, SimError> {
        self.admit(table, 8 * pins::WORDS)?;
        self.pins.release_dead(&self.store, table)
    }
}

impl Snapshots for Sim {
    type Reader = SimReader;

    /// A pin is no crash event. In a clone or a crash image its holder is dead.
    fn pin(&self, table: u64, birth: u64) -> Result<Option<SimReader>, SimError> {
        self.admit(table, 8 * pins::WORDS)?;
        self.pins.pin(&self.store, self.size, table, birth)
    }
}

impl Grow for Sim {
    fn grow(&mut self, size: u64) -> Result<(), SimError> {
        self.admit(0, 0)?;
        self.size = self.size.max(size);
        self.store.extend(size);
        Ok(())
    }
}

impl fmt::Debug for Sim {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Sim"))
            .field("size", &self.size)
            .field("tear", &self.config.tear)
            .field("dirty_lines", &self.cache.lines.len())
            .finish_non_exhaustive()
    }
}
