/* A resource that may be used only for a time, before which its memory is another's. */
#ifndef BERTH_BARRIER_LIFE_H
#define BERTH_BARRIER_LIFE_H

#include "barrier/tracker.h"

typedef struct life {
    uint32_t first_pass;
    uint32_t last_pass;
    uint32_t acquisition; /* which one it is in; 0 if it has passes instead */
    uint8_t queues;       /* that serve themselves */
    bool is_aliased;
    bool is_released;
    uint64_t opener; /* the handle of the recorder that acquired it */
} life;

/* Only the first call for a resource can fail, but for a stale handle, which is ignored. */
berth_status berth__life_set(berth_manager *gpu, uint64_t id, life terms);

/* Stands for berth__recorder_declare, for a resource that has a life. */
berth_status berth__life_declare(berth_manager *gpu, recorder *self, const tracked *what, declaration said);

/* Sets the recorder's place in the graph. */
void berth__life_enter(recorder *self, uint32_t pass);

#endif
