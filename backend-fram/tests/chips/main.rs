//! The backends against a model of the chips, which loses power at any byte.

mod wiring;

use std::cell::{Cell, RefCell};

use embedded_hal::{i2c, spi};
use embedded_storage::{ReadStorage, Storage};
use mtx_backend_fram::{Address, Chip, Error, Fram, I2c, Spi, Vouched};
use mtx_core::{Map, Persist, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::{Config, Explorer, Sim, SimError, Tear, conformance, ensure};

/// The memory and the logic of a chip. Each byte is durable as it is clocked in.
struct Model<'a> {
    memory: RefCell<&'a mut Sim>,
    address_bytes: usize,
    write_enabled: Cell<bool>,
    /// What it reports in place of its true status.
    status: Cell<Option<u8>>,
    transactions: Cell<u64>,
    /// The bytes read and written.
    bytes: Cell<[usize; 2]>,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Fault(#[from] SimError);

impl spi::Error for Fault {
    fn kind(&self) -> spi::ErrorKind {
        spi::ErrorKind::Other
    }
}

impl i2c::Error for Fault {
    fn kind(&self) -> i2c::ErrorKind {
        i2c::ErrorKind::Other
    }
}

impl<'a> Model<'a> {
    fn new(memory: &'a mut Sim, address: Address) -> Self {
        let (write_enabled, status, transactions, bytes) = Default::default();
        Self {
            memory: memory.into(),
            address_bytes: address as usize,
            write_enabled,
            status,
            transactions,
            bytes,
        }
    }

    /// Serves what follows a command: an address, and then data one way or the other. It wraps within a bank.
    fn serve(&self, bank: u8, sent: &[u8], reply: &mut [u8]) -> Result<(), Fault> {
        let (address, data) = sent.split_at(self.address_bytes);
        let (start, bits) = (
            address.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
            8 * self.address_bytes,
        );
        let (memory, [read, written]) = (&mut *self.memory.borrow_mut(), self.bytes.get());
        self.bytes.set([read + reply.len(), written + data.len()]);
        let places = (start..).map(|at| u64::from(bank) << bits | (at % (1 << bits)));
        for (at, byte) in places.clone().zip(data) {
            memory.write(at, &[*byte]).and_then(|()| memory.persist())?;
        }
        Ok(places
            .zip(reply)
            .try_for_each(|(at, byte)| memory.read(at, std::slice::from_mut(byte)))?)
    }
}

impl spi::ErrorType for &Model<'_> {
    type Error = Fault;
}

impl spi::SpiDevice for &Model<'_> {
    fn transaction(&mut self, operations: &mut [spi::Operation<'_, u8>]) -> Result<(), Fault> {
        self.transactions.update(|count| count + 1);
        let (mut sent, mut reply) = (Vec::new(), &mut [][..]);
        for operation in operations {
            match operation {
                spi::Operation::Write(bytes) => sent.extend(*bytes),
                spi::Operation::Read(buffer) => reply = buffer,
                _ => panic!("the chip is half duplex"),
            }
        }
        match sent.split_first().unwrap() {
            (0x04, []) => self.write_enabled.set(false),
            (0x05, []) => {
                reply[0] = self.status.get().unwrap_or(2 * u8::from(self.write_enabled.get()))
            }
            (0x06, []) => self.write_enabled.set(true),
            (0x03, address) => self.serve(0, address, reply)?,
            (0x02, rest) if self.write_enabled.replace(false) => self.serve(0, rest, reply)?,
            other => panic!("the chip ignores {other:?}"),
        }
        Ok(())
    }
}

impl i2c::ErrorType for &Model<'_> {
    type Error = Fault;
}

impl i2c::I2c for &Model<'_> {
    fn transaction(
        &mut self,
        device: u8,
        operations: &mut [i2c::Operation<'_>],
    ) -> Result<(), Fault> {
        self.transactions.update(|count| count + 1);
        let (mut sent, mut reply) = (Vec::new(), &mut [][..]);
        for operation in operations {
            match operation {
                i2c::Operation::Write(bytes) => {
                    assert!(sent.is_empty(), "some drivers start anew between two writes");
                    sent.extend(*bytes);
                }
                i2c::Operation::Read(buffer) => reply = buffer,
            }
        }
        assert!(sent.len().max(reply.len()) <= 255, "some drivers take no more");
        self.serve(device - 0x50, &sent, reply)
    }
}

impl ReadStorage for &Model<'_> {
    type Error = Fault;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Fault> {
        self.serve(0, &offset.to_be_bytes()[1..], bytes)
    }

    fn capacity(&self) -> usize {
        self.memory.borrow().size() as usize
    }
}

impl Storage for &Model<'_> {
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Fault> {
        self.serve(0, &[&offset.to_be_bytes()[1..], bytes].concat(), &mut [])
    }
}

fn conforms<C: Chip<Error = Fault>, const BLOCKS: usize>(mut fram: Fram<C, BLOCKS>) {
    conformance::check(&mut fram).unwrap();
    conformance::check_durability(fram, |fram| Ok(Fram::with_cache(fram.release()))).unwrap();
}

