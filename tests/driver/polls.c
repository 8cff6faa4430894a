/* Remembers the value that the host has waited for on each timeline semaphore. */
#include "polls.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/number.h"

/* The limit sizes a fixed table. The driver aborts with a message if a test needs more. */
#define MAX_SEMAPHORES 256

typedef struct timeline {
    VkSemaphore semaphore; /* null while the entry is free */
    uint64_t reached;
} timeline;

static timeline timelines[MAX_SEMAPHORES];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static timeline *find(VkSemaphore semaphore) {
    for (timeline *each = timelines; each < timelines + MAX_SEMAPHORES; each++)
        if (each->semaphore == semaphore)
            return each;
    return NULL;
}

void polls_note_reached(VkSemaphore semaphore, uint64_t value) {
    pthread_mutex_lock(&mutex);
    timeline *entry = find(semaphore);
    if (!entry)
        entry = find(VK_NULL_HANDLE);
    if (!entry) {
        fprintf(stderr, "test driver: more than %d timeline semaphores\n", MAX_SEMAPHORES);
        abort();
    }
    *entry = (timeline){semaphore, max_u64(entry->reached, value)};
    pthread_mutex_unlock(&mutex);
}

bool polls_may_see(VkSemaphore semaphore, uint64_t value) {
    pthread_mutex_lock(&mutex);
    const timeline *entry = find(semaphore);
    bool reached = value <= (entry ? entry->reached : 0);
    pthread_mutex_unlock(&mutex);
    return reached;
}

void polls_forget(VkSemaphore semaphore) {
    pthread_mutex_lock(&mutex);
    timeline *entry = find(semaphore);
    if (entry)
        *entry = (timeline){0};
    pthread_mutex_unlock(&mutex);
}
