/* A file of the chain of commits: its name, its sealed form, and what the seal covers. */
#include "fs/volume/format/commit_file.h"

#include "fs/volume/format/lineage.h"
#include "tests/support/edit.h"
#include "tests/support/fuzz.h"

#include <string.h>

static const struct keyring keyring;
static const struct stamp stamp = {1ULL << 32, 9};
static struct blob *sample;
static char sample_name[NAME_SIZE];

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    sample = commit_file_encode(
        &keyring, &(struct commit_file){stamp, {0}, COMMIT_FILE_LAST, (uint8_t *)"x", 1});
    stamp_name(&keyring, NAME_COMMIT, stamp, sample_name);
    return 0;
}

static void parse_name(const uint8_t *data, size_t size)
{
    struct blob *text = edit_sample(sample_name, strlen(sample_name), data, size);
    char *name = strndup((const char *)text->bytes, text->size);
    struct stamp found;

    const bool authentic = stamp_parse_name(&keyring, NAME_COMMIT, name, &found);
    FUZZ_REQUIRE(authentic || strcmp(name, sample_name) != 0);
    FUZZ_REQUIRE(stamp_parse_name(NULL, NAME_COMMIT, name, &found) || !authentic);
    free(name);
    blob_drop(text);
}

static void decode(const uint8_t *data, size_t size)
{
    struct blob *file = edit_sample(sample->bytes, sample->size, data, size);
    struct commit_file link;
    struct blob *plain = commit_file_decode(&keyring, stamp, file, &link);

    FUZZ_REQUIRE(!plain == (file->size != sample->size ||
                            memcmp(file->bytes, sample->bytes, file->size) != 0));
    blob_drop(plain);
    blob_drop(file);
}

static void decode_lineage(const uint8_t *data, size_t size)
{
    struct lineage lineage;

    if (!lineage_decode(data, size, &lineage))
        return;
    lineage_offshoot(&lineage, stamp, (struct stamp){0});
    lineage_give_up(&lineage, (struct stamp){7, 7});
    lineage_extend(&lineage, stamp);
    FUZZ_REQUIRE(lineage_kinship(&lineage, stamp) == KIN_ANCESTOR);
    blob_drop(lineage_encode(&lineage));
    lineage_clear(&lineage);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct commit_file link;

    parse_name(data, size);
    decode(data, size);
    decode_lineage(data, size);
    if (commit_file_parse(data, size, stamp, &link)) {
        FUZZ_REQUIRE(link.payload >= data && link.size <= (size_t)(data + size - link.payload));
        FUZZ_REQUIRE(stamp_compare(link.parent, stamp) < 0);
        FUZZ_REQUIRE(!link.lineage_size || link.lineage + link.lineage_size <= data + size);
    }
    return 0;
}