#[test]
fn every_chip_passes_the_conformance_suite() {
    use Address::{ThreeBytes, TwoBytes};
    for (address, size) in [(TwoBytes, 8191), (TwoBytes, 1 << 16), (ThreeBytes, 1 << 18)] {
        let memory = &mut Sim::new(size.into());
        conforms(Fram::new(Spi::new(&Model::new(memory, address), address, size).unwrap()));
        conforms(Fram::<_, 1>::with_cache(
            I2c::new(&Model::new(memory, address), 0x50, address, size).unwrap(),
        ));
        conforms(Fram::<_, 3>::with_cache(Vouched::writes_disturb_no_other_byte(&Model::new(
            memory, ThreeBytes,
        ))));
    }
}

#[test]
fn an_i2c_chips_banks_follow_each_other_and_no_size_wraps() {
    let mut memory = Sim::new(1 << 17);
    let model = Model::new(&mut memory, Address::TwoBytes);
    let (mut chip, mut back) =
        (I2c::new(&model, 0x50, Address::TwoBytes, 1 << 17).unwrap(), [0; 4]);
    chip.write(0xfffe, b"abcd").and_then(|()| chip.read(0xfffe, &mut back)).unwrap();
    assert!(matches!(Spi::new(&model, Address::TwoBytes, 1 << 17), Err(Error::TooLarge)));
    assert!(matches!(I2c::new(&model, 0x51, Address::TwoBytes, 1 << 17), Err(Error::TooLarge)));
    assert_eq!([&back[..], &memory.to_bytes()[0xfffe..][..4]], [b"abcd"; 2]);
}

#[test]
fn an_spi_chip_that_is_silent_or_protected_is_refused() {
    let mut memory = Sim::new(4096);
    let model = Model::new(&mut memory, Address::TwoBytes);
    for status in [0, 0xff, 0b0110] {
        model.status.set(Some(status));
        assert!(matches!(Spi::new(&model, Address::TwoBytes, 4096), Err(Error::NotWritable)));
        let lenient = Spi::maybe_protected(&model, Address::TwoBytes, 4096);
        assert_eq!(lenient.is_ok(), status == 0b0110);
    }
}

#[test]
fn a_power_cut_at_any_byte_loses_nothing() {
    // The model is how many of the keys from 0 on were acknowledged.
    fn life<P: Persist<Error = Error<Fault>>>(
        fram: P,
        tree: Tree,
        acknowledged: &mut u64,
    ) -> mtx_verify::Verdict {
        let mut map = Map::<_, u64, u64>::open_or_create(fram, tree)?;
        map.check()?;
        let len = map.len()?;
        ensure!((*acknowledged..=*acknowledged + 1).contains(&len), "{len} entries");
        ensure!(
            map.iter()?.collect::<Result<Vec<_>, _>>()?.into_iter().eq((0..len).zip(1..)),
            "other entries"
        );
        *acknowledged = len;
        for key in len..len + 4 {
            map.insert(key, key + 1)?;
            *acknowledged = key + 1;
        }
        Ok(map.close()?)
    }
    for (tree, keys) in [(Tree::RedBlack, None), (Tree::RedBlack, Some(5)), (Tree::BTree, Some(10))]
    {
        let mut memory = Sim::new(4096).with(Config::default().tear(Tear::Byte));
        if let Some(keys) = keys {
            let mut map = Map::<_, u64, u64>::create(&mut memory, tree).unwrap();
            (0..keys).for_each(|key| assert_eq!(map.insert(key, key + 1), Ok(None)));
        }
        let explorer = Explorer::new().first(usize::MAX, 2).later(1, 1).depth(1);
        let (address, start) = (Address::TwoBytes, keys.unwrap_or(0));
        let over_spi = |memory: &mut Sim, model: &mut u64| {
            life(Fram::new(Spi::new(&Model::new(memory, address), address, 4096)?), tree, model)
        };
        let over_i2c = |memory: &mut Sim, model: &mut u64| {
            life(
                Fram::<_, 4>::with_cache(I2c::new(
                    &Model::new(memory, address),
                    0x50,
                    address,
                    4096,
                )?),
                tree,
                model,
            )
        };
        explorer.explore(&memory, &start, over_spi).unwrap();
        explorer.explore(&memory, &start, over_i2c).unwrap();
    }
}

/// `cargo test -p mtx-backend-fram transactions -- --nocapture` prints the figures.
#[test]
fn an_insert_among_500_takes_at_most_20_transactions() {
    for tree in [Tree::RedBlack, Tree::BTree] {
        let mut memory = Sim::new(32 << 10);
        let model = Model::new(&mut memory, Address::TwoBytes);
        let fram = Fram::new(Spi::new(&model, Address::TwoBytes, 32 << 10).unwrap());
        let (mut map, keys) = (Map::<_, u64, u64>::create(fram, tree).unwrap(), shuffled(550, 1));
        keys[..450].iter().for_each(|&key| assert!(map.insert(key, key).is_ok()));
        let costs = || {
            (model.transactions.take() as f64 / 100.0, model.bytes.take().map(|bytes| bytes / 100))
        };
        costs();
        keys[450..].iter().for_each(|&key| assert!(map.insert(key, key).is_ok()));
        let insert = costs();
        keys[..100].iter().for_each(|key| assert!(map.get(key).is_ok()));
        println!(
            "{tree}: transactions, and bytes read and written: insert {insert:?}, get {:?}",
            costs()
        );
        assert!(insert.0 <= 20.0);
    }
}
