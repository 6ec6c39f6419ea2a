/*
 * The hints of two tables, in a file on the client's disk. Each is encrypted with AES-256-CTR under
 * a salt of its table, so a record can be XORed in or out where it lies. Damage shows when a hint
 * is used, since what comes out then fails to unseal.
 *
 * None of these needs the lock. Any number of threads may call hint_file_xor at once.
 */
#pragma once

#include "fs/volume/core/core.h"

enum {
    HINT_TABLES = 2
};

/* What has to be kept of one table, apart from the file. */
struct hint_half {
    uint8_t salt[SALT_SIZE];
    bool *written; /* by column. The hint of any other is zero */
};

/* What tells this file from any copy of it, and from its own earlier states. */
struct hint_binding {
    uint8_t token[SALT_SIZE];
    uint64_t inode, changed; /* the latter in nanoseconds. No program can set it */
};

struct hint_file;

/* Takes over `fd`. */
struct hint_file *hint_file_new(const struct volume *volume, int fd, uint32_t columns);
void hint_file_free(struct hint_file *file); /* accepts NULL */

/* The bytes that it may yet grow by, if the disk lacks them; or 0. */
uint64_t hint_file_shortfall(const struct hint_file *file);

const struct hint_half *hint_file_half(const struct hint_file *file, unsigned table);

/* Takes up what was kept. With NULL, the table starts afresh: a new salt, and all hints zero. */
void hint_file_set_half(struct hint_file *file, unsigned table, const struct hint_half *half);

/* Gives up the disk space. Both tables must start afresh. */
void hint_file_empty(struct hint_file *file);

/* With a column of HINT_NOWHERE it does the same work, and changes no hint. */
int hint_file_xor(struct hint_file *file, unsigned table, uint32_t column, const uint8_t *record);
int hint_file_read(const struct hint_file *file, unsigned table, uint32_t column, uint8_t *hint);

/* Changes the token, durably. */
int hint_file_rebind(struct hint_file *file);

/* With `sync`, it first makes the hints durable. */
int hint_file_binding(const struct hint_file *file, bool sync, struct hint_binding *binding);

/* into ^= record, both of the size of a record. */
void hint_xor(const struct volume *volume, uint8_t *into, const uint8_t *record);
