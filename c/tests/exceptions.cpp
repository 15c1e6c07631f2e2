// An exception from each kind of callback becomes an error.
#include <cassert>
#include <cstdio>
#include <cstring>
#include <mtx.h>
#include <stdexcept>

static char memory[1 << 18];
static bool failing;

static void fails_with(int status, int expected, const char *text) {
    assert(status == expected && strstr(mtx_error_message(), text));
}

static mtx_backend backend() {
    mtx_backend backend = {};
    backend.size = sizeof memory;
    backend.read = [](void *, uint64_t at, void *to, size_t len) { return memcpy(to, memory + at, len), 0; };
    backend.write = [](void *, uint64_t at, const void *from, size_t len) { return memcpy(memory + at, from, len), 0; };
    backend.cas = [](void *, uint64_t at, uint64_t expected, uint64_t desired, uint64_t *found) {
        memcpy(found, memory + at, 8);
        return memcpy(memory + at, *found == expected ? &desired : found, 8), 0;
    };
    backend.persist = [](void *) { return failing ? throw std::runtime_error("no power") : 0; };
    return backend;
}

int main() {
    mtx_map *map;
    uint64_t count;
    const mtx_backend mine = backend();
    assert(mtx_open_backend(&mine, nullptr, &map) == MTX_OK && mtx_put(map, "k", 1, "v", 1) == MTX_OK);

    auto visit = [](void *, const void *, size_t, const void *, size_t) -> int { throw std::runtime_error("bad row"); };
    fails_with(::mtx_scan(map, nullptr, 0, nullptr, 0, 0, visit, nullptr), MTX_ABORTED, "bad row");

    auto body = [](mtx_map *map, void *) -> int { throw mtx_put(map, "lost", 4, "", 0); };
    fails_with(mtx_transact(map, body, nullptr), MTX_ABORTED, "no std::exception");
    fails_with(mtx_transact_once(map, 0, 1, "", 0, body, nullptr), MTX_ABORTED, "exception");
    assert(mtx_len(map, &count) == MTX_OK && count == 1);

    failing = true;
    fails_with(mtx_put(map, "z", 1, "", 0), MTX_IO, "no power");
    assert(mtx_close(map) == MTX_IO);
    failing = false;
    assert(mtx_open_backend(&mine, nullptr, &map) == MTX_OK && mtx_check(map) == MTX_OK && mtx_close(map) == MTX_OK);

    mtx_sim *sim;
    auto life = [](mtx_sim *, void *) -> int { throw std::logic_error("wrong sum"); };
    assert(mtx_sim_new(4096, &sim) == MTX_OK);
    fails_with(mtx_explore(sim, life, nullptr, 0, &count), MTX_FOUND_FAILURE, "wrong sum");
    assert(mtx_sim_free(sim) == MTX_OK);
    puts("exceptions become errors");
}
