#include "tests/life/mishaps.h"

#include "backend/share.h"
#include "codec/gf.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "util/bytes.h"
#include "util/mem.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    BACKUPS = 2,
    MINUTE = 60 * 1000,
};

struct backup {
    char path[PATH_SIZE]; /* empty until one is made */
    nodeset forked;       /* all, once it has been written to */
    bool forged;
    nodeset anchors;
    nodeset rotten; /* as the ledger had it then */
};

static struct backup backups[BACKUPS], *newest;

/* Mostly few, and now and then most. */
static nodeset some_seats(void)
{
    const unsigned n = world.scheme.code.n;
    return dice_subset(all_seats(), 1 + (unsigned)dice_below(dice_below(3) ? n / 2 : n));
}

static void trouble(nodeset seats)
{
    static const struct {
        enum trouble trouble;
        const char *words;
    } kinds[] = {{AWAY, "go away"},
                 {AWAY, "go away"},
                 {AWAY, "go away"},
                 {STALLED, "stall"},
                 {READ_ONLY, "turn read-only"},
                 {REFUSING, "refuse writes"},
                 {FULL, "fill up"},
                 {DENYING, "deny some files"}};
    const size_t kind = dice_below(COUNT_OF(kinds));

    tell("disks %#lx %s", seats, kinds[kind].words);
    NODESET_EACH (seat, seats)
        disk_trouble(world.seats[seat], kinds[kind].trouble);
}

void mishap_trouble(void)
{
    trouble(some_seats());
}

void mishap_outage(void)
{
    const nodeset seats =
        dice_subset(all_seats(), world.scheme.code.n - scheme_quorum(&world.scheme));

    tell("disks %#lx go away", seats);
    NODESET_EACH (seat, seats)
        disk_trouble(world.seats[seat], AWAY);
}

void mishap_relief(void)
{
    const nodeset seats = disks_with(~0U) & (dice_below(2) ? all_seats() : some_seats());

    if (seats)
        tell("disks %#lx are well again", seats);
    NODESET_EACH (seat, seats)
        disk_relieve(world.seats[seat]);
}

static const char *copy_path(const struct backup *backup, unsigned seat)
{
    char name[16];
    snprintf(name, sizeof name, "%u", seat);
    return sandbox_path(backup->path, name);
}

static void kill_disks(nodeset seats)
{
    const bool emptied = dice_below(2);

    tell("disks %#lx die, and leave %s", seats, emptied ? "empty directories" : "nothing");
    NODESET_EACH (seat, seats) {
        files_remove(world.seats[seat]->path, "");
        if (!emptied)
            rmdir(world.seats[seat]->path);
    }
}

static void restore(nodeset seats, const struct backup *backup, unsigned omission)
{
    ledger.rotten |= backup->rotten & seats;
    ledger.forked |= backup->forked & seats;
    ledger.forged |= backup->forged;
    tell("disks %#lx are restored%s from %s", seats, omission ? " in part" : "",
         basename(backup->path));
    NODESET_EACH (seat, seats) {
        files_remove(world.seats[seat]->path, "");
        files_copy(copy_path(backup, seat), world.seats[seat]->path, omission);
    }
}

static void damage_files(nodeset seats)
{
    static const char *const prefixes[] = {NAME_SEGMENT, NAME_SEGMENT, NAME_COMMIT, NAME_HEADER,
                                           ""};
    static const char *const verbs[] = {"vanishes", "is cut short", "rots", "and its kind vanish"};
    const char *prefix = prefixes[dice_below(COUNT_OF(prefixes))];
    const size_t kind = dice_below(COUNT_OF(verbs));
    char name[NAME_SIZE];
    struct stat status;

    if (!files_pick(world.seats[nodeset_next(seats, 0)]->path, prefix, name))
        return;
    tell("on disks %#lx, %s %s", seats, name, verbs[kind]);
    NODESET_EACH (seat, seats) {
        const char *directory = world.seats[seat]->path;
        const char *path = sandbox_path(directory, name);
        if (kind == 0 || kind == 3)
            files_remove(directory, kind ? prefix : name);
        if (stat(path, &status) != 0 || !status.st_size || !(status.st_mode & S_IWUSR))
            continue;
        if (kind == 1)
            REQUIRE(truncate(path, (off_t)dice_below((size_t)status.st_size)) == 0, "truncate");
        else
            sandbox_flip(directory, name, dice_below((size_t)status.st_size));
        ledger.rotten |= nodeset_of(seat);
    }
}

