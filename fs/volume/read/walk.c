#include "fs/volume/read/walk.h"

#include "util/thread.h"

#include <sys/param.h>

enum {
    PAUSE = 1000,   /* between two opens, or two reads, which ends a walk */
    HITS = 2,       /* between two rounds, which raise the next by a rung */
    MANY_HITS = 16, /* by two */
    STEP_MAX = 4,
    COLUMNS_LEAST = 64,
    SLOW_PASSES = 4,
};

void walk_open(struct walk *walk, bool hit)
{
    const int64_t now = clock_now();

    if (now - walk->opened_at > PAUSE)
        walk->hits = walk->step = 0;
    walk->opened_at = now;
    walk->hits += hit;
}

static void end_if_paused(struct walk *walk)
{
    if (clock_now() - walk->read_at > PAUSE)
        walk->bytes = walk->columns = walk->slow = 0;
}

void walk_read(struct walk *walk, bool hit)
{
    end_if_paused(walk);
    walk->read_at = clock_now();
    if (hit)
        walk->hit_at = walk->read_at;
}

void walk_close(struct walk *walk, uint64_t bytes)
{
    walk->bytes += bytes;
}

/*
 * A small read must not wait for a large round that someone else has earned. So bytes count only
 * for a stream, or for a walk that has had hits and now stands still.
 */
struct appetite walk_depart(struct walk *walk, bool streaming, int64_t since)
{
    const bool walking = clock_now() - walk->opened_at <= PAUSE;

    if (!walking)
        walk->hits = walk->step = 0;
    const bool stands_still = since != CLOCK_NEVER && walk->hit_at <= since;
    const bool earned = streaming || (walk->hits >= HITS && stands_still);
    if (walk->hits >= HITS)
        walk->step = MIN(walk->step + (walk->hits >= MANY_HITS ? 2 : 1), STEP_MAX);
    else if (walk->hits == 0)
        walk->step /= 2;
    end_if_paused(walk);
    const bool stuck = walk->slow >= SLOW_PASSES && (streaming || stands_still);
    const struct appetite appetite = {walk->step, earned ? walk->bytes : 0, walk->hits, walking,
                                      stuck};
    walk->hits = 0;
    return appetite;
}

void walk_return(struct walk *walk, struct appetite appetite, int64_t duration)
{
    walk->slow += duration > WALK_SLOW_PASS;
    walk->read_at = clock_now();
    if (appetite.walking)
        walk->opened_at = walk->read_at;
}

bool walk_leaves_hints(struct walk *walk, struct appetite *appetite, uint64_t worthwhile)
{
    if (walk->columns > MAX(worthwhile, COLUMNS_LEAST)) {
        walk->columns = 0;
        walk->passing = true;
        appetite->bytes = walk->bytes;
    } else {
        walk->passing &= appetite->hits >= HITS && appetite->bytes;
    }
    return walk->passing;
}

void walk_spend(struct walk *walk, struct appetite appetite, uint64_t columns, bool small)
{
    if (appetite.hits || !small)
        walk->columns += columns;
    else
        walk->columns -= MIN(walk->columns, columns);
}
