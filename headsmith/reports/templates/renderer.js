// Draws a head with WebGL 2, and turns it under the pointer and the keyboard.
"use strict";

const VERTEX_SHADER = `#version 300 es
layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec2 uv;
uniform mat3 turn;
uniform vec4 bounds; // centre, radius
uniform vec2 pan, lens;
out vec3 viewNormal, toCamera;
out vec2 texel;
const float DISTANCE = 6.0, NEAR = 3.0, FAR = 9.0; // in radii: a portrait lens
void main() {
  vec3 point = turn * (position - bounds.xyz) / bounds.w + vec3(pan, -DISTANCE);
  viewNormal = turn * normalize(normal);
  toCamera = -point;
  texel = uv;
  float depth = ((FAR + NEAR) * point.z + 2.0 * FAR * NEAR) / (NEAR - FAR);
  gl_Position = vec4(point.xy * lens * DISTANCE, depth, -point.z);
}`;

const FRAGMENT_SHADER = `#version 300 es
precision highp float;
in vec3 viewNormal, toCamera;
in vec2 texel;
uniform sampler2D albedo; // an sRGB texture, so samples are linear
uniform sampler2D relief; // a normal map, as glTF defines it
uniform bool textured, bumpy;
uniform vec3 gloss; // strength, exponent, and the share that black keeps
out vec4 colour;
// A key, a fill and a rim light, fixed to the camera. With the sky they give a face
// turned to the camera an irradiance near 1, so that it shows the albedo's own colour.
const vec4 LIGHTS[3] = vec4[3](
  vec4(-0.45, 0.45, 0.77, 0.80), vec4(0.75, 0.05, 0.66, 0.22), vec4(0.6, 0.5, -0.62, 0.25));
// The tangent, along which u grows, comes from how the surface and its UVs change on the screen.
vec3 bent(vec3 n) {
  vec2 across = dFdx(texel), above = dFdy(texel);
  vec3 tangent = dFdy(toCamera) * across.y - dFdx(toCamera) * above.y;
  vec3 up = cross(n, tangent / (across.x * above.y - across.y * above.x));
  if (!(dot(up, up) > 0.0)) return n;
  up = normalize(up);
  return normalize(mat3(cross(up, n), up, n) * (2.0 * texture(relief, texel).rgb - 1.0));
}
void main() {
  vec3 n = normalize(viewNormal), eye = normalize(toCamera);
  if (bumpy) n = bent(n);
  vec3 base = textured ? texture(albedo, texel).rgb : vec3(0.46, 0.45, 0.44);
  float diffuse = 0.22 + 0.08 * n.y, specular = 0.0;
  for (int i = 0; i < 3; i++) {
    float lit = LIGHTS[i].w * max(dot(n, LIGHTS[i].xyz), 0.0);
    diffuse += lit;
    specular += lit * pow(max(dot(n, normalize(LIGHTS[i].xyz + eye)), 0.0), gloss.y);
  }
  // The mouth's shadow is painted into the textures, and must dim its highlights too.
  specular *= max(smoothstep(0.0, 0.06, base.g), gloss.z);
  // The inside, seen through the neck, is dark. The angle spares back faces on the outline.
  float inside = gl_FrontFacing ? 0.0 : smoothstep(0.1, 0.4, -dot(n, eye));
  vec3 light = clamp(mix(base * diffuse + gloss.x * specular, base * 0.05, inside), 0.0, 1.0);
  vec3 encoded = mix(12.92 * light, 1.055 * pow(light, vec3(1.0 / 2.4)) - 0.055, step(0.0031308, light));
  colour = vec4(encoded, 1.0);
}`;

const GLOSS = { skin: [0.035, 24, 0], eyes: [1.2, 500, 1], mouth: [0.15, 70, 0] };
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

class HeadRenderer {
  /** Null if the browser has no WebGL 2. */
  static create(canvas) {
    // Keeping the buffer lets the browser's "Save image" see the head.
    const gl = canvas.getContext("webgl2", { preserveDrawingBuffer: true });
    return gl && new HeadRenderer(canvas, gl);
  }

  constructor(canvas, gl) {
    Object.assign(this, { canvas, gl, parts: [], textured: true, weights: new Map() });
    this.resetView();
    this.compile();
    this.listen();
    new ResizeObserver(() => this.requestDraw()).observe(canvas);
  }

  compile() {
    const { gl } = this;
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.enable(gl.DEPTH_TEST);
  }

  resetView() {
    this.view = { yaw: 0, pitch: 0, zoom: 0.88, pan: [0, 0] };
  }

  clear() {
    const { gl } = this;
    for (const { buffers, texture, relief, layout } of this.parts) {
      buffers.forEach((buffer) => gl.deleteBuffer(buffer));
      gl.deleteTexture(texture);
      gl.deleteTexture(relief);
      gl.deleteVertexArray(layout);
    }
    this.parts = [];
    this.requestDraw();
  }

  /** `images` holds a decoded picture for each material, and may hold the skin's normal map. */
  show(model, neutral, images) {
    this.clear();
    Object.assign(this, { model, neutral, bounds: boundsOf(neutral), stale: true });
    this.parts = model.parts.map((part) => this.upload(part, images[part.material], images[`${part.material}Normal`]));
  }

