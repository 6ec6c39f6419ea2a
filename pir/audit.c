#include "pir/audit.h"

#include "pir/codeword.h"
#include "pir/mask.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

/* A row misses an error if its mask or its fold cancels it, 2 times in 256. All miss 1 in 2^56. */
enum {
    AUDIT_ROWS = 8
};

/* One mask and no V: node i answers Psi_i times a vector that is the same for all. */
static struct audit run(const struct scan_set *scan, enum op op, nodeset gentle)
{
    const struct code *code = &scan->scheme->code;
    struct task task = scan_set_task(scan, op, 0, 1, AUDIT_ROWS);
    struct audit audit = {.batch = batch_new()};
    if (nodeset_count(scan->live) <= code->r || !task_is_valid(&task))
        return audit;

    const size_t size = task_weights_size(&task);
    uint8_t *mask = mem_aligned(size);
    mask_draw(mask, size);
    scan_set_mute(scan, mask, AUDIT_ROWS);
    NODESET_EACH (node, scan->live) {
        uint8_t *weights = NULL;
        task.node = node;
        struct request request = task_request(&task, &weights);
        request.gentle = nodeset_has(gentle, node);
        memcpy(weights, mask, size);
        batch_add(audit.batch, node, scan->nodes[node], &request);
        blob_drop(request.body);
    }
    free(mask);

    const uint8_t *answers[NODES_MAX];
    nodeset answered = batch_wait(audit.batch, code->r + 1, scan->timeout);
    NODESET_EACH (node, answered)
        answers[node] = batch_reply(audit.batch, node)->bytes;
    audit.failed = scan->live & ~answered;
    audit.conclusive =
        nodeset_count(answered) > code->r &&
        codeword_locate(code, code->r, answered, answers, task_reply_size(&task), &audit.wrong);
    if (!audit.conclusive)
        audit.wrong = 0;
    return audit;
}

struct audit audit_run(const struct scan_set *scan)
{
    return run(scan, OP_AUDIT, 0);
}

struct audit audit_verify(const struct scan_set *scan, nodeset gentle)
{
    return run(scan, OP_VERIFY, gentle);
}
