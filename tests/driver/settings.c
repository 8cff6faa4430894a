/* Parses BERTH_TEST_DRIVER, and lowers the limits and features that it names. */
#include "settings.h"

#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/number.h"

/* The limits size the fixed table of settings. A name has to fit Vulkan's longest feature names. */
#define MAX_WORDS 32
#define MAX_NAME 96

/* VkPhysicalDeviceLimits and VkPhysicalDeviceFeatures have no structure type, so these types stand for them. */
#define BASIC_LIMITS VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2
#define BASIC_FEATURES VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2

/* A 32-bit limit or feature. A setting can lower it, but never raise it. */
typedef struct field {
    const char *name;
    VkStructureType structure;
    size_t offset;
} field;

#define FIELD(type, structure, member) \
    { #member, structure, offsetof(VkPhysicalDevice##type, member) }
#define CHAINED(type, structure, member) FIELD(type, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##structure, member)
#define LIMIT(member) FIELD(Limits, BASIC_LIMITS, member)
#define FEATURE(member) FIELD(Features, BASIC_FEATURES, member)
#define PORTABLE(member) CHAINED(PortabilitySubsetFeaturesKHR, PORTABILITY_SUBSET_FEATURES_KHR, member)
#define INDEXING_LIMIT(member)                                  \
    CHAINED(Vulkan12Properties, VULKAN_1_2_PROPERTIES, member), \
        CHAINED(DescriptorIndexingProperties, DESCRIPTOR_INDEXING_PROPERTIES, member)
#define INDEXING_FEATURE(member)                            \
    CHAINED(Vulkan12Features, VULKAN_1_2_FEATURES, member), \
        CHAINED(DescriptorIndexingFeatures, DESCRIPTOR_INDEXING_FEATURES, member)
#define DESCRIPTOR_LIMITS(kind)                                        \
    LIMIT(maxPerStageDescriptor##kind), LIMIT(maxDescriptorSet##kind), \
        INDEXING_LIMIT(maxPerStageDescriptorUpdateAfterBind##kind),    \
        INDEXING_LIMIT(maxDescriptorSetUpdateAfterBind##kind)

static const field fields[] = {
    DESCRIPTOR_LIMITS(Samplers),
    DESCRIPTOR_LIMITS(SampledImages),
    DESCRIPTOR_LIMITS(StorageImages),
    DESCRIPTOR_LIMITS(StorageBuffers),
    DESCRIPTOR_LIMITS(UniformBuffers),
    INDEXING_LIMIT(maxPerStageUpdateAfterBindResources),
    INDEXING_LIMIT(maxUpdateAfterBindDescriptorsInAllPools),
    LIMIT(maxPerStageResources),
    LIMIT(maxSamplerAllocationCount),
    LIMIT(maxMemoryAllocationCount),
    LIMIT(maxStorageBufferRange),
    LIMIT(maxUniformBufferRange),
    LIMIT(maxTexelBufferElements),
    FEATURE(imageCubeArray),
    FEATURE(samplerAnisotropy),
    FEATURE(textureCompressionBC),
    FEATURE(shaderStorageImageMultisample),
    FEATURE(sparseBinding),
    FEATURE(sparseResidencyBuffer),
    FEATURE(sparseResidencyImage2D),
    FEATURE(sparseResidencyImage3D),
    INDEXING_FEATURE(descriptorBindingSampledImageUpdateAfterBind),
    INDEXING_FEATURE(descriptorBindingStorageImageUpdateAfterBind),
    INDEXING_FEATURE(descriptorBindingStorageBufferUpdateAfterBind),
    INDEXING_FEATURE(descriptorBindingUniformBufferUpdateAfterBind),
    PORTABLE(constantAlphaColorBlendFactors),
    PORTABLE(events),
    PORTABLE(imageViewFormatReinterpretation),
    PORTABLE(imageViewFormatSwizzle),
    PORTABLE(imageView2DOn3DImage),
    PORTABLE(multisampleArrayImage),
    PORTABLE(mutableComparisonSamplers),
    PORTABLE(pointPolygons),
    PORTABLE(samplerMipLodBias),
    PORTABLE(separateStencilMaskRef),
    PORTABLE(shaderSampleRateInterpolationFunctions),
    PORTABLE(tessellationIsolines),
    PORTABLE(tessellationPointMode),
    PORTABLE(triangleFans),
    PORTABLE(vertexAttributeAccessBeyondStride),
};

static struct {
    char name[MAX_NAME];
    uint32_t value;
} words[MAX_WORDS];
static uint32_t word_count;

static bool is_known(const char *name) {
    for (size_t index = 0; index < COUNT_OF(fields); index++)
        if (!strcmp(name, fields[index].name))
            return true;
    return !strcmp(name, "late") || !strcmp(name, "sparse_family") || !strcmp(name, "transfer_granularity") ||
           !strncmp(name, "VK_", 3);
}

bool settings_read(void) {
    const char *text = getenv("BERTH_TEST_DRIVER");
    for (word_count = 0; text && *(text += strspn(text, " ")); word_count++) {
        size_t length = strcspn(text, "= ");
        char *end = NULL;
        if (word_count < MAX_WORDS && text[length] == '=') {
            snprintf(words[word_count].name, MAX_NAME, "%.*s", (int)length, text);
            words[word_count].value = (uint32_t)strtoul(text + length + 1, &end, 10);
        }
        if (!end || end == text + length + 1 || !is_known(words[word_count].name)) {
            fprintf(stderr, "test driver: expected a known NAME=NUMBER at \"%s\"\n", text);
            return false;
        }
        text = end;
    }
    return true;
}

uint32_t settings_value(const char *name, uint32_t otherwise) {
    for (uint32_t index = 0; index < word_count; index++)
        if (!strcmp(name, words[index].name))
            return words[index].value;
    return otherwise;
}

static void lower_fields(VkStructureType type, void *structure) {
    for (const field *each = fields; each < fields + COUNT_OF(fields); each++) {
        if (each->structure != type)
            continue;
        uint32_t *value = (uint32_t *)((char *)structure + each->offset);
        /* The real driver does not know the portability subset, so it has left those fields unset. */
        if (type == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PORTABILITY_SUBSET_FEATURES_KHR)
            *value = VK_TRUE;
        *value = (uint32_t)min_u64(*value, settings_value(each->name, UINT32_MAX));
    }
}

void settings_lower_limits(VkPhysicalDeviceLimits *limits, void *chain) {
    lower_fields(BASIC_LIMITS, limits);
    for (VkBaseOutStructure *link = chain; link; link = link->pNext) {
        lower_fields(link->sType, link);
        if (link->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PORTABILITY_SUBSET_PROPERTIES_KHR)
            ((VkPhysicalDevicePortabilitySubsetPropertiesKHR *)link)->minVertexInputBindingStrideAlignment = 4;
    }
}

void settings_drop_features(VkPhysicalDeviceFeatures *features, void *chain) {
    lower_fields(BASIC_FEATURES, features);
    for (VkBaseOutStructure *link = chain; link; link = link->pNext)
        lower_fields(link->sType, link);
}
