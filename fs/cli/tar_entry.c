#include "fs/cli/tar_entry.h"

#include "fs/mount/acl.h"
#include "fs/volume/files/file.h"
#include "util/bytes.h"
#include "util/mem.h"

#include <archive_entry.h>
#include <linux/posix_acl.h>
#include <stdlib.h>
#include <unistd.h>

static void add_acl(struct archive_entry *entry, int type, const uint8_t *list, size_t size)
{
    static const struct {
        unsigned kernel;
        int archive;
    } tags[] = {
        {ACL_USER_OBJ, ARCHIVE_ENTRY_ACL_USER_OBJ},   {ACL_USER, ARCHIVE_ENTRY_ACL_USER},
        {ACL_GROUP_OBJ, ARCHIVE_ENTRY_ACL_GROUP_OBJ}, {ACL_GROUP, ARCHIVE_ENTRY_ACL_GROUP},
        {ACL_MASK, ARCHIVE_ENTRY_ACL_MASK},           {ACL_OTHER, ARCHIVE_ENTRY_ACL_OTHER},
    };
    struct reader reader = {list, size, false};

    take_span(&reader, 4); /* the version */
    while (reader.left && !reader.overrun) {
        const unsigned tag = take_small(&reader, 2);
        const int permissions = (int)take_small(&reader, 2);
        const int id = (int)take_small(&reader, 4);
        for (size_t i = 0; i < COUNT_OF(tags); i++) {
            if (tags[i].kernel == tag)
                archive_entry_acl_add_entry(entry, type, permissions, tags[i].archive, id, NULL);
        }
    }
}

static void add_attributes(struct volume *volume, uint64_t ino, struct archive_entry *entry)
{
    const ssize_t size = xattr_list(volume, ino, NULL, 0);
    if (size <= 0)
        return;
    char *names = mem_zeroed((size_t)size, 1);
    uint8_t *value = mem_aligned(XATTR_VALUE_LIMIT);

    xattr_list(volume, ino, names, (size_t)size);
    for (const char *name = names; name < names + size; name += strlen(name) + 1) {
        const ssize_t length = xattr_get(volume, ino, name, value, XATTR_VALUE_LIMIT);
        if (length < 0)
            continue;
        if (strcmp(name, ACL_ACCESS) == 0)
            add_acl(entry, ARCHIVE_ENTRY_ACL_TYPE_ACCESS, value, (size_t)length);
        else if (strcmp(name, ACL_DEFAULT) == 0)
            add_acl(entry, ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, value, (size_t)length);
        else
            archive_entry_xattr_add_entry(entry, name, value, (size_t)length);
    }
    free(value);
    free(names);
}

/* libarchive takes a file with no parts for one with no holes, so the last part may be empty. */
static void add_parts(struct volume *volume, const struct stat *status, struct archive_entry *entry)
{
    int64_t end = 0;

    for (int64_t start;
         (start = file_seek(volume, status->st_ino, (uint64_t)end, SEEK_DATA)) >= 0;) {
        end = file_seek(volume, status->st_ino, (uint64_t)start, SEEK_HOLE);
        archive_entry_sparse_add_entry(entry, start, end - start);
    }
    if (end < status->st_size)
        archive_entry_sparse_add_entry(entry, status->st_size, 0);
}

struct archive_entry *tar_entry_new(struct volume *volume, const char *path,
                                    const struct stat *status)
{
    struct archive_entry *entry = mem_checked(archive_entry_new());
    char target[TREE_TARGET_MAX + 1];

    archive_entry_copy_stat(entry, status);
    archive_entry_copy_pathname(entry, path);
    if (S_ISLNK(status->st_mode) && tree_readlink(volume, status->st_ino, target) == 0)
        archive_entry_copy_symlink(entry, target);
    if (S_ISREG(status->st_mode))
        add_parts(volume, status, entry);
    add_attributes(volume, status->st_ino, entry);
    return entry;
}
