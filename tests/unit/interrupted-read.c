/* A read that is answered with EINTR as early as it can be, and whose file is then released. */
/* wraps: stalls_watch tree_stat file_read readahead_read readahead_close */
/* wraps: fuse_session_process_buf fuse_req_userdata fuse_reply_open fuse_reply_err */
#include "fs/mount/gate.h"
#include "fs/mount/handlers.h"
#include "tests/support/unit.h"

#include <linux/fuse.h>

enum {
    INO = 2,
    SIZE = 4096
};

static struct session session = {.lock = PTHREAD_MUTEX_INITIALIZER};
static struct fuse_lowlevel_ops ops;
static struct fuse_file_info file;
static unsigned foreseen, served;
static bool released;

void __wrap_stalls_watch(struct stalls *stalls, const struct fuse_in_header *request, bool paged)
{
    ops.release(NULL, INO, &file);
}

int __wrap_tree_stat(struct volume *volume, uint64_t ino, struct stat *status)
{
    *status = (struct stat){.st_ino = ino};
    return 0;
}

int __wrap_file_read(struct volume *volume, uint64_t ino, uint64_t offset, size_t size,
                     struct file_data *data)
{
    served++;
    return -ENOENT;
}

void __wrap_readahead_read(struct readahead *ahead, uint64_t offset, size_t size)
{
    assert_false(released);
    assert_int_equal(ahead->ino, INO);
    foreseen++;
}

void __wrap_readahead_close(struct readahead *ahead)
{
    released = true;
}

void __wrap_fuse_session_process_buf(struct fuse_session *fuse, const struct fuse_buf *request)
{
    ops.read(NULL, INO, SIZE, 0, &file);
}

void *__wrap_fuse_req_userdata(fuse_req_t req)
{
    return &session;
}

int __wrap_fuse_reply_open(fuse_req_t req, const struct fuse_file_info *opened)
{
    return 0;
}

int __wrap_fuse_reply_err(fuse_req_t req, int error)
{
    return 0;
}

static void the_handle_is_not_used_once_the_read_is_watched(void **state)
{
    STAILQ_INIT(&session.backlog);
    contents_install(&ops);
    ops.open(NULL, INO, &file);
    struct {
        struct fuse_in_header header;
        struct fuse_read_in body;
    } request = {{.opcode = FUSE_READ, .unique = 1, .nodeid = INO}, {.fh = file.fh, .size = SIZE}};

    gate_pass(&session, &(struct fuse_buf){.size = sizeof request, .mem = &request});
    assert_true(released);
    assert_int_equal(foreseen, 1);
    assert_int_equal(served, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_handle_is_not_used_once_the_read_is_watched),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
