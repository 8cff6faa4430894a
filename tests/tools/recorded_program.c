/* A plain Vulkan program for `berth record` to watch. Each argument is a scene to play, in order. */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/platform.h"
#include "device/vulkan_context.h"

#define MEMORY_BYTES (4 << 20)
#define THREADS 4
#define ROUNDS 2000 /* enough for the journal to grow while they run */

#define CALL(gpu, name, ...) VULKAN_FUNCTION(&(gpu)->context, name)((gpu)->context.desc.device, __VA_ARGS__)

/* An instance and a device, with one block that everything aliases. */
typedef struct device {
    vulkan_context context;
    VkDeviceMemory memory;
} device;

static void must(VkResult result) {
    if (result != VK_SUCCESS)
        exit(3);
}

static VkDeviceMemory allocate(const device *gpu) {
    VkMemoryAllocateInfo info = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, .allocationSize = MEMORY_BYTES};
    VkDeviceMemory memory;
    must(CALL(gpu, vkAllocateMemory, &info, NULL, &memory));
    return memory;
}

static void open_device(device *gpu) {
    problem why;
    if (!vulkan_context_open(&gpu->context, (vulkan_options){0}, &why))
        exit(problem_report(&why));
    gpu->memory = allocate(gpu);
}

static void close_device(device *gpu) {
    CALL(gpu, vkFreeMemory, gpu->memory, NULL);
    vulkan_context_close(&gpu->context);
}

static void set_name(const device *gpu, VkObjectType type, uint64_t handle, const char *name) {
    VkDebugUtilsObjectNameInfoEXT info = {VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT, NULL, type, handle, name};
    must(CALL(gpu, vkSetDebugUtilsObjectNameEXT, &info));
}

static VkBuffer create_buffer(const device *gpu, uint64_t size, VkBufferUsageFlags usage) {
    VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = size, .usage = usage};
    VkBuffer buffer;
    must(CALL(gpu, vkCreateBuffer, &info, NULL, &buffer));
    return buffer;
}

static VkBuffer bind_buffer(const device *gpu, uint64_t size, VkBufferUsageFlags usage, const char *name) {
    VkBuffer buffer = create_buffer(gpu, size, usage);
    must(CALL(gpu, vkBindBufferMemory, buffer, gpu->memory, 0));
    set_name(gpu, VK_OBJECT_TYPE_BUFFER, (uint64_t)buffer, name);
    return buffer;
}

static void use_buffer(const device *gpu, uint64_t size, VkBufferUsageFlags usage, const char *name) {
    CALL(gpu, vkDestroyBuffer, bind_buffer(gpu, size, usage, name), NULL);
}

/* Prints the driver's size and alignment, for the test to compare. */
static void use_image(const device *gpu, VkImageCreateInfo info, const char *name) {
    info.sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO;
    info.imageType = info.extent.depth > 1 ? VK_IMAGE_TYPE_3D : VK_IMAGE_TYPE_2D;
    VkImage image;
    VkMemoryRequirements needs;
    must(CALL(gpu, vkCreateImage, &info, NULL, &image));
    set_name(gpu, VK_OBJECT_TYPE_IMAGE, (uint64_t)image, name);
    CALL(gpu, vkGetImageMemoryRequirements, image, &needs);
    printf("%s %llu %llu\n", name, (unsigned long long)needs.size, (unsigned long long)needs.alignment);
    VkBindImageMemoryInfo bind = {VK_STRUCTURE_TYPE_BIND_IMAGE_MEMORY_INFO, NULL, image, gpu->memory, 0};
    must(CALL(gpu, vkBindImageMemory2, 1, &bind));
    CALL(gpu, vkDestroyImage, image, NULL);
}

static void submit(const device *gpu) {
    VkQueue queue = gpu->context.desc.queues[BERTH_QUEUE_GRAPHICS].queue;
    must(VULKAN_FUNCTION(&gpu->context, vkQueueSubmit)(queue, 0, NULL, VK_NULL_HANDLE));
}

static void play_kinds(const device *gpu) {
    use_buffer(gpu, 1024, VK_BUFFER_USAGE_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT, "mesh");
    use_buffer(gpu, 2048, VK_BUFFER_USAGE_TRANSFER_SRC_BIT, "staging");
    use_buffer(gpu, 4096, VK_BUFFER_USAGE_TRANSFER_DST_BIT, "results");
    CALL(gpu, vkDestroyBuffer, create_buffer(gpu, 512, VK_BUFFER_USAGE_INDEX_BUFFER_BIT), NULL);
    CALL(gpu, vkDestroyBuffer, VK_NULL_HANDLE, NULL);
    submit(gpu);
    VkImageCreateInfo image = {.format = VK_FORMAT_R8G8B8A8_SRGB,
                               .extent = {128, 64, 1},
                               .mipLevels = 5,
                               .arrayLayers = 3,
                               .samples = VK_SAMPLE_COUNT_1_BIT,
                               .usage = VK_IMAGE_USAGE_SAMPLED_BIT};
    use_image(gpu, image, "array");
    image.mipLevels = image.arrayLayers = 1;
    image.extent.depth = 8;
    use_image(gpu, image, "volume");
    image.extent.depth = 1;
    image.samples = VK_SAMPLE_COUNT_4_BIT;
    image.usage = VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT;
    use_image(gpu, image, "color");
    image.samples = VK_SAMPLE_COUNT_1_BIT;
    image.tiling = VK_IMAGE_TILING_LINEAR;
    image.usage = VK_IMAGE_USAGE_TRANSFER_DST_BIT;
    use_image(gpu, image, "screenshot");
    submit(gpu);
    for (int round = 0; round < 2; round++)
        CALL(gpu, vkFreeMemory, allocate(gpu), NULL);
}

