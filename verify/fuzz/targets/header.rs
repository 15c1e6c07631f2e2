//! Any header, with and without a right checksum, on a medium of any length.
#![no_main]

mod pool;

libfuzzer_sys::fuzz_target!(|input: (u8, u16, [u8; 32], &[u8])| {
    let (choice, cut, numbers, names) = input;
    let mut image = pool::image(choice);
    image
        .iter_mut()
        .zip(numbers.iter().chain(names))
        .take(128)
        .for_each(|(byte, flips)| *byte ^= flips);
    pool::exercise(&image);
    pool::seal(&mut image[8..128]);
    image.truncate(8192_usize.saturating_sub(cut.into()));
    pool::exercise(&image);
});
