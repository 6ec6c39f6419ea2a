/* Any user may hand the daemon an ACL. */
#include "fs/mount/acl.h"
#include "util/mem.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    if (size < 2 || !acl_is_valid(bytes + 2, size - 2))
        return 0;
    mode_t mode = (mode_t)bytes[0] << 8 | bytes[1];
    size -= 2;
    uint8_t *list = mem_copy(bytes + 2, size);
    bool extended = acl_is_extended(list, size);

    acl_from_mode(list, size, mode);
    if (!acl_is_valid(list, size) || acl_is_extended(list, size) != extended ||
        acl_to_mode(list, size, mode ^ 0777) != mode)
        abort();
    free(list);
    return 0;
}