  upload(part, image, normalMap) {
    const { gl } = this;
    const layout = gl.createVertexArray();
    const buffers = [gl.createBuffer(), gl.createBuffer(), gl.createBuffer()];
    gl.bindVertexArray(layout);
    [0, 1, 2].forEach((location) => gl.enableVertexAttribArray(location));
    gl.bindBuffer(gl.ARRAY_BUFFER, buffers[0]);
    gl.vertexAttribPointer(0, 3, gl.FLOAT, false, 24, 0);
    gl.vertexAttribPointer(1, 3, gl.FLOAT, false, 24, 12);
    gl.bindBuffer(gl.ARRAY_BUFFER, buffers[1]);
    gl.bufferData(gl.ARRAY_BUFFER, part.uvs, gl.STATIC_DRAW);
    gl.vertexAttribPointer(2, 2, gl.FLOAT, false, 0, 0);
    gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, buffers[2]);
    gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, part.triangles, gl.STATIC_DRAW);
    const relief = normalMap ? this.texture(normalMap, gl.RGBA8) : null;
    return { ...part, layout, buffers, texture: this.texture(image, gl.SRGB8_ALPHA8), relief };
  }

  texture(image, format) {
    const { gl } = this;
    const texture = gl.createTexture();
    gl.bindTexture(gl.TEXTURE_2D, texture);
    gl.texImage2D(gl.TEXTURE_2D, 0, format, gl.RGBA, gl.UNSIGNED_BYTE, image);
    gl.generateMipmap(gl.TEXTURE_2D);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR_MIPMAP_LINEAR);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
    const sharp = gl.getExtension("EXT_texture_filter_anisotropic");
    if (sharp) gl.texParameterf(gl.TEXTURE_2D, sharp.TEXTURE_MAX_ANISOTROPY_EXT, 4);
    return texture;
  }

  setWeights(weights) {
    Object.assign(this, { weights, stale: true });
    this.requestDraw();
  }

  setTextured(textured) {
    this.textured = textured;
    this.requestDraw();
  }

  requestDraw() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      this.draw();
    });
  }

  draw() {
    const { gl, canvas, view } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) =>
      Math.max(1, Math.round(side * devicePixelRatio)),
    );
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    if (!this.parts.length) return;

    const uniform = (name) => gl.getUniformLocation(this.program, name);
    const [cy, sy, cp, sp] = [view.yaw, view.pitch].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
    const scale = view.zoom * Math.min(width, height);
    gl.uniformMatrix3fv(uniform("turn"), true, [cy, 0, sy, sp * sy, cp, -sp * cy, -cp * sy, sp, cp * cy]);
    gl.uniform4f(uniform("bounds"), ...this.bounds.centre, this.bounds.radius);
    gl.uniform2fv(uniform("pan"), view.pan);
    gl.uniform2f(uniform("lens"), scale / width, scale / height);
    gl.uniform1i(uniform("textured"), this.textured);
    gl.uniform1i(uniform("relief"), 1);

    const vertices = this.stale && posedVertices(this.model, this.neutral, this.weights);
    this.stale = false;
    for (const part of this.parts) {
      gl.bindVertexArray(part.layout);
      if (vertices) {
        gl.bindBuffer(gl.ARRAY_BUFFER, part.buffers[0]);
        gl.bufferData(gl.ARRAY_BUFFER, partAttributes(part, vertices), gl.DYNAMIC_DRAW);
      }
      [part.texture, part.relief ?? part.texture].forEach((texture, unit) => {
        gl.activeTexture(gl.TEXTURE0 + unit);
        gl.bindTexture(gl.TEXTURE_2D, texture);
      });
      gl.uniform1i(uniform("bumpy"), part.relief !== null);
      gl.uniform3fv(uniform("gloss"), GLOSS[part.material]);
      gl.drawElements(gl.TRIANGLES, part.triangles.length, gl.UNSIGNED_INT, 0);
    }
  }

  turnBy(yaw, pitch) {
    this.view.yaw += yaw;
    this.view.pitch = clamp(this.view.pitch + pitch, -1.5, 1.5);
  }

  zoomBy(factor) {
    this.view.zoom = clamp(this.view.zoom * factor, 0.4, 12);
  }

  panBy(right, down) {
    const radii = 2 / (this.view.zoom * Math.min(this.canvas.clientWidth, this.canvas.clientHeight));
    const [x, y] = this.view.pan;
    this.view.pan = [clamp(x + right * radii, -1, 1), clamp(y - down * radii, -1, 1)];
  }

  listen() {
    const pointers = new Map();
    const on = (type, handle) =>
      this.canvas.addEventListener(type, (event) => {
        if (handle(event) === false) return;
        event.preventDefault();
        this.requestDraw();
      }, { passive: false });

    this.canvas.addEventListener("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, event);
    });
    on("lostpointercapture", (event) => pointers.delete(event.pointerId));
    on("pointermove", (event) => {
      const last = pointers.get(event.pointerId);
      if (!last) return false;
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      const other = [...pointers.values()].find((pointer) => pointer !== last);
      pointers.set(event.pointerId, event);
      if (other) {
        const gap = (pointer) => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) || 1;
        this.zoomBy(gap(event) / gap(last));
        this.panBy(right / 2, down / 2);
      } else if (event.shiftKey || event.buttons > 1) this.panBy(right, down);
      else this.turnBy(right / 150, down / 150);
    });
    on("wheel", (event) => this.zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.04 : 0.0012))));
    on("dblclick", () => this.resetView());
    on("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return false;
      const turn = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
      const zoom = { "+": 1.15, "=": 1.15, "-": 1 / 1.15 }[event.key];
      if (turn) this.turnBy(...turn);
      else if (zoom) this.zoomBy(zoom);
      else return false;
    });
  }
}
