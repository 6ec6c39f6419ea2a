/* wraps: directory_new fsync */
#include "tests/life/disks.h"

#include "backend/directory.h"
#include "backend/listing.h"
#include "tests/life/scheduler.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "util/mem.h"

#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

struct world world;

static struct disk **disks;
static size_t disk_count;
static struct trap armed;

/* No power is cut here, so nothing needs to reach a real disk. */
int __wrap_fsync(int fd)
{
    return 0;
}

static glob_t find_files(const char *directory, const char *prefix)
{
    char pattern[PATH_SIZE + NAME_SIZE];
    glob_t found = {0};

    snprintf(pattern, sizeof pattern, "%s/%s*", directory, prefix);
    glob(pattern, 0, NULL, &found);
    return found;
}

bool files_pick(const char *directory, const char *prefix, char name[NAME_SIZE])
{
    glob_t found = find_files(directory, prefix);
    const bool any = found.gl_pathc > 0;

    if (any)
        snprintf(name, NAME_SIZE, "%s", basename(found.gl_pathv[dice_below(found.gl_pathc)]));
    globfree(&found);
    return any;
}

void files_remove(const char *directory, const char *prefix)
{
    glob_t found = find_files(directory, prefix);

    for (size_t i = 0; i < found.gl_pathc; i++)
        unlink(found.gl_pathv[i]);
    globfree(&found);
}

void files_copy(const char *from, const char *to, unsigned omission)
{
    glob_t found = find_files(from, "");

    mkdir(to, 0700);
    const int directory = open(to, O_DIRECTORY);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        const int source = open(found.gl_pathv[i], O_RDONLY);
        if (source >= 0 && (!omission || dice_below(omission))) {
            const int copy =
                openat(directory, basename(found.gl_pathv[i]), O_WRONLY | O_CREAT, 0600);
            REQUIRE(copy >= 0 && sendfile(copy, source, NULL, FILE_SIZE_MAX) >= 0, "cannot copy");
            close(copy);
        }
        if (source >= 0)
            close(source);
    }
    close(directory);
    globfree(&found);
}

static uint64_t used_by(const struct disk *disk)
{
    glob_t found = find_files(disk->path, "");
    struct stat status;
    uint64_t used = 0;

    for (size_t i = 0; i < found.gl_pathc; i++)
        used += stat(found.gl_pathv[i], &status) == 0 ? (uint64_t)status.st_size : 0;
    globfree(&found);
    return used;
}

static uint64_t room_on(const struct disk *disk)
{
    if (!disk || !(disk->troubles & FULL))
        return DISK_CAPACITY;
    return disk->quota - MIN(used_by(disk), disk->quota);
}

struct disk *disk_new(unsigned seat)
{
    struct disk *disk = mem_zeroed(1, sizeof *disk);

    disk->seat = seat;
    snprintf(disk->path, sizeof disk->path, "%s/disk%u-%zu", world.root, seat, disk_count);
    disks = mem_grow(disks, disk_count, sizeof(struct disk *));
    return disks[disk_count++] = disk;
}

struct disk *disk_at(const char *path)
{
    for (size_t i = 0; i < disk_count; i++) {
        if (strcmp(disks[i]->path, path) == 0)
            return disks[i];
    }
    return NULL;
}

nodeset disks_with(unsigned troubles)
{
    nodeset seats = 0;
    NODESET_EACH (seat, all_seats())
        seats |= world.seats[seat]->troubles & troubles ? nodeset_of(seat) : 0;
    return seats;
}

void disk_trouble(struct disk *disk, enum trouble trouble)
{
    char name[NAME_SIZE];

    disk->troubles |= trouble;
    world.troubled |= nodeset_of(disk->seat);
    if (trouble == FULL)
        disk->quota = used_by(disk) + (dice_below(2) ? 0 : dice_below(1 << 20));
    for (size_t left = 1 + dice_below(4); trouble == DENYING && left; left--) {
        if (files_pick(disk->path, "", name))
            chmod(sandbox_path(disk->path, name), 0);
    }
}

void disk_relieve(struct disk *disk)
{
    glob_t found = find_files(disk->path, "");

    for (size_t i = 0; i < found.gl_pathc; i++)
        chmod(found.gl_pathv[i], 0600);
    globfree(&found);
    disk->troubles = 0;
    scheduler_wake(disk);
}

