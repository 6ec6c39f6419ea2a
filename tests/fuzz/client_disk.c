/* Any bytes as a disk cache's index and as saved hint tables, and sound ones with bytes changed. */
#include "fs/volume/hints/saved.h"
#include "fs/volume/store/cache.h"
#include "fs/volume/store/cache_index.h"
#include "tests/support/bare.h"
#include "tests/support/fuzz.h"

#include <fcntl.h>

enum {
    RECORDS = 5,
    ROW_SIZE = 3,
    PLACES = 8
};

static const struct hint_binding binding;

static struct blob *edit(struct blob *blob, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i + 1 < size; i += 2)
        blob->bytes[data[i] % blob->size] = data[i + 1];
    return blob;
}

/* What is taken up is saved again as it was taken. */
static void try_index(struct volume *volume, struct spill *spill, struct blob *index)
{
    cache_trim_spill(volume, spill, 0);
    cache_index_restore(volume, index, spill, PLACES);
    FUZZ_REQUIRE(spill_taken(spill) == cache_spilled_count(volume, spill));

    const size_t count = spill_taken(spill);
    struct blob *again = cache_index_make(volume);
    cache_trim_spill(volume, spill, 0);
    cache_index_restore(volume, again, spill, PLACES);
    FUZZ_REQUIRE(count <= PLACES && spill_taken(spill) == count);
    blob_drop(again);
    blob_drop(index);
}

static void try_indexes(struct volume *volume, struct segment *segment, const uint8_t *data,
                        size_t size)
{
    struct spill *spill = spill_new(open("/dev/null", O_RDONLY | O_CLOEXEC), true);
    struct blob *files = blob_copy(&(uint64_t){7}, sizeof(uint64_t));

    for (uint32_t record = 0; record < 3; record++) {
        cache_receive(volume, segment, record, &(struct arrival){.spilled = spill_take(spill)},
                      record ? files : NULL);
        cache_grant(segment, record, (struct cache_range){1, 2});
    }
    try_index(volume, spill, edit(cache_index_make(volume), data, size));
    try_index(volume, spill, blob_copy(data, size));
    cache_trim_spill(volume, spill, 0);
    blob_drop(files);
    spill_free(spill);
}

static void reset(struct volume *volume, struct tables *tables)
{
    for (unsigned table = 0; table < HINT_TABLES; table++)
        tables_reset(volume, tables, table);
}

/* In tables that are taken up, each record can be found where its segment says. */
static void try_saved(struct volume *volume, struct segment *segment, struct tables *tables,
                      struct blob *saved)
{
    reset(volume, tables);
    const bool restored = saved_restore(volume, tables, saved, &binding);
    for (uint32_t cell = 0; restored && cell < RECORDS * HINT_TABLES; cell++) {
        const uint32_t row = tables_row(segment, cell / HINT_TABLES, cell % HINT_TABLES);
        FUZZ_REQUIRE(!row ||
                     hint_table_remove(tables->cells[cell % HINT_TABLES], row - 1,
                                       tables_key(segment, cell / HINT_TABLES)) < 2 * ROW_SIZE);
    }
    blob_drop(saved);
}

static void try_tables(struct volume *volume, struct segment *segment, const uint8_t *data,
                       size_t size)
{
    struct tables tables = {
        hint_file_new(volume, open("/dev/null", O_RDONLY | O_CLOEXEC), 2 * ROW_SIZE), ROW_SIZE};

    reset(volume, &tables);
    for (uint32_t record = 0; record < RECORDS; record++) {
        hint_table_put(tables.cells[0], record / ROW_SIZE, record, tables_key(segment, record));
        tables_set_row(volume, segment, record, 0, record / ROW_SIZE + 1);
    }
    try_saved(volume, segment, &tables, edit(saved_make(volume, &tables, &binding), data, size));
    try_saved(volume, segment, &tables, blob_copy(data, size));
    tables_clear(volume, &tables);
    FUZZ_REQUIRE(!segment->users);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct volume *volume;
    static struct segment *segment;

    if (!volume) {
        volume = bare_new();
        segment = bare_segment(volume, RECORDS);
    }
    try_indexes(volume, segment, data, size);
    try_tables(volume, segment, data, size);
    return 0;
}
