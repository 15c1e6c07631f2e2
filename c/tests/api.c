// Every function of the interface, with good and bad arguments. It needs AddressSanitizer.
#include <assert.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <mtx.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define IS(status, call) assert((call) == (status) || !fprintf(stderr, "%s\n", mtx_error_message()))
#define OK(call) IS(MTX_OK, call)

int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void *, size_t), void (*)(const volatile void *));

static _Alignas(64) char memory[1 << 18];
static char large[20000];
static int failing;

static int my_read(void *base, uint64_t at, void *to, size_t len) { return !memcpy(to, (char *)base + at, len); }
static int my_write(void *base, uint64_t at, const void *from, size_t len) { return !memcpy((char *)base + at, from, len); }
static int my_persist(void *base) { return base ? failing : -1; }
static int my_cas(void *base, uint64_t at, uint64_t expected, uint64_t desired, uint64_t *found) {
    my_read(base, at, found, 8);
    return *found == expected ? my_write(base, at, &desired, 8) : 0;
}

struct seen { char keys[8]; size_t bytes, most; mtx_map *map; };

static int note(void *context, const void *key, size_t key_len, const void *value, size_t value_len) {
    struct seen *seen = context;
    assert(value_len != sizeof large || !memcmp(value, large, value_len));
    strncat(seen->keys, key, key_len);
    seen->bytes += value_len;
    IS(MTX_INVALID, mtx_remove(seen->map, key, key_len));
    IS(MTX_INVALID, mtx_close(seen->map));
    return strlen(seen->keys) == seen->most;
}

static void works(mtx_map *map) {
    char value[4];
    size_t len;
    uint64_t count;
    OK(mtx_put(map, "a", 1, "one", 3));
    OK(mtx_put(map, "b", 1, large, sizeof large));
    OK(mtx_put(map, NULL, 0, NULL, 0));
    OK(mtx_prefetch(map, (const void *[40]){"a", "absent", large}, (size_t[40]){1, 6, sizeof large}, 40));
    IS(MTX_INVALID, mtx_prefetch(map, (const void *[]){NULL}, (size_t[]){1}, 1));
    OK(mtx_get(map, "a", 1, value, sizeof value, &len));
    assert(len == 3 && !memcmp(value, "one", 3));
    IS(MTX_TOO_SMALL, mtx_get(map, "b", 1, NULL, 0, &len));
    assert(len == sizeof large);
    IS(MTX_NOT_FOUND, mtx_get(map, "c", 1, value, sizeof value, &len));

    OK(mtx_begin(map));
    IS(MTX_INVALID, mtx_begin(map));
    OK(mtx_remove(map, "a", 1));
    IS(MTX_NOT_FOUND, mtx_remove(map, "a", 1));
    OK(mtx_rollback(map));
    IS(MTX_INVALID, mtx_commit(map));
    OK(mtx_begin_once(map, 1, 5, "n", 1));
    OK(mtx_put(map, "c", 1, "3", 1));
    OK(mtx_commit(map));
    IS(MTX_DONE_BEFORE, mtx_begin_once(map, 1, 5, "n", 1));
    IS(MTX_SEQUENCE, mtx_put_once(map, 1, 5, "d", 1, "", 0));
    for (int try = 0; try < 2; try++) OK(mtx_remove_once(map, 1, 6, "", 0));
    OK(mtx_last_sequence(map, 1, &count));
    assert(count == 6);

    struct seen up = {.most = 9, .map = map}, down = {.most = 2, .map = map};
    OK(mtx_scan(map, "a", 1, "c", 1, 0, note, &up));
    OK(mtx_scan(map, NULL, 0, NULL, 0, 1, note, &down));
    assert(!strcmp(up.keys, "ab") && up.bytes == 3 + sizeof large && !strcmp(down.keys, "cb"));
    IS(MTX_INVALID, mtx_put(map, large, 1025, "", 0));
    assert(strstr(mtx_error_message(), "too long"));
    IS(MTX_INVALID, mtx_put(map, NULL, 1, "", 0));
    IS(MTX_INVALID, mtx_put_u64(map, 1, 1));
    IS(MTX_INVALID, mtx_snapshot(map, &(mtx_map *){NULL}));
    assert(strstr(mtx_error_message(), "--snapshots"));
    IS(MTX_INVALID, mtx_put(map, "a", 1, "", (size_t)-1));
    IS(MTX_INVALID, mtx_get(map, "a", 1, value, 4, NULL));
    IS(MTX_INVALID, mtx_scan(map, NULL, 0, NULL, 0, 0, NULL, NULL));
    OK(mtx_len(map, &count));
    assert(count == 3);
    OK(mtx_check(map));
    OK(mtx_begin(map));
    OK(mtx_close(map));
}

