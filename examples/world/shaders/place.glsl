// Puts a mesh's vertex where its instance says.
layout(location = 0) in vec3 in_position;
layout(location = 1) in vec3 in_normal;
layout(location = 2) in vec2 in_uv;
layout(location = 3) in vec4 in_color;

vec3 turn(vec4 quaternion, vec3 v) {
    return v + 2 * cross(quaternion.xyz, cross(quaternion.xyz, v) + quaternion.w * v);
}

vec3 place(Instance self) {
    return self.position + self.scale * turn(self.rotation, in_position + vec3(0, in_color.a * self.wing_beat, 0));
}
