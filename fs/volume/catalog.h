/*
 * The catalog: an SQLite database in memory, and the changes to it that no commit holds yet. One
 * thread at a time may use it. A statement that fails for lack of memory aborts. One that fails
 * otherwise has met a malformed database: it gives no rows, and the catalog is broken from then on.
 */
#pragma once

#include "backend/blob.h"
#include "codec/mem.h"

#include <sqlite3.h>
#include <stdbool.h>
#include <string.h>

/* SQLite makes no snapshot or patchset of 2 GiB, and the whole catalog has to fit in memory. */
enum {
    CATALOG_SIZE_FULL = 1536 << 20, /* from here on, no new file, attribute or data is admitted */
    CATALOG_SIZE_MAX = 1920 << 20,  /* nor any change but a deletion */
};

struct catalog;

/* With no rows. */
struct catalog *catalog_new(void);

/* NULL if `image` is not what catalog_snapshot makes. It is used up as scratch space. */
struct catalog *catalog_load(uint8_t *image, size_t size);

/* Applies what catalog_changes made. After a failure the catalog can only be freed. */
bool catalog_apply(struct catalog *catalog, const uint8_t *changes, size_t size);

/* Accepts NULL. */
void catalog_free(struct catalog *catalog);

/* Changes are tracked from this call on. A second call forgets those so far. */
void catalog_track(struct catalog *catalog);

/* A broken catalog takes no more changes, and must not be committed. */
bool catalog_is_broken(struct catalog *catalog);

/*
 * Adds the tracked changes to `*changes`, which is NULL while there are none. Returns false if they
 * are too large for that, and so can only be saved by a snapshot.
 */
bool catalog_changes(struct catalog *catalog, struct blob **changes);

/* The whole database, or NULL if it is too large. Release it with sqlite3_free. */
uint8_t *catalog_snapshot(struct catalog *catalog, size_t *size);

/* What a snapshot would take. */
size_t catalog_size(struct catalog *catalog);

/* Inode numbers, cookies and segment numbers all come from here, so none is ever used twice. */
uint64_t catalog_next(struct catalog *catalog);

/* Values are bound, never pasted into SQL. Bytes must last until the last row has been read. */
struct sql_value {
    const void *bytes; /* NULL for a number */
    int64_t number;    /* or the size */
};

#define NUMBER(value) ((struct sql_value){NULL, (int64_t)(value)})
#define BYTES(bytes, size) ((struct sql_value){bytes, (int64_t)(size)})
#define STRING(text) BYTES(text, strlen(text))

/* `sql` is a literal: its address finds the prepared statement, which has one user at a time. */
sqlite3_stmt *catalog_query(struct catalog *catalog, const char *sql);
sqlite3_stmt *catalog_bind(sqlite3_stmt *query, const struct sql_value *values, size_t count);

#define VALUES(...) ((struct sql_value[]){__VA_ARGS__})
#define QUERY(catalog, sql, ...)                                                                   \
    catalog_bind(catalog_query(catalog, sql), VALUES(__VA_ARGS__), COUNT_OF(VALUES(__VA_ARGS__)))
#define EXECUTE(catalog, sql, ...) ((void)row_next(QUERY(catalog, sql, __VA_ARGS__)))

/* Call row_stop to leave a query before row_next has returned false. */
bool row_next(sqlite3_stmt *query);
void row_stop(sqlite3_stmt *query);

/* The first column of the first row, or 0. Stops the query. */
uint64_t row_single(sqlite3_stmt *query);

static inline uint64_t row_number(sqlite3_stmt *query, int column)
{
    return (uint64_t)sqlite3_column_int64(query, column);
}

/* Copies at most `room` bytes, and returns the column's size. */
size_t row_bytes(sqlite3_stmt *query, int column, void *bytes, size_t room);

/* Copies a column as a string, cut to fit. */
void row_string(sqlite3_stmt *query, int column, char *text, size_t room);
