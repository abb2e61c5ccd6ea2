// A head's geometry: decoding, expressions and normals. Lengths are in millimetres.
"use strict";

function decodeArray(base64, Type) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Type(bytes.buffer);
}

function decodeModel({ parts, targets, stepMm }) {
  return {
    stepMm,
    parts: parts.map((part) => ({
      material: part.material,
      sources: decodeArray(part.sources, Uint32Array),
      uvs: decodeArray(part.uvs, Float32Array),
      triangles: decodeArray(part.triangles, Uint32Array),
    })),
    targets: targets.map((target) => ({
      name: target.name,
      moved: decodeArray(target.moved, Uint32Array),
      steps: decodeArray(target.steps, Int16Array),
    })),
  };
}

/** The vertices under a Map of expression weights by name. */
function posedVertices(model, neutral, weights) {
  const vertices = neutral.slice();
  for (const { name, moved, steps } of model.targets) {
    const scale = (weights.get(name) ?? 0) * model.stepMm;
    if (!scale) continue;
    for (let i = 0; i < moved.length; i++) {
      for (let axis = 0; axis < 3; axis++) vertices[3 * moved[i] + axis] += scale * steps[3 * i + axis];
    }
  }
  return vertices;
}

/** A part's positions and normals, interleaved. Normals are shared across UV seams. */
function partAttributes({ sources, triangles }, vertices) {
  const normals = new Float32Array(vertices.length);
  for (let i = 0; i < triangles.length; i += 3) {
    const a = 3 * sources[triangles[i]];
    const b = 3 * sources[triangles[i + 1]];
    const c = 3 * sources[triangles[i + 2]];
    for (let axis = 0; axis < 3; axis++) {
      const j = (axis + 1) % 3;
      const k = (axis + 2) % 3;
      const cross =
        (vertices[b + j] - vertices[a + j]) * (vertices[c + k] - vertices[a + k]) -
        (vertices[b + k] - vertices[a + k]) * (vertices[c + j] - vertices[a + j]);
      normals[a + axis] += cross;
      normals[b + axis] += cross;
      normals[c + axis] += cross;
    }
  }
  const attributes = new Float32Array(6 * sources.length);
  sources.forEach((source, i) => {
    for (let axis = 0; axis < 3; axis++) {
      attributes[6 * i + axis] = vertices[3 * source + axis];
      attributes[6 * i + 3 + axis] = normals[3 * source + axis];
    }
  });
  return attributes;
}

/** The middle of the bounding box, and half of its longest side. */
function boundsOf(vertices) {
  const low = [Infinity, Infinity, Infinity];
  const high = [-Infinity, -Infinity, -Infinity];
  vertices.forEach((value, i) => {
    low[i % 3] = Math.min(low[i % 3], value);
    high[i % 3] = Math.max(high[i % 3], value);
  });
  return {
    centre: low.map((value, axis) => (value + high[axis]) / 2),
    radius: Math.max(...low.map((value, axis) => (high[axis] - value) / 2)),
  };
}
