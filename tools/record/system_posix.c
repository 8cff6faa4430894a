/* Implements system.h for POSIX systems: paths, child processes and signals. */
#include "record/system.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#ifdef __linux__
#include <sys/prctl.h>
#endif

/* A shorter interval notices the program's end sooner, but wakes this process more often. */
#define POLL_NS 20000000

extern char **environ;

static volatile sig_atomic_t interrupted;
static volatile sig_atomic_t signal_to_pass_on;
static int watch_line = -1;

bool system_own_folder(char folder[PATH_BYTES]) {
    ssize_t length = readlink("/proc/self/exe", folder, PATH_BYTES);
    if (length <= 0 || length == PATH_BYTES)
        return false;
    while (length && folder[--length] != '/')
        continue;
    folder[length] = '\0';
    return true;
}

bool system_make_folder(char folder[PATH_BYTES], problem *why) {
    const char *parent = getenv("TMPDIR");
    /* The program may change its working folder, and the loader splits its paths at colons. */
    if (!parent || *parent != '/' || strchr(parent, ':'))
        parent = "/tmp";
    snprintf(folder, PATH_BYTES, "%s/berth-record-XXXXXX", parent);
    return mkdtemp(folder) || PROBLEM_AT(why, parent, 0, "cannot make a folder here: %s; set TMPDIR", strerror(errno));
}

void system_remove_folder(const char *folder) {
    rmdir(folder);
}

bool system_set_variable(const char *name, const char *value) {
    return !setenv(name, value, 1);
}

void system_keep_from_children(FILE *stream) {
    fcntl(fileno(stream), F_SETFD, FD_CLOEXEC);
}

/* The channel closes without a message only if the process at its other end has died. */
static void watch(int line, void (*rescue)(void *user), void *user) {
    char word;
    if (read(line, &word, 1) == 0)
        rescue(user);
}

void system_begin_watch(void (*rescue)(void *user), void *user) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends))
        return;
    pid_t middle = fork();
    if (!middle) {
        /* The watcher leaves the process group, and forks again so as not to count among the program's processes. */
        close(ends[1]);
        setsid();
        if (!fork())
            watch(ends[0], rescue, user);
        _exit(0);
    }
    close(ends[0]);
    watch_line = ends[1];
    fcntl(watch_line, F_SETFD, FD_CLOEXEC);
    if (middle > 0)
        waitpid(middle, NULL, 0);
}

void system_end_watch(void) {
    if (watch_line < 0)
        return;
    send(watch_line, "", 1, MSG_NOSIGNAL);
    close(watch_line);
    watch_line = -1;
}

static void on_signal(int number, siginfo_t *info, void *context) {
    (void)context;
    interrupted = 1;
    /* A signal from the terminal already reaches the program, so it is not forwarded. */
    if (number == SIGHUP || info->si_code == SI_USER || info->si_code == SI_QUEUE)
        signal_to_pass_on = number;
}

static void catch_requests_to_stop(void) {
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_RESTART};
    sigemptyset(&action.sa_mask);
    for (size_t index = 0; index < COUNT_OF(numbers); index++) {
        /* A signal that is ignored, as under nohup, stays ignored for the program. */
        struct sigaction old;
        if (!sigaction(numbers[index], NULL, &old) && old.sa_handler != SIG_IGN)
            sigaction(numbers[index], &action, NULL);
    }
}

bool system_start(child *started, char *const *arguments, bool output_to_errors, problem *why) {
#ifdef __linux__
    /* Processes that a launcher leaves running become children of this process, which can then wait for them. */
    prctl(PR_SET_CHILD_SUBREAPER, 1);
#endif
    signal(SIGCHLD, SIG_DFL);
    catch_requests_to_stop();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (output_to_errors)
        posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
    pid_t process = 0;
    int error = posix_spawnp(&process, arguments[0], &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    *started = (child){.process = process};
    return !error || PROBLEM(why, "cannot run \"%s\": %s", arguments[0], strerror(error));
}

void system_poll(child *running) {
    nanosleep(&(struct timespec){.tv_nsec = POLL_NS}, NULL);
    running->interrupted = interrupted;
    int number = signal_to_pass_on;
    if (number && !running->ended) {
        signal_to_pass_on = 0;
        kill((pid_t)running->process, number);
    }
    int status;
    pid_t ended;
    while ((ended = waitpid(-1, &status, WNOHANG)) > 0) {
        if (running->ended || ended != running->process)
            continue;
        running->ended = true;
        running->signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
        running->exit_code = WIFEXITED(status) ? (uint32_t)WEXITSTATUS(status) : 0;
    }
    running->family_ended = ended < 0;
}
