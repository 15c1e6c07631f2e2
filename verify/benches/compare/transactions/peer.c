/* LMDB or SQLite, fully durable: `peer lmdb|lmdb-writemap|sqlite FILE`.
 *
 * It reads requests from its input, each followed by its 8-byte keys, and answers each with a line
 * that has the seconds which it took. */
#include <lmdb.h>
#include <sqlite3.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MUST(condition) do { if (!(condition)) { fputs("failed: " #condition "\n", stderr); exit(1); } } while (0)

struct request {
	uint64_t keys;
	uint64_t size;        /* The updates in a transaction, or 0 for gets. */
	uint64_t value_bytes; /* 0 for removes. */
	uint64_t byte;        /* Values are filled with it, and gets must find it. */
};

static struct request request;
static unsigned char value[256];

static double now(void) {
	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static MDB_env *env;
static MDB_dbi table;

static void lmdb_open(const char *path, unsigned flags) {
	MDB_txn *txn;
	MUST(mdb_env_create(&env) == 0 && mdb_env_set_mapsize(env, (size_t)8 << 30) == 0);
	MUST(mdb_env_set_maxdbs(env, 1) == 0);
	MUST(mdb_env_open(env, path, MDB_NOSUBDIR | MDB_NOLOCK | flags, 0600) == 0);
	MUST(mdb_txn_begin(env, NULL, 0, &txn) == 0);
	MUST(mdb_dbi_open(txn, "rows", MDB_CREATE | MDB_INTEGERKEY, &table) == 0);
	MUST(mdb_txn_commit(txn) == 0);
}

static void lmdb_transaction(uint64_t *keys, size_t count) {
	MDB_txn *txn;
	MUST(mdb_txn_begin(env, NULL, request.size == 0 ? MDB_RDONLY : 0, &txn) == 0);
	for (size_t index = 0; index < count; index++) {
		MDB_val key = {8, &keys[index]};
		MDB_val data = {request.value_bytes, value};
		if (request.size == 0)
			MUST(mdb_get(txn, table, &key, &data) == 0 && *(unsigned char *)data.mv_data == request.byte);
		else if (request.value_bytes == 0)
			MUST(mdb_del(txn, table, &key, NULL) == 0);
		else
			MUST(mdb_put(txn, table, &key, &data, 0) == 0);
	}
	MUST(mdb_txn_commit(txn) == 0);
}

static sqlite3 *db;
static sqlite3_stmt *begin, *commit, *get, *put, *del;

static sqlite3_stmt *prepare(const char *sql) {
	sqlite3_stmt *statement;
	MUST(sqlite3_prepare_v2(db, sql, -1, &statement, NULL) == SQLITE_OK);
	return statement;
}

static void execute(sqlite3_stmt *statement) {
	MUST(sqlite3_step(statement) == SQLITE_DONE && sqlite3_reset(statement) == SQLITE_OK);
}

static void sqlite_open(const char *path) {
	MUST(sqlite3_open(path, &db) == SQLITE_OK);
	MUST(sqlite3_exec(db, "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL;"
		"PRAGMA synchronous=FULL; PRAGMA cache_size=-524288;"
		"CREATE TABLE map (key INTEGER PRIMARY KEY, value BLOB)", 0, 0, 0) == SQLITE_OK);
	begin = prepare("BEGIN");
	commit = prepare("COMMIT");
	get = prepare("SELECT value FROM map WHERE key = ?1");
	put = prepare("INSERT INTO map VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2");
	del = prepare("DELETE FROM map WHERE key = ?1");
}

static void sqlite_transaction(uint64_t *keys, size_t count) {
	execute(begin);
	for (size_t index = 0; index < count; index++) {
		if (request.size == 0) {
			sqlite3_bind_int64(get, 1, keys[index]);
			MUST(sqlite3_step(get) == SQLITE_ROW);
			MUST(*(const unsigned char *)sqlite3_column_blob(get, 0) == request.byte);
			MUST(sqlite3_reset(get) == SQLITE_OK);
		} else if (request.value_bytes == 0) {
			sqlite3_bind_int64(del, 1, keys[index]);
			execute(del);
			MUST(sqlite3_changes(db) == 1);
		} else {
			sqlite3_bind_int64(put, 1, keys[index]);
			sqlite3_bind_blob(put, 2, value, request.value_bytes, SQLITE_STATIC);
			execute(put);
		}
	}
	execute(commit);
}

int main(int argc, char **argv) {
	MUST(argc == 3);
	void (*transaction)(uint64_t *, size_t);
	if (strcmp(argv[1], "sqlite") == 0) {
		sqlite_open(argv[2]);
		transaction = sqlite_transaction;
	} else {
		lmdb_open(argv[2], strcmp(argv[1], "lmdb-writemap") == 0 ? MDB_WRITEMAP : 0);
		transaction = lmdb_transaction;
	}

	while (fread(&request, sizeof request, 1, stdin) == 1) {
		uint64_t *keys = malloc(8 * request.keys);
		MUST(keys && fread(keys, 8, request.keys, stdin) == request.keys);
		MUST(request.value_bytes <= sizeof value);
		memset(value, request.byte, request.value_bytes);
		size_t size = request.size == 0 ? request.keys : request.size;
		double start = now();
		for (size_t first = 0; first < request.keys; first += size) {
			size_t left = request.keys - first;
			transaction(keys + first, left < size ? left : size);
		}
		printf("%.9f\n", now() - start);
		fflush(stdout);
		free(keys);
	}
}
