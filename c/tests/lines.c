// The explorer's reports name a C program's lines and regions. Compile it with -g.
#define _POSIX_C_SOURCE 200809L
#include <assert.h>
#include <mtx.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TRY(call) do { int status_ = (call); if (status_ < 0) return status_; } while (0)

// Fails unless the last report has this text.
#define REPORTS(...) do { \
    char text[256]; \
    snprintf(text, sizeof text, __VA_ARGS__); \
    if (!strstr(mtx_explore_report(), text)) { \
        fprintf(stderr, "line %d: no `%s` in\n%s\n", __LINE__, text, mtx_explore_report()); \
        exit(1); \
    } \
} while (0)

static int judge(mtx_sim *sim) {
    char data, flag;
    TRY(mtx_sim_read(sim, 0, &data, 1));
    TRY(mtx_sim_read(sim, 65, &flag, 1));
    return flag && !data ? -100 : 0;
}

enum { PUBLISH = __LINE__ + 3 };
static int publish(mtx_sim *sim, void *fences) {
    TRY(judge(sim));
    TRY(MTX_SIM_WRITE(sim, 0, "d", 1));
    if (*(int *)fences) TRY(MTX_SIM_PERSIST(sim));
    TRY(MTX_SIM_WRITE(sim, 65, (char[]){1, 2}, 1));
    TRY(MTX_SIM_PERSIST(sim));
    return MTX_SIM_PERSIST(sim);
}

static int set(mtx_sim *sim, uint64_t offset) {
    TRY(MTX_SIM_WRITE(sim, offset, "x", 1));
    return MTX_SIM_PERSIST(sim);
}

enum { BACKWARDS = __LINE__ + 4 };
static int backwards(mtx_sim *sim, void *model) {
    (void)model;
    TRY(judge(sim));
    TRY(set(sim, 65));
    TRY(set(sim, 0));
    return 0;
}

enum { PUTS = __LINE__ + 5 };
static int put_two(mtx_map *map) {
    uint64_t len;
    TRY(mtx_len(map, &len));
    if (len == 1) return -100;
    TRY(mtx_put(map, "a", 1, "1", 1));
    TRY(mtx_put(map, "b", 1, "2", 1));
    return 0;
}

static int with_a_map(mtx_sim *sim, void *model) {
    (void)model;
    mtx_map *map;
    TRY(mtx_open_sim(sim, NULL, &map));
    int status = put_two(map);
    mtx_close(map);
    return status;
}

int main(void) {
    mtx_sim *sim;
    mtx_map *map;
    uint64_t images;
    assert(*mtx_explore_report() == 0);
    assert(mtx_sim_new(128, &sim) == MTX_OK);
    assert(mtx_sim_name(sim, "data", 0, 1, 0) == MTX_OK && mtx_sim_name(sim, "flags", 64, 8, 1) == MTX_OK);
    assert(mtx_sim_name(sim, "far", 128, 1, 0) == MTX_INVALID);
    assert(mtx_sim_name(sim, "far", 1, UINT64_MAX, 0) == MTX_INVALID);
    assert(mtx_sim_name(sim, NULL, 0, 1, 0) == MTX_INVALID && mtx_sim_name(NULL, "", 0, 1, 0) == MTX_INVALID);
    assert(mtx_sim_write_at(sim, 0, "", 0, NULL, 1) == MTX_INVALID && MTX_SIM_WRITE(NULL, 0, "", 0) == MTX_INVALID);
    assert(mtx_sim_persist_at(sim, NULL, 1) == MTX_INVALID && MTX_SIM_PERSIST(NULL) == MTX_INVALID);
    assert(mtx_explore_waste(sim, NULL, NULL, 0, &images) == MTX_INVALID);

    assert(mtx_explore(sim, publish, &(int){0}, sizeof(int), &images) == MTX_FOUND_FAILURE);
    REPORTS("The write to data at lines.c:%d was lost", PUBLISH);
    REPORTS("the later one to flags[1] at lines.c:%d was kept", PUBLISH + 2);
    assert(strcmp(mtx_error_message(), mtx_explore_report()) == 0);

    assert(mtx_explore_waste(sim, publish, &(int){1}, sizeof(int), &images) == MTX_OK && images > 0);
    REPORTS("lines.c:%d never had anything to flush", PUBLISH + 4);
    REPORTS("a hint and not a proof");

    assert(mtx_explore(sim, backwards, NULL, 0, &images) == MTX_FOUND_FAILURE);
    REPORTS("Two writes in the wrong order");
    REPORTS("after the write to flags[1] at lines.c:%d\n", BACKWARDS);
    REPORTS("before the one to data at lines.c:%d ", BACKWARDS + 1);

    assert(setenv("MTX_REPLAY", "2:cut:", 1) == 0);
    assert(mtx_explore(sim, backwards, NULL, 0, &images) == MTX_FOUND_FAILURE);
    REPORTS("replay: 2:cut:");
    assert(unsetenv("MTX_REPLAY") == 0 && mtx_sim_free(sim) == MTX_OK);

    assert(mtx_sim_new(1 << 16, &sim) == MTX_OK);
    assert(mtx_open_sim(sim, NULL, &map) == MTX_OK && mtx_close(map) == MTX_OK);
    assert(mtx_explore(sim, with_a_map, NULL, 0, &images) == MTX_FOUND_FAILURE);
    REPORTS("inside the call at lines.c:%d\n", PUTS);
    REPORTS("inside the call at lines.c:%d ", PUTS + 1);
    assert(mtx_sim_free(sim) == MTX_OK);
    puts("the explorer names a C program's lines");
}
