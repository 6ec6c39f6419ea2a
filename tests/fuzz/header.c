/* A header and its name. A backend can make the checksum match, so that is done here too. */
#include "fs/volume/format/header.h"

#include "tests/support/edit.h"
#include "tests/support/fuzz.h"
#include "util/bytes.h"

#include <isa-l/crc.h>

static const struct keyring keyring;
static struct blob *sample;
static char sample_name[NAME_SIZE];

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    struct header header = {.label.generation = 1, .kdf_cost = 1};
    FUZZ_REQUIRE(scheme_choose(&header.scheme, &(struct scheme_wish){0}, NULL) == 0);
    sample = header_encode(&header, 0, &keyring);
    header_name(&header.label, sample_name);
    return 0;
}

static void decode(struct blob *file)
{
    const size_t checked = HEADER_SIZE - 4;
    struct header header;

    blob_drop(header_by_vote((struct blob *[]){file, sample}, 2, &header));
    if (file->size == HEADER_SIZE) {
        uint8_t *at = file->bytes + checked;
        put_number(&at, ~crc32_iscsi(file->bytes, checked, UINT32_MAX), 4);
    }
    const bool untouched =
        file->size == sample->size && memcmp(file->bytes, sample->bytes, file->size) == 0;
    const int error = header_decode(file, &header, NULL);
    FUZZ_REQUIRE(!error || (!untouched && (error == -EBADMSG || error == -EPROTONOSUPPORT)));
    if (error)
        return;
    FUZZ_REQUIRE(header_is_authentic(file, &keyring) == untouched);
    struct blob *again = header_encode(&header, header.label.index, &keyring);
    FUZZ_REQUIRE(memcmp(again->bytes, file->bytes, checked - MAC_SIZE) == 0);
    blob_drop(again);
}

static void parse_name(const struct blob *text)
{
    char *name = strndup((const char *)text->bytes, text->size);
    char again[NAME_SIZE];
    struct header_label label;

    if (header_parse_name(name, &label)) {
        header_name(&label, again);
        FUZZ_REQUIRE(name_is_valid(name) && strcmp(name, again) == 0);
    }
    free(name);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct blob *file = edit_sample(sample->bytes, sample->size, data, size);
    struct blob *name = edit_sample(sample_name, strlen(sample_name), data, size);

    decode(file);
    parse_name(name);
    blob_drop(name);
    blob_drop(file);
    return 0;
}
