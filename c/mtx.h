// mtx: crash-proof ordered maps of byte strings. docs/c.md is the manual.
//
// A function returns MTX_OK, another status above 0, or an error below 0, which mtx_error_message
// explains. A null pointer is an error, unless its length is 0 or its description allows it. Any other
// must be valid for its length. One thread at a time may use a handle.
//
// cbindgen makes this file from c/src.

#ifndef MTX_H
#define MTX_H

#include <stddef.h>
#include <stdint.h>

// mtx_sim_write and mtx_sim_persist, with the caller's line for the explorer's reports.
#define MTX_SIM_WRITE(...) mtx_sim_write_at(__VA_ARGS__, __FILE__, __LINE__)
#define MTX_SIM_PERSIST(sim) mtx_sim_persist_at(sim, __FILE__, __LINE__)

// Keys and values are byte strings.
#define MTX_BYTES 0

// Keys and values are `uint64_t`, which is the fastest.
#define MTX_U64 1

// Done.
#define MTX_OK 0

// The key is not there.
#define MTX_NOT_FOUND 1

// From `mtx_begin_once`: the transaction was committed before, so none has begun. Do not repeat its updates.
#define MTX_DONE_BEFORE 2

// The call breaks a rule: a null pointer, a key or value that is too long, a size out of range.
#define MTX_INVALID -1

// There is no room for the entry. Nothing has changed.
#define MTX_FULL -2

// The buffer cannot hold the value, whose length has been stored.
#define MTX_TOO_SMALL -3

// The medium holds no pool, a damaged one, or one of other types or a newer format.
#define MTX_DAMAGED -4

// The medium failed, now or earlier. An update is in doubt: close the map and open it again.
#define MTX_IO -5

// Another program has the pool, or it has its 64 snapshots already.
#define MTX_BUSY -6

// The client's id is unknown, or its number is old or was used for another operation.
#define MTX_SEQUENCE -7

// The explorer has found a failure.
#define MTX_FOUND_FAILURE -8

// A fault in mtx. Close the map.
#define MTX_PANIC -9

// A callback of yours gave up, or threw an exception. Nothing has changed, and the map can be used on.
#define MTX_ABORTED -10

// An open map.
typedef struct mtx_map mtx_map;

// Simulated memory: a cache in front of a durable medium.
typedef struct mtx_sim mtx_sim;

// Gets an entry, whose bytes last for the call, and returns 0 to go on. It cannot use the map.
typedef int (*mtx_visit)(void *context,
                         const void *key,
                         size_t key_len,
                         const void *value,
                         size_t value_len);

// Runs `call(argument)` and returns 0. If that throws, it returns 1, with a string about the exception in the
// `capacity` bytes of `what`. It may be null. In C++ this header passes one for you.
typedef int (*mtx_catcher)(void (*call)(void *argument), void *argument, char *what, size_t capacity);

// One life of your program: it recovers, judges what it finds against the model, and writes on, noting
// in the model what it is about to do and what was acknowledged. It returns 0, or anything else as soon
// as a call fails or the memory is wrong. It must be deterministic, close its maps, and not free `sim`.
typedef int (*mtx_life)(struct mtx_sim *sim, void *model);

// Gets an entry, and returns 0 to go on. It cannot use the map.
typedef int (*mtx_visit_u64)(void *context, uint64_t key, uint64_t value);

// How to open a map. Start from all zeros, which are the defaults, as is a null pointer to this.
typedef struct mtx_options {
  // A new pool's tree: "btree", the default and the only one with transactions, "rb", "avl" or "wb".
  const char *tree;
  // How a file or raw memory is made durable: "auto", "msync", "clwb", "cvap", "none", and so on.
  const char *method;
  // The size of a new file. With 0, the file must exist.
  uint64_t size;
  // Lets a full file grow by itself, up to this size.
  uint64_t grow_up_to;
  // How many clients a new pool has ids for. The default is 64, or fewer in a tiny pool.
  uint16_t clients;
  // 1 maps every page of a file at once, so that no update waits for a page fault.
  uint8_t prefault;
  // For later releases. It must be zero.
  uint64_t reserved[3];
  // `MTX_BYTES` or `MTX_U64`. A pool opens only with what it was created with.
  uint8_t entries;
  // 1 lets a new B+-tree have snapshots. Releases that know none then refuse its pool.
  uint8_t snapshots;
  // For later releases too.
  uint8_t reserved_bytes[6];
} mtx_options;

