/* Starts the `berth` program: finds the command that the first argument names, and runs it. */
#include <stdio.h>
#include <string.h>

#include <berth/base.h>

#include "cli/options.h"
#include "commands.h"

static const command *const commands[] = {&replay_command,  &record_command, &report_command,
                                          &compare_command, &pack_command,   &devices_command};

static void print_help(FILE *stream) {
    fputs("usage: berth COMMAND [ARGUMENTS]\n       berth --version\n\nGPU memory, on real and simulated devices.\n\n",
          stream);
    for (size_t index = 0; index < COUNT_OF(commands); index++)
        fprintf(stream, "  %-9s %s\n", commands[index]->name, commands[index]->summary);
    fputs("\nEvery command takes --help and --json.\n"
          "Exit status: 0 done; 1 something did not fit or verify; 2 bad usage or input.\n",
          stream);
}

static int run(int count, char **arguments) {
    if (count < 1) {
        print_help(stderr);
        return EXIT_BAD_INPUT;
    }
    for (size_t index = 0; index < COUNT_OF(commands); index++) {
        if (strcmp(arguments[0], commands[index]->name) != 0)
            continue;
        if (!options_want_help(count, arguments))
            return commands[index]->run(count - 1, arguments + 1);
        fputs(commands[index]->help, stdout);
        return EXIT_DONE;
    }
    if (!strcmp(arguments[0], "--version")) {
        printf("berth %d.%d.%d\n", BERTH_VERSION_MAJOR, BERTH_VERSION_MINOR, BERTH_VERSION_PATCH);
        return EXIT_DONE;
    }
    if (options_want_help(1, arguments) || !strcmp(arguments[0], "help")) {
        print_help(stdout);
        return EXIT_DONE;
    }
    problem why;
    problem_set(&why, NULL, 0, "unknown command \"%s\"; see `berth --help`", arguments[0]);
    return problem_report(&why);
}

int main(int count, char **arguments) {
    int status = run(count - 1, arguments + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    perror("berth: standard output");
    return EXIT_BAD_INPUT;
}
