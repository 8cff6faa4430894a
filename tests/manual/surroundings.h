/* What the manual's snippets take for granted. */
#include <berth/berth.h>
#include <berth/d3d12.h>
#include <berth/vulkan.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

typedef struct ID3D12Resource ID3D12Resource;

extern berth_manager *gpu;
extern berth_pool geometry;
extern berth_allocation memory;
extern berth_buffer mesh, old_mesh, light_list, scene;
extern berth_texture rock, shadows, lit, bloom, occlusion, atlas, picked;
extern berth_texture_shape shape, hdr_shape;
extern berth_texture_desc bloom_desc, occlusion_desc;
extern berth_view view, albedo;
extern berth_sampler smooth;
extern berth_recorder recorder;
extern berth_frame_range camera;
extern berth_ticket ticket;
extern berth_streamer streamer;
extern berth_streamed ground;

extern VkInstance instance;
extern VkPhysicalDevice physical_device;
extern VkDeviceCreateInfo device_info;
extern VkCommandBuffer commands;
extern VkQueryPool queries;
extern void *device, *queue; /* of either API */

extern struct { uint32_t feedback; } constants;

extern bool running;
extern FILE *file;
extern uint32_t family, count, vertex_count, flags, light, glyph[256], ids[16];
extern uint64_t size, file_size, timestamps[8];
extern const void *texels, *vertices, *file_bytes;

#define use(value) (void)(value)
void recreate_and_copy(void *user, berth_allocation destination);
void start_reading(void *user, berth_streamer_request request);
