/* Implements system.h for Windows: paths, child processes and console events. */
#include "record/system.h"

#include <io.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

#include "base/platform.h"

/* A shorter interval notices the program's end sooner, but wakes this process more often. */
#define POLL_MS 20

static shared_u32 interrupted;

bool system_own_folder(char folder[PATH_BYTES]) {
    DWORD length = GetModuleFileNameA(NULL, folder, PATH_BYTES);
    char *end = length && length < PATH_BYTES ? strrchr(folder, '\\') : NULL;
    if (end)
        *end = '\0';
    return end;
}

bool system_make_folder(char folder[PATH_BYTES], problem *why) {
    char parent[MAX_PATH + 1] = "";
    GetTempPathA(sizeof parent, parent);
    snprintf(folder, PATH_BYTES, "%sberth-record-%lx-%x", parent, GetCurrentProcessId(), (unsigned)berth__clock_ns());
    return CreateDirectoryA(folder, NULL) ||
           PROBLEM_AT(why, parent, 0, "cannot make a folder here (error %lu); set TMP", GetLastError());
}

void system_remove_folder(const char *folder) {
    RemoveDirectoryA(folder);
}

bool system_set_variable(const char *name, const char *value) {
    return SetEnvironmentVariableA(name, value);
}

void system_keep_from_children(FILE *stream) {
    SetHandleInformation((HANDLE)_get_osfhandle(_fileno(stream)), HANDLE_FLAG_INHERIT, 0);
}

void system_begin_watch(void (*rescue)(void *user), void *user) {
    (void)rescue;
    (void)user;
}

void system_end_watch(void) {
}

/* Ctrl+C already reaches the program, so it is not forwarded. */
static BOOL WINAPI on_console_event(DWORD type) {
    store_u32(&interrupted, 1);
    return type == CTRL_C_EVENT || type == CTRL_BREAK_EVENT;
}

/* Quotes an argument so that the C runtime parses it back: backslashes are doubled only before a quote. */
static char *append_argument(char *end, const char *argument) {
    bool quoted = !*argument || strpbrk(argument, " \t\"");
    if (quoted)
        *end++ = '"';
    for (size_t backslashes = 0;; argument++) {
        size_t added = *argument == '"' ? backslashes + 1 : !*argument && quoted ? backslashes : 0;
        memset(end, '\\', added);
        end += added;
        if (!*argument)
            break;
        backslashes = *argument == '\\' ? backslashes + 1 : 0;
        *end++ = *argument;
    }
    if (quoted)
        *end++ = '"';
    return end;
}

static char *join_arguments(char *const *arguments) {
    size_t size = 1;
    for (char *const *argument = arguments; *argument; argument++)
        size += 2 * strlen(*argument) + 3;
    char *line = allocate_or_exit(size, 1);
    for (char *end = line; *arguments; arguments++) {
        end = append_argument(end, *arguments);
        *end++ = arguments[1] ? ' ' : '\0';
    }
    return line;
}

bool system_start(child *started, char *const *arguments, bool output_to_errors, problem *why) {
    SetConsoleCtrlHandler(on_console_event, TRUE);
    STARTUPINFOA startup = {.cb = sizeof startup,
                            .dwFlags = STARTF_USESTDHANDLES,
                            .hStdInput = GetStdHandle(STD_INPUT_HANDLE),
                            .hStdOutput = GetStdHandle(output_to_errors ? STD_ERROR_HANDLE : STD_OUTPUT_HANDLE),
                            .hStdError = GetStdHandle(STD_ERROR_HANDLE)};
    PROCESS_INFORMATION made;
    char *line = join_arguments(arguments);
    /* The process starts suspended, so that it cannot start others before it is in the job. */
    bool created = CreateProcessA(NULL, line, NULL, NULL, TRUE, CREATE_SUSPENDED, NULL, NULL, &startup, &made);
    DWORD error = GetLastError();
    free(line);
    if (!created && (error == ERROR_FILE_NOT_FOUND || error == ERROR_PATH_NOT_FOUND))
        return PROBLEM(why, "cannot run \"%s\": No such file or directory", arguments[0]);
    if (!created)
        return PROBLEM(why, "cannot run \"%s\": error %lu", arguments[0], error);
    HANDLE job = CreateJobObjectA(NULL, NULL);
    AssignProcessToJobObject(job, made.hProcess);
    ResumeThread(made.hThread);
    CloseHandle(made.hThread);
    *started = (child){.process = (intptr_t)made.hProcess, .family = (intptr_t)job};
    return true;
}

void system_poll(child *running) {
    Sleep(POLL_MS);
    running->interrupted = load_u32(&interrupted);
    DWORD code;
    if (WaitForSingleObject((HANDLE)running->process, 0) != WAIT_OBJECT_0)
        return;
    running->ended = true;
    running->exit_code = GetExitCodeProcess((HANDLE)running->process, &code) ? code : 1;
    JOBOBJECT_BASIC_ACCOUNTING_INFORMATION job = {0};
    QueryInformationJobObject((HANDLE)running->family, JobObjectBasicAccountingInformation, &job, sizeof job, NULL);
    running->family_ended = !job.ActiveProcesses;
}