static nodeset spare_some(nodeset seats)
{
    while (seats && !ledger_can_spare(seats))
        seats = dice_subset(seats, nodeset_count(seats) - 1);
    return seats;
}

static void harm(nodeset seats)
{
    const struct backup *backup = &backups[dice_below(BACKUPS)];
    const size_t kind = dice_below(*backup->path ? 4 : 2);

    seats = spare_some(seats);
    if (!seats)
        return;
    ledger_harm(seats);
    if (kind == 0)
        kill_disks(seats);
    else if (kind == 1)
        damage_files(seats);
    else
        restore(seats, backup, dice_below(3) ? 0 : 4);
}

/* Now and then it spares only those that have missed the most. */
void mishap_harm(void)
{
    harm(dice_below(4) ? some_seats() : all_seats() & ~disks_with(AWAY | STALLED));
}

void mishap_restore(void)
{
    const struct code *code = &world.scheme.code;
    nodeset seats = dice_subset(all_seats(), code->n - (unsigned)dice_below(code->k));

    if (!newest)
        return;
    const bool sweeping = !ledger.gentle && nodeset_count(newest->anchors & seats) >= code->k;
    seats = sweeping ? seats : spare_some(some_seats());
    ledger_harm(seats);
    restore(seats, newest, 0);
    ledger.anchors = sweeping ? newest->anchors & seats : ledger.anchors;
}

static void forge_share(unsigned seat, const char *name, uint8_t error)
{
    struct share share = {.node = seat, .stride = scheme_share_size(&world.scheme)};
    const int fd = open(sandbox_path(world.seats[seat]->path, name), O_RDWR);
    const off_t size = fd < 0 ? 0 : lseek(fd, 0, SEEK_END);
    uint8_t *file = mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    share.records = (uint32_t)((size_t)size / (share.stride + SHARE_CHECKSUM_SIZE));
    hex_read(name + strlen(NAME_SEGMENT), share.segment, SEGMENT_ID_SIZE);
    if (file != MAP_FAILED && share_file_size(&share) == (size_t)size) {
        file[0] ^= error;
        share_set_checksum(&share, file, 0);
    }
    if (file != MAP_FAILED)
        munmap(file, (size_t)size);
    if (fd >= 0)
        close(fd);
}

/* The errors are the values of a polynomial of degree k, which an audit allows if r is more. */
void mishap_forgery(void)
{
    const struct code *code = &world.scheme.code;
    const nodeset honest = (dice_below(2) ? dice_subset : nodeset_take)(ledger.anchors, code->k);
    const nodeset forgers = all_seats() & ~honest;
    char name[NAME_SIZE];

    if (!ledger_can_spare(forgers) || !files_pick(world.seats[0]->path, NAME_SEGMENT, name))
        return;
    tell("disks %#lx forge %s together", forgers, name);
    ledger_harm(forgers);
    ledger.rotten |= forgers;
    NODESET_EACH (seat, honest) /* one that lacks the share may be given it from the forged ones */
        ledger.rotten |= sandbox_has(world.seats[seat]->path, name) ? 0 : nodeset_of(seat);
    ledger.forged = true;
    NODESET_EACH (seat, forgers) {
        uint8_t error = 1;
        NODESET_EACH (root, honest)
            error = gf_mul(error, code->points[seat] ^ code->points[root]);
        forge_share(seat, name, error);
    }
}

