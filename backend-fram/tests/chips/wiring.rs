//! Chips that are not as they were declared.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use embedded_hal::{i2c, spi};
use mtx_backend_fram::{Address, Chip, Error, Fram, I2c, Spi};
use mtx_core::admin::Private;
use mtx_core::format::LOCK_AREA;
use mtx_core::{Map, Tree};

const KIB: u32 = 1024;

/// A chip that takes whatever is clocked in, by its own idea of an address.
struct Wired {
    memory: RefCell<Vec<u8>>,
    address_bytes: usize,
    protected: RefCell<Range<usize>>,
    /// What the chip gets while it is being read.
    idle: u8,
    enabled: Cell<bool>,
}

impl Wired {
    fn new(size: u32, address_bytes: usize, blank: u8, idle: u8) -> Self {
        let memory = vec![blank; size as usize].into();
        Self { memory, address_bytes, protected: (0..0).into(), idle, enabled: false.into() }
    }

    fn clock(&self, bank: usize, sent: &[u8], reply: &mut [u8], writes: bool) {
        let mut memory = self.memory.borrow_mut();
        let mut at = bank;
        reply.fill(0xff);
        for tick in 0..sent.len() + reply.len() {
            let place = at % memory.len();
            if tick < self.address_bytes {
                at = at << 8 | usize::from(*sent.get(tick).unwrap_or(&self.idle));
                continue;
            }
            if tick >= sent.len() {
                reply[tick - sent.len()] = memory[place];
            } else if writes && !self.protected.borrow().contains(&place) {
                memory[place] = sent[tick];
            }
            at += 1;
        }
    }

    /// All that a pool needs.
    fn needed(&self) -> Vec<u8> {
        let mut bytes = self.memory.borrow().clone();
        bytes.drain(LOCK_AREA.start as usize..LOCK_AREA.end as usize);
        bytes
    }
}

impl i2c::ErrorType for &Wired {
    type Error = i2c::ErrorKind;
}

impl i2c::I2c for &Wired {
    fn transaction(&mut self, device: u8, steps: &mut [i2c::Operation]) -> Result<(), Self::Error> {
        let bank = usize::from(device - 0x50);
        if bank << 16 >= self.memory.borrow().len() {
            return Err(i2c::ErrorKind::NoAcknowledge(i2c::NoAcknowledgeSource::Address));
        }
        match steps {
            [i2c::Operation::Write(sent)] => self.clock(bank, sent, &mut [], true),
            [i2c::Operation::Write(sent), i2c::Operation::Read(reply)] => {
                self.clock(bank, sent, reply, true);
            }
            _ => panic!("not every driver can do that"),
        }
        Ok(())
    }
}

impl spi::ErrorType for &Wired {
    type Error = spi::ErrorKind;
}

impl spi::SpiDevice for &Wired {
    fn transaction(&mut self, steps: &mut [spi::Operation<u8>]) -> Result<(), Self::Error> {
        use spi::Operation::{Read, Write};
        match steps {
            [Write([2, address @ ..]), Write(data)] => {
                self.clock(0, &[address, data].concat(), &mut [], self.enabled.take());
            }
            [Write([3, address @ ..]), Read(reply)] => self.clock(0, address, reply, false),
            [Write([5]), Read(reply)] => reply.fill(2 * u8::from(self.enabled.get())),
            [Write([code @ (4 | 6)])] => self.enabled.set(*code == 6),
            _ => panic!("an unknown command"),
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
enum Bus {
    Spi,
    I2c,
}

/// Either bus as one type, so that the map is compiled once.
enum Driver<'a> {
    Spi(Spi<&'a Wired>),
    I2c(I2c<&'a Wired>),
}

macro_rules! forward {
    ($driver:expr, $($call:tt)*) => {
        match $driver {
            Driver::Spi(chip) => chip.$($call)*.map_err(drop),
            Driver::I2c(chip) => chip.$($call)*.map_err(drop),
        }
    };
}

impl Chip for Driver<'_> {
    type Error = ();

    fn size(&self) -> u32 {
        match self {
            Self::Spi(chip) => chip.size(),
            Self::I2c(chip) => chip.size(),
        }
    }
    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), ()> {
        forward!(self, read(offset, buffer))
    }
    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), ()> {
        forward!(self, write(offset, data))
    }
    fn peek(&mut self, offset: u32, buffer: &mut [u8]) -> Result<bool, ()> {
        forward!(self, peek(offset, buffer))
    }
    fn writes_when_read(&mut self, spare: u16) -> Result<bool, ()> {
        forward!(self, writes_when_read(spare))
    }
}

type Outcome<T> = mtx_core::Result<T, Error<()>>;

fn fram(chip: &Wired, bus: Bus, address: Address, size: u32) -> Fram<Driver<'_>> {
    Fram::new(match bus {
        Bus::Spi => Driver::Spi(Spi::new(chip, address, size).unwrap()),
        Bus::I2c => Driver::I2c(I2c::new(chip, 0x50, address, size).unwrap()),
    })
}