// A medium of your own. Each callback gets `context`, and returns 0 or a code of yours for a failure.
// mtx checks that every access is within `size`.
typedef struct mtx_backend {
  // It may be null.
  void *context;
  // In bytes.
  uint64_t size;
  // Fills `buffer`. It sees every earlier write.
  int (*read)(void *context, uint64_t offset, void *buffer, size_t len);
  // Stores `data`, and disturbs no other byte even if the power fails.
  int (*write)(void *context, uint64_t offset, const void *data, size_t len);
  // Stores `desired` in the little-endian word at `offset` if that holds `expected`, and what it held in `found`.
  int (*cas)(void *context, uint64_t offset, uint64_t expected, uint64_t desired, uint64_t *found);
  // Makes all earlier writes durable.
  int (*persist)(void *context);
} mtx_backend;

// The reads and updates of one transaction. It returns 0 to have them committed.
typedef int (*mtx_body)(struct mtx_map *map, void *context);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Sets the value of a key. A key has at most 1,024 bytes, and a value 16 MiB.
int mtx_put(struct mtx_map *map,
            const void *key,
            size_t key_len,
            const void *value,
            size_t value_len);

// Removes a key, or returns `MTX_NOT_FOUND`.
int mtx_remove(struct mtx_map *map, const void *key, size_t key_len);

// As `mtx_put`, exactly once however often it is tried. See `mtx_transact_once`.
int mtx_put_once(struct mtx_map *map,
                 uint16_t client,
                 uint64_t sequence,
                 const void *key,
                 size_t key_len,
                 const void *value,
                 size_t value_len);

// As `mtx_remove`, exactly once. A retry has the first try's status.
int mtx_remove_once(struct mtx_map *map,
                    uint16_t client,
                    uint64_t sequence,
                    const void *key,
                    size_t key_len);

// Copies a key's value into `buffer`, which does not overlap the key, and stores its length. It may
// return `MTX_NOT_FOUND` or `MTX_TOO_SMALL`.
int mtx_get(struct mtx_map *map,
            const void *key,
            size_t key_len,
            void *buffer,
            size_t capacity,
            size_t *value_len);

// A hint that these `count` keys will be read or updated next. Their cache misses then overlap. It changes
// nothing, and is of most use for about 32 keys at a time.
int mtx_prefetch(struct mtx_map *map,
                 const void *const *keys,
                 const size_t *key_lens,
                 size_t count);

// Visits the entries from the key `from` on and before the key `to`, in order or in `reverse`. A bound that
// is null, with length 0, is no bound. `context` may be null.
int mtx_scan(struct mtx_map *map,
             const void *from,
             size_t from_len,
             const void *to,
             size_t to_len,
             int reverse,
             mtx_visit visit,
             void *context);

// What `mtx_scan` stands for in C++.
int mtx_scan_catching(mtx_catcher catcher,
                      struct mtx_map *map,
                      const void *from,
                      size_t from_len,
                      const void *to,
                      size_t to_len,
                      int reverse,
                      mtx_visit visit,
                      void *context);

// Crashes `life` at every write and fence, and its recovery too, starting from copies of `start` and of
// the `model_len` bytes of `model`. Stores how many crash images were checked. After `MTX_FOUND_FAILURE`,
// the message names the lines at fault, and shows the fewest crashes that lead to it. If the environment
// variable `MTX_REPLAY` holds the crashes that a failure printed, those are run first.
int mtx_explore(const struct mtx_sim *start,
                mtx_life life,
                const void *model,
                size_t model_len,
                uint64_t *images);

// What `mtx_explore` stands for in C++.
int mtx_explore_catching(mtx_catcher catcher,
                         const struct mtx_sim *start,
                         mtx_life life,
                         const void *model,
                         size_t model_len,
                         uint64_t *images);

// As `mtx_explore`. If that passes, `mtx_explore_report` tells what each line's `MTX_SIM_PERSIST` flushed, and
// which of them can be removed without any explored crash noticing: a hint, and not a proof. It explores
// once more for each of those lines.
int mtx_explore_waste(const struct mtx_sim *start,
                      mtx_life life,
                      const void *model,
                      size_t model_len,
                      uint64_t *images);

// What `mtx_explore_waste` stands for in C++.
int mtx_explore_waste_catching(mtx_catcher catcher,
                               const struct mtx_sim *start,
                               mtx_life life,
                               const void *model,
                               size_t model_len,
                               uint64_t *images);

// The whole report of this thread's last exploration: its failure, which `mtx_error_message` may have cut
// short, or else its waste or what it covered. It stays until the next one.
const char *mtx_explore_report(void);

