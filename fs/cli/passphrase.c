#include "fs/cli/passphrase.h"

#include "fs/cli/output.h"
#include "fs/cli/prompt.h"
#include "fs/cli/spelling.h"
#include "util/io.h"

#include <ctype.h>
#include <fcntl.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* One byte more than is allowed, so that too many show. */
struct input {
    size_t size;
    char bytes[PASSPHRASE_INPUT_MAX + 1];
};

static struct {
    bool present;
    struct input input;
} captured;

static struct spellings spellings; /* between passphrase_to_try and passphrase_tried */

void passphrase_capture(void)
{
    static const char prefix[] = PASSPHRASE_VARIABLE "=";

    for (char **entry = environ; *entry; entry++) {
        if (strncmp(*entry, prefix, strlen(prefix)) != 0)
            continue;
        char *value = *entry + strlen(prefix);
        captured.present = true;
        captured.input.size = strnlen(value, sizeof captured.input.bytes);
        memcpy(captured.input.bytes, value, captured.input.size);
        explicit_bzero(value, strlen(value)); /* /proc shows these very bytes */
    }
    unsetenv(PASSPHRASE_VARIABLE);
}

void passphrase_forget(void)
{
    explicit_bzero(&captured, sizeof captured);
}

void passphrase_wipe(struct secret *secret)
{
    explicit_bzero(secret, sizeof *secret);
}

static char *put_utf8(char *out, uint32_t point)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;

    *out++ = (char)(leads[more] | point >> (6 * more));
    while (more--)
        *out++ = (char)(0x80 | (point >> (6 * more) & 0x3f));
    return out;
}

/* Not iconv, whose buffers we could not wipe. Returns the size, or -1. */
static ssize_t from_utf16(const uint8_t *in, size_t size, char *text)
{
    const size_t high = in[0] == 0xff;
    uint32_t pending = 0;
    char *out = text;

    for (size_t i = 2; i + 1 < size; i += 2) {
        uint32_t unit = (uint32_t)in[i + high] << 8 | in[i + 1 - high];
        if ((pending != 0) != ((unit & 0xfc00) == 0xdc00))
            return -1;
        if ((unit & 0xfc00) == 0xd800) {
            pending = 0x10000 + ((unit & 0x3ff) << 10);
        } else {
            out = put_utf8(out, pending ? pending | (unit & 0x3ff) : unit);
            pending = 0;
        }
    }
    return pending || size % 2 ? -1 : out - text;
}

static int too_long(const char *origin, struct errmsg *why)
{
    return errmsg_set(why, -EINVAL, "the passphrase from %s is longer than %d bytes", origin,
                      PASSPHRASE_MAX);
}

/* A second line is refused, not dropped: a file of random bytes could otherwise give a tiny key. */
static int take_line(const char *text, size_t size, const char *origin, struct secret *secret,
                     struct errmsg *why)
{
    for (size_t end = size; end && isspace((unsigned char)text[end - 1]); end--) {
        if (text[end - 1] == '\n' || text[end - 1] == '\r')
            size = end - 1;
    }
    if (size == 0)
        return errmsg_set(why, -EINVAL,
                          "the passphrase from %s is empty; it needs one line of text", origin);
    if (memchr(text, '\0', size))
        return errmsg_set(
            why, -EINVAL,
            "the passphrase from %s is not text; save it as UTF-8, or pass random bytes "
            "through base64 -w0",
            origin);
    if (memchr(text, '\n', size) || memchr(text, '\r', size))
        return errmsg_set(why, -EINVAL,
                          "the passphrase from %s has more than one line; keep only its own, as "
                          "head -n1 does",
                          origin);
    if (size > PASSPHRASE_MAX)
        return too_long(origin, why);
    memcpy(secret->bytes, text, size);
    secret->size = size;
    return 0;
}

int passphrase_parse(const char *bytes, size_t size, const char *origin, struct secret *secret,
                     struct errmsg *why)
{
    passphrase_wipe(secret);
    if (size > PASSPHRASE_INPUT_MAX)
        return too_long(origin, why);
    if (size >= 3 && memcmp(bytes, "\xef\xbb\xbf", 3) == 0)
        return take_line(bytes + 3, size - 3, origin, secret, why);
    if (size < 2 || (memcmp(bytes, "\xff\xfe", 2) != 0 && memcmp(bytes, "\xfe\xff", 2) != 0))
        return take_line(bytes, size, origin, secret, why);

    char text[PASSPHRASE_INPUT_MAX / 2 * 3];
    ssize_t length = from_utf16((const uint8_t *)bytes, size, text);
    int error =
        length >= 0
            ? take_line(text, (size_t)length, origin, secret, why)
            : errmsg_set(why, -EINVAL, "the passphrase from %s is broken UTF-16; save it as UTF-8",
                         origin);
    explicit_bzero(text, sizeof text);
    return error;
}

