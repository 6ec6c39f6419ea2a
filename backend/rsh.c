#include "backend/rsh.h"

#include "backend/spawner.h"
#include "util/mem.h"
#include "util/shell.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>
#include <wordexp.h>

enum {
    SOCKET_BUFFER = 1 << 20,
    RESOLVE_PATIENCE = 3000,
    SHELL_CANNOT_RUN = 126,
    SHELL_NOT_FOUND = 127,
    SSH_FAILED = 255
};

/*
 * These undo what ssh_config may set for interactive logins. A node is not trusted, so it gets no
 * agent or forwarding. We kill ssh when a node hangs, so it must not carry other sessions as their
 * master. ssh keeps the first value it sees for an option, so those in --rsh win over these.
 * Releases before 8.7 lack the last three, and would refuse them without IgnoreUnknown.
 */
static const char *const options[] = {
    "-oBatchMode=yes",
    "-oRequestTTY=no",
    "-oRemoteCommand=none",
    "-oPermitLocalCommand=no",
    "-oForwardAgent=no",
    "-oForwardX11=no",
    "-oClearAllForwardings=yes",
    "-oControlMaster=no",
    "-oServerAliveInterval=15",
    "-oLogLevel=ERROR",
    "-oIgnoreUnknown=*",
    "-oSessionType=default",
    "-oStdinNull=no",
    "-oForkAfterAuthentication=no",
};

/* The first that matches is taken. */
static const struct diagnosis {
    int status;
    const char *symptom, *cause;
} diagnoses[] = {
    {SSH_FAILED, "Host key verification failed",
     "its host key is unknown or has changed; check it, then connect once with ssh"},
    {SSH_FAILED, "Permission denied (",
     "it refused our key; add the key to authorized_keys there, or load it with ssh-add"},
    {SSH_FAILED, "Too many authentication failures",
     "it refused our keys; name the right one in ssh_config, with IdentitiesOnly"},
    {SSH_FAILED, "Could not resolve hostname",
     "its name is unknown; check the spelling, and ssh_config if it is an alias"},
    {SSH_FAILED, "connect to host",
     "it cannot be reached; check the address, the port and that sshd runs there"},
    {SHELL_NOT_FOUND, "error while loading shared libraries",
     "mpirfs lacks a library there; install it from a package built for that system"},
    {SHELL_NOT_FOUND, "", "mpirfs was not found there; install it, or name it with --remote-path"},
    {SHELL_CANNOT_RUN, "",
     "mpirfs cannot be run there; check its permissions, and that it was built for that machine"},
};

/* The remote shell parses the program's path. It is the only text of ours that a shell sees. */
static char *quote_for_shell(const char *text)
{
    const int home = strncmp(text, "~/", 2) == 0 ? 2 : 0;
    char *rest = shell_quote(text + home);
    char *quoted = mem_format("%.*s%s", home, text, rest);

    free(rest);
    return quoted;
}

static const char *given_or(const char *text, const char *otherwise)
{
    return text && *text ? text : otherwise;
}

char **rsh_command(const struct location *location, const struct transport *transport)
{
    wordexp_t words = {0};
    if (wordexp(given_or(transport->rsh, "ssh"), &words, WRDE_NOCMD) != 0)
        return NULL;
    if (words.we_wordc == 0) {
        wordfree(&words);
        return NULL;
    }

    char **command = mem_zeroed(words.we_wordc + COUNT_OF(options) + 6, sizeof *command);
    char **next = command;
    for (size_t i = 0; i < words.we_wordc; i++)
        *next++ = mem_string(words.we_wordv[i]);
    for (size_t i = 0; i < COUNT_OF(options); i++)
        *next++ = mem_string(options[i]);
    if (location->port) {
        *next++ = mem_string("-p");
        *next++ = mem_format("%u", location->port);
    }
    *next++ = mem_format("%s%s%s", location->user, location->user[0] ? "@" : "", location->host);
    *next++ = quote_for_shell(given_or(transport->remote_path, "mpirfs"));
    *next = mem_string("serve");
    wordfree(&words);
    return command;
}