fn open(fram: Fram<Driver<'_>>) -> Outcome<Map<Fram<Driver<'_>>, u32, u32>> {
    Map::open_or_create(fram, Tree::RedBlack)
}

fn insert(fram: Fram<Driver<'_>>) -> Outcome<()> {
    open(fram)?.insert(1, 1).map(drop)
}

fn refused<T>(error: Error<()>) -> Outcome<T> {
    Err(mtx_core::Error::Backend(error))
}

#[test]
fn a_smaller_chip_is_refused_with_its_size() {
    for bus in [Bus::Spi, Bus::I2c] {
        for (size, declared) in [(512, KIB), (8 * KIB, 64 * KIB), (8 * KIB, 8 * KIB + 1)] {
            let chip = Wired::new(size, 2, 0, 0);
            let found = insert(fram(&chip, bus, Address::TwoBytes, declared));
            assert_eq!(found, refused(Error::Smaller { size }), "{bus:?}");
            assert!(chip.memory.borrow().iter().all(|&byte| byte == 0));
        }
    }
    for (size, at_most) in [(64 * KIB, 64 * KIB), (192 * KIB, 256 * KIB - 1)] {
        let chip = Wired::new(size, 2, 0, 0);
        let found = insert(fram(&chip, Bus::I2c, Address::TwoBytes, 256 * KIB));
        assert_eq!(found, refused(Error::Smaller { size: at_most }));
    }
}

#[test]
fn bytes_that_look_like_the_mark_do_not_shorten_a_chip() {
    let chip = Wired::new(8 * KIB, 2, 0, 0);
    let mark: Vec<u8> = (0..16).map(|at| if at == 0 { 0 } else { 0x35 + 11 * at }).collect();
    chip.memory.borrow_mut()[4096 + 128..][..16].copy_from_slice(&mark);
    assert_eq!(insert(fram(&chip, Bus::Spi, Address::TwoBytes, 8 * KIB)), Ok(()));
}

#[test]
fn another_address_width_is_refused_and_spares_the_pool() {
    use Address::{ThreeBytes, TwoBytes};
    let wrong_width = refused(Error::WrongAddressWidth);
    for bus in [Bus::Spi, Bus::I2c] {
        for (blank, idle) in [(0, 0), (0, 0xff), (0xff, 0), (0xff, 0xff)] {
            for (real, declared) in [(TwoBytes, ThreeBytes), (ThreeBytes, TwoBytes)] {
                let case = format!("{bus:?}, {real:?}, blank {blank}, idle {idle}");
                let new = || Wired::new(64 * KIB, real as usize, blank, idle);
                assert_eq!(insert(fram(&new(), bus, declared, 32 * KIB)), wrong_width, "{case}");

                let chip = new();
                insert(fram(&chip, bus, real, 32 * KIB)).unwrap();
                let before = chip.needed();
                assert_eq!(insert(fram(&chip, bus, declared, 32 * KIB)), wrong_width, "{case}");
                assert!(chip.needed() == before, "{case}");
            }
            let tiny = Wired::new(2 * KIB, 1, blank, idle);
            assert_eq!(insert(fram(&tiny, bus, TwoBytes, 2 * KIB)), wrong_width, "{bus:?}");
        }
    }
}

#[test]
fn a_protected_chip_is_read_and_takes_no_insert() {
    for bus in [Bus::Spi, Bus::I2c] {
        let chip = Wired::new(8 * KIB, 2, 0, 0);
        let fram = || fram(&chip, bus, Address::TwoBytes, 8 * KIB);
        chip.protected.replace(0..usize::MAX);
        assert_eq!(insert(fram()), refused(Error::NotWritable));

        chip.protected.replace(0..0);
        insert(fram()).unwrap();
        chip.protected.replace(0..usize::MAX);
        let mut map = open(fram()).unwrap();
        assert_eq!(map.get(&1), Ok(Some(1)));
        assert_eq!(map.insert(2, 2), refused(Error::NotWritable));
    }
}

#[test]
fn a_pool_that_was_not_closed_is_read_from_a_protected_chip_in_private() {
    let chip = Wired::new(8 * KIB, 2, 0, 0);
    let fram = || fram(&chip, Bus::I2c, Address::TwoBytes, 8 * KIB);
    let mut map = open(fram()).unwrap();
    map.insert(1, 10).unwrap();
    std::mem::forget(map);
    chip.protected.replace(0..usize::MAX);
    let map = Map::<_, u32, u32>::open(Private::new(fram()).unwrap()).unwrap();
    assert_eq!(map.get(&1), Ok(Some(10)));
}

#[test]
fn a_protected_quarter_costs_no_acknowledged_insert() {
    let chip = Wired::new(8 * KIB, 2, 0, 0);
    let fram = || fram(&chip, Bus::I2c, Address::TwoBytes, 8 * KIB);
    chip.protected.replace(6 << 10..8 << 10);
    let mut map = open(fram()).unwrap();
    let mut done = 0;
    let failure = loop {
        match map.insert(done, done) {
            Ok(_) => done += 1,
            failure => break failure,
        }
    };
    assert_eq!(failure, refused(Error::NotWritable));
    drop(map);

    chip.protected.replace(0..0);
    let map = open(fram()).unwrap();
    map.check().unwrap();
    assert!(done > 100 && (0..done).all(|key| map.get(&key) == Ok(Some(key))));
}
