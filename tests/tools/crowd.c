/*
 * crowd write|verify DIRECTORY
 *
 * Eight writers rewrite, replace and append to files while eight readers check them. Every block
 * names its file, its place and its version, so a reader can judge whatever it finds. `verify`
 * checks that all is at its last version, with more readers than the daemon has threads.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    WRITERS = 8,
    BLOCKS = 32,
    VERSIONS = 8,
    WORDS = 3001 /* so that blocks straddle pages and records */
};

struct block {
    uint64_t words[WORDS];
};

/* A writer and a reader exclude each other only within a block. Versions are guarded likewise. */
static pthread_mutex_t locks[WRITERS][BLOCKS];
static unsigned versions[WRITERS][BLOCKS];
static atomic_uint finished;
static pthread_barrier_t barrier;

#define MUST(condition) ((condition) ? (void)0 : err(1, "line %d: %s", __LINE__, #condition))

static struct block make_block(unsigned file, unsigned place, unsigned version)
{
    struct block block;
    for (uint64_t i = 0; i < WORDS; i++)
        block.words[i] = version ? i << 32 | file << 24 | place << 16 | version : 0;
    return block;
}

static int open_numbered(const char *stem, unsigned number, int flags)
{
    char name[32];
    snprintf(name, sizeof name, "%s%u", stem, number);
    int file = open(name, flags, 0644);
    MUST(file >= 0);
    return file;
}

static void check_block(int fd, off_t index, struct block expected)
{
    struct block found;
    MUST(pread(fd, &found, sizeof found, index * sizeof found) == sizeof found);
    if (memcmp(&found, &expected, sizeof found) != 0)
        errx(1, "found block %lx in place of %lx", found.words[0], expected.words[0]);
}

/* As an editor saves. */
static void replace_shared(unsigned id, const struct block *block)
{
    char name[32];
    int draft = open_numbered("draft", id, O_WRONLY | O_CREAT | O_EXCL);

    snprintf(name, sizeof name, "draft%u", id);
    MUST(write(draft, block, sizeof *block) == sizeof *block);
    MUST(fsetxattr(draft, "user.writer", &id, sizeof id, 0) == 0 && fchmod(draft, 0600) == 0);
    MUST(close(draft) == 0 && rename(name, "shared") == 0);
}

static void *writer(void *argument)
{
    unsigned id = (uintptr_t)argument;
    int file = open_numbered("file", id, O_WRONLY);
    int log = open_numbered("log", 0, O_WRONLY | O_CREAT | O_APPEND);

    for (unsigned version = 1; version <= VERSIONS; version++) {
        for (unsigned i = 0; i < BLOCKS; i++) {
            unsigned place = i * (2 * version - 1) % BLOCKS;
            struct block block = make_block(id, place, version);
            pthread_mutex_lock(&locks[id][place]);
            MUST(pwrite(file, &block, sizeof block, place * sizeof block) == sizeof block);
            versions[id][place] = version;
            pthread_mutex_unlock(&locks[id][place]);
            MUST(write(log, &block, 8) == 8);
            if (i % 8 == 0)
                replace_shared(id, &block);
        }
        MUST(fsync(file) == 0);
    }
    MUST(close(file) == 0 && close(log) == 0);
    finished++;
    return NULL;
}

static void check_shared(void)
{
    int shared = open("shared", O_RDONLY);
    uint32_t tag;

    MUST(shared >= 0 && read(shared, &tag, sizeof tag) == sizeof tag);
    posix_fadvise(shared, 0, 0, POSIX_FADV_DONTNEED);
    check_block(shared, 0, make_block(tag >> 24, tag >> 16 & 255, tag & 0xffff));
    close(shared);
}

static void *reader(void *argument)
{
    for (unsigned turn = (uintptr_t)argument * 37, left = BLOCKS; left; turn += 13) {
        unsigned id = turn / BLOCKS % WRITERS;
        unsigned place = turn % BLOCKS;
        int file = open_numbered("file", id, O_RDONLY);

        posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
        pthread_mutex_lock(&locks[id][place]);
        check_block(file, place, make_block(id, place, versions[id][place]));
        pthread_mutex_unlock(&locks[id][place]);
        close(file);
        check_shared();

        DIR *directory = opendir(".");
        unsigned files = 0;
        MUST(directory);
        for (struct dirent *entry; (entry = readdir(directory));)
            files += strncmp(entry->d_name, "file", 4) == 0;
        closedir(directory);
        MUST(files == WRITERS);
        left -= finished == WRITERS;
    }
    return NULL;
}

/* Direct reads pass no queue in the kernel, so all arrive at once. FUSE asks for no alignment. */
static void *verifier(void *argument)
{
    unsigned id = (uintptr_t)argument / BLOCKS;
    unsigned place = (uintptr_t)argument % BLOCKS;
    int file = open_numbered("file", id, O_RDONLY | O_DIRECT);

    pthread_barrier_wait(&barrier);
    check_block(file, place, make_block(id, place, VERSIONS));
    close(file);
    return NULL;
}

static void *writer_or_reader(void *argument)
{
    return (uintptr_t)argument < WRITERS ? writer(argument) : reader(argument);
}

static void run(void *(*work)(void *), uintptr_t count)
{
    pthread_t threads[WRITERS * BLOCKS];

    for (uintptr_t i = 0; i < count; i++)
        MUST(pthread_create(&threads[i], NULL, work, (void *)i) == 0);
    for (uintptr_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

/* No append was lost, and each writer's are in order. */
static void check_log(void)
{
    int log = open_numbered("log", 0, O_RDONLY);
    unsigned counts[WRITERS] = {0};

    for (uint64_t word; read(log, &word, sizeof word) == sizeof word;)
        MUST(word >> 24 < WRITERS && (word & 0xffff) == 1 + counts[word >> 24]++ / BLOCKS);
    for (unsigned id = 0; id < WRITERS; id++)
        MUST(counts[id] == VERSIONS * BLOCKS);
    close(log);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: crowd write|verify DIRECTORY");
    MUST(chdir(argv[2]) == 0);
    if (strcmp(argv[1], "write") == 0) {
        for (unsigned id = 0; id < WRITERS; id++) {
            int file = open_numbered("file", id, O_WRONLY | O_CREAT | O_TRUNC);
            MUST(ftruncate(file, BLOCKS * sizeof(struct block)) == 0 && close(file) == 0);
            for (unsigned place = 0; place < BLOCKS; place++)
                pthread_mutex_init(&locks[id][place], NULL);
        }
        struct block first = make_block(0, 0, 1);
        replace_shared(0, &first);
        run(writer_or_reader, 2 * WRITERS);
    } else {
        pthread_barrier_init(&barrier, NULL, WRITERS * BLOCKS);
        run(verifier, WRITERS * BLOCKS);
    }
    check_shared();
    check_log();
    return 0;
}