static int fill(int fd, struct input *input)
{
    ssize_t size = io_read(fd, input->bytes, sizeof input->bytes);
    input->size = size < 0 ? 0 : (size_t)size;
    return size < 0 ? (int)size : 0;
}

static int read_file(const char *path, struct input *input, struct errmsg *why)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    int error = fd < 0 ? -errno : fill(fd, input);
    struct stat status;

    if (!error && fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink &&
        status.st_mode & (S_IRGRP | S_IROTH))
        output_warning("others can read the passphrase file %s; chmod 600 stops that", path);
    if (fd >= 0)
        close(fd);
    if (error)
        return errmsg_set(why, -EINVAL, "cannot read the passphrase file %s: %s", path,
                          errmsg_reason(error));
    return 0;
}

/* The command is not quoted in messages, since it may hold the passphrase itself. */
static int read_command(const char *command, struct input *input, struct errmsg *why)
{
    FILE *stream = popen(command, "re"); // NOLINT(cert-env33-c): a shell command is what it is
    if (!stream)
        return errmsg_errno(why, "run", "--passcmd");
    int error = fill(fileno(stream), input);
    int status = pclose(stream);
    if (input->size > PASSPHRASE_INPUT_MAX)
        return too_long("--passcmd", why);
    if (error || status == -1 || !WIFEXITED(status))
        return errmsg_set(why, -EINVAL, "--passcmd did not finish; try it in a shell");
    if (WEXITSTATUS(status) != 0)
        return errmsg_set(why, -EINVAL, "--passcmd failed with exit status %d; try it in a shell",
                          WEXITSTATUS(status));
    return 0;
}

static int read_terminal(enum passphrase_use use, struct input *input, struct errmsg *why)
{
    const char *question = use == PASSPHRASE_OPEN ? "Passphrase: " : "New passphrase: ";
    int error = prompt_hidden(question, input->bytes, sizeof input->bytes, &input->size);
    if (error)
        return errmsg_set(why, -ENOTTY, "there is no terminal to ask for a passphrase on; use %s",
                          use == PASSPHRASE_REPLACE
                              ? "--new-passfile"
                              : "--passfile, --passcmd or " PASSPHRASE_VARIABLE);
    if (use == PASSPHRASE_OPEN || input->size == 0)
        return 0;

    struct input again;
    if (prompt_hidden("The same again: ", again.bytes, sizeof again.bytes, &again.size) != 0 ||
        again.size != input->size || CRYPTO_memcmp(again.bytes, input->bytes, again.size) != 0)
        error = errmsg_set(why, -EINVAL, "the two passphrases differ; nothing was changed");
    explicit_bzero(&again, sizeof again);
    return error;
}

struct passphrase passphrase_to_try(const struct secret *secret)
{
    return spellings_of(secret, &spellings);
}

int passphrase_tried(struct secret *secret, int error, struct errmsg *why)
{
    const char *odd = error == -EKEYREJECTED ? spelling_oddity(secret) : NULL;
    if (odd)
        errmsg_write(why, "%s; the one given %s", why->text, odd);
    passphrase_wipe(secret);
    explicit_bzero(&spellings, sizeof spellings);
    return error;
}

bool passphrase_is_prompted(struct passphrase_source source)
{
    return !source.file && !source.command && !captured.present;
}

static void judge_new(const struct secret *secret, const char *origin)
{
    if (spelling_oddity(secret))
        output_warning("the passphrase from %s %s", origin, spelling_oddity(secret));
    if (spelling_is_weak(secret))
        output_warning("the passphrase is weak, and whoever holds a backend can try guesses at "
                       "leisure; five random words are safer");
}

int passphrase_get(struct passphrase_source source, enum passphrase_use use, struct secret *secret,
                   struct errmsg *why)
{
    struct input input = {0};
    const char *origin = "the terminal";
    int error = 0;

    if (source.file) {
        origin = source.file;
        error = read_file(source.file, &input, why);
    } else if (source.command) {
        origin = "--passcmd";
        error = read_command(source.command, &input, why);
    } else if (captured.present && use != PASSPHRASE_REPLACE) {
        origin = PASSPHRASE_VARIABLE;
        input = captured.input;
    } else {
        error = read_terminal(use, &input, why);
    }
    passphrase_wipe(secret);
    if (!error)
        error = passphrase_parse(input.bytes, input.size, origin, secret, why);
    if (!error && use != PASSPHRASE_OPEN)
        judge_new(secret, origin);
    explicit_bzero(&input, sizeof input);
    passphrase_forget();
    return error;
}
