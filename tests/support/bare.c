#include "tests/support/bare.h"

#include "fs/volume/assembly.h"
#include "fs/volume/backends/members.h"
#include "tests/support/unit.h"

#include <stdlib.h>

struct volume *bare_new(void)
{
    const struct scheme_wish wish = {.kind = CODE_RS, .n = 3, .k = 1};
    struct folder *folder = mem_zeroed(1, sizeof *folder);

    assert_int_equal(scheme_choose(&folder->config.scheme, &wish, NULL), 0);
    struct volume *volume = assembly_new(folder, &VOLUME_OPTIONS_DEFAULT);
    volume->catalog = catalog_new();
    core_lock(volume);
    return volume;
}

void bare_free(struct volume *volume)
{
    struct folder *folder = volume->folder;

    core_unlock(volume);
    assembly_free(volume);
    free(folder);
}

struct segment *bare_segment(struct volume *volume, uint32_t records)
{
    const uint64_t number = catalog_next(volume->catalog);
    uint8_t id[SEGMENT_ID_SIZE] = {0};

    memcpy(id, &number, sizeof number);
    struct segment *segment = segments_add(volume, number, id);
    segment->state = SEGMENT_STORED;
    segment->copies.held = members_all(volume);
    segment_set_records(volume, segment, records);
    return segment;
}