static int digits(void *number, uint64_t key, uint64_t value) {
    *(uint64_t *)number = *(uint64_t *)number * 100 + key % 10 * 10 + value;
    return key == 1;
}

static void numbers_work(void) {
    mtx_map *map;
    uint64_t value, seen = 0;
    IS(MTX_INVALID, mtx_open_file("numbers", &(mtx_options){.size = 1 << 16, .entries = 9}, &map));
    OK(mtx_open_file("numbers", &(mtx_options){.size = 1 << 16, .entries = MTX_U64}, &map));
    IS(MTX_INVALID, mtx_put(map, "a", 1, "", 0));
    OK(mtx_put_u64(map, UINT64_MAX, 1));
    OK(mtx_put_once_u64(map, 0, 1, 0, 9));
    OK(mtx_add_u64(map, 256, 2, NULL));
    IS(MTX_INVALID, mtx_add_u64(map, 256, -3, &value));
    for (int try = 0; try < 2; try++) OK(mtx_add_once_u64(map, 0, 2, 1, 3, &value));
    assert(value == 3);

    OK(mtx_begin(map));
    OK(mtx_prefetch_u64(map, (uint64_t[]){256, 7}, 2));
    IS(MTX_INVALID, mtx_prefetch_u64(map, NULL, 1));
    OK(mtx_remove_u64(map, 256));
    IS(MTX_NOT_FOUND, mtx_get_u64(map, 256, &value));
    OK(mtx_rollback(map));
    OK(mtx_get_u64(map, 256, &value));
    assert(value == 2);
    OK(mtx_scan_u64(map, 0, UINT64_MAX, 1, digits, &seen));
    OK(mtx_scan_u64(map, 9, 2, 0, digits, &seen));
    assert(seen == 516213);
    for (int try = 0; try < 2; try++) OK(mtx_remove_once_u64(map, 0, 3, 0));
    IS(MTX_NOT_FOUND, mtx_remove_u64(map, 0));
    OK(mtx_len(map, &value));
    assert(value == 3);
    OK(mtx_check(map));
    OK(mtx_close(map));
    IS(MTX_DAMAGED, mtx_open_file("numbers", NULL, &map));
}

static void nulls_are_errors(void) {
    mtx_map *map;
    uint64_t count;
    int statuses[] = {
        mtx_open_file(NULL, NULL, &map), mtx_open_file("p", NULL, NULL), mtx_open_memory(NULL, 4096, NULL, &map),
        mtx_open_sim(NULL, NULL, &map), mtx_open_backend(NULL, NULL, &map),
        mtx_open_backend(&(mtx_backend){.size = 4096}, NULL, &map), mtx_close(NULL), mtx_begin(NULL),
        mtx_begin_once(NULL, 0, 1, "", 0), mtx_commit(NULL), mtx_rollback(NULL), mtx_put(NULL, "", 0, "", 0),
        mtx_remove(NULL, "", 0), mtx_len(NULL, &count), mtx_check(NULL), mtx_sim_new(64, NULL), mtx_sim_free(NULL),
        mtx_sim_read(NULL, 0, NULL, 0), mtx_sim_write(NULL, 0, NULL, 0), mtx_sim_persist(NULL),
        mtx_explore(NULL, NULL, NULL, 0, &count),
    };
    for (size_t at = 0; at < sizeof statuses / sizeof *statuses; at++) assert(statuses[at] == MTX_INVALID);
}

// A flag that says that the data is there, with or without a fence between the two.
static int publishes(mtx_sim *sim, void *fences) {
    char data, flag;
    if (mtx_sim_read(sim, 0, &data, 1) || mtx_sim_read(sim, 64, &flag, 1) || (flag && !data)) return 1;
    return mtx_sim_write(sim, 0, "d", 1) || (*(int *)fences && mtx_sim_persist(sim)) || mtx_sim_write(sim, 64, "f", 1) ||
           mtx_sim_persist(sim);
}

