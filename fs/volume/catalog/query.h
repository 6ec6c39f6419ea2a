/* Running SQL on a catalog, for this folder alone. */
#pragma once

#include "fs/volume/catalog/catalog.h"
#include "util/mem.h"

#include <sqlite3.h>
#include <string.h>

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

struct inode;

/* Reads the columns of an inode's row, starting at `first`. */
void row_inode(sqlite3_stmt *query, int first, struct inode *inode);
