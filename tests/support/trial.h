/*
 * Runs one script on each set of twins, and compares what the backends were asked. A test that uses
 * it wraps cache_receive, and what twins.h needs.
 */
#pragma once

#include "tests/support/script.h"

enum {
    TRIAL_SETTLING = 2000 /* by when all that was queued has left or expired */
};

struct trial {
    struct twins *twins;
    struct volume_options options;
    struct conduct conduct;
    struct script script; /* each reader has the next seed */
    unsigned readers;
};

/* One reader, one use of one file, and default options. */
struct trial trial_plain(struct twins *twins, uint64_t seed, enum access access);

/* The report, and in `*end` the time that it covers, which is at least what it was. */
char *trial_observe(const struct trial *trial, unsigned set, int64_t *end);

void trial_assert_same(const struct trial *trial, const char *one, const char *other);

/* Returns how many requests of a kind backend 0 got. */
size_t trial_assert_alike(const struct trial *trial, const char *kind);

bool trial_can_tell_apart(const struct trial *trial, unsigned set, unsigned other_set);

/* The reader is slow from the start, after its first two hints, or never. */
void trial_assert_pace_is_hidden(struct trial *trial);

/* One backend spoils records all over file 0 of set 0. A second call undoes it. */
void trial_mark(struct twins *twins, uint64_t seed, unsigned backend, bool forged);

/* One backend lies now and then, or dies. */
struct conduct trial_random_conduct(const struct twins *twins);
