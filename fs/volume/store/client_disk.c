#include "fs/volume/store/client_disk.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/store/cache_folder.h"
#include "fs/volume/store/cache_index.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>
#include <unistd.h>

enum {
    LOOK_INTERVAL = 10 * 1000,
    SAVE_INTERVAL = 60 * 1000,
    REST = 60 * 1000,
    DOUBLINGS_MAX = 8,
    UNUSED_LIFE = 10 * 60 * 1000,
    DEFAULT_MAX = 1 << 18, /* records. Each has an entry in memory */
    CAPACITY_MAX = 1 << 24,
    INDEX_SHARE =
        128, /* bytes of a disk cache's size that are left to the index, for each record */
};

struct shelf {
    struct spill *spill; /* or NULL */
    size_t capacity;
    int64_t rests_until;
    unsigned damages; /* in this mount */
    bool cutting;     /* its file is being cut, so no round may reserve a place */
};

struct client_disk {
    struct shelf temporary, lasting;
    int folder; /* of the disk cache, locked; or -1 */
    int64_t look_at, save_at, used_at;
    bool cherished, unsaved;
};

struct client_disk *client_disk_new(void)
{
    struct client_disk *disk = mem_zeroed(1, sizeof *disk);
    disk->folder = -1;
    return disk;
}

void client_disk_free(struct client_disk *disk)
{
    spill_free(disk->temporary.spill);
    spill_free(disk->lasting.spill);
    if (disk->folder >= 0)
        close(disk->folder);
    free(disk);
}

static struct shelf *shelf_of(const struct volume *volume, const struct spill *spill)
{
    return spill_is_lasting(spill) ? &volume->disk->lasting : &volume->disk->temporary;
}

static const char *name_of(const struct spill *spill)
{
    return spill_is_lasting(spill) ? "disk cache" : "spill";
}

/* A power of two, so that the ladder does not change with every file that someone else writes. */
static size_t default_capacity(struct spill_space space)
{
    size_t capacity = DEFAULT_MAX;
    while (capacity > (space.own + space.free) / 2)
        capacity /= 2;
    return capacity;
}

static size_t temporary_capacity(const struct volume *volume, struct spill_space space)
{
    const uint64_t allowed = volume->options.spill / scheme_record_size(&volume->scheme);

    return volume->options.spill == VOLUME_SPILL_DEFAULT
               ? default_capacity(space)
               : (size_t)MIN(MIN(allowed, space.own + space.free), CAPACITY_MAX);
}

static size_t lasting_capacity(const struct volume *volume, struct spill_space space)
{
    const uint64_t allowed =
        volume->options.disk_cache / (scheme_record_size(&volume->scheme) + INDEX_SHARE);
    return (size_t)MIN(MIN(allowed, space.own + space.free), CAPACITY_MAX);
}

static void open_temporary(struct volume *volume)
{
    struct shelf *shelf = &volume->disk->temporary;
    const int fd = cache_folder_temporary(volume->options.cache_dir);

    if (fd < 0) {
        core_log(volume, LOG_WARNING, "large reads will be slow: no spill can be made in %s: %s",
                 volume->options.cache_dir, errmsg_reason(fd));
        return;
    }
    shelf->spill = spill_new(fd, false);
    shelf->capacity = temporary_capacity(volume, spill_measure(volume, shelf->spill));
}

static void open_lasting(struct volume *volume)
{
    struct client_disk *disk = volume->disk;

    disk->folder = cache_folder_lock(volume->options.cache_dir, volume->keyring.id, "cache");
    const int fd = disk->folder < 0 ? disk->folder : cache_folder_file(disk->folder, "records");
    if (fd < 0) {
        core_log(volume, LOG_WARNING, "there is no disk cache: it cannot be kept in %s: %s",
                 volume->options.cache_dir,
                 fd == -EBUSY ? "another client of this volume has it" : errmsg_reason(fd));
        return;
    }
    disk->lasting.spill = spill_new(fd, true);
    disk->lasting.capacity = lasting_capacity(volume, spill_measure(volume, disk->lasting.spill));
    spill_truncate(volume, disk->lasting.spill, disk->lasting.capacity);

    struct blob *index = cache_folder_load(volume, disk->folder, "index");
    if (index)
        cache_index_restore(volume, index, disk->lasting.spill, disk->lasting.capacity);
    blob_drop(index);
}