// Rolls back a transaction, closes the pool and frees the handle, also if the medium fails in that.
int mtx_close(struct mtx_map *map);

// Stores the number of entries.
int mtx_len(struct mtx_map *map, uint64_t *len);

// Verifies the whole pool.
int mtx_check(struct mtx_map *map);

// Stores the number of a client's last completed operation, or 0.
int mtx_last_sequence(struct mtx_map *map, uint16_t client, uint64_t *sequence);

// Makes a map that shows the last commit of `map`, and never changes. Another thread may read it while this
// one updates `map`, and it may outlive that. End it with `mtx_close`. The pool needs the option `snapshots`.
int mtx_snapshot(struct mtx_map *map,
                 struct mtx_map **snapshot);

// Sets the value of a key, in a map that was opened with `MTX_U64`. All `_u64` functions need one.
int mtx_put_u64(struct mtx_map *map, uint64_t key, uint64_t value);

// Stores a key's value, or returns `MTX_NOT_FOUND`.
int mtx_get_u64(struct mtx_map *map, uint64_t key, uint64_t *value);

// Removes a key, or returns `MTX_NOT_FOUND`.
int mtx_remove_u64(struct mtx_map *map, uint64_t key);

// Adds to a key's value, which starts at 0, and stores the sum. `sum` may be null. A sum that is negative
// or too large is refused.
int mtx_add_u64(struct mtx_map *map,
                uint64_t key,
                int64_t amount,
                uint64_t *sum);

// As `mtx_put_u64`, exactly once however often it is tried. See `mtx_transact_once`.
int mtx_put_once_u64(struct mtx_map *map,
                     uint16_t client,
                     uint64_t sequence,
                     uint64_t key,
                     uint64_t value);

// As `mtx_remove_u64`, exactly once. A retry has the first try's status.
int mtx_remove_once_u64(struct mtx_map *map, uint16_t client, uint64_t sequence, uint64_t key);

// As `mtx_add_u64`, exactly once. A retry has the first try's sum.
int mtx_add_once_u64(struct mtx_map *map,
                     uint16_t client,
                     uint64_t sequence,
                     uint64_t key,
                     int64_t amount,
                     uint64_t *sum);

// As `mtx_prefetch`.
int mtx_prefetch_u64(struct mtx_map *map, const uint64_t *keys, size_t count);

// Visits the entries from the key `first` to the key `last`, both included, in order or in `reverse`.
// `context` may be null.
int mtx_scan_u64(struct mtx_map *map,
                 uint64_t first,
                 uint64_t last,
                 int reverse,
                 mtx_visit_u64 visit,
                 void *context);

// What `mtx_scan_u64` stands for in C++.
int mtx_scan_u64_catching(mtx_catcher catcher,
                          struct mtx_map *map,
                          uint64_t first,
                          uint64_t last,
                          int reverse,
                          mtx_visit_u64 visit,
                          void *context);

// Opens the pool in a file or DAX device as its only user, or creates a file if the options give a size.
int mtx_open_file(const char *path,
                  const struct mtx_options *options,
                  struct mtx_map **map);

// Opens the pool in `len` bytes of memory at a multiple of 64, or creates one if they hold none. Nothing
// else may touch them until the map is closed. The method is a cache flush, or "none".
int mtx_open_memory(void *start,
                    size_t len,
                    const struct mtx_options *options,
                    struct mtx_map **map);

// Opens the pool in simulated memory, or creates one if it holds none. One map at a time can be open on
// it, and for threads the two count as one handle.
int mtx_open_sim(struct mtx_sim *sim,
                 const struct mtx_options *options,
                 struct mtx_map **map);

// Opens the pool in a medium of your own, or creates one if it holds none. `backend` is copied.
int mtx_open_backend(const struct mtx_backend *backend,
                     const struct mtx_options *options,
                     struct mtx_map **map);

// What `mtx_open_backend` stands for in C++.
int mtx_open_backend_catching(mtx_catcher catcher,
                              const struct mtx_backend *backend,
                              const struct mtx_options *options,
                              struct mtx_map **map);

// Makes simulated memory of `size` bytes, all zero.
int mtx_sim_new(uint64_t size, struct mtx_sim **sim);

// Frees what `mtx_sim_new` made. A map that is open on it stays valid.
int mtx_sim_free(struct mtx_sim *sim);

// Reads simulated memory, for code of your own.
int mtx_sim_read(struct mtx_sim *sim, uint64_t offset, void *buffer, size_t len);

// Writes to it. Until `mtx_sim_persist`, a power cut may keep any part of that.
int mtx_sim_write(struct mtx_sim *sim, uint64_t offset, const void *data, size_t len);