/* What is done there shows only in files of other names, since it may rightly become the volume. */
static void write_elsewhere(const struct backup *backup)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;
    struct blob *bytes = blob_new(1 + dice_below(100000));
    struct folder *folder = NULL;
    struct session *session;
    struct errmsg why;

    REQUIRE(folder_open(client.folder, &folder, &why) == 0, "%s", why.text);
    folder->seen = (struct stamp){0};
    NODESET_EACH (seat, all_seats())
        folder_set_location(folder, seat, copy_path(backup, seat));
    dice_fill(bytes->bytes, bytes->size);
    if (session_open(folder, options, true, &session, &why) == 0) {
        const int error = session_write(session, "elsewhere", bytes, 0);
        if (session_close(session) == 0 && !error)
            tell("%s is mounted elsewhere, and written to", basename(backup->path));
    }
    blob_drop(bytes);
}

void mishap_backup(void)
{
    static unsigned made;
    struct backup *backup = newest = &backups[dice_below(BACKUPS)];

    backup->anchors = ledger.anchors & ~disks_with(DENYING);
    snprintf(backup->path, sizeof backup->path, "%s/backup%u", world.root, ++made);
    tell("the disks are copied to %s", basename(backup->path));
    backup->rotten = ledger.rotten;
    mkdir(backup->path, 0700);
    NODESET_EACH (seat, all_seats())
        files_copy(world.seats[seat]->path, copy_path(backup, seat), 0);
    backup->forged = ledger.forged;
    backup->forked = ledger.forked;
    for (size_t mounts = dice_below(2) ? dice_below(4) : 0; mounts; mounts--) {
        write_elsewhere(backup);
        backup->forked = all_seats();
    }
}

static int strike(struct disk *disk)
{
    static const int errors[] = {-EIO, -EIO, -EMFILE, -ENOMEM, -EACCES, -ENOSPC};
    const nodeset seats = nodeset_of(disk->seat) | (dice_below(2) ? some_seats() : 0);
    const int error = errors[dice_below(COUNT_OF(errors))];

    tell("  at a request to disk %u:", disk->seat);
    world.struck = true;
    switch (dice_below(8)) {
    case 0:
    case 1:
        trouble(seats);
        return 0;
    case 2:
        harm(seats);
        return 0;
    case 3:
        tell("it fails: %s", errmsg_reason(error));
        world.troubled |= nodeset_of(disk->seat);
        return error;
    case 4:
        tell("the client is suspended for a while");
        process_suspend(process_current(), 10 * MINUTE);
        return 0;
    default:
        tell("the client is killed");
        milestone(MET_CRASH);
        process_kill(process_current());
        return 0;
    }
}

void mishap_arm(void)
{
    const bool only_writes = dice_below(2);
    const size_t requests = (size_t)world.scheme.code.n * (only_writes ? 1 : 4) << dice_below(3);

    disks_arm((struct trap){strike, (unsigned)dice_below(requests), only_writes, dice_below(2)});
}

static int write_and_sync(struct session *session, void *unused)
{
    return volume_sync(session->volume, &session->why);
}

/* The old client must hear no "yes" for what the new one would not find. */
void mishap_takeover(void)
{
    struct session *old = client.mount;
    struct blob *bytes = blob_copy("late", 4);

    disks_arm((struct trap){0});
    tell("the client is suspended, and given up for dead");
    process_suspend(&old->process, 600 * MINUTE);
    ledger_follow(NULL);
    client.mount = NULL;
    if (client_attach(all_seats(), NULL) == 0 && client_mount() == 0 &&
        client_write(&ledger.files[dice_below(FILES)], 1, true) == 0 && client_sync() == 0) {
        tell("the old client wakes");
        process_suspend(&old->process, 0);
        if (session_write(old, "late", bytes, 0) == 0)
            REQUIRE(session_call(old, write_and_sync, NULL) != 0, "two clients both write");
        milestone(MET_FENCED_CLIENT);
        scheduler_wait(NULL, clock_now() + MINUTE / 4);
    }
    process_kill(&old->process);
    folder_close(old->folder);
    blob_drop(bytes);
}