/* With cover every round is a small one, so there is nothing to spill. */
void client_disk_open(struct volume *volume)
{
    const struct volume_options *options = &volume->options;

    if (options->cache_dir && options->spill && !options->cover)
        open_temporary(volume);
    if (options->cache_dir && options->disk_cache)
        open_lasting(volume);
}

/* An index that is out of date does no harm: a place that was used again fails to unseal. */
void client_disk_save(struct volume *volume)
{
    struct client_disk *disk = volume->disk;

    if (!disk->lasting.spill)
        return;
    struct blob *index = cache_index_make(volume);
    disk->unsaved = false;
    disk->save_at = clock_now() + SAVE_INTERVAL;
    core_unlock(volume);
    const int error = cache_folder_save(volume, disk->folder, "index", index);
    core_lock(volume);
    blob_drop(index);
    if (error)
        core_log(volume, LOG_WARNING, "the disk cache's index was not saved: %s",
                 errmsg_reason(error));
}

static size_t reserved(const struct volume *volume, const struct shelf *shelf)
{
    return shelf->spill ? spill_taken(shelf->spill) - cache_spilled_count(volume, shelf->spill) : 0;
}

/* Waits. */
static struct spill_space measure(struct volume *volume, const struct shelf *shelf)
{
    core_unlock(volume);
    const struct spill_space space = spill_measure(volume, shelf->spill);
    core_lock(volume);
    return space;
}

/* Returns false while a round is filling it. Waits. */
static bool empty_temporary(struct volume *volume)
{
    struct shelf *shelf = &volume->disk->temporary;

    if (shelf->cutting || reserved(volume, shelf))
        return false;
    shelf->cutting = true;
    cache_trim_spill(volume, shelf->spill, 0);
    core_unlock(volume);
    spill_truncate(volume, shelf->spill, 0);
    core_lock(volume);
    shelf->cutting = false;
    return true;
}

static void tend_temporary(struct volume *volume)
{
    struct client_disk *disk = volume->disk;
    const struct spill_space space = measure(volume, &disk->temporary);
    const bool unused = !disk->cherished && clock_now() - disk->used_at >= UNUSED_LIFE;

    disk->temporary.capacity = temporary_capacity(volume, space);
    if (space.own && (unused || space.tight))
        empty_temporary(volume);
}

static bool has_backend_on(const struct volume *volume, uint64_t device)
{
    NODESET_EACH (i, members_near(volume)) {
        if (members_at(volume, i)->brief.device == device)
            return true;
    }
    return false;
}

bool client_disk_give_way(struct volume *volume)
{
    const struct shelf *shelf = &volume->disk->temporary;
    const struct spill_space space =
        shelf->spill ? measure(volume, shelf) : (struct spill_space){0};

    return space.own > space.free && has_backend_on(volume, space.device) &&
           empty_temporary(volume);
}

/* With cover the index waits for the unmount: making it would delay a tick, but only after reads.
 */
static void tend_lasting(struct volume *volume)
{
    struct shelf *shelf = &volume->disk->lasting;

    shelf->capacity = lasting_capacity(volume, measure(volume, shelf));
    if (!volume->options.cover && volume->disk->unsaved && clock_now() >= volume->disk->save_at)
        client_disk_save(volume);
}

int64_t client_disk_tend(struct volume *volume)
{
    struct client_disk *disk = volume->disk;

    if (!disk->temporary.spill && !disk->lasting.spill)
        return CLOCK_NEVER;
    if (clock_now() >= disk->look_at) {
        disk->look_at = clock_now() + LOOK_INTERVAL;
        if (disk->temporary.spill)
            tend_temporary(volume);
        if (disk->lasting.spill)
            tend_lasting(volume);
    }
    return disk->look_at;
}

void client_disk_cherish(struct volume *volume)
{
    volume->disk->cherished = true;
}

static size_t capacity_of(const struct shelf *shelf)
{
    return shelf->cutting || clock_now() < shelf->rests_until ? 0 : shelf->capacity;
}

static size_t room_of(const struct volume *volume, const struct shelf *shelf)
{
    return capacity_of(shelf) - MIN(capacity_of(shelf), reserved(volume, shelf));
}

size_t client_disk_capacity(const struct volume *volume)
{
    return MAX(capacity_of(&volume->disk->temporary), capacity_of(&volume->disk->lasting));
}

