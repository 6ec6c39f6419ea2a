#include "fs/volume/read/queue.h"

#include <stdlib.h>
#include <sys/param.h>
#include <sys/queue.h>

enum {
    PREFETCHES_MAX = 1 << 16,
    REPORT_INTERVAL = 100,
    NEWS_GATHERING = 5,
};

struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct needs *needs;
    int64_t missing; /* bytes, or an error. It is in the list while this is positive */
};

struct queued {
    struct prefetch prefetch;
    struct want left; /* of its want */
};

struct queue {
    pthread_cond_t wanted, delivered;
    TAILQ_HEAD(, waiter) waiters;
    size_t count;
    struct queued *prefetches; /* oldest first */
    int64_t due;
    int64_t waiting_since, gathered_at; /* of the waiters; the latter is when they stop gathering */
    int64_t news_at;                    /* or CLOCK_NEVER */
};

struct queue *queue_new(void)
{
    struct queue *queue = mem_zeroed(1, sizeof *queue);

    cond_init(&queue->wanted);
    cond_init(&queue->delivered);
    TAILQ_INIT(&queue->waiters);
    queue->due = queue->news_at = CLOCK_NEVER;
    return queue;
}

void queue_free(struct queue *queue)
{
    pthread_cond_destroy(&queue->delivered);
    pthread_cond_destroy(&queue->wanted);
    free(queue->prefetches);
    free(queue);
}

int64_t queue_due(const struct queue *queue)
{
    return queue->due;
}

void queue_sleep(struct volume *volume, struct queue *queue, int64_t latest)
{
    cond_wait_until(&queue->wanted, &volume->lock, latest);
}

void queue_wake(struct queue *queue)
{
    pthread_cond_signal(&queue->wanted);
}

static void look_by(struct queue *queue, int64_t time)
{
    if (time < queue->due) {
        queue->due = time;
        queue_wake(queue);
    }
}

void queue_note_news(struct queue *queue)
{
    queue->news_at = MIN(queue->news_at, clock_now() + NEWS_GATHERING);
}

bool queue_has_news(struct queue *queue)
{
    if (clock_now() < queue->news_at)
        return false;
    queue->news_at = CLOCK_NEVER;
    return true;
}

int64_t queue_waiting_since(const struct queue *queue)
{
    return TAILQ_EMPTY(&queue->waiters) ? CLOCK_NEVER : queue->waiting_since;
}

/* A round that is under way goes on, whoever has lost interest in it. */
static void wait_and_report(struct volume *volume, struct queue *queue, struct waiter *waiter,
                            struct waiting waiting)
{
    cond_wait_until(&queue->delivered, &volume->lock, clock_now() + REPORT_INTERVAL);
    if (waiter->missing <= 0 ||
        progress_tell(volume, waiting.progress, "fetching", waiting.counters->pass_done,
                      waiting.counters->pass_total) == 0)
        return;
    if (waiter->missing > 0)
        TAILQ_REMOVE(&queue->waiters, waiter, link);
    waiter->missing = -EINTR;
}

int queue_wait(struct volume *volume, struct queue *queue, struct needs *needs, int64_t missing,
               struct waiting waiting)
{
    struct waiter waiter = {.needs = needs, .missing = missing};

    if (TAILQ_EMPTY(&queue->waiters)) {
        queue->waiting_since = clock_now();
        queue->gathered_at = queue->waiting_since + waiting.gathering;
    }
    TAILQ_INSERT_TAIL(&queue->waiters, &waiter, link);
    queue_note_news(queue);
    look_by(queue, queue->gathered_at);
    while (waiter.missing > 0) {
        if (waiting.progress)
            wait_and_report(volume, queue, &waiter, waiting);
        else
            pthread_cond_wait(&queue->delivered, &volume->lock);
    }
    return (int)waiter.missing;
}

/* Whether a prefetch in the queue is a window that must wait for an earlier prefetch. */
static bool is_held_back(const struct queue *queue, size_t index)
{
    const struct want *want = &queue->prefetches[index].left;

    for (size_t i = 0; want->window && i < index; i++) {
        const struct want *earlier = &queue->prefetches[i].left;
        if (earlier->ino == want->ino && earlier->from < want->to && want->from < earlier->to)
            return true;
    }
    return false;
}

