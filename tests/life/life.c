/*
 * Simulates whole lives of a volume, on the real code: life [FIRST-SEED [COUNT]]
 *
 * A seed picks the code and a series of events. After each, the ledger's promises are put to the
 * test. At the end the faults stop, and the advice has to lead back to health. A life that fails
 * prints its story. So does one that is run alone, and it is the same story every time.
 */
#include "tests/life/hinting.h"
#include "tests/life/mishaps.h"
#include "tests/life/operator.h"
#include "tests/life/proof.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "util/mem.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EVENTS = 32,
    JOBS_MAX = 256,
    NOBODY = 65534,
    WATCHDOG = 120,             /* seconds, for a loop that never waits */
    COUNT_FOR_MILESTONES = 200, /* fewer lives may miss one by chance */
};

static struct entry *any_file(void)
{
    return &ledger.files[dice_below(FILES)];
}

/* Returns whether there is a mount. */
static bool ensure_mount(void)
{
    if (!client.mount && client_mount() == 0)
        prove_mount();
    client_catch_up();
    return client.mount;
}

static void ensure_no_mount(void)
{
    if (client.mount)
        client_umount();
}

/* The largest files are waste enough, once they are replaced, to start a compaction. */
static void write_file(void)
{
    static const size_t sizes[] = {100, 100, 20000, 20000, 100000, 300000, 1500000};
    const size_t size = 1 + dice_below(sizes[dice_below(COUNT_OF(sizes))]);

    if (!ensure_mount())
        return;
    client_write(any_file(), size, size > 300000 || dice_below(3));
    if (dice_below(3))
        client_sync();
}

static void remove_file(void)
{
    if (!ensure_mount())
        return;
    client_remove(any_file());
    if (dice_below(2))
        client_sync();
}

static void read_file(void)
{
    if (ensure_mount())
        prove_read(any_file());
}

static void mount_or_umount(void)
{
    if (client.mount && !dice_below(4))
        client_crash();
    else if (client.mount)
        client_umount();
    else
        ensure_mount();
}

static void pass_time(void)
{
    const int seconds = dice_below(2) ? 4 : 12;

    tell("%d seconds pass", seconds);
    scheduler_wait(NULL, clock_now() + seconds * 1000L);
}

static void follow_status(void)
{
    json_t *report = client_status();

    if (!prove_report(report, BY_LISTINGS) && report)
        prove_report(operator_follow(report), BY_LISTINGS);
}

static void look_after(void)
{
    json_t *request = dice_below(2) ? control_job_check(dice_below(2))
                                    : control_job_repair(NULL, 0, dice_below(4) ? 0 : REPAIR_FULL);
    json_t *report = client_job(request, false, NULL);

    if (!prove_report(report, BY_CONTENTS) && report && dice_below(2))
        operator_follow(report);
}

static void compact(void)
{
    client_job(control_job_plain("compact"), false, NULL);
}

static void replace(void)
{
    prove_report(operator_replace((unsigned)dice_below(world.scheme.code.n)), BY_CONTENTS);
}

static void passwd(void)
{
    ensure_no_mount();
    client_passwd();
}

/* A disk with no header takes the first index that is free, so with one of those all are named. */
static void attach(void)
{
    const unsigned k = world.scheme.code.k;

    ensure_no_mount();
    const nodeset sound = ledger.anchors & ~disks_with(~0U);
    disks_arm((struct trap){0});
    client_attach(
        nodeset_count(sound) > k && dice_below(2) ? dice_subset(sound, k + 1) : all_seats(), NULL);
}

static void take_over(void)
{
    if (client.mount && !disks_with(~0U) && ledger.anchors == all_seats())
        mishap_takeover();
}

static void recover(void)
{
    disks_arm((struct trap){0});
    operator_recover();
}

/* The next three tell stories whose parts would seldom meet by chance. */
static void work_through_an_outage(void)
{
    mishap_outage();
    for (size_t left = 1 + dice_below(3); left; left--)
        (dice_below(4) ? write_file : dice_below(2) ? remove_file : compact)();
    if (dice_below(2))
        ensure_no_mount();
    if (dice_below(2))
        mishap_harm();
}

static void lose_disks_before_a_sync(void)
{
    mishap_outage();
    if (!ensure_mount())
        return;
    client_write(any_file(), 1 + dice_below(1000000), true);
    scheduler_wait(NULL, clock_now() + (dice_below(2) ? 100 : 4000));
    mishap_harm();
    mishap_relief();
    client_catch_up();
    if (client.mount && client_status())
        ledger.unseen &= ~world.looked_at;
    if (client.mount)
        client_sync();
}

static void restore_an_old_copy(void)
{
    if (dice_below(3))
        ensure_no_mount();
    mishap_backup();
    write_file();
    if (dice_below(3))
        ensure_no_mount();
    mishap_restore();
}

static const struct event {
    unsigned weight;
    void (*happen)(void);
} events[] = {
    {20, write_file},
    {4, remove_file},
    {2, read_file},
    {9, mount_or_umount},
    {7, pass_time},
    {10, follow_status},
    {5, look_after},
    {4, compact},
    {1, replace},
    {2, passwd},
    {1, attach},
    {1, take_over},
    {8, mishap_trouble},
    {9, mishap_relief},
    {9, mishap_harm},
    {4, mishap_backup},
    {2, mishap_forgery},
    {4, work_through_an_outage},
    {3, restore_an_old_copy},
    {2, lose_disks_before_a_sync},
    {2, recover},
};

