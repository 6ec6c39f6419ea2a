#include "tests/support/cluster.h"

#include "backend/directory.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "util/bytes.h"
#include "util/mem.h"

#include <stdlib.h>
#include <sys/stat.h>

static int tap_finish(struct driver *driver, const struct request *request, struct blob **reply,
                      struct errmsg *why)
{
    struct cluster_tap *tap = (struct cluster_tap *)driver;
    blob_drop(tap->last.body);
    tap->last = *request;
    blob_hold(request->body);
    tap->calls++;

    int error = tap->directory->ops->finish(tap->directory, request, reply, why);
    if (!error && tap->lying)
        (*reply)->bytes[(*reply)->size - 1] ^= 0x5a;
    return error;
}

static void tap_close(struct driver *driver)
{
    struct cluster_tap *tap = (struct cluster_tap *)driver;
    blob_drop(tap->last.body);
    tap->directory->ops->close(tap->directory);
}

const uint8_t *cluster_record(const struct cluster *cluster, size_t slot)
{
    return cluster->records + slot * scheme_record_size(&cluster->scheme);
}

void cluster_store(const struct cluster *cluster, unsigned node, size_t segment)
{
    const struct task task = scan_set_task(&cluster->scan, OP_SCAN, node, 1, 1);
    const struct share share = task_share(&task, segment);
    uint8_t *file = mem_aligned(share_file_size(&share));
    char name[NAME_SIZE];
    size_t first = 0;

    for (size_t i = 0; i < segment; i++)
        first += task.segments[i].records;
    for (uint32_t i = 0; i < share.records; i++) {
        uint8_t *shares[NODES_MAX];
        shares[node] = file + i * share.stride;
        code_encode(&cluster->scheme.code, task.symbol, cluster_record(cluster, first + i),
                    nodeset_of(node), shares);
        share_set_checksum(&share, file, i);
    }
    share_name(share.segment, name);
    sandbox_write(cluster->paths[node], name, file, share_file_size(&share));
    free(file);
}

static void add_node(struct cluster *cluster, unsigned node)
{
    static const struct driver_ops ops = {.finish = tap_finish, .close = tap_close};
    struct cluster_tap *tap = &cluster->taps[node];

    cluster->paths[node] = mem_format("%s/%u", cluster->root, node);
    mkdir(cluster->paths[node], 0700);
    for (size_t segment = 0; segment < cluster->scan.count; segment++)
        cluster_store(cluster, node, segment);
    tap->driver.ops = &ops;
    tap->directory = directory_new(cluster->paths[node], false, 1);
    cluster->scan.nodes[node] = node_new(&tap->driver);
}

struct cluster *cluster_new(struct scheme_wish wish, size_t symbol, const uint32_t *records)
{
    struct cluster *cluster = mem_zeroed(1, sizeof *cluster);
    struct scan_set *scan = &cluster->scan;

    if (scheme_choose(&cluster->scheme, &wish, NULL) != 0)
        abort();
    cluster->scheme.symbol = symbol;
    cluster->root = sandbox_new();
    scan->scheme = &cluster->scheme;
    scan->live = nodeset_all(cluster->scheme.code.n);
    scan->timeout = 60000;
    for (; *records; records++) {
        scan->segments = mem_grow(scan->segments, scan->count, sizeof *scan->segments);
        scan->segments[scan->count] = (struct task_segment){.records = *records};
        dice_fill(scan->segments[scan->count++].id, SEGMENT_ID_SIZE);
        scan->slots += *records;
    }
    scan->muted = mem_zeroed(scan->slots, sizeof *scan->muted);
    cluster->records = mem_aligned(scan->slots * scheme_record_size(&cluster->scheme));
    dice_fill(cluster->records, scan->slots * scheme_record_size(&cluster->scheme));
    NODESET_EACH (node, scan->live)
        add_node(cluster, node);
    return cluster;
}

void cluster_free(struct cluster *cluster)
{
    for (unsigned node = 0; node < cluster->scheme.code.n; node++) {
        node_drop(cluster->scan.nodes[node]);
        free(cluster->paths[node]);
    }
    sandbox_free(cluster->root);
    free(cluster->scan.segments);
    free(cluster->scan.muted);
    free(cluster->records);
    free(cluster);
}

size_t *cluster_pick(const struct cluster *cluster, struct shape shape)
{
    size_t *slots = mem_zeroed(shape_size(shape), sizeof *slots);
    for (size_t i = 0; i < shape_size(shape); i++) {
        size_t seen = 0;
        slots[i] = ROUND_EMPTY;
        for (size_t slot = i / shape.places; slot < cluster->scan.slots; slot += shape.lanes) {
            if (!cluster->scan.muted[slot] && dice_below(++seen) == 0)
                slots[i] = slot;
        }
    }
    return slots;
}

bool cluster_decodes(const struct cluster *cluster, const struct round *round, struct shape shape,
                     const size_t *slots)
{
    const size_t size = scheme_record_size(&cluster->scheme);
    uint8_t **records = mem_zeroed(shape.places, sizeof *records);
    uint8_t *bytes = mem_aligned(shape.places * size);
    bool right = !round_failed(round);

    for (unsigned place = 0; place < shape.places; place++)
        records[place] = bytes + place * size;
    for (unsigned lane = 0; right && lane < shape.lanes; lane++) {
        round_decode(round, lane, records);
        for (unsigned place = 0; place < shape.places; place++, slots++)
            right &= *slots == ROUND_EMPTY
                         ? all_zero(records[place], size)
                         : memcmp(records[place], cluster_record(cluster, *slots), size) == 0;
    }
    free(bytes);
    free(records);
    return right;
}
