/* Reports errors. An engine would recover from a failed call; this program prints the cause and stops. */
#ifndef WORLD_ERRORS_H
#define WORLD_ERRORS_H

#include <berth/berth.h>
#include <berth/vulkan.h>
#include <stdio.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof(array)[0])

enum exit_status {
    EXIT_DONE,
    EXIT_FELL_SHORT, /* the program ran, but something did not fit or verify */
    EXIT_BAD_INPUT,
};

/* Exits unless the call succeeded. Berth has logged the cause by then. */
void must(berth_status status);

/* Exits unless the Vulkan call succeeded. */
void must_vk(VkResult result);

/* Returns zeroed host memory, or exits if there is none. */
void *allocate_or_exit(size_t count, size_t size);

/* Prints one line to standard error. It starts with the name of the file, unless `file` is null. */
__attribute__((format(printf, 2, 3))) void print_error(const char *file, const char *format, ...);

/* Prints an error and yields false, for the caller to return. */
#define FAIL(file, ...) (print_error(file, __VA_ARGS__), false)

#endif