size_t client_disk_room(const struct volume *volume)
{
    return MAX(room_of(volume, &volume->disk->temporary), room_of(volume, &volume->disk->lasting));
}

uint64_t client_disk_held(const struct volume *volume, bool lasting)
{
    const struct spill *spill = (lasting ? volume->disk->lasting : volume->disk->temporary).spill;
    return spill ? (uint64_t)spill_taken(spill) * scheme_record_size(&volume->scheme) : 0;
}

struct spill *client_disk_choose(const struct volume *volume, size_t records, bool must)
{
    const struct client_disk *disk = volume->disk;

    if (records <= room_of(volume, &disk->lasting))
        return disk->lasting.spill;
    return must && records <= room_of(volume, &disk->temporary) ? disk->temporary.spill : NULL;
}

void client_disk_fail(struct volume *volume, struct spill *spill, int error)
{
    struct shelf *shelf = shelf_of(volume, spill);

    shelf->rests_until = clock_now() + ((int64_t)REST << MIN(shelf->damages, DOUBLINGS_MAX));
    core_log(volume, LOG_WARNING, "reads are slower, since the %s in %s cannot be used: %s",
             name_of(spill), volume->options.cache_dir, errmsg_reason(error));
}

bool client_disk_reserve(struct volume *volume, struct spill *spill, size_t count,
                         struct spilled *places)
{
    cache_trim_spill(volume, spill, shelf_of(volume, spill)->capacity - count);
    for (size_t i = 0; i < count; i++)
        places[i] = spill_take(spill);
    volume->disk->used_at = clock_now();
    volume->disk->unsaved |= spill_is_lasting(spill);

    core_unlock(volume);
    const int error = spill_allocate(volume, spill, count ? places[count - 1].place + 1 : 0);
    core_lock(volume);
    for (size_t i = 0; error && i < count; i++)
        spill_give_back(&places[i]);
    if (error)
        client_disk_fail(volume, spill, error);
    return !error;
}

/*
 * The rest is given up too. It is probably no better, and finding that out record by record would
 * cost a round for each. A disk that keeps damaging it is left alone for longer each time.
 */
static void note_damage(struct volume *volume, struct spill *spill, int error)
{
    struct shelf *shelf = shelf_of(volume, spill);

    cache_trim_spill(volume, spill, 0);
    volume->disk->unsaved |= spill_is_lasting(spill);
    if (error != -EBADMSG || shelf->damages)
        client_disk_fail(volume, spill, error);
    else
        core_log(volume, LOG_WARNING, "the %s is damaged; what it held will be fetched again",
                 name_of(spill));
    shelf->damages++;
}

static int read_back(struct volume *volume, const struct segment *segment, uint32_t record,
                     struct spilled spilled, struct blob **plain)
{
    struct spill_label label = {.record = record};

    memcpy(label.segment, segment->id, sizeof label.segment);
    volume->disk->used_at = clock_now();
    core_unlock(volume);
    *plain = blob_pool_take(volume->records);
    const int error = spill_read(volume, &spilled, label, (*plain)->bytes);
    if (error)
        blobs_drop(plain, 1);
    core_lock(volume);
    return error;
}

struct blob *client_disk_read(struct volume *volume, const struct segment *segment, uint32_t record,
                              struct spilled spilled)
{
    struct blob *plain = NULL;
    const int error = read_back(volume, segment, record, spilled, &plain);

    if (error)
        note_damage(volume, spilled.spill, error);
    return plain;
}

/* A place that has gone to another record meanwhile fails to unseal, and that is no damage. */
struct blob *client_disk_load(struct volume *volume, uint64_t segment, uint32_t record)
{
    struct segment *found = segments_find(volume, segment);
    struct blob *plain = found ? blob_hold(cache_peek(found, record)) : NULL;
    const struct spilled spilled = found ? cache_spilled(found, record) : (struct spilled){0};

    if (plain || !spilled.spill)
        return plain;
    const int error = read_back(volume, found, record, spilled, &plain);
    found = segments_find(volume, segment);
    if (!found || memcmp(cache_spilled(found, record).salt, spilled.salt, SALT_SIZE) != 0)
        return plain;
    if (error) {
        note_damage(volume, spilled.spill, error);
    } else {
        cache_put(volume, found, record, plain);
        cache_make_room(volume, 0);
    }
    return plain;
}
