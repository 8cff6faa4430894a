/* Prints errors, and exits on those that the program cannot go on from. */
#include "errors.h"

#include <ctype.h>
#include <stdarg.h>

#include "console.h"

void must(berth_status status) {
    if (status == BERTH_OK)
        return;
    print_error(NULL, "cannot go on: %s", berth_status_text(status));
    exit(EXIT_FELL_SHORT);
}

void must_vk(VkResult result) {
    if (result == VK_SUCCESS)
        return;
    print_error(NULL, "cannot go on: a Vulkan call gave VkResult %d", result);
    exit(EXIT_FELL_SHORT);
}

void *allocate_or_exit(size_t count, size_t size) {
    void *memory = calloc(count ? count : 1, size);
    if (memory)
        return memory;
    print_error(NULL, "out of host memory");
    exit(EXIT_FELL_SHORT);
}

void print_error(const char *file, const char *format, ...) {
    char line[1024];
    int length = file ? snprintf(line, sizeof line, "%.500s: ", file) : 0;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + length, sizeof line - (size_t)length, format, arguments);
    va_end(arguments);
    /* The line may quote a scene file, whose control characters must not reach the terminal. */
    for (char *letter = line; *letter; letter++)
        if (iscntrl((unsigned char)*letter))
            *letter = '?';
    progress_clear();
    fprintf(stderr, "berth: %s\n", line);
}
