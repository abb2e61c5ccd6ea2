"""Run inside Blender: imports a .glb and saves what Blender makes of it, in its world frame."""

import sys

import bpy
import numpy as np
from mathutils import Matrix

# The glTF importer of Blender 3.4 uses an alias that Debian 12's numpy lacks.
np.__dict__.setdefault("bool", bool)

glb, result, turned_joint, angle = sys.argv[sys.argv.index("--") + 1 :]
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.ops.import_scene.gltf(filepath=glb)
head = next(each for each in bpy.data.objects if each.type == "MESH" and each.data.shape_keys)
rig = head.find_armature()


def evaluated():
    bpy.context.view_layer.update()
    mesh = head.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    points = np.empty((len(mesh.vertices), 3), np.float32)
    mesh.vertices.foreach_get("co", points.ravel())
    world = np.array(head.matrix_world)
    return points @ world[:3, :3].T + world[:3, 3]


rest = evaluated()
keys = head.data.shape_keys.key_blocks[1:]
shapes = []
for key in keys:
    key.value = 1
    shapes.append(evaluated())
    key.value = 0

bone = rig.pose.bones[turned_joint]
pivot = Matrix.Translation(bone.head)
bone.matrix = pivot @ Matrix.Rotation(float(angle), 4, "X") @ pivot.inverted() @ bone.matrix
np.savez(
    result,
    rest=rest,
    shapes=shapes,
    turned=evaluated(),
    keys=[key.name for key in keys],
    bones=[each.name for each in rig.data.bones],
    materials=[material.name for material in head.data.materials],
    image_widths=[image.size[0] for image in bpy.data.images],
)