void disks_arm(struct trap trap)
{
    armed = trap;
}

struct faulty {
    struct driver driver, *real;
    struct disk *disk; /* NULL for a copy, or for an observer */
};

struct driver *__real_directory_new(const char *path, bool confined, unsigned threads);

static bool is_write(const struct request *request)
{
    return request->op == OP_PUT || request->op == OP_REMOVE || request->op == OP_CREATE;
}

static int refusal(const struct disk *disk, const struct request *request)
{
    if (disk->troubles & AWAY)
        return -ENODEV;
    if (is_write(request) && disk->troubles & (READ_ONLY | REFUSING))
        return -EROFS;
    return request->op == OP_PUT && request->body && request->body->size > room_on(disk) ? -ENOSPC
                                                                                         : 0;
}

/* Each disk is a filesystem of its own. */
static void disguise(const struct faulty *self, const struct request *request, struct blob **reply)
{
    struct listing listing;

    REQUIRE(listing_decode(*reply, &listing) == 0, "a listing makes no sense");
    listing.device = listing.inode;
    listing.capacity = DISK_CAPACITY;
    listing.available = room_on(self->disk);
    if (self->disk && self->disk->troubles & READ_ONLY && request->flags & LIST_ACCESS)
        listing.write_error = -EROFS;
    blob_drop(*reply);
    *reply = listing_encode(&listing);
    listing_clear(&listing);
}

static int carry_out(struct faulty *self, const struct request *request, struct blob **reply,
                     struct errmsg *why)
{
    struct disk *disk = self->disk;
    struct request unlocked = *request;

    if (disk && request->op == OP_LIST && !(request->flags & LIST_BRIEF))
        world.looked_at |= nodeset_of(disk->seat);
    int error = disk ? refusal(disk, request) : 0;
    if (error)
        return errmsg_set(why, error, "%s", errmsg_reason(error));
    if (disk && request->op == OP_PUT)
        world.on_put(disk->seat, request->name, false);
    if (disk && request->op == OP_REMOVE)
        world.segments_removed += memmem(request->body->bytes, request->body->size, NAME_SEGMENT,
                                         strlen(NAME_SEGMENT)) != NULL;
    unlocked.flags &= ~(unsigned)(LIST_LOCK_SHARED | LIST_LOCK_EXCLUSIVE);
    error = self->real->ops->finish(self->real, &unlocked, reply, why);
    if (!error && (is_write(request) || request->op == OP_LIST))
        disguise(self, request, reply);
    if (!error && disk && request->op == OP_PUT && world.seats[disk->seat] == disk)
        world.on_put(disk->seat, request->name, true);
    return error;
}

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    struct faulty *self = (struct faulty *)driver;
    struct trap trap = {0};

    world.writes += is_write(request);
    if (self->disk && armed.strike && (is_write(request) || !armed.only_writes) &&
        !armed.countdown--) {
        trap = armed;
        armed.strike = NULL;
    }
    int struck = trap.strike && !trap.afterwards ? trap.strike(self->disk) : 0;
    if (self->disk && self->disk->troubles & STALLED) {
        milestone(MET_TIMEOUT);
        if (request->op == OP_PUT) /* it may yet arrive, long after its client has gone */
            world.on_put(self->disk->seat, request->name, false);
    }
    while (self->disk && self->disk->troubles & STALLED)
        scheduler_wait(self->disk, CLOCK_NEVER);
    const int error = struck ? 0 : carry_out(self, request, reply, why);
    if (trap.strike && trap.afterwards)
        struck = trap.strike(self->disk);
    if (!struck)
        return error;
    blob_drop(*reply);
    *reply = NULL;
    return errmsg_set(why, struck, "%s", errmsg_reason(struck));
}

static void destroy(struct driver *driver)
{
    struct faulty *self = (struct faulty *)driver;

    self->real->ops->close(self->real);
    free(self);
}

struct driver *__wrap_directory_new(const char *path, bool confined, unsigned threads)
{
    static const struct driver_ops ops = {.finish = finish, .close = destroy};
    struct faulty *self = mem_zeroed(1, sizeof *self);

    self->driver.ops = &ops;
    self->real = __real_directory_new(path, confined, threads);
    self->disk = process_current()->observer ? NULL : disk_at(path);
    return &self->driver;
}