// Makes all earlier writes durable.
int mtx_sim_persist(struct mtx_sim *sim);

// `mtx_sim_write`, with the line for the explorer's reports. The macro `MTX_SIM_WRITE` passes it.
int mtx_sim_write_at(struct mtx_sim *sim,
                     uint64_t offset,
                     const void *data,
                     size_t len,
                     const char *file,
                     uint32_t line);

// `mtx_sim_persist`, with the line for the explorer's reports. The macro `MTX_SIM_PERSIST` passes it.
int mtx_sim_persist_at(struct mtx_sim *sim,
                       const char *file,
                       uint32_t line);

// Names `len` bytes, so that reports say `head` and not `64..72`. Unless `item_len` is 0, they are an array
// with items of that length, and reports say `slots[3]`. The name is copied.
int mtx_sim_name(struct mtx_sim *sim,
                 const char *name,
                 uint64_t offset,
                 uint64_t len,
                 uint64_t item_len);

// The message of this thread's last error. It stays until the next one.
const char *mtx_error_message(void);

// Runs `body`, and makes all its updates durable at once. If it returns anything but 0, nothing
// changes: a status below 0 is passed on, and one above becomes `MTX_ABORTED`. `context` may be null.
int mtx_transact(struct mtx_map *map,
                 mtx_body body,
                 void *context);

// What `mtx_transact` stands for in C++.
int mtx_transact_catching(mtx_catcher catcher, struct mtx_map *map, mtx_body body, void *context);

// As `mtx_transact`, exactly once however often it is tried: if this was the client's last operation,
// it returns `MTX_OK` and does not run `body`. Ids count from 0, and each client's numbers go up
// from 1. A retry must have the same name.
int mtx_transact_once(struct mtx_map *map,
                      uint16_t client,
                      uint64_t sequence,
                      const void *name,
                      size_t name_len,
                      mtx_body body,
                      void *context);

// What `mtx_transact_once` stands for in C++.
int mtx_transact_once_catching(mtx_catcher catcher,
                               struct mtx_map *map,
                               uint16_t client,
                               uint64_t sequence,
                               const void *name,
                               size_t name_len,
                               mtx_body body,
                               void *context);

// Begins a transaction. Until it ends, all reads and updates of the map are part of it.
int mtx_begin(struct mtx_map *map);

// Begins a transaction that is committed exactly once, or returns `MTX_DONE_BEFORE` if this was the
// client's last. That is not below 0, and updates after it would each happen again, outside any
// transaction. `mtx_transact_once` leaves no room for that mistake.
int mtx_begin_once(struct mtx_map *map,
                   uint16_t client,
                   uint64_t sequence,
                   const void *name,
                   size_t name_len);

// Makes all updates of the transaction durable at once, and ends it.
int mtx_commit(struct mtx_map *map);

// Ends the transaction, and changes nothing.
int mtx_rollback(struct mtx_map *map);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* MTX_H */

// In C++, an exception from a callback becomes an error. Define MTX_NO_CATCH to do without these macros;
// such an exception then ends the process.
#if defined(__cplusplus) && (defined(__cpp_exceptions) || defined(_CPPUNWIND)) && \
    !defined(MTX_NO_CATCH) && !defined(MTX_CATCHES)
#define MTX_CATCHES
extern "C++" {
#include <exception>
#include <string.h>
}

extern "C" inline int mtx_catch(void (*call)(void *), void *argument, char *what, size_t capacity) {
    try {
        call(argument);
        return 0;
    } catch (const std::exception &thrown) {
        what[0] = 0;
        strncat(what, thrown.what(), capacity - 1);
    } catch (...) {
        what[0] = 0;
        strncat(what, "it is no std::exception", capacity - 1);
    }
    return 1;
}

#define mtx_scan(...) mtx_scan_catching(mtx_catch, __VA_ARGS__)
#define mtx_scan_u64(...) mtx_scan_u64_catching(mtx_catch, __VA_ARGS__)
#define mtx_open_backend(...) mtx_open_backend_catching(mtx_catch, __VA_ARGS__)
#define mtx_explore(...) mtx_explore_catching(mtx_catch, __VA_ARGS__)
#define mtx_explore_waste(...) mtx_explore_waste_catching(mtx_catch, __VA_ARGS__)
#define mtx_transact(...) mtx_transact_catching(mtx_catch, __VA_ARGS__)
#define mtx_transact_once(...) mtx_transact_once_catching(mtx_catch, __VA_ARGS__)
#endif
