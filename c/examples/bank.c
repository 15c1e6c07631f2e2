// Moves money between two accounts exactly once: in a file, and then under the crash explorer.
//
//     cc bank.c $(pkg-config --cflags --libs mtx) && ./a.out bank.mtx
#include <mtx.h>
#include <stdio.h>

#define TRY(call) do { int status_ = (call); if (status_ < 0) return status_; } while (0)

static int balance(mtx_map *bank, const char *account, int64_t *cents) {
    size_t len;
    *cents = 0;
    return mtx_get(bank, account, 1, cents, sizeof *cents, &len);
}

static int add(mtx_map *bank, const char *account, int64_t amount) {
    int64_t cents;
    TRY(balance(bank, account, &cents));
    cents += amount;
    return mtx_put(bank, account, 1, &cents, sizeof cents);
}

static int move_money(mtx_map *bank, void *cents) {
    TRY(add(bank, "a", -*(int64_t *)cents));
    return add(bank, "b", *(int64_t *)cents);
}

// After a crash, call this again with the same number.
static int transfer(mtx_map *bank, uint64_t number) {
    int64_t cents = 10;
    return mtx_transact_once(bank, 0, number, "transfer", 8, move_money, &cents);
}

// Makes the next transfer, which may have happened already, and fails unless the books are right.
static int day(mtx_map *bank, uint64_t *acknowledged) {
    int64_t a, b;
    TRY(transfer(bank, *acknowledged + 1));
    ++*acknowledged;
    TRY(balance(bank, "a", &a));
    TRY(balance(bank, "b", &b));
    return a == -b && b == 10 * (int64_t)*acknowledged ? 0 : -100;
}

static int life(mtx_sim *memory, void *acknowledged) {
    mtx_map *bank;
    TRY(mtx_open_sim(memory, NULL, &bank));
    int status = day(bank, acknowledged);
    mtx_close(bank);
    return status;
}

static int run(const char *path) {
    mtx_map *bank;
    uint64_t done, images;
    TRY(mtx_open_file(path, &(mtx_options){.size = 1 << 20}, &bank));
    TRY(mtx_last_sequence(bank, 0, &done));
    TRY(day(bank, &done));
    TRY(mtx_close(bank));
    printf("transfers so far: %llu\n", (unsigned long long)done);

    mtx_sim *memory;
    TRY(mtx_sim_new(16384, &memory));
    TRY(mtx_open_sim(memory, NULL, &bank));
    TRY(mtx_close(bank));
    TRY(mtx_explore(memory, life, &(uint64_t){0}, sizeof(uint64_t), &images));
    printf("the books balance in %llu crash images\n", (unsigned long long)images);
    return mtx_sim_free(memory);
}

int main(int count, char **arguments) {
    if (run(count > 1 ? arguments[1] : "bank.mtx") == MTX_OK) return 0;
    fprintf(stderr, "%s\n", mtx_error_message());
    return 1;
}
