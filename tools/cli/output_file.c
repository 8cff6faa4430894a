/* Writes each output to a temporary file, and renames that once it is complete. */
#include "cli/output_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/platform.h"

#ifdef _WIN32
#include <windows.h>

static bool is_same_file(const char *a, const char *b) {
    char full_a[MAX_PATH];
    char full_b[MAX_PATH];
    return _fullpath(full_a, a, MAX_PATH) && _fullpath(full_b, b, MAX_PATH) && !_stricmp(full_a, full_b);
}

static bool is_replaceable(const char *path) {
    struct stat status;
    return stat(path, &status) != 0 || (status.st_mode & S_IFMT) == S_IFREG;
}

static bool replace(const char *from, const char *to) {
    errno = EACCES;
    return MoveFileExA(from, to, MOVEFILE_REPLACE_EXISTING);
}
#else
static bool is_same_file(const char *a, const char *b) {
    struct stat first;
    struct stat second;
    return !stat(a, &first) && !stat(b, &second) && first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

static bool is_replaceable(const char *path) {
    struct stat status;
    return lstat(path, &status) != 0 || S_ISREG(status.st_mode);
}

static bool replace(const char *from, const char *to) {
    return !rename(from, to);
}
#endif

bool output_open(output_file *file, const char *path, const char *const *inputs, problem *why) {
    *file = (output_file){.path = path};
    if (!strcmp(path, "-"))
        return PROBLEM_AT(why, path, 0, "standard output is for the summary: name a file");
    for (; *inputs; inputs++)
        if (is_same_file(path, *inputs))
            return PROBLEM_AT(why, path, 0, "this is an input too, and would be overwritten");
    if (is_replaceable(path)) {
        size_t size = strlen(path) + 16;
        file->draft = allocate_or_exit(size, 1);
        snprintf(file->draft, size, "%s.%08x.part", path, (unsigned)berth__clock_ns());
    }
    file->stream = fopen(file->draft ? file->draft : path, "wb");
    if (file->stream)
        return true;
    problem_set(why, path, 0, "cannot write it: %s", strerror(errno));
    output_discard(file);
    return false;
}

bool output_commit(output_file *file, problem *why) {
    if (!file->stream)
        return true;
    bool written = !ferror(file->stream);
    written &= !fclose(file->stream);
    file->stream = NULL;
    written = written && (!file->draft || replace(file->draft, file->path));
    if (!written)
        problem_set(why, file->path, 0, "cannot write it: %s", strerror(errno));
    output_discard(file);
    return written;
}

void output_discard(output_file *file) {
    if (file->stream)
        fclose(file->stream);
    if (file->draft)
        remove(file->draft);
    free(file->draft);
    *file = (output_file){0};
}
