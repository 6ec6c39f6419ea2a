#include "tests/support/edit.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    OVERWRITE,
    INSERT,
    DELETE,
    KINDS
};

/* An edit is two bytes of offset, one of kind and length, and then any new bytes. */
struct blob *edit_sample(const void *sample, size_t size, const uint8_t *input, size_t input_size)
{
    struct reader edits = {input, input_size, false};
    uint8_t *bytes = memcpy(mem_zeroed(1, size + input_size), sample, size);

    while (edits.left >= 3) {
        const size_t at = take_small(&edits, 2) % (size + 1);
        const size_t code = take_small(&edits, 1);
        const size_t length = code / KINDS + 1;
        const size_t added = code % KINDS == DELETE ? 0 : MIN(length, edits.left);
        const size_t removed =
            code % KINDS == INSERT ? 0 : MIN(code % KINDS == DELETE ? length : added, size - at);

        memmove(bytes + at + added, bytes + at + removed, size - at - removed);
        take_bytes(&edits, bytes + at, added);
        size = size + added - removed;
    }
    struct blob *edited = blob_copy(bytes, size);
    free(bytes);
    return edited;
}
