/* Writes each output to a temporary file, and renames that once it is complete. */
#include "output.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "errors.h"

/* Returns true for a pipe, a device or a link, which a rename would destroy. */
static bool is_written_in_place(const char *path) {
    struct stat status;
    return !lstat(path, &status) && !S_ISREG(status.st_mode);
}

static bool cannot_write(const char *path, int error) {
    return FAIL(path, "cannot write it: %s", strerror(error));
}

bool output_check(const char *path, const char *input) {
    if (!path)
        return true;
    if (!strcmp(path, "-"))
        return FAIL(path, "standard output is for the summary: name a file");
    struct stat target, source;
    bool exists = !stat(path, &target);
    if (!exists && (errno != ENOENT || !*path))
        return cannot_write(path, errno);
    if (exists && S_ISDIR(target.st_mode))
        return cannot_write(path, EISDIR);
    if (exists && input && !stat(input, &source) && target.st_dev == source.st_dev && target.st_ino == source.st_ino)
        return FAIL(path, "this is an input too, and would be overwritten");
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    return !access(exists && is_written_in_place(path) ? path : dirname(copy), W_OK) || cannot_write(path, errno);
}

bool output_save(const char *path, const void *bytes, size_t size) {
    bool in_place = is_written_in_place(path);
    char temporary[PATH_MAX + 32];
    snprintf(temporary, sizeof temporary, "%s.%d.part", path, (int)getpid());
    FILE *file = fopen(in_place ? path : temporary, "wb");
    if (!file)
        return cannot_write(path, errno);
    bool written = fwrite(bytes, 1, size, file) == size;
    written &= !fclose(file);
    if (written && (in_place || !rename(temporary, path)))
        return true;
    int error = errno;
    if (!in_place)
        remove(temporary);
    return cannot_write(path, error);
}
