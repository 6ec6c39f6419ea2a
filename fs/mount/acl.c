#include "fs/mount/acl.h"

#include "util/bytes.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

/* A version, then entries of a tag, permissions and an id. */
enum {
    HEAD_SIZE = 4,
    ENTRY_SIZE = 8,
    PERMISSIONS_AT = 2
};

_Static_assert(sizeof(struct posix_acl_xattr_header) == HEAD_SIZE, "the kernel's header");
_Static_assert(sizeof(struct posix_acl_xattr_entry) == ENTRY_SIZE, "the kernel's entry");

bool acl_is_valid(const uint8_t *list, size_t size)
{
    const unsigned required = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
    const unsigned named = ACL_USER | ACL_GROUP;
    struct reader reader = {list, size, false};
    unsigned seen = 0;

    if (size > ACL_SIZE_MAX || take_small(&reader, HEAD_SIZE) != POSIX_ACL_XATTR_VERSION)
        return false;
    while (reader.left) {
        unsigned tag = take_small(&reader, 2);
        unsigned permissions = take_small(&reader, 2);
        take_span(&reader, 4);
        /* Each tag is one bit. They ascend, and only named entries repeat. */
        if (tag == 0 || tag > ACL_OTHER || (tag & (tag - 1)) || permissions > 7 ||
            seen >= (tag & named ? 2 * tag : tag))
            return false;
        seen |= tag;
    }
    return !reader.overrun && (seen & required) == required &&
           (!(seen & named) || (seen & ACL_MASK));
}

bool acl_is_extended(const uint8_t *list, size_t size)
{
    for (size_t at = HEAD_SIZE; at < size; at += ENTRY_SIZE)
        if (list[at] == ACL_MASK)
            return true;
    return false;
}

/* Where an entry's permissions lie in the mode, or -1 if they do not. */
static int shift_of(uint8_t tag, bool extended)
{
    if (tag == ACL_USER_OBJ)
        return 6;
    if (tag == (extended ? ACL_MASK : ACL_GROUP_OBJ))
        return 3;
    return tag == ACL_OTHER ? 0 : -1;
}

mode_t acl_to_mode(const uint8_t *list, size_t size, mode_t mode)
{
    bool extended = acl_is_extended(list, size);

    mode &= ~(mode_t)0777;
    for (size_t at = HEAD_SIZE; at < size; at += ENTRY_SIZE) {
        int shift = shift_of(list[at], extended);
        if (shift >= 0)
            mode |= (mode_t)list[at + PERMISSIONS_AT] << shift;
    }
    return mode;
}

void acl_from_mode(uint8_t *list, size_t size, mode_t mode)
{
    bool extended = acl_is_extended(list, size);

    for (size_t at = HEAD_SIZE; at < size; at += ENTRY_SIZE) {
        int shift = shift_of(list[at], extended);
        if (shift >= 0)
            list[at + PERMISSIONS_AT] = mode >> shift & 7;
    }
}
