#include "tests/support/spent.h"

#include "fs/volume/hints/hint_file.h"

#include <assert.h>
#include <sys/mman.h>

enum {
    SPENT_MAX = 1 << 16
};

/* A table is known by its salt. */
struct column {
    uint8_t salt[SALT_SIZE];
    uint32_t number;
};

static struct ledger {
    size_t count, twice;
    struct column all[SPENT_MAX];
} * ledger;

int __real_hint_file_read(const struct hint_file *file, unsigned table, uint32_t column,
                          uint8_t *hint);

void spent_start(void)
{
    if (!ledger)
        ledger =
            mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert(ledger != MAP_FAILED);
    ledger->count = ledger->twice = 0;
}

size_t spent_count(void)
{
    return ledger->count;
}

size_t spent_twice(void)
{
    return ledger->twice;
}

int __wrap_hint_file_read(const struct hint_file *file, unsigned table, uint32_t column,
                          uint8_t *hint)
{
    struct column used = {.number = column};

    memcpy(used.salt, hint_file_half(file, table)->salt, SALT_SIZE);
    for (size_t i = 0; i < ledger->count; i++)
        ledger->twice += memcmp(&ledger->all[i], &used, sizeof used) == 0;
    assert(ledger->count < SPENT_MAX);
    ledger->all[ledger->count++] = used;
    return __real_hint_file_read(file, table, column, hint);
}
