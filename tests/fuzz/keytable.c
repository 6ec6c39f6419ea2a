/* Any bytes as a key table, and as its name. */
#include "fs/volume/format/keytable.h"
#include "tests/support/fuzz.h"
#include "util/mem.h"

#include <string.h>

static const struct keyring keyring;

/* What decodes is written back the same, but for the MAC. */
static void try_file(struct blob *file)
{
    struct keytable table;

    if (keytable_decode(file, &table)) {
        struct blob *again = keytable_encode(&table, &keyring);
        FUZZ_REQUIRE(again->size == file->size &&
                     memcmp(again->bytes, file->bytes, file->size - MAC_SIZE) == 0);
        blob_drop(again);
    }
    blob_drop(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct keytable sample = {7, 2, 1, {{{2, KEY_RECOVERY, 10}}}};
    struct blob *edited = keytable_encode(&sample, &keyring);
    char *text = memcpy(mem_zeroed(size + 1, 1), data, size);
    char *name = mem_format("%s%032d-%s", NAME_HEADER, 0, text);
    char canonical[NAME_SIZE];

    for (size_t i = 0; i + 1 < size; i += 2)
        edited->bytes[data[i] % edited->size] = data[i + 1];
    try_file(edited);
    try_file(blob_copy(data, size));

    const uint64_t revision = keytable_parse_name(keyring.id, name);
    keytable_name(keyring.id, revision, canonical);
    FUZZ_REQUIRE(!revision || strcmp(name, canonical) == 0);
    free(name);
    free(text);
    return 0;
}
