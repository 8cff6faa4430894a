/* Dropping every reference to a texture of the engine's, as a swap chain needs before it is resized. */
#include "descriptor/descriptors.h"
#include "memory/alloc/place.h"
#include "transfer/transfers.h"

static berth_status check_imported(berth_manager *gpu, berth_texture texture) {
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, texture.id, OBJECT_TEXTURE, &ref));
    berth_status status = BERTH_OK;
    if (((const resource_entry *)ref.entry)->traits.restrictions & NO_DESTROY)
        status = REFUSE(callbacks_of(gpu), "cannot destroy %s: it goes with the heap or streamer that gave it",
                        LABEL_OF(ref));
    else if (entry_has_memory(ref))
        status = REFUSE(callbacks_of(gpu), "cannot destroy %s at once: it is not imported; call berth_texture_destroy",
                        LABEL_OF(ref));
    unlock_entry(ref);
    return status;
}

berth_status berth_texture_destroy_now(berth_manager *gpu, berth_texture texture) {
    RETURN_IF_FAILED(check_imported(gpu, texture));
    /* A lost device runs nothing more, and the swap chain still has to go. */
    berth_status status =
        device_is_lost(&gpu->device) ? BERTH_OK : berth__transfers_drain(gpu, "destroy a texture at once", true);
    if (status != BERTH_OK && status != BERTH_ERROR_DEVICE_LOST)
        return status;
    if (descriptors_in(gpu))
        berth__views_drop_retired(gpu, texture.id);
    return berth__release_now(gpu, texture.id, OBJECT_TEXTURE);
}
