/* Starts the threads of a test and adds up their results. */
#include "support/harness/threads.h"

#include <pthread.h>

#include "base/platform.h"
#include "support/harness/test.h"

typedef struct worker {
    pthread_t thread;
    uint32_t (*work)(void *shared, uint32_t thread);
    void *shared;
    shared_u32 *waiting;
    uint32_t number;
    uint32_t result;
} worker;

static void *start(void *argument) {
    worker *self = argument;
    add_u32(self->waiting, -1);
    while (load_u32(self->waiting))
        berth__thread_pause();
    self->result = self->work(self->shared, self->number);
    return NULL;
}

uint32_t run_threads(uint32_t count, uint32_t (*work)(void *shared, uint32_t thread), void *shared) {
    worker *workers = allocate_or_exit(count, sizeof *workers);
    shared_u32 waiting = {count};
    for (uint32_t number = 0; number < count; number++) {
        workers[number] = (worker){.work = work, .shared = shared, .waiting = &waiting, .number = number};
        require(!pthread_create(&workers[number].thread, NULL, start, &workers[number]));
    }
    uint32_t sum = 0;
    for (uint32_t number = 0; number < count; number++) {
        pthread_join(workers[number].thread, NULL);
        sum += workers[number].result;
    }
    free(workers);
    return sum;
}
