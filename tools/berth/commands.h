/* Declares the commands of the `berth` program. */
#ifndef BERTH_TOOLS_BERTH_COMMANDS_H
#define BERTH_TOOLS_BERTH_COMMANDS_H

typedef struct command {
    const char *name;
    const char *summary;
    const char *help;
    /* Gets the arguments after the command's name, and returns the exit status. */
    int (*run)(int count, char **arguments);
} command;

extern const command replay_command;
extern const command record_command;
extern const command report_command;
extern const command compare_command;
extern const command pack_command;
extern const command devices_command;

#endif
