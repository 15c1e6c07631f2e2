//! Moving a part of a slice.

use core::ops::Range;

/// As the slice's own method. On a small CPU that one, which is made for speed, takes 700 bytes of code.
#[inline]
pub fn copy_within<T: Copy>(items: &mut [T], from: Range<usize>, to: usize) {
    match cfg!(target_pointer_width = "64") {
        true => items.copy_within(from, to),
        false => one_by_one(items, from, to),
    }
}

fn one_by_one<T: Copy>(items: &mut [T], from: Range<usize>, to: usize) {
    for step in 0..from.len() {
        // In the order that reads each item before it is overwritten.
        let index = if to < from.start { step } else { from.len() - 1 - step };
        items[to + index] = items[from.start + index];
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_ways_agree() {
        for start in 0..=5 {
            for end in start..=5 {
                for to in 0..=5 - (end - start) {
                    let mut expected = [1, 2, 3, 4, 5];
                    let mut items = expected;
                    expected.copy_within(start..end, to);
                    super::one_by_one(&mut items, start..end, to);
                    assert_eq!(items, expected);
                }
            }
        }
    }
}