/* Each line of standard input is a name in hexadecimal. It replaces an earlier name. */
static void play_names(const device *gpu) {
    char line[4096];
    while (fgets(line, sizeof line, stdin)) {
        char name[sizeof line / 2] = "";
        for (size_t index = 0; index < strlen(line) / 2; index++)
            name[index] = (char)strtoul((char[]){line[2 * index], line[2 * index + 1], 0}, NULL, 16);
        VkBuffer buffer = bind_buffer(gpu, 256, VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT, "earlier");
        submit(gpu);
        set_name(gpu, VK_OBJECT_TYPE_BUFFER, (uint64_t)buffer, name);
        CALL(gpu, vkDestroyBuffer, buffer, NULL);
    }
}

static shared_u32 buffers_made;

/* A buffer's name is its size, so that a name on the wrong row shows. */
static void *churn(void *gpu) {
    for (int round = 0; round < ROUNDS; round++) {
        char name[64];
        uint32_t size = 256 * add_u32(&buffers_made, 1);
        snprintf(name, sizeof name, "%050u", size);
        use_buffer(gpu, size, VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT, name);
    }
    return NULL;
}

static void play_threads(device *gpu) {
    device second;
    open_device(&second);
    pthread_t threads[THREADS];
    for (int index = 0; index < THREADS; index++)
        if (pthread_create(&threads[index], NULL, churn, index % 2 ? &second : gpu))
            exit(3);
    for (int index = 0; index < THREADS; index++)
        pthread_join(threads[index], NULL);
    close_device(&second);
}

static void play_hold(const device *gpu) {
    bind_buffer(gpu, 1 << 20, VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT, "held");
}

/* Dies while other threads are in the middle of the layer. */
static void play_crash(device *gpu) {
    pthread_t thread;
    for (int index = 0; index < THREADS; index++)
        if (pthread_create(&thread, NULL, churn, gpu))
            exit(3);
    while (load_u32(&buffers_made) < ROUNDS)
        berth__thread_pause();
    raise(SIGKILL);
}

/* The child has the parent's layer, and none of its devices. */
static void play_fork(device *gpu) {
    close_device(gpu);
    pid_t child = fork();
    if (child > 0)
        waitpid(child, NULL, 0);
    open_device(gpu);
    if (!child) {
        play_hold(gpu);
        _exit(0);
    }
}

static void play_wait(void) {
    puts("waiting");
    fflush(stdout);
    getchar();
    _exit(0);
}

/* The cost of a buffer's whole life, for a comparison of runs with and without the layer. */
static void play_timing(const device *gpu) {
    PFN_vkGetDeviceProcAddr find = VULKAN_FUNCTION(&gpu->context, vkGetDeviceProcAddr);
    VkDevice native = gpu->context.desc.device;
    PFN_vkCreateBuffer create = (PFN_vkCreateBuffer)find(native, "vkCreateBuffer");
    PFN_vkBindBufferMemory bind = (PFN_vkBindBufferMemory)find(native, "vkBindBufferMemory");
    PFN_vkDestroyBuffer destroy = (PFN_vkDestroyBuffer)find(native, "vkDestroyBuffer");
    VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = 256, .usage = VK_BUFFER_USAGE_INDEX_BUFFER_BIT};
    const uint64_t lives = 200000;
    uint64_t started = berth__clock_ns();
    for (uint64_t life = 0; life < lives; life++) {
        VkBuffer buffer;
        must(create(native, &info, NULL, &buffer));
        must(bind(native, buffer, gpu->memory, 0));
        destroy(native, buffer, NULL);
    }
    printf("%llu ns to create, bind and destroy\n", (unsigned long long)((berth__clock_ns() - started) / lives));
}

int main(int count, char **scenes) {
    device gpu;
    open_device(&gpu);
    for (int index = 1; index < count; index++) {
        const char *scene = scenes[index];
        if (!strcmp(scene, "kinds"))
            play_kinds(&gpu);
        else if (!strcmp(scene, "names"))
            play_names(&gpu);
        else if (!strcmp(scene, "threads"))
            play_threads(&gpu);
        else if (!strcmp(scene, "hold"))
            play_hold(&gpu);
        else if (!strcmp(scene, "crash"))
            play_crash(&gpu);
        else if (!strcmp(scene, "fork"))
            play_fork(&gpu);
        else if (!strcmp(scene, "wait"))
            play_wait();
        else if (!strcmp(scene, "timing"))
            play_timing(&gpu);
        else /* leaves without destroying anything */
            _exit(strcmp(scene, "leave") ? 3 : 0);
    }
    close_device(&gpu);
    return 0;
}
