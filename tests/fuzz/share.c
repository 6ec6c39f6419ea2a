/* Every task, over a share file of arbitrary bytes. The input gives the geometry, then edits. */
#include "backend/directory.h"
#include "backend/task.h"
#include "tests/support/dice.h"
#include "tests/support/fuzz.h"
#include "tests/support/sandbox.h"
#include "util/bytes.h"
#include "util/mem.h"

static char *root;
static struct driver *driver; /* outlives an input, as its mappings outlive a round */

static void clean_up(void)
{
    driver->ops->close(driver);
    sandbox_free(root);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    root = sandbox_new();
    driver = directory_new(root, true, 2);
    return atexit(clean_up);
}

/* Returns the error, and a scrub's bits in `*damaged`. */
static int run(struct task task, enum op op, unsigned *damaged)
{
    struct blob *reply = NULL;
    uint8_t *weights = NULL;

    task.op = op;
    task.lanes = op == OP_SCAN ? task.lanes : 1;
    struct request request = task_request(&task, &weights);
    dice_fill(weights, task_weights_size(&task));
    int error = driver->ops->finish(driver, &request, &reply, NULL);
    FUZZ_REQUIRE(error ? !reply : reply->size == request.reply_size);
    if (!error && damaged)
        *damaged = reply->bytes[0];
    blob_drop(reply);
    blob_drop(request.body);
    return error;
}

/* Writes the file, and returns a bit for each record that the input has changed. */
static unsigned store(const struct share *share, struct reader *input, int growth)
{
    const size_t size = share_file_size(share);
    uint8_t *sound = mem_zeroed(1, size + INT8_MAX);
    unsigned changed = 0;
    char name[NAME_SIZE];

    dice_fill(sound, size);
    for (uint32_t i = 0; i < share->records; i++)
        share_set_checksum(share, sound, i);
    uint8_t *file = mem_copy(sound, size + INT8_MAX);
    if (input->left > 2) {
        size_t offset = take_small(input, 2) % size;
        take_bytes(input, file + offset, input->left < size - offset ? input->left : size - offset);
    }
    for (size_t i = 0; i < share->records; i++) {
        size_t sum = share->records * share->stride + i * SHARE_CHECKSUM_SIZE;
        if (growth || memcmp(file + sum, sound + sum, SHARE_CHECKSUM_SIZE) != 0 ||
            memcmp(file + i * share->stride, sound + i * share->stride, share->stride) != 0)
            changed |= 1U << i;
    }
    share_name(share->segment, name);
    sandbox_write(root, name, file, size + growth);
    free(file);
    free(sound);
    return changed;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {data, size, false};
    struct task_segment segment = {.records = 1 + take_small(&input, 1) % 8};
    struct task task = {.count = 1, .segments = &segment, .slots = segment.records};
    unsigned damaged = 0;

    task.alpha = 1 + take_small(&input, 1) % 10;
    task.symbol = (size_t)TASK_FOLD << take_small(&input, 1) % 5;
    task.lanes = 1 + take_small(&input, 1) % 10;
    task.rows = 1 + take_small(&input, 1) % 10;
    const int wish = (int)take_small(&input, 1);
    const int growth = wish < 192 ? 0 : wish - 224;
    const struct share share = task_share(&task, 0);

    dice_seed(0);
    const unsigned changed = store(&share, &input, growth);
    FUZZ_REQUIRE(run(task, OP_SCRUB, &damaged) == 0);
    FUZZ_REQUIRE(run(task, OP_VERIFY, NULL) == (damaged ? -EBADMSG : 0));
    FUZZ_REQUIRE(run(task, OP_HELP, NULL) == (damaged ? -EBADMSG : 0));
    FUZZ_REQUIRE(run(task, OP_SCAN, NULL) == (growth ? -EBADMSG : 0));
    FUZZ_REQUIRE(run(task, OP_AUDIT, NULL) == (growth ? -EBADMSG : 0));
    /* A fuzzer that watches comparisons can forge a checksum, so the converse may fail. */
    FUZZ_REQUIRE((damaged & ~changed) == 0 && (!growth || damaged == changed));
    return 0;
}
