#include "backend/serve.h"
#include "fs/cli/command.h"

#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

static int run(const struct options *options, struct errmsg *why)
{
    if (isatty(STDIN_FILENO) || isatty(STDOUT_FILENO))
        return errmsg_set(
            why, -EDOM,
            "serve speaks to a client, not to a terminal; ssh starts it when you name "
            "an ssh:// backend");
    signal(SIGPIPE, SIG_IGN);
    /*
     * Our parent is the sshd of this connection. A node that is stopped, or stuck on its disk,
     * would outlive it, keep its lock, and later carry out requests that the client has given up.
     */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    return serve(STDIN_FILENO, STDOUT_FILENO, options->roots.items, options->roots.count, why);
}

const struct command command_serve = {
    .name = "serve",
    .operands = "",
    .flags = FLAG(RESTRICT),
    .summary = "Be a node on standard input and output, as ssh starts it",
    .details = "It never sees a key. To confine a client, force it in authorized_keys.\n",
    .example = "  restrict,command=\"mpirfs serve --restrict /srv/vault\" ssh-ed25519 AAAA...\n",
    .run = run,
};
