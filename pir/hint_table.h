/*
 * Reading with hints, after Wang and Ren (IACR ePrint 2024/1845): where each record lies in a
 * table, and what a batch of reads has to download and change. It knows no record's bytes, and does
 * no I/O.
 *
 * A record's row is public: the first that has room. Its column is secret, and uniformly random
 * among the empty cells of that row. A column's hint is the XOR of its records. A read downloads
 * the others of the wanted record's column, and a decoy for its own row. The column is then
 * deleted, and its records move to random empty cells. So each request is a column of a uniformly
 * random table.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HINT_EMPTY 0 /* no record has this key */
#define HINT_NOWHERE UINT32_MAX

struct hint_table;

/* Columns are numbered from 0 for good. It serves `columns` less `row_size` reads. */
struct hint_table *hint_table_new(uint32_t columns, uint32_t row_size);
void hint_table_free(struct hint_table *table); /* accepts NULL */

uint32_t hint_table_reads_left(const struct hint_table *table);
uint32_t hint_table_rows(const struct hint_table *table); /* that have any record */

struct hint_cell {
    uint32_t row, column;
};

/* The caller XORs the record into the hint of the column. */
struct hint_cell hint_table_add(struct hint_table *table, uint64_t key);

/* Returns the column, out of whose hint the caller XORs the record. */
uint32_t hint_table_remove(struct hint_table *table, uint32_t row, uint64_t key);

/* A record that the table has, or HINT_EMPTY for a filler. */
struct hint_want {
    uint64_t key;
    uint32_t row;
};

/* What a batch does with one record. */
struct hint_step {
    uint64_t key;
    /*
     * If it is not downloaded, it is the hint of spent column number `from`, XORed with all the
     * others that come from there.
     */
    bool downloaded;
    uint32_t from; /* an index into `spent`; or HINT_NOWHERE for a decoy, which stays where it is */
    uint32_t to;   /* the column into whose hint it is XORed; likewise */
};

struct hint_plan {
    size_t count;
    struct hint_step *steps; /* by key */
    uint32_t *spent;         /* a column for each want */
};

/*
 * Plans single reads in turn, each with its moves, and changes the table as they do. Choosing all
 * the columns first would leak, and so would leaving out a record that is already known. There must
 * be `count` reads left. Release the plan with hint_plan_clear.
 */
void hint_table_plan(struct hint_table *table, const struct hint_want *wants, size_t count,
                     struct hint_plan *plan);
void hint_plan_clear(struct hint_plan *plan);

/* For saving a table: its live columns in an order of its own, and the rows that it has made. */
uint32_t hint_table_width(const struct hint_table *table);
uint32_t hint_table_height(const struct hint_table *table);
uint32_t hint_table_column(const struct hint_table *table, uint32_t index);
uint64_t hint_table_key(const struct hint_table *table, uint32_t row, uint32_t index);

/* For loading one: a table with those live columns, and then each record. False if a row is full.
 */
struct hint_table *hint_table_resume(const uint32_t *columns, uint32_t width, uint32_t row_size);
bool hint_table_put(struct hint_table *table, uint32_t row, uint32_t index, uint64_t key);
