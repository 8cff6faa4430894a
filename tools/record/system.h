/* Declares the operating-system services that recording needs. */
#ifndef BERTH_TOOLS_RECORD_SYSTEM_H
#define BERTH_TOOLS_RECORD_SYSTEM_H

#include <stdio.h>

#include "cli/problem.h"

/* This is Linux's PATH_MAX. */
#define PATH_BYTES 4096

#ifdef _WIN32
#define FOLDER_MARK "\\"
#define LIST_MARK ";"
#else
#define FOLDER_MARK "/"
#define LIST_MARK ":"
#endif

/* Gets the folder of this program's file, with links followed. */
bool system_own_folder(char folder[PATH_BYTES]);
/* Creates a folder among the user's temporary files. Its path is absolute. */
bool system_make_folder(char folder[PATH_BYTES], problem *why);
void system_remove_folder(const char *folder);
bool system_set_variable(const char *name, const char *value);
void system_keep_from_children(FILE *stream);

/* Starts a watcher, a copy of this process, that calls `rescue` if this process dies before system_end_watch, even by a
 * SIGKILL to its whole group. Call it before system_start. Windows has no watcher, so there the call does nothing. */
void system_begin_watch(void (*rescue)(void *user), void *user);
void system_end_watch(void);

typedef struct child {
    intptr_t process;
    intptr_t family; /* on Windows, the job that holds the child and all that it starts */
    bool ended;
    bool family_ended;
    bool interrupted; /* the user asked this process to stop */
    int signal;       /* the signal that killed the child, or 0 */
    uint32_t exit_code;
} child;

/* Starts the child. `arguments` starts with the program and ends with null. From now on, a request to stop goes to the
 * child, and this process keeps running. */
bool system_start(child *started, char *const *arguments, bool output_to_errors, problem *why);
/* Waits briefly for the child, and updates its fields. */
void system_poll(child *running);

#endif