/* Each read that waits for a window asks for it again. */
static bool is_repeated(const struct queue *queue, const struct want *want)
{
    for (size_t i = 0; want->window && i < queue->count; i++) {
        const struct want *earlier = &queue->prefetches[i].left;
        if (earlier->window && earlier->ino == want->ino && earlier->from <= want->from &&
            want->to <= earlier->to)
            return true;
    }
    return false;
}

bool queue_prefetch(struct volume *volume, struct queue *queue, struct prefetch prefetch)
{
    struct queued queued = {prefetch, prefetch.want};

    queued.left.turn = WANT_UNHURRIED;
    want_touch(volume, &prefetch.want);
    if (!want_trim(volume, &queued.left))
        return true;
    if (queue->count >= PREFETCHES_MAX || is_repeated(queue, &queued.left))
        return false;
    queue->prefetches = mem_grow(queue->prefetches, queue->count, sizeof queued);
    queue->prefetches[queue->count++] = queued;
    if (is_held_back(queue, queue->count - 1))
        return false;
    if (prefetch.want.window)
        queue_note_news(queue);
    look_by(queue, MIN(prefetch.due, prefetch.expiry));
    return false;
}

/* One that got only a part goes to the back, so that a large one cannot hold up the others. */
static void serve_waiters(struct volume *volume, struct queue *queue)
{
    TAILQ_HEAD(, waiter) served = TAILQ_HEAD_INITIALIZER(served);

    for (struct waiter *waiter = TAILQ_FIRST(&queue->waiters), *next; waiter; waiter = next) {
        const int64_t before = waiter->missing;
        next = TAILQ_NEXT(waiter, link);
        waiter->missing = needs_meet(volume, waiter->needs, true);
        if (waiter->missing == before)
            continue;
        TAILQ_REMOVE(&queue->waiters, waiter, link);
        if (waiter->missing > 0)
            TAILQ_INSERT_TAIL(&served, waiter, link);
    }
    TAILQ_CONCAT(&queue->waiters, &served, link);
}

bool queue_settle(struct volume *volume, struct queue *queue)
{
    const size_t count = queue->count;
    const int64_t now = clock_now();

    serve_waiters(volume, queue);
    int64_t departure = TAILQ_EMPTY(&queue->waiters) ? CLOCK_NEVER : queue->gathered_at;
    int64_t expiry = CLOCK_NEVER;
    queue->count = 0;
    for (size_t i = 0; i < count; i++) {
        struct queued queued = queue->prefetches[i];
        if (queued.prefetch.expiry <= now || !want_trim(volume, &queued.left))
            continue;
        queue->prefetches[queue->count++] = queued;
        expiry = MIN(expiry, queued.prefetch.expiry);
        if (!is_held_back(queue, queue->count - 1))
            departure = MIN(departure, queued.prefetch.due);
    }
    queue->due = MIN(departure, expiry);
    pthread_cond_broadcast(&queue->delivered);
    return departure <= now;
}

struct wants queue_wants(struct queue *queue, uint64_t longest, uint64_t cut)
{
    const struct waiter *waiter;
    struct wants wants = {0};
    size_t turn = 0;

    TAILQ_FOREACH (waiter, &queue->waiters, link)
        needs_list(waiter->needs, &wants, turn++);
    for (size_t i = 0; i < queue->count; i++) {
        struct want *left = &queue->prefetches[i].left;
        if (is_held_back(queue, i))
            continue;
        if (left->window && left->to - left->from > longest)
            left->to = left->from + cut;
        wants_add(&wants, *left);
    }
    wants_merge(&wants);
    return wants;
}

void queue_touch(struct volume *volume, const struct queue *queue)
{
    const struct waiter *waiter;

    TAILQ_FOREACH (waiter, &queue->waiters, link) {
        if (waiter->needs->bulk)
            needs_touch(volume, waiter->needs);
    }
    for (size_t i = 0; i < queue->count; i++)
        want_touch(volume, &queue->prefetches[i].prefetch.want);
}
