/* A daemon's command line, signals and exit. */
#include "daemons/daemon.h"

#include "common/base/text.h"
#include "security/sandbox.h"

#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

enum { OPTIONS_MAX = 16, OPTION_HELP = 256, OPTION_VERSION, OPTION_OWN };

static status flush_output(void)
{
    return fflush(stdout) == 0 && !ferror(stdout) ? OK : fail(FAILED, "cannot write output: %m");
}

static status print_help(const struct daemon *daemon)
{
    printf("usage: %s [-n] -f CONFIG\n%s\n\n", daemon->name, daemon->summary);
    printf("  %-22s%s\n", "-f CONFIG", "the config file");
    printf("  %-22s%s\n", "-n", "check the files and exit");
    for (size_t i = 0; i < daemon->option_count; i++) {
        const struct daemon_option *option = &daemon->options[i];
        printf("  --%s %-*s%s\n", option->name, 19 - (int)strlen(option->name),
               option->argument ? option->argument : "", option->help);
    }
    printf("  %-22s%s\n", "--help, --version", "print this help, or the version");
    return flush_output();
}

status daemon_parse(struct daemon *daemon, int argc, char **argv)
{
    struct option table[OPTIONS_MAX + 3] = {{"help", no_argument, NULL, OPTION_HELP},
                                            {"version", no_argument, NULL, OPTION_VERSION}};
    for (size_t i = 0; i < MIN(daemon->option_count, (size_t)OPTIONS_MAX); i++)
        table[i + 2] = (struct option){daemon->options[i].name, daemon->options[i].argument != NULL,
                                       NULL, OPTION_OWN + (int)i};

    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, "f:n", table, NULL)) != -1;) {
        daemon->answered = option == OPTION_HELP || option == OPTION_VERSION;
        if (option == OPTION_HELP)
            return print_help(daemon);
        if (option == OPTION_VERSION) {
            printf("%s %s\n", daemon->name, PACKAGE_VERSION);
            return flush_output();
        }
        if (option == 'f')
            daemon->config_path = optarg;
        else if (option == 'n')
            daemon->check_only = true;
        else if (option >= OPTION_OWN)
            *daemon->options[option - OPTION_OWN].value = optarg ? optarg : "";
        else
            return fail(INVALID, "\"%s\" is unknown or incomplete: see --help", argv[optind - 1]);
    }
    if (optind < argc || !daemon->config_path)
        return fail(INVALID, "usage: %s [-n] -f CONFIG", daemon->name);
    return OK;
}

status daemon_prepare(int *signal_fd)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    umask(077);
    TRY(sandbox_hide_memory());
    sandbox_guard_tls_keys();

    sigset_t handled;
    sigemptyset(&handled);
    sigaddset(&handled, SIGHUP);
    sigaddset(&handled, SIGINT);
    sigaddset(&handled, SIGTERM);
    *signal_fd = signalfd(-1, &handled, SFD_NONBLOCK | SFD_CLOEXEC);
    /* sendfile() has no MSG_NOSIGNAL, and a file size limit should only fail the write. */
    if (*signal_fd < 0 || sigprocmask(SIG_BLOCK, &handled, NULL) != 0 ||
        signal(SIGPIPE, SIG_IGN) == SIG_ERR || signal(SIGXFSZ, SIG_IGN) == SIG_ERR)
        return fail(FAILED, "cannot set up signals: %m");
    return OK;
}

enum daemon_signal daemon_take_signal(int signal_fd)
{
    struct signalfd_siginfo info;
    if (read(signal_fd, &info, sizeof info) != sizeof info)
        return SIGNAL_NONE;
    return info.ssi_signo == SIGHUP ? SIGNAL_RELOAD : SIGNAL_STOP;
}

status daemon_print(const char *word)
{
    printf("%s\n", word);
    return flush_output();
}

int daemon_exit(const struct daemon *daemon, status result)
{
    char text[ERROR_TEXT_SIZE];
    if (result != OK)
        ignore(fprintf(stderr, "%s: %s\n", daemon->name,
                       text_escape(text, sizeof text, error_text())));
    return result;
}
