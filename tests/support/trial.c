#include "tests/support/trial.h"

#include "fs/volume/store/cache.h"
#include "tests/support/baton.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    MARKS = 4
};

/* Unless NULL, the files of the set that is being read. */
static struct blob *kept_apart;

void __real_cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                          struct arrival *arrival, struct blob *files);

/*
 * A round for one file may bring a neighbour too, which is a listed leak. The property is for equal
 * cache hits, so here a round counts as having been for every file of the set.
 */
void __wrap_cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                          struct arrival *arrival, struct blob *files)
{
    __real_cache_receive(volume, segment, record, arrival,
                         files && kept_apart ? kept_apart : files);
}

struct trial trial_plain(struct twins *twins, uint64_t seed, enum access access)
{
    return (struct trial){twins, VOLUME_OPTIONS_DEFAULT,
                          .script = {twins, 0, seed, 1, access, access}, .readers = 1};
}

char *trial_observe(const struct trial *trial, unsigned set, int64_t *end)
{
    struct twins *twins = trial->twins;
    struct script scripts[TWINS_FILES_MAX];

    if (twins->files > 1)
        kept_apart = blob_copy(twins->inos[set], twins->files * sizeof(uint64_t));
    twins_open(twins, &trial->options, trial->conduct);
    for (unsigned i = 0; i < trial->readers; i++) {
        scripts[i] = trial->script;
        scripts[i].set = set;
        scripts[i].seed += i;
        baton_add(script_run, &scripts[i]);
    }
    baton_finish();
    *end = MAX(*end, baton_now() + (trial->options.cover ? 0 : TRIAL_SETTLING));
    baton_run_until(*end);
    char *report = twins_close(twins);
    if (trial->script.last == ACCESS_OVERWRITE)
        twins_restore(twins);
    blobs_drop(&kept_apart, 1);
    return report;
}

void trial_assert_same(const struct trial *trial, const char *one, const char *other)
{
    size_t line = 0;

    if (strcmp(one, other) == 0)
        return;
    for (size_t i = 0; one[i] == other[i]; i++)
        line = one[i] == '\n' ? i : line;
    fail_msg(
        "script %llu on %u files, the first of %llu bytes: one set gave%.300s\n\nand another%.300s",
        (unsigned long long)trial->script.seed, trial->twins->files,
        (unsigned long long)trial->twins->sizes[0], one + line, other + line);
}

size_t trial_assert_alike(const struct trial *trial, const char *kind)
{
    char *first = trial_observe(trial, 0, &(int64_t){0});

    for (unsigned set = 1; set < TWINS_SETS; set++) {
        char *other = trial_observe(trial, set, &(int64_t){0});
        trial_assert_same(trial, first, other);
        free(other);
    }
    const size_t count = witness_count(first, kind);
    free(first);
    return count;
}

bool trial_can_tell_apart(const struct trial *trial, unsigned set, unsigned other_set)
{
    char *one = trial_observe(trial, set, &(int64_t){0});
    char *other = trial_observe(trial, other_set, &(int64_t){0});
    const bool differ = strcmp(one, other) != 0;

    free(other);
    free(one);
    return differ;
}

void trial_mark(struct twins *twins, uint64_t seed, unsigned backend, bool forged)
{
    uint8_t errors[NODES_MAX] = {0};
    const uint64_t stretch = twins->sizes[0] / MARKS;

    dice_seed(seed);
    errors[backend] = 1;
    for (unsigned i = 0; i < MARKS; i++)
        twins_alter(twins, 0, i * stretch + dice_below(stretch - twins->payload) * (i > 0), errors,
                    forged);
}

struct conduct trial_random_conduct(const struct twins *twins)
{
    struct conduct conduct = {.backend = dice_below(twins->scheme.code.n)};

    if (dice_below(3))
        conduct.lies_every = 1 + dice_below(3);
    else
        conduct.dies_at = 1 + dice_below(3);
    return conduct;
}

void trial_assert_pace_is_hidden(struct trial *trial)
{
    char *fast = trial_observe(trial, 0, &(int64_t){0});

    trial->script.pause = 1;
    for (unsigned set = 1; set < TWINS_SETS; set++) {
        trial->script.hurried = (set - 1) * (1 << 20);
        char *slow = trial_observe(trial, set, &(int64_t){0});
        trial_assert_same(trial, fast, slow);
        free(slow);
    }
    trial->script.pause = 0;
    free(fast);
}