/* Each life leaves some kinds of event out, so that the others can pile up. */
static void weigh_events(unsigned weights[COUNT_OF(events)], unsigned *total)
{
    *total = 0;
    for (size_t i = 0; i < COUNT_OF(events); i++) {
        weights[i] = events[i].weight * (unsigned)(i ? dice_below(4) : 2);
        *total += weights[i];
    }
}

static void choose_scheme(void)
{
    static const struct scheme_wish wishes[] = {
        {CODE_RS, 2, 1},   {CODE_RS, 3, 1},  {CODE_RS, 4, 2},     {CODE_RS, 5, 2},
        {CODE_RS, 6, 4},   {CODE_MSR, 4, 2}, {CODE_MSR, 5, 2},    {CODE_MSR, 7, 3},
        {CODE_MSR, 10, 3}, {CODE_MBR, 5, 2}, {CODE_MBR, 6, 2, 3}, {CODE_MSR, 6, 2, 0, 0, 2},
    };
    const struct code *code = &world.scheme.code;

    REQUIRE(scheme_choose(&world.scheme, &wishes[dice_below(COUNT_OF(wishes))], NULL) == 0, "code");
    tell("%s, n=%u, k=%u, quorum %u", code_name(code->kind), code->n, code->k,
         scheme_quorum(&world.scheme));
}

static void *live(void *root)
{
    unsigned weights[COUNT_OF(events)];
    unsigned total;

    world.root = root;
    choose_scheme();
    NODESET_EACH (seat, all_seats())
        world.seats[seat] = disk_new(seat);
    ledger_start();
    ledger.gentle = dice_below(2);
    weigh_events(weights, &total);
    hinting_start();
    client_init();

    const size_t calm = 2 + dice_below(6); /* one step in so many has a trap */
    for (int step = 0; step < EVENTS; step++) {
        size_t kind = 0;
        for (size_t left = dice_below(total); left >= weights[kind]; kind++)
            left -= weights[kind];
        world.troubled = disks_with(~0U);
        world.struck = false;
        ledger.unseen &= ~world.looked_at;
        if (!dice_below(calm))
            mishap_arm();
        events[kind].happen();
        client_catch_up();
        prove_promises();
        hinting_check();
    }
    recover();
    _exit(0);
}

struct runner {
    pid_t pid;
    uint64_t seed;
    char *root;
    int story;
};

/* Not as root, for whom no file is unreadable. */
static void start_life(struct runner *runner, uint64_t seed)
{
    *runner = (struct runner){0, seed, sandbox_new(), memfd_create("story", 0)};
    fflush(stdout);
    runner->pid = fork();
    if (runner->pid)
        return;
    dup2(runner->story, STDOUT_FILENO);
    dup2(runner->story, STDERR_FILENO);
    alarm(WATCHDOG);
    REQUIRE(geteuid() ||
                (!chown(runner->root, NOBODY, NOBODY) && !setgid(NOBODY) && !setuid(NOBODY)),
            "cannot give up root");
    dice_seed(seed);
    scheduler_start(live, runner->root);
}

static bool finish_life(struct runner *runner, int status, bool alone)
{
    char text[4096];
    ssize_t size;

    lseek(runner->story, 0, SEEK_SET);
    while ((status || alone) && (size = read(runner->story, text, sizeof text)) > 0)
        fwrite(text, 1, (size_t)size, stdout);
    if (status)
        printf("Life %lu fails%s. To replay it: life %lu\n\n", runner->seed,
               WIFSIGNALED(status) ? " by a signal" : "", runner->seed);
    close(runner->story);
    sandbox_free(runner->root);
    runner->pid = 0;
    return !status;
}

int main(int argc, char **argv)
{
    const uint64_t first = argc > 1 ? strtoull(argv[1], NULL, 10) : 1;
    const uint64_t count = argc > 2 ? strtoull(argv[2], NULL, 10) : 1;
    const size_t jobs = getenv("LIFE_JOBS") ? strtoul(getenv("LIFE_JOBS"), NULL, 10) : 1;
    struct runner runners[JOBS_MAX] = {0};
    uint64_t passed = 0;

    if (!getenv("TMPDIR") && access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 1);
    /* A fresh page costs more than anything that is done with it. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 1 << 30);
    mallopt(M_TOP_PAD, 16 << 20);
    milestones_start();
    for (uint64_t started = 0, ended = 0; ended < count; ended++) {
        int status;
        for (size_t i = 0; i < MIN(MAX(jobs, 1), JOBS_MAX) && started < count; i++) {
            if (!runners[i].pid)
                start_life(&runners[i], first + started++);
        }
        const pid_t pid = wait(&status);
        for (size_t i = 0; i < JOBS_MAX; i++)
            passed += runners[i].pid == pid && finish_life(&runners[i], status, count == 1);
    }
    printf("%lu of %lu lives pass\n", passed, count);
    return passed != count || !count || (count >= COUNT_FOR_MILESTONES && !milestones_report());
}
