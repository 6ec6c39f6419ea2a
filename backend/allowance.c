#include "backend/allowance.h"

#include "backend/task.h"
#include "util/thread.h"

#include <sys/param.h>

enum {
    TIMEOUTS = 10,      /* for a request of ordinary size */
    WRITE_TIMEOUTS = 3, /* for writing a file that has arrived */
    TIMEOUTS_MAX = 1 << 24,
    WIRE_LEAST = 64 << 10, /* bytes that the slowest link moves in a timeout */
    WORK_LEAST = 32 << 20, /* bytes of share that the slowest node works through in one */
};

static uint64_t bytes_to_scan(const struct request *request)
{
    struct task task;
    if (task_decode(request, &task) != 0)
        return 0;
    const uint64_t bytes = (uint64_t)task.slots * task.alpha * task.symbol;
    task_clear(&task);
    return bytes;
}

struct allowance allowance_for(const struct request *request, bool remote)
{
    uint64_t on_wire = request->body ? request->body->size : 0;
    uint64_t idle = request->op == OP_PUT ? WRITE_TIMEOUTS : TIMEOUTS;

    /* Bounded work that is often asked of one backend, with no others to measure it against. */
    if (request->op == OP_LIST || request->op == OP_GET || request->op == OP_DIGEST)
        return (struct allowance){.whole = TIMEOUTS};
    if (!remote)
        return (struct allowance){0};
    if (op_has_task(request->op)) {
        on_wire += request->reply_size;
        idle += bytes_to_scan(request) / WORK_LEAST;
    }
    return (struct allowance){(uint32_t)MIN(idle + on_wire / WIRE_LEAST, TIMEOUTS_MAX),
                              (uint32_t)MIN(idle, TIMEOUTS_MAX)};
}

int64_t allowance_end(struct allowance allowance, int64_t started, int64_t moved, int64_t timeout)
{
    const int64_t whole = allowance.whole ? started + allowance.whole * timeout : CLOCK_NEVER;
    return allowance.idle ? MIN(whole, MAX(started, moved) + allowance.idle * timeout) : whole;
}
