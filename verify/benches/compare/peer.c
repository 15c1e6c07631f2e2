/* Runs the phases of workload.rs on one of PMDK's example maps (with MAP defined) or on LMDB.
 * usage: peer POOL ORDERS KEYS BYTES INSERTS GETS SCANS MIXED REMOVES
 * Prints a line for each phase: operations a second, p50 and p99 in nanoseconds. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { SCAN = 100, SAMPLE = 61 };
#define MUST(condition) \
	do { if (!(condition)) { fprintf(stderr, "failed: %s\n", #condition); exit(1); } } while (0)

static uint64_t keys;
static int bytes;

#ifdef MAP
#define JOIN(map, name) map##name
#define CALL(map, name) JOIN(map, name)
#define HANDLE(map) TOID(struct map)
enum { CAN_SCAN = 0 }; /* the maps can only be walked whole */

static PMEMobjpool *pool;
static HANDLE(MAP) map;

static void create(const char *path) {
	MUST(pool = pmemobj_create(path, "map", (64 << 20) + keys * 192, 0600));
	void *root = pmemobj_direct(pmemobj_root(pool, sizeof map));
	MUST(CALL(MAP, _create)(pool, root, NULL) == 0);
	memcpy(&map, root, sizeof map);
}
/* The value rides in the object id, so that PMDK allocates nothing for it. The B-tree reserves key 0. */
static void insert(uint64_t key) { MUST(CALL(MAP, _insert)(pool, map, key + 1, (PMEMoid){1, ~key}) == 0); }
static uint64_t get(uint64_t key) { return CALL(MAP, _get)(pool, map, key + 1).off; }
static uint64_t scan(uint64_t key) { return key; }
static void delete(uint64_t key) { CALL(MAP, _remove)(pool, map, key + 1); }
static int is_there(uint64_t key) { return CALL(MAP, _lookup)(pool, map, key + 1); }

#else
#include <lmdb.h>
enum { CAN_SCAN = 1 };

static MDB_env *env;
static MDB_dbi table;
static MDB_txn *reader; /* reads between two writes share it */

static void create(const char *path) {
	MDB_txn *txn;
	MUST(mdb_env_create(&env) == 0);
	MUST(mdb_env_set_mapsize(env, (64 << 20) + keys * (bytes ? 256 : 64)) == 0);
	/* It has one user, so it may skip its locks. Every commit still syncs. */
	MUST(mdb_env_open(env, path, MDB_NOSUBDIR | MDB_WRITEMAP | MDB_NOLOCK | MDB_NOMEMINIT, 0600) == 0);
	MUST(mdb_txn_begin(env, NULL, 0, &txn) == 0);
	MUST(mdb_dbi_open(txn, NULL, bytes ? 0 : MDB_INTEGERKEY, &table) == 0);
	MUST(mdb_txn_commit(txn) == 0);
}
static MDB_val key_of(uint64_t key) {
	static uint64_t words[2];
	memcpy(words, "account:", 8);
	words[1] = bytes ? __builtin_bswap64(key) : key;
	return bytes ? (MDB_val){16, words} : (MDB_val){8, words + 1};
}
/* The value is copied out, as a caller that keeps it beyond the transaction must. */
static uint64_t number(MDB_val value) {
	static uint64_t copy[13];
	if (bytes) memcpy(copy, value.mv_data, 100); else memcpy(copy, value.mv_data, 8);
	__asm__ volatile("" : : "r"(copy) : "memory");
	return copy[0];
}
static MDB_txn *begin(int write) {
	MDB_txn *txn = reader;
	if (write && reader) mdb_txn_abort(reader), reader = NULL;
	if (!reader) MUST(mdb_txn_begin(env, NULL, write ? 0 : MDB_RDONLY, &txn) == 0);
	if (!write) reader = txn;
	return txn;
}
static void insert(uint64_t key) {
	uint64_t words[13];
	memset(words, 'v', sizeof words);
	words[0] = ~key;
	MDB_txn *txn = begin(1);
	MDB_val name = key_of(key), value = {bytes ? 100 : 8, words};
	MUST(mdb_put(txn, table, &name, &value, 0) == 0 && mdb_txn_commit(txn) == 0);
}
static uint64_t get(uint64_t key) {
	MDB_val name = key_of(key), value;
	return mdb_get(begin(0), table, &name, &value) == 0 ? number(value) : 0;
}
static uint64_t scan(uint64_t key) {
	MDB_cursor *cursor;
	MDB_val name = key_of(key), value;
	uint64_t sum = 0;
	MUST(mdb_cursor_open(begin(0), table, &cursor) == 0);
	for (int i = 0; i < SCAN; i++) {
		MUST(mdb_cursor_get(cursor, &name, &value, i ? MDB_NEXT : MDB_SET_RANGE) == 0);
		sum += number(value);
	}
	mdb_cursor_close(cursor);
	return sum;
}
static void delete(uint64_t key) {
	MDB_txn *txn = begin(1);
	MDB_val name = key_of(key);
	MUST(mdb_del(txn, table, &name, NULL) == 0 && mdb_txn_commit(txn) == 0);
}
static int is_there(uint64_t key) { return get(key) != 0; }
#endif

static double now(void) {
	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1e9 + time.tv_nsec;
}

static int ascending(const void *a, const void *b) {
	return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

#define TIME(argument, weight, operation) do { \
	size_t count = strtoull(argument, NULL, 10), taken = 0; \
	double *samples = malloc((count / SAMPLE + 1) * sizeof *samples), start = now(); \
	for (size_t i = 0; i < count;) { \
		double before = now(); \
		operation; \
		samples[taken++] = now() - before; \
		size_t end = i + SAMPLE < count ? i + SAMPLE : count; \
		while (++i < end) operation; \
	} \
	double rate = count * weight * 1e9 / (now() - start); \
	qsort(samples, taken, sizeof *samples, ascending); \
	printf("%f %f %f\n", rate, samples[taken / 2], samples[taken * 99 / 100]); \
} while (0)

int main(int argc, char **argv) {
	MUST(argc == 10);
	keys = strtoull(argv[3], NULL, 10);
	bytes = atoi(argv[4]);
	uint64_t *inserts = malloc(3 * keys * 8), *reads = inserts + keys, *removes = reads + keys;
	FILE *orders = fopen(argv[2], "rb");
	MUST(orders && fread(inserts, 8, 3 * keys, orders) == 3 * keys);
	create(argv[1]);

	TIME(argv[5], 1, insert(inserts[i]));
	TIME(argv[6], 1, MUST(get(reads[i]) == ~reads[i]));
	if (CAN_SCAN)
		TIME(argv[7], SCAN, {
			uint64_t first = reads[i] < keys - SCAN ? reads[i] : keys - SCAN;
			MUST(scan(first) == ~first * SCAN - SCAN * (SCAN - 1) / 2);
		});
	else
		puts("");
	TIME(argv[8], 1, {
		if (i % 4 == 1) delete(removes[i]);
		else if (i % 4 == 3) insert(removes[i - 2]);
		else MUST(get(removes[i]) == ~removes[i]);
	});
	TIME(argv[9], 1, delete(removes[i]));
	for (size_t i = 0; i < strtoull(argv[9], NULL, 10); i += SAMPLE) MUST(!is_there(removes[i]));
	return 0;
}