static void *intrude(void *map) {
    IS(MTX_INVALID, mtx_put(map, "t", 1, "", 0));
    return NULL;
}

struct plan { int runs, status; };

static int body(mtx_map *map, void *context) {
    struct plan *plan = context;
    pthread_t thread;
    plan->runs++;
    OK(mtx_put(map, &plan->runs, sizeof plan->runs, "", 0));
    IS(MTX_INVALID, mtx_commit(map));
    IS(MTX_INVALID, mtx_rollback(map));
    IS(MTX_INVALID, mtx_close(map));
    IS(MTX_INVALID, mtx_transact(map, body, plan));
    assert(!pthread_create(&thread, NULL, intrude, map) && !pthread_join(thread, NULL));
    return plan->status;
}

static void a_body_is_committed_once_or_not_at_all(void) {
    mtx_map *map;
    uint64_t count;
    struct plan plan = {0, MTX_FULL};
    OK(mtx_open_file("bodies", &(mtx_options){.size = 1 << 18}, &map));
    IS(MTX_FULL, mtx_transact_once(map, 0, 1, "n", 1, body, &plan));
    plan.status = MTX_NOT_FOUND;
    IS(MTX_ABORTED, mtx_transact(map, body, &plan));
    plan.status = 0;
    for (int try = 0; try < 2; try++) OK(mtx_transact_once(map, 0, 1, "n", 1, body, &plan));
    IS(MTX_SEQUENCE, mtx_transact_once(map, 0, 1, "other", 5, body, &plan));
    IS(MTX_INVALID, mtx_transact(map, NULL, NULL));
    OK(mtx_transact(map, body, &plan));
    OK(mtx_len(map, &count));
    assert(plan.runs == 4 && count == 2);
    OK(mtx_close(map));
}

static int add_up(void *sum, uint64_t key, uint64_t value) {
    *(uint64_t *)sum += key * value;
    return 0;
}

static void *reads_the_first_commit(void *snapshot) {
    for (int round = 0; round < 20; round++) {
        uint64_t sum = 0;
        OK(mtx_scan_u64(snapshot, 0, UINT64_MAX, 0, add_up, &sum));
        assert(sum == 199 * 200 / 2);
    }
    return NULL;
}

static void snapshots_never_change(void) {
    mtx_map *map, *snapshots[65];
    pthread_t thread;
    mtx_options options = {.size = 1 << 18, .method = "none", .entries = MTX_U64, .snapshots = 1};
    OK(mtx_open_file("snapshots", &options, &map));
    for (uint64_t key = 0; key < 200; key++) OK(mtx_put_u64(map, key, 1));
    for (int at = 0; at < 64; at++) OK(mtx_snapshot(map, &snapshots[at]));
    IS(MTX_BUSY, mtx_snapshot(map, &snapshots[64]));
    for (int at = 1; at < 64; at++) OK(mtx_close(snapshots[at]));
    IS(MTX_INVALID, mtx_put_u64(snapshots[0], 1, 1));
    IS(MTX_INVALID, mtx_begin(snapshots[0]));

    assert(!pthread_create(&thread, NULL, reads_the_first_commit, snapshots[0]));
    for (uint64_t turn = 0; turn < 2000; turn++) OK(mtx_add_u64(map, turn % 300, 1, NULL));
    OK(mtx_begin(map));
    IS(MTX_INVALID, mtx_snapshot(map, &snapshots[1]));
    OK(mtx_close(map));
    assert(!pthread_join(thread, NULL));
    reads_the_first_commit(snapshots[0]);
    OK(mtx_check(snapshots[0]));
    OK(mtx_close(snapshots[0]));

    mtx_sim *sim;
    char value;
    size_t len;
    OK(mtx_sim_new(1 << 18, &sim));
    OK(mtx_open_sim(sim, &(mtx_options){.snapshots = 1}, &map));
    OK(mtx_put(map, "k", 1, "1", 1));
    OK(mtx_snapshot(map, &snapshots[0]));
    OK(mtx_put(map, "k", 1, "2", 1));
    OK(mtx_get(snapshots[0], "k", 1, &value, 1, &len));
    assert(value == '1' && !mtx_close(snapshots[0]) && !mtx_close(map) && !mtx_sim_free(sim));
}

struct racer { mtx_map *map; uint32_t id; uint64_t done; };

