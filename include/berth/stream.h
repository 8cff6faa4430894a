/* Texture streaming: textures far larger than their memory, of which only what is wanted is loaded. It needs frames.
 * berth/shaders/stream.glsl and stream.hlsl are the shaders' half. */
#ifndef BERTH_STREAM_H
#define BERTH_STREAM_H

#include <berth/descriptor.h>
#include <berth/tile.h>
#include <berth/transfer.h>

/* Zero is none. */
typedef struct berth_streamer {
    uint64_t id;
} berth_streamer;

typedef struct berth_streamed {
    uint64_t id;
} berth_streamed;

#define BERTH_MAX_STREAMED 32768

enum berth_streamer_flags {
    /* Shaders write what they want into a buffer, which every update reads. */
    BERTH_STREAMER_SHADER_FEEDBACK = 0x1,
    /* Uses no tiles, for a driver on which they are slow. A device or a format that has none streams this way anyway.
     */
    BERTH_STREAMER_WHOLE_MIPS = 0x2,
};

typedef struct berth_streamer_desc {
    uint64_t size; /* the most video memory for all its textures, as the driver sizes and aligns them */
    uint32_t flags;
    uint32_t patience; /* the frames until an unanswered request fails, and a failed one is made again; zero is 120 */
    uint64_t bytes_per_frame; /* that an update asks for, and that it uploads; zero is 8 MiB */
    const char *name;         /* copied */
} berth_streamer_desc;

/* Destroying one destroys its textures. No thread may be answering one of its requests meanwhile, and a later answer is
 * refused. */
BERTH_API berth_status berth_streamer_create(berth_manager *gpu, const berth_streamer_desc *desc,
                                             berth_streamer *handle);
BERTH_API berth_status berth_streamer_destroy(berth_manager *gpu, berth_streamer handle);

/* For at most one tile. Copy it to answer later. */
typedef struct berth_streamer_request {
    berth_streamer streamer;
    berth_streamed texture;
    berth_region region; /* with all its extents given */
    uint32_t size;       /* of the region, tightly packed */
    uint64_t id;
} berth_streamer_request;

typedef struct berth_streamed_desc {
    berth_texture_shape shape; /* 2D, of one layer, and only sampled; 0 mips is all */
    /* The source. Only an update calls it, and it may call nothing of the streamer's but berth_streamer_answer. */
    void (*load)(void *user, const berth_streamer_request *request);
    void *user;
    berth_priority priority; /* each step of it counts as two mips */
    const char *name;        /* copied */
} berth_streamed_desc;

/* Shaders may use it from the next update on. Its coarsest mips always stay, and it is all zeros until they come.
 * BERTH_ERROR_FULL, with the size that is needed, if the streamer has no room for those. */
BERTH_API berth_status berth_streamed_create(berth_manager *gpu, berth_streamer handle, const berth_streamed_desc *desc,
                                             berth_streamed *texture);
/* Its source is not called again, and the answers that are still to come are ignored. */
BERTH_API berth_status berth_streamed_destroy(berth_manager *gpu, berth_streamer handle, berth_streamed id);

/* From any thread, at any time, and never waits for an update. It copies asked->size bytes; null tells that the load
 * has failed, and the coarser mip goes on showing. An answer that is no longer needed is ignored. */
BERTH_API berth_status berth_streamer_answer(berth_manager *gpu, const berth_streamer_request *asked, const void *data);

/* Both are the engine's feedback for the next update, and clamp what is out of range. The first wants a region of a
 * mip, in that mip's texels, so {.mip = 3} is all of it. The second takes the finest mip that is wanted in each cell of
 * an even grid over the texture, row after row, and 255 for none. */
BERTH_API berth_status berth_streamed_want(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                           berth_region region);
BERTH_API berth_status berth_streamed_want_grid(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                                const uint8_t *mips, uint32_t across, uint32_t down);

/* Direct3D 12's sampler feedback: the view of the texture's MinMip map, for WriteSamplerFeedback. Ask in each frame
 * that draws the texture, since updates read only the maps that were asked for. The view keeps its index, and needs no
 * declaring. The first call makes the map, and submits. BERTH_ERROR_UNSUPPORTED if the device has no sampler feedback,
 * or the texture is not tiled. */
BERTH_API berth_status berth_streamed_sampler_feedback(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                                       berth_view *view);

/* The first two count the sources' bytes, and the next three video memory. */
typedef struct berth_streamer_result {
    uint64_t asked_bytes;
    uint64_t loaded_bytes;
    uint64_t evicted_bytes;
    uint64_t waiting_bytes; /* wanted and with room, but not resident yet */
    uint64_t short_bytes;   /* wanted, and with no room */
    uint32_t failures;      /* of requests; each texture's first is logged */
} berth_streamer_result;

/* Once a frame, before anything is recorded. Reads the feedback, evicts, calls the sources, maps and uploads what they
 * have answered, and updates the residency maps. It waits for no source. What a failure leaves undone, the next update
 * does. `result` may be null. */
BERTH_API berth_status berth_streamer_update(berth_manager *gpu, berth_streamer handle, berth_streamer_result *result);

/* The views keep their indices. None of their resources needs declaring to a pass, and all are the streamer's to
 * destroy. */
typedef struct berth_streamer_info {
    berth_view maps;         /* a byte-address buffer to read, with every texture's residency map */
    berth_view feedback;     /* one to write, with BERTH_STREAMER_SHADER_FEEDBACK */
    berth_buffer map_buffer; /* an update may replace it */
    berth_buffer feedback_buffer;
    uint64_t limit; /* its size, or less under pressure */
    uint64_t reserved_bytes;
    uint64_t resident_bytes;
} berth_streamer_info;

typedef struct berth_streamed_info {
    berth_view view;
    uint32_t map; /* what the shaders' functions take */
    bool is_tiled;
    bool is_ready;         /* its coarsest mips have come */
    berth_texture texture; /* without tiles an update may replace it, and it starts at `first_mip` */
    uint32_t first_mip;
    uint32_t failures;
} berth_streamed_info;

BERTH_API berth_status berth_streamer_get(berth_manager *gpu, berth_streamer handle, berth_streamer_info *info);
BERTH_API berth_status berth_streamed_get(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                          berth_streamed_info *info);
/* The finest mip that shows at a texel of the top mip, as of the last update. */
BERTH_API berth_status berth_streamed_resident_mip(berth_manager *gpu, berth_streamer handle, berth_streamed id,
                                                   uint32_t x, uint32_t y, uint32_t *mip);

#endif
