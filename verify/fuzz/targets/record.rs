//! Any newest record with a right checksum, which recovery then applies and goes on from.
#![no_main]

mod pool;

use mtx_core::format::LOG;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, step @ ..] = input else { return };
    let mut image = pool::image(*choice);
    // Creation wrote record 0 and the load record 1.
    let record = &mut image[LOG.start as usize..][..64];
    record[..51].iter_mut().zip(step).for_each(|(to, from)| *to = *from);
    record[51] = 2;
    pool::seal(record);
    pool::exercise(&image);
});