void rsh_command_free(char **command)
{
    for (char **word = command; word && *word; word++)
        free(*word);
    free(command);
}

/*
 * The ssh that reaches a ProxyJump host gets none of our options, BatchMode among them. It has no
 * terminal, and this keeps it from opening a window instead, unless the user has said otherwise.
 */
static int spawn(pid_t *pid, char *const *command, int stream, int complaints)
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **environment =
        memcpy(mem_zeroed(count + 2, sizeof *environment), environ, count * sizeof *environment);

    if (!getenv("SSH_ASKPASS_REQUIRE"))
        environment[count] = "SSH_ASKPASS_REQUIRE=never";
    int error = spawner_run(command, environment, (int[]){stream, stream, complaints}, pid);
    free(environment);
    return error;
}

/*
 * Whether the words of --rsh, which come before our options, keep errors off standard error. -q and
 * -y do, alone or in a cluster of flags such as -qT.
 */
static bool is_hushed(char *const *command)
{
    for (char *const *word = command; *word && strcmp(*word, options[0]) != 0; word++) {
        const bool flags = (*word)[0] == '-' && strspn(*word, "-46CTaknqxy") == strlen(*word);
        if ((flags && strpbrk(*word, "qy")) || strcasestr(*word, "LogLevel"))
            return true;
    }
    return false;
}

int rsh_start(struct rsh *rsh, char *const *command, struct errmsg *why)
{
    int stream[2];
    int complaints[2];

    if (!command)
        return errmsg_set(why, -EINVAL,
                          "--rsh must be a command and its arguments, with no |, ; or $()");
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, stream) != 0)
        return errmsg_errno(why, "start", command[0]);
    int error = pipe2(complaints, O_CLOEXEC) == 0 ? 0 : -errno;
    if (!error) {
        for (int end = 0; end < 2; end++)
            setsockopt(stream[end], SOL_SOCKET, SO_SNDBUF, &(int){SOCKET_BUFFER}, sizeof(int));
        *rsh = (struct rsh){
            .stream = stream[0], .complaints = complaints[0], .hushed = is_hushed(command)};
        error = spawn(&rsh->pid, command, stream[1], complaints[1]);
        close(complaints[1]);
        if (error)
            close(complaints[0]);
    }
    close(stream[1]);
    if (error) {
        close(stream[0]);
        rsh->pid = 0;
        return errmsg_set(why, -ENOTCONN, "cannot run %s: %s; install OpenSSH or set --rsh",
                          command[0], errmsg_reason(error));
    }
    fcntl(rsh->stream, F_SETFL, O_NONBLOCK);
    fcntl(rsh->complaints, F_SETFL, O_NONBLOCK);
    return 0;
}

void rsh_listen(struct rsh *rsh)
{
    char fresh[sizeof rsh->said / 2];

    /* Bounded, since a hostile node can write for ever. */
    for (unsigned reads = 0; rsh->complaints >= 0 && reads < 64; reads++) {
        ssize_t count = read(rsh->complaints, fresh, sizeof fresh);
        if (count == 0) {
            close(rsh->complaints);
            rsh->complaints = -1;
        }
        if (count <= 0)
            return;
        size_t length = strlen(rsh->said);
        size_t kept = MIN(length, sizeof rsh->said - 1 - (size_t)count);
        char *at = (char *)memmove(rsh->said, rsh->said + length - kept, kept) + kept;
        for (ssize_t i = 0; i < count; i++) {
            if (fresh[i] != '\r' && fresh[i] != '\0')
                *at++ = (char)(fresh[i] == '\n' ? ' ' : fresh[i]);
        }
        *at = '\0';
    }
}

