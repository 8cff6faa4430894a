// Makes one kind of access to binding 0, in any stage. What it writes is zeros, which are safe as indices and arguments.
#version 460
#extension GL_EXT_samplerless_texture_functions : require
#ifdef RGEN
#extension GL_EXT_ray_tracing : require
#endif

#if defined(CONSTANT)
layout(binding = 0) uniform Constants { vec4 value; };
#elif defined(BUFFER_READ)
layout(binding = 0) readonly buffer Input { vec4 value; };
#elif defined(BUFFER_WRITE)
layout(binding = 0) buffer Output { vec4 value; };
#elif defined(TEXTURE_READ)
layout(binding = 0) uniform texture2DArray picture;
#elif defined(SAMPLES_READ)
layout(binding = 0) uniform texture2DMSArray picture;
#elif defined(TEXTURE_WRITE)
layout(binding = 0, rgba8) uniform writeonly image2DArray picture;
#elif defined(VERT)
layout(location = 0) in vec4 value;
#else
const vec4 value = vec4(0);
#endif

void main() {
    vec4 seen = vec4(0);
#if defined(BUFFER_WRITE)
    value = vec4(0);
#elif defined(TEXTURE_WRITE)
    imageStore(picture, ivec3(0), vec4(0));
#elif defined(TEXTURE_READ) || defined(SAMPLES_READ)
    seen = texelFetch(picture, ivec3(0), 0);
#else
    seen = value;
#endif
#ifdef VERT
    gl_Position = vec4(seen.xyz, 1);
    gl_PointSize = 1;
#endif
}
