/* LMDB or SQLite on a disk, fully durable: `disk STORE FILE KEYS SIZE`.
 *
 * It sets each of the 8-byte keys in the file KEYS, SIZE of them to a transaction, and prints the
 * seconds that this took. A value is its key plus SIZE, and the last is read back. */
#include <lmdb.h>
#include <sqlite3.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MUST(condition) do { if (!(condition)) { fputs("failed: " #condition "\n", stderr); exit(1); } } while (0)

static uint64_t *keys;
static size_t count, size;

static double now(void) {
	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static double lmdb(const char *path) {
	MDB_env *env;
	MDB_txn *txn;
	MDB_dbi table;
	MUST(mdb_env_create(&env) == 0 && mdb_env_set_mapsize(env, 1 << 30) == 0);
	MUST(mdb_env_open(env, path, MDB_NOSUBDIR, 0600) == 0);
	double start = now();
	for (size_t first = 0; first < count; first += size) {
		MUST(mdb_txn_begin(env, NULL, 0, &txn) == 0 && mdb_dbi_open(txn, NULL, MDB_INTEGERKEY, &table) == 0);
		for (size_t index = first; index < first + size; index++) {
			uint64_t number = keys[index] + size;
			MDB_val key = {8, &keys[index]}, value = {8, &number};
			MUST(mdb_put(txn, table, &key, &value, 0) == 0);
		}
		MUST(mdb_txn_commit(txn) == 0);
	}
	double seconds = now() - start;
	uint64_t number = keys[count - 1] + size;
	MDB_val key = {8, &keys[count - 1]}, value;
	MUST(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn) == 0 && mdb_get(txn, table, &key, &value) == 0);
	MUST(memcmp(value.mv_data, &number, 8) == 0);
	mdb_txn_abort(txn);
	mdb_env_close(env);
	return seconds;
}

static double sqlite(const char *path) {
	sqlite3 *db;
	sqlite3_stmt *put, *get;
	MUST(sqlite3_open(path, &db) == SQLITE_OK);
	MUST(sqlite3_exec(db, "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA cache_size=-262144;"
		"CREATE TABLE IF NOT EXISTS map (key INTEGER PRIMARY KEY, value INTEGER)", 0, 0, 0) == SQLITE_OK);
	MUST(sqlite3_prepare_v2(db, "INSERT INTO map VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2", -1, &put, 0) == SQLITE_OK);
	MUST(sqlite3_prepare_v2(db, "SELECT value FROM map WHERE key = ?", -1, &get, 0) == SQLITE_OK);
	double start = now();
	for (size_t first = 0; first < count; first += size) {
		MUST(sqlite3_exec(db, "BEGIN", 0, 0, 0) == SQLITE_OK);
		for (size_t index = first; index < first + size; index++) {
			sqlite3_bind_int64(put, 1, keys[index]);
			sqlite3_bind_int64(put, 2, keys[index] + size);
			MUST(sqlite3_step(put) == SQLITE_DONE && sqlite3_reset(put) == SQLITE_OK);
		}
		MUST(sqlite3_exec(db, "COMMIT", 0, 0, 0) == SQLITE_OK);
	}
	double seconds = now() - start;
	sqlite3_bind_int64(get, 1, keys[count - 1]);
	MUST(sqlite3_step(get) == SQLITE_ROW && (uint64_t)sqlite3_column_int64(get, 0) == keys[count - 1] + size);
	sqlite3_finalize(put);
	sqlite3_finalize(get);
	MUST(sqlite3_close(db) == SQLITE_OK);
	return seconds;
}

int main(int argc, char **argv) {
	MUST(argc == 5);
	FILE *file = fopen(argv[3], "rb");
	MUST(file && fseek(file, 0, SEEK_END) == 0);
	count = ftell(file) / 8;
	size = atol(argv[4]);
	rewind(file);
	MUST((keys = malloc(8 * count)) && fread(keys, 8, count, file) == count && count % size == 0);
	printf("%.9f\n", strcmp(argv[1], "lmdb") == 0 ? lmdb(argv[2]) : sqlite(argv[2]));
}