static void *race(void *argument) {
    struct racer *racer = argument;
    for (uint32_t key[] = {0, racer->id}; key[0] < 50000; key[0]++) {
        int status = mtx_put(racer->map, key, sizeof key, "", 0);
        assert(status == MTX_OK || (status == MTX_INVALID && strstr(mtx_error_message(), "another thread")));
        racer->done += status == MTX_OK;
    }
    return NULL;
}

static void a_second_thread_is_refused(void) {
    mtx_map *map;
    pthread_t thread;
    uint64_t count;
    OK(mtx_open_file("race", &(mtx_options){.size = 16 << 20, .method = "none"}, &map));
    struct racer one = {map, 1, 0}, other = {map, 2, 0};
    assert(!pthread_create(&thread, NULL, race, &other));
    race(&one);
    assert(!pthread_join(thread, NULL));
    OK(mtx_len(map, &count));
    assert(count == one.done + other.done);
    OK(mtx_check(map));
    OK(mtx_close(map));
}

static int allocations;
static void count_allocation(const volatile void *start, size_t len) { allocations += start || len; }
static void ignore(const volatile void *start) { (void)start; }

// The kernel kills this process at any system call but its exit.
static void updates_alone(void) {
    mtx_map *map;
    OK(mtx_open_file("alone", &(mtx_options){.size = 1 << 18, .method = "clflush"}, &map));
    struct sock_filter only_exit[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    assert(__sanitizer_install_malloc_and_free_hooks(count_allocation, ignore) && !prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    assert(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, only_exit}));
    int wrong = 0, status = MTX_OK;
    for (uint64_t key = 1; status == MTX_OK; key++) {
        wrong |= mtx_begin_once(map, 0, key, "", 0);
        status = mtx_put(map, &key, sizeof key, large, key % 300);
        wrong |= mtx_commit(map);
        if (key % 3 == 0 && status == MTX_OK) wrong |= mtx_remove(map, &key, sizeof key);
    }
    syscall(SYS_exit_group, wrong || status != MTX_FULL || allocations);
}

int main(void) {
    mtx_map *map, *second;
    mtx_sim *sim;
    uint64_t images;
    memset(large, 'x', sizeof large);
    nulls_are_errors();
    numbers_work();
    snapshots_never_change();
    a_second_thread_is_refused();
    a_body_is_committed_once_or_not_at_all();

    IS(MTX_IO, mtx_open_file("p", NULL, &map));
    IS(MTX_INVALID, mtx_open_file("p", &(mtx_options){.size = 65536, .tree = "oak"}, &map));
    OK(mtx_open_file("p", &(mtx_options){.size = 32768, .grow_up_to = 1 << 20}, &map));
    IS(MTX_BUSY, mtx_open_file("p", NULL, &second));
    works(map);

    IS(MTX_INVALID, mtx_open_memory(memory + 1, 65536, NULL, &map));
    OK(mtx_open_memory(memory, sizeof memory, NULL, &map));
    works(map);
    memory[20] ^= 1;
    IS(MTX_DAMAGED, mtx_open_memory(memory, sizeof memory, NULL, &map));

    mtx_backend mine = {memset(memory, 0, sizeof memory), sizeof memory, my_read, my_write, my_cas, my_persist};
    OK(mtx_open_backend(&mine, NULL, &map));
    works(map);
    OK(mtx_open_backend(&mine, NULL, &map));
    failing = 42;
    IS(MTX_IO, mtx_put(map, "z", 1, "", 0));
    assert(strstr(mtx_error_message(), "42"));
    IS(MTX_IO, mtx_close(map));

    OK(mtx_sim_new(1 << 18, &sim));
    OK(mtx_explore(sim, publishes, &(int){1}, sizeof(int), &images));
    assert(images > 0);
    IS(MTX_FOUND_FAILURE, mtx_explore(sim, publishes, &(int){0}, sizeof(int), &images));
    assert(strstr(mtx_error_message(), "power cut"));
    OK(mtx_open_sim(sim, NULL, &map));
    IS(MTX_BUSY, mtx_open_sim(sim, NULL, &(mtx_map *){NULL}));
    OK(mtx_sim_free(sim));
    works(map);

    int ended;
    if (fork() == 0) updates_alone();
    assert(wait(&ended) > 0 && ended == 0);
    puts("the C interface works, and its updates make no allocation and no system call");
}
