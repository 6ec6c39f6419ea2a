/* POSIX access control lists, in the kernel's extended-attribute form. The kernel enforces them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define ACL_ACCESS "system.posix_acl_access"
#define ACL_DEFAULT "system.posix_acl_default"

/* FUSE passes a list in one page, and no page is larger than this. */
enum {
    ACL_SIZE_MAX = 64 << 10
};

/* The other functions take only lists that pass this. */
bool acl_is_valid(const uint8_t *list, size_t size);

/* Whether it says more than a mode can. */
bool acl_is_extended(const uint8_t *list, size_t size);

/* `mode`, with its nine permission bits taken from the list. */
mode_t acl_to_mode(const uint8_t *list, size_t size, mode_t mode);

/* The reverse, as chmod does it: the group's bits go to the mask, if there is one. */
void acl_from_mode(uint8_t *list, size_t size, mode_t mode);
