//! Fixed-size entries that strain a stack. How much they take of it depends on the optimiser, so these tests
//! lie in a crate that is fully optimised in every profile.

use mtx_backend_sim::Sim;
use mtx_core::{Map, Tree};

#[test]
fn a_large_value_works_on_a_threads_stack() {
    type Largest = [u8; 512 << 10];
    #[inline(never)]
    fn apart<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let work = |tree| {
        let mut memory = Sim::new(16 << 20);
        let mut map = Map::<_, u64, Largest>::create(&mut memory, tree).unwrap();
        assert!(apart(|| matches!(map.insert(1, [7; _]), Ok(None))));
        assert!(apart(|| matches!(&map.get(&1), Ok(Some(value)) if value[1000] == 7)));
        assert!(apart(|| matches!(&map.remove(&1), Ok(Some(value)) if value[1000] == 7)));
    };
    for &tree in Tree::EVERY {
        let thread = std::thread::Builder::new().stack_size(2 << 20).spawn(move || work(tree));
        thread.unwrap().join().unwrap();
    }
}

#[test]
fn keys_and_values_are_as_large_as_the_stack_allows() {
    type Key = [u8; 65 << 10];
    type Value = [u8; 513 << 10];
    let work = |tree| {
        let mut memory = Sim::new(32 << 20);
        let mut map = Map::<_, Key, Value>::create(&mut memory, tree).unwrap();
        assert!(matches!(map.insert([1; _], [7; _]), Ok(None)));
        assert!(matches!(&map.get(&[1; _]), Ok(Some(value)) if value[512 << 10] == 7));
        map.check().unwrap();
    };
    for &tree in Tree::EVERY {
        let thread = std::thread::Builder::new().stack_size(64 << 20).spawn(move || work(tree));
        thread.unwrap().join().unwrap();
    }
}
