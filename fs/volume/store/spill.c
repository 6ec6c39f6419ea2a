#include "fs/volume/store/spill.h"

#include "util/io.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    MARGIN_MAX = 1 << 30 /* bytes of a disk that are left to others */
};

struct spill {
    int fd;
    bool lasting;
    size_t places, taken_count;
    bool *taken;   /* by place */
    size_t lowest; /* no place before this one is free */
};

struct spill *spill_new(int fd, bool lasting)
{
    struct spill *spill = mem_zeroed(1, sizeof *spill);

    spill->fd = fd;
    spill->lasting = lasting;
    return spill;
}

void spill_free(struct spill *spill)
{
    if (!spill)
        return;
    close(spill->fd);
    free(spill->taken);
    free(spill);
}

bool spill_is_lasting(const struct spill *spill)
{
    return spill->lasting;
}

size_t spill_taken(const struct spill *spill)
{
    return spill->taken_count;
}

bool spill_take_at(struct spill *spill, uint32_t place)
{
    while (spill->places <= place) {
        spill->taken = mem_grow(spill->taken, spill->places, sizeof *spill->taken);
        spill->taken[spill->places++] = false;
    }
    if (spill->taken[place])
        return false;
    spill->taken[place] = true;
    spill->taken_count++;
    return true;
}

struct spilled spill_take(struct spill *spill)
{
    while (!spill_take_at(spill, (uint32_t)spill->lowest))
        spill->lowest++;
    return (struct spilled){.spill = spill, .place = (uint32_t)spill->lowest++};
}

void spill_give_back(struct spilled *spilled)
{
    struct spill *spill = spilled->spill;

    if (spill) {
        spill->taken[spilled->place] = false;
        spill->taken_count--;
        spill->lowest = MIN(spill->lowest, spilled->place);
    }
    *spilled = (struct spilled){0};
}

static uint64_t offset_of(const struct volume *volume, size_t place)
{
    return (uint64_t)place * scheme_record_size(&volume->scheme);
}

int spill_allocate(const struct volume *volume, const struct spill *spill, size_t places)
{
    const size_t own = (size_t)spill_measure(volume, spill).own;

    if (places <= own ||
        fallocate(spill->fd, 0, (off_t)offset_of(volume, own),
                  (off_t)offset_of(volume, places - own)) == 0 ||
        errno == EOPNOTSUPP)
        return 0;
    const int error = -errno;
    spill_truncate(volume, spill, own); /* or what it did get would keep the disk full */
    return error;
}

void spill_truncate(const struct volume *volume, const struct spill *spill, size_t places)
{
    const off_t size = (off_t)offset_of(volume, places);
    struct stat status;

    if (fstat(spill->fd, &status) == 0 && status.st_size > size && ftruncate(spill->fd, size) != 0)
        return; /* it only takes more room than it should */
}

struct spill_space spill_measure(const struct volume *volume, const struct spill *spill)
{
    const size_t record = scheme_record_size(&volume->scheme);
    struct statvfs space;
    struct stat status;

    if (fstat(spill->fd, &status) != 0 || fstatvfs(spill->fd, &space) != 0)
        return (struct spill_space){0};
    const uint64_t free = (uint64_t)space.f_bavail * space.f_frsize;
    const uint64_t margin = MIN((uint64_t)space.f_blocks * space.f_frsize / 16, MARGIN_MAX);
    return (struct spill_space){(uint64_t)status.st_size / record,
                                (free - MIN(free, margin)) / record, free < margin / 2,
                                status.st_dev};
}

/* A salt is used once, so the nonce is free to name the record. */
static struct sealing sealing_for(const struct volume *volume, const struct spilled *spilled,
                                  const struct spill_label *label, struct key *key)
{
    seal_derive(&volume->keyring, "spill", spilled->salt, key);
    return (struct sealing){key, label->record, label->segment, sizeof label->segment};
}

int spill_write(const struct volume *volume, struct spilled *spilled, struct spill_label label,
                const uint8_t *plain)
{
    struct blob *sealed = blob_pool_take(volume->records);
    struct key key;

    seal_random(spilled->salt, sizeof spilled->salt);
    const struct sealing sealing = sealing_for(volume, spilled, &label, &key);
    seal(&sealing, plain, volume->payload, sealed->bytes);
    seal_wipe(&key, sizeof key);
    const int error = io_write_at(spilled->spill->fd, sealed->bytes, sealed->size,
                                  offset_of(volume, spilled->place));
    blob_drop(sealed);
    return error;
}

int spill_read(const struct volume *volume, const struct spilled *spilled, struct spill_label label,
               uint8_t *plain)
{
    struct key key;
    const int error = io_read_at(spilled->spill->fd, plain, scheme_record_size(&volume->scheme),
                                 offset_of(volume, spilled->place));
    if (error)
        return error == -ENODATA ? -EBADMSG : error;

    const struct sealing sealing = sealing_for(volume, spilled, &label, &key);
    const bool authentic = unseal(&sealing, plain, volume->payload, plain);
    seal_wipe(&key, sizeof key);
    return authentic ? 0 : -EBADMSG;
}