int rsh_stop(struct rsh *rsh, int64_t patience)
{
    const int64_t due = clock_now() + patience;
    int status = -1;

    if (!rsh->pid)
        return -1;
    shutdown(rsh->stream, SHUT_WR);
    while (waitpid(rsh->pid, &status, WNOHANG) == 0) {
        if (clock_now() >= due) {
            kill(-rsh->pid, SIGKILL);
            waitpid(rsh->pid, &status, 0);
            break;
        }
        rsh_listen(rsh);
        clock_sleep_until(clock_now() + 2);
    }
    rsh_listen(rsh);
    close(rsh->stream);
    if (rsh->complaints >= 0)
        close(rsh->complaints);
    rsh->pid = 0;
    return rsh->status = status != -1 && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

/* Reads to the end of the output, or until `text` is full. */
static void read_output(const struct rsh *rsh, char *text, size_t room)
{
    const int64_t due = clock_now() + RESOLVE_PATIENCE;
    size_t size = 0;

    for (ssize_t count = 1; count > 0 && size + 1 < room && clock_now() < due;) {
        poll(&(struct pollfd){rsh->stream, POLLIN}, 1, RESOLVE_PATIENCE);
        count = read(rsh->stream, text + size, room - 1 - size);
        size += count > 0 ? (size_t)count : 0;
    }
    text[size] = '\0';
}

void rsh_resolve(struct location *location, const struct transport *transport)
{
    static const char label[] = "\nhostname ";
    char **command = rsh_command(location, transport);
    char text[1 << 14] = "\n";
    struct rsh rsh = {0};

    for (char **word = command; word && *word; word++) {
        if (strcmp(*word, options[1]) == 0) { /* which has no bearing on the name */
            free(*word);
            *word = mem_string("-G");
        }
    }
    if (rsh_start(&rsh, command, NULL) == 0) {
        shutdown(rsh.stream, SHUT_WR);
        read_output(&rsh, text + 1, sizeof text - 1);
        rsh_stop(&rsh, 0);
    }
    rsh_command_free(command);

    const char *line = strstr(text, label);
    const char *name = line ? line + strlen(label) : "";
    if (strcspn(name, "\n"))
        snprintf(location->host, sizeof location->host, "%.*s", (int)strcspn(name, "\n"), name);
}

/*
 * From OpenSSH 9.5 the message is no error, so at our log level ssh fails without a word. A hushed
 * ssh does that for a refused key too, which must not be tried again and again.
 */
bool rsh_was_dropped(const struct rsh *rsh)
{
    static const char *const symptoms[] = {"exchange_identification", "banner exchange: Connection",
                                           "Connection closed by ", "Connection reset by "};
    bool dropped = rsh->status == SSH_FAILED && !rsh->said[0] && !rsh->hushed;

    for (size_t i = 0; i < COUNT_OF(symptoms); i++)
        dropped |= strstr(rsh->said, symptoms[i]) != NULL;
    /* A jump host that has failed for a reason of its own also closes the connection. */
    for (size_t i = 0; i < COUNT_OF(diagnoses); i++)
        dropped &= diagnoses[i].status != SSH_FAILED || !strstr(rsh->said, diagnoses[i].symptom);
    return dropped && !strstr(rsh->said, "forwarding failed");
}

static const char *diagnose(const char *said, int status)
{
    for (size_t i = 0; i < COUNT_OF(diagnoses); i++) {
        if (diagnoses[i].status == status && strstr(said, diagnoses[i].symptom))
            return diagnoses[i].cause;
    }
    return "the connection ended";
}

void rsh_explain(const struct rsh *rsh, int status, const char *host, struct errmsg *why)
{
    const char *cause = diagnose(rsh->said, status);
    int length = (int)strlen(rsh->said);

    while (length && rsh->said[length - 1] == ' ')
        length--;
    if (length)
        errmsg_write(why, "%s: %s (ssh said: %.*s)", host, cause, length, rsh->said);
    else
        errmsg_write(why, "%s: %s", host, cause);
}
