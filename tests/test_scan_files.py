import json
import struct

import numpy as np
import pytest
import trimesh
from scan_writers import (
    BLUE,
    CORNERS,
    GREEN,
    RED,
    SQUARE,
    SQUARE_UVS,
    TEXTURED,
    WHITE,
    colour,
    glb,
    gltf,
    picture,
    ply,
    write,
)

from headsmith.errors import InputError
from headsmith.formats.meshes import read_scan, scan_dependencies
from headsmith.formats.scan_folders import scans_among
from headsmith.formats.scans import limits, ply_elements, text, textures
from headsmith.formats.sources import list_files
from headsmith.store.locations import Location

XYZ = ["float x", "float y", "float z"]
INDICES = "list uchar int vertex_indices"
PLY_FORMS = ["ascii", "binary_little_endian", "binary_big_endian"]
EXPORTS = {
    "a.obj": {"file_type": "obj"},
    "a.ply": {"file_type": "ply"},
    "text.ply": {"file_type": "ply", "encoding": "ascii"},
    "a.stl": {"file_type": "stl"},
    "text.STL": {"file_type": "stl_ascii"},
    "a.glb": {"file_type": "glb"},
}


@pytest.fixture
def small_blocks(monkeypatch):
    """So that small files have records on both sides of a block's end."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 101)
    monkeypatch.setattr(ply_elements, "BLOCK_BYTES", 101)


def exported(name):
    ball = trimesh.creation.icosphere(1, radius=90)
    data = ball.export(**EXPORTS[name])
    return ball, data.encode() if isinstance(data, str) else data


def square_ply(form, faces, properties=(INDICES,), comments=(), **more):
    elements = {"vertex": (XYZ, CORNERS.tolist()), "face": (list(properties), faces)}
    return ply(form, elements | more, comments)


def with_material(folder, statement, scan=TEXTURED, **pictures):
    files = {"a.obj": scan, "m.mtl": f"newmtl skin\n{statement}\n", "t.png": picture()}
    return read_scan(write(folder, files | pictures))


@pytest.mark.parametrize("name", EXPORTS)
def test_each_format_gives_the_mesh_that_another_library_wrote(tmp_path, small_blocks, name):
    ball, data = exported(name)
    scan = read_scan(write(tmp_path, {name: data}))
    np.testing.assert_allclose(scan.vertices[scan.triangles], ball.triangles, atol=1e-4)
    assert len(scan.vertices) == len(ball.vertices)
    assert not scan.has_colour and not scan.warnings


def test_the_real_scan_reads_as_trimesh_reads_it(test_data):
    path = test_data / "scans/infinite/head.obj"
    scan, theirs = read_scan(path), trimesh.load(path)
    areas = trimesh.triangles.area(scan.vertices[scan.triangles])
    colours = scan.colour_at(np.arange(len(areas)), np.full((len(areas), 3), 1 / 3))
    their_colours = theirs.visual.material.to_color(theirs.visual.uv[theirs.faces].mean(1))
    assert areas.sum() == pytest.approx(theirs.area, rel=1e-3)
    np.testing.assert_allclose(255 * colours.mean(0), their_colours[:, :3].mean(0), atol=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_an_obj_may_mix_every_form_of_statement(tmp_path, small_blocks, encoding, newline):
    lines = [
        "# café, from C:\\scans\\",
        SQUARE + "vn 0 0 1\nvt 0.5",
        "g head\n  f -4//1 -3//1 -2//1 -1//1 # a quad",
        "v\t2,5 0 0 1\nv 3 1e0 0\nv +2 2 0\n\nl 1 2",
        "f 2/1/1 -3/1/1 \\\n  -2/1/1 -1/1/1 3/1/1",
    ]
    content = "\n".join(lines).replace("\n", newline).encode(encoding)
    scan = read_scan(write(tmp_path, {"a.obj": content}))
    assert scan.vertices[4:].tolist() == [[2.5, 0, 0], [3, 1, 0], [2, 2, 0]]
    assert scan.triangles.tolist() == [[0, 1, 2], [0, 2, 3], [1, 4, 5], [1, 5, 6], [1, 6, 2]]


@pytest.mark.parametrize("white", [1, 255])
def test_obj_vertex_colours_blend_across_a_triangle(tmp_path, white):
    content = f"v 0 0 0 {white} 0 0\nv 1 0 0 0 {white} 0\nv 0 1 0 0 0 {white}\nf 1 2 3"
    assert colour(read_scan(write(tmp_path, {"a.obj": content})), 0.2, 0.2) == [153, 51, 51]


def test_each_material_has_its_own_texture(tmp_path, small_blocks):
    faces = "usemtl b\nf 1/1 2/2 3/3\nusemtl The Skin\nf 1/1 3/3 4/4\nv 2 0 0\nf 2 5 3\n"
    files = {
        "a.obj": f"mtllib one.mtl two b.mtl\n{SQUARE}{SQUARE_UVS}{faces}",
        "one.mtl": "newmtl the skin\nmap_Kd r.bmp\nnewmtl unused\nmap_Kd absent.png",
        "two b.mtl": "newmtl b\n\tmap_kd g.tga",
        "r.bmp": picture(RED, "BMP"),
        "g.tga": picture(GREEN, "TGA"),
    }
    scan = read_scan(write(tmp_path, files))
    assert [colour(scan, *at) for at in [(0.1, 0.9), (0.9, 0.1)]] == [RED, GREEN]
    assert len(set(colour(scan, 1.2, 0.2))) == 1 and not scan.warnings


@pytest.mark.parametrize(
    "options, expected",
    [
        ("", RED),
        ("-blendu on -bm 0.5 -mm 0 1 -imfchan l -t 0 0 0", RED),
        ("-o 0.5", GREEN),
        ("-o 3 -2.5 0", BLUE),
        ("-s 3 0.5 1", WHITE),
        ("-clamp on -o 1 0", GREEN),
    ],
)
def test_options_move_a_texture(tmp_path, options, expected):
    assert colour(with_material(tmp_path, f"map_Kd {options} t.png"), 0.25, 0.75) == expected


def test_udim_tiles_are_separate_textures(tmp_path):
    content = TEXTURED.split("f ")[0] + "vt 1 1\nvt 2 2\nvt 1 2\nf 1/1 2/2 3/3\nf 1/5 3/6 4/7\n"
    tiles = {"t.1001.png": picture(RED), "t.1012.png": picture(BLUE)}
    scan = with_material(tmp_path, "map_Kd t.<UDIM>.png", content, **tiles)
    assert [colour(scan, 0.9, 0.1), colour(scan, 0.1, 0.9)] == [RED, BLUE]
    assert [one.name for one in scan_dependencies(tmp_path / "a.obj")] == ["m.mtl", *tiles]


def test_textures_beyond_the_budget_are_reduced(tmp_path, monkeypatch):
    monkeypatch.setattr(textures, "TEXEL_BUDGET", 64)
    scan = with_material(tmp_path, "map_Kd t.png")
    assert scan.textures[0].shape == (8, 8, 3) and colour(scan, 0.75, 0.75) == GREEN


@pytest.mark.parametrize("name", ["absent.png", "cut.png", "m.mtl"])
def test_a_missing_or_damaged_texture_leaves_the_scan_bare(tmp_path, name):
    scan = with_material(tmp_path, f"map_Kd {name}", **{"cut.png": picture()[:60]})
    assert not scan.has_colour and len(scan.triangles) == 2
    assert name in scan.warnings[0] and "bare" in scan.warnings[0]


def test_a_renamed_scan_finds_its_renamed_materials(tmp_path):
    files = {"smile.obj": TEXTURED, "smile.mtl": "newmtl x\nmap_Kd t.png", "t.png": picture(RED)}
    scan = read_scan(write(tmp_path, files))
    assert colour(scan, 0.5, 0.2) == RED and "m.mtl" in scan.warnings[0]


@pytest.mark.parametrize(
    "reference",
    [
        "maps/Face Colour é.png",
        ".\\MAPS\\face colour E\N{COMBINING ACUTE ACCENT}.PNG",
        '"C:\\Users\\Ann Lee\\maps\\Face Colour é.png"',
        "/home/ann/maps/Face Colour é.png",
        "file:///D:/maps/Face%20Colour%20%C3%A9.png",
        "../Ann/maps/Face Colour é.png",
    ],
)
def test_a_texture_is_found_however_its_path_is_spelt(place, reference):
    files = {
        "ann/a.obj": TEXTURED,
        "ann/M.MTL": f"newmtl skin\nmap_Kd {reference}\n",
        "ann/maps/Face Colour é.png": picture(BLUE),
    }
    scan = write(place, files)
    assert colour(read_scan(scan, place), 0.5, 0.2) == BLUE
    assert [one.name for one in scan_dependencies(scan, place)] == list(files)[1:]


@pytest.mark.parametrize(
    "reference", ["../../out.png", "..\\..\\out.png", "{}/out.png", "{}/in/../out.png"]
)
def test_nothing_is_read_from_outside_the_source(place, reference):
    reference = reference.format(place)
    document, data = gltf(reference.replace("png", "bin"))
    files = {
        "in/ann/a.obj": TEXTURED,
        "in/ann/m.mtl": f"newmtl skin\nmap_Kd {reference}",
        "in/ann/b.gltf": json.dumps(document),
        "out.png": picture(),
        "out.bin": data,
    }
    scan, root = write(place, files), Location.parse(place) / "in"
    assert not read_scan(scan, root).has_colour
    assert [one.name for one in scan_dependencies(scan, root)] == ["ann/m.mtl"]
    with pytest.raises(InputError, match=r"b\.gltf: .*not in the source folder"):
        read_scan(root / "ann/b.gltf", root)
    if reference.startswith(".."):
        assert read_scan(scan, place).has_colour


@pytest.mark.parametrize(
    "reference, readable", [("link.png", False), ("up/out.png", False), ("inner.png", True)]
)
def test_links_are_followed_only_within_the_source(tmp_path, reference, readable):
    files = {"in/a.obj": TEXTURED, "in/m.mtl": f"newmtl skin\nmap_Kd {reference}"}
    scan = write(tmp_path, files | {"out.png": picture(), "in/t.png": picture()})
    for link, target in (("link.png", "out.png"), ("up", ""), ("inner.png", "in/t.png")):
        (tmp_path / "in" / link).symlink_to(tmp_path / target)
    assert read_scan(scan).has_colour == readable


def test_a_folder_that_is_linked_into_the_source_keeps_its_textures(tmp_path):
    files = {"a.obj": TEXTURED, "m.mtl": "newmtl skin\nmap_Kd t.png", "t.png": picture()}
    write(tmp_path / "elsewhere", files)
    write(tmp_path / "in", {"notes.txt": "", "b.fbx": "Kaydara", "._c.obj": ""})
    (tmp_path / "in/ann").symlink_to(tmp_path / "elsewhere")
    root = Location.parse(tmp_path / "in")
    scans = [scan.file for scan in scans_among(list_files(root)[0], [])[0]]
    assert [scan.name for scan in scans] == ["ann/a.obj", "b.fbx"]
    assert read_scan(scans[0].location, root).has_colour


def test_a_url_in_a_material_is_not_fetched(bucket, tmp_path):
    write(bucket, {"far.png": picture()})
    assert not with_material(tmp_path, f"map_Kd {bucket}/far.png").has_colour


@pytest.mark.parametrize("form", PLY_FORMS)
def test_a_ply_may_mix_polygons_and_textures(tmp_path, small_blocks, form):
    faces = [[[0, 1, 2], [0, 0, 1, 0, 1, 1], 1], [[0, 1, 2, 3], [0, 0, 1, 0, 1, 1, 0, 1], 0]] * 5
    properties = [INDICES, "list uchar float texcoord", "int texnumber"]
    comments = ["TextureFile my map.png", "TextureFile g.png"]
    content = square_ply(form, faces, properties, comments, edge=(["int a", "int b"], [[0, 1]]))
    path = write(tmp_path, {"a.ply": content, "my map.png": picture(), "g.png": picture(GREEN)})
    scan = read_scan(path)
    assert scan.triangles.tolist() == [[0, 1, 2], [0, 1, 2], [0, 2, 3]] * 5
    assert [colour(scan, 0.25, 0.75), colour(scan, 0.75, 0.25)] == [RED, GREEN]
    assert [one.name for one in scan_dependencies(path)] == ["g.png", "my map.png"]


@pytest.mark.parametrize("listed_apart", [False, True])
def test_a_ply_may_have_uvs_on_its_vertices_or_in_a_list(tmp_path, listed_apart):
    more = {"vertex": ([*XYZ, "float s", "float t"], CORNERS[:, [0, 1, 2, 0, 1]].tolist())}
    if listed_apart:
        more = {
            "multi_texture_vertex": (["float u", "float v"], CORNERS[::-1, :2].tolist()),
            "multi_texture_face": (
                ["uchar tx", "list uchar int texture_vertex_indices"],
                [[0, [3, 2, 1, 0]]],
            ),
        }
    content = square_ply(PLY_FORMS[1], [[[0, 1, 2, 3]]], comments=["TextureFile t.png"], **more)
    scan = read_scan(write(tmp_path, {"a.ply": content, "t.png": picture()}))
    assert [colour(scan, 0.25, 0.75), colour(scan, 0.75, 0.25)] == [RED, WHITE]


POINT = ["double x", "double y", "double z", "float nx", "float ny", "float nz"]
CLOUDS = {
    **{
        f"{form}.ply": ply(
            form,
            {
                "vertex": (
                    [*POINT, "uchar red", "uchar green", "uchar blue"],
                    [[1.5, 2, 3, 0, 0, 2, 9, 20, 30], [4, 5, 6, 0, 1, 0, 40, 50, 60]],
                )
            },
        )
        for form in PLY_FORMS
    },
    "a.xyz": "1.5 2 3 0 0 1 9 20 30\n\n4 5 6 0 1 0 40 50 60",
    "commas.xyz": "x,y,z,r,g,b,nx,ny,nz\r\n1.5,2,3,9,20,30,0,0,1\r\n4,5,6,40,50,60,0,1,0\r\n",
    "semicolons.asc": "//X;Y;Z\n1,5;2;3;9;20;30;0;0;1\n4;5;6;40;50;60;0;1;0\n".encode("utf-16"),
    "turned.xyz": "z y x\n3 2 1.5 0 0 1 9 20 30\n6 5 4 0 1 0 40 50 60",
    "a.pts": "2\n1.5 2 3 -900 9 20 30 0 0 1\n4 5 6 -800 40 50 60 0 1 0\n",
    "a.obj": "v 1.5 2 3 9 20 30\nvn 0 0 1\nv 4 5 6 40 50 60\nvn 0 1 0\n",
}


@pytest.mark.parametrize("name", CLOUDS)
def test_a_point_cloud_keeps_its_colours_and_normals(tmp_path, name):
    scan = read_scan(write(tmp_path, {name: CLOUDS[name]}))
    assert scan.is_point_cloud and scan.vertices.tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert scan.vertex_colours.tolist() == [[9, 20, 30], [40, 50, 60]]
    assert scan.normals.tolist() == [[0, 0, 1], [0, 1, 0]]


def test_a_binary_stl_may_begin_like_a_text_one(tmp_path):
    ball, data = exported("a.stl")
    scan = read_scan(write(tmp_path, {"a.stl": b"solid head".ljust(80) + data[80:] + b"\n"}))
    assert len(scan.triangles) == len(ball.faces)


def test_gltf_nodes_place_and_mirror_their_meshes(place):
    nodes = [
        {"children": [1, 2], "translation": [10, 0, 0], "rotation": [0, 0, 0.5**0.5, 0.5**0.5]},
        {"mesh": 0, "scale": [2, 2, 2]},
        {"mesh": 0, "matrix": [-1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, -5, 0, 0, 1]},
        {"mesh": 0},
    ]
    document, data = gltf("the%20data.bin", nodes=nodes, images=[{"uri": "T.png"}])
    path = write(place, {"a.gltf": json.dumps(document), "the data.bin": data, "t.png": picture()})
    scan = read_scan(path)
    assert [colour(scan, 8.5, 0.5), colour(scan, 9.25, -5.75)] == [RED, GREEN]
    assert trimesh.triangles.normals(scan.vertices[scan.triangles])[0][:, 2].tolist() == [1] * 4
    assert [one.name for one in scan_dependencies(path)] == ["t.png", "the data.bin"]


def test_gltf_texture_transforms_fans_and_linear_colours(tmp_path):
    document, _ = gltf()
    use = document["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"]
    use["extensions"] = {"KHR_texture_transform": {"offset": [0.5, 0.5], "scale": [0.5, 0.5]}}
    assert colour(read_scan(write(tmp_path, {"a.gltf": json.dumps(document)})), 0.3, 0.7) == WHITE

    document["meshes"] = [
        {"primitives": [{"attributes": {"POSITION": 0, "COLOR_0": 0}, "mode": 6}]}
    ]
    scan = read_scan(write(tmp_path, {"a.gltf": json.dumps(document)}))
    assert scan.triangles.tolist() == [[0, 1, 2], [0, 2, 3]] and colour(scan, 1, 0) == RED


def test_a_broken_material_that_is_not_used_hides_no_dependency(tmp_path):
    document, data = gltf("m.bin")
    document["materials"].append({"emissiveTexture": {"index": 99}})
    path = write(tmp_path, {"a.gltf": json.dumps(document), "m.bin": data})
    assert [file.name for file in scan_dependencies(path)] == ["m.bin"]


def test_an_object_that_its_bucket_withholds_is_one_bad_input(bucket, monkeypatch):
    path = write(bucket, {"a.obj": TEXTURED})

    def refuse(*_, **__):
        raise PermissionError("Access Denied")

    monkeypatch.setattr("s3fs.S3FileSystem.open", refuse)
    with pytest.raises(InputError, match="Access Denied"):
        scan_dependencies(path)


def gltf_with(**changes):
    return json.dumps(gltf(**changes)[0])


BAD = [
    ("a.obj", "", "empty"),
    ("a.obj", "Dear Ann,\nthe scan is attached.", "no vertices"),
    ("a.obj", bytes(range(256)) * 4, "binary data"),
    ("a.obj", SQUARE + "v 1 nan 2\nf 1 2 3", "1 of the 5 vertices have NaN"),
    ("a.obj", SQUARE + "v 1 -1.#IND00 2\nf 1 2 3", "NaN"),
    ("a.obj", SQUARE + "v 1 1e999 2\nf 1 2 3", "infinite"),
    ("a.obj", SQUARE + "v 1 2 3x\nf 1 2 3", '"3x" should be a number'),
    ("a.obj", SQUARE + "v 1 2", "lacks a coordinate"),
    ("a.obj", SQUARE + SQUARE_UVS, "cut off"),
    ("a.obj", SQUARE + "f 1 2 5", "out of range: a face uses vertex 5, and there are 4"),
    ("a.obj", SQUARE + "f 0 1 2", "out of range"),
    ("a.obj", SQUARE + "f 1 2 -5", "out of range"),
    ("a.obj", SQUARE + f"f 1 2 {2**32 + 3}", "out of range"),
    ("a.obj", SQUARE + "f 1 2 3\nf 1 2", "2 corners"),
    ("a.obj", SQUARE + "f 1 1 2", "none of its triangles has an area"),
    ("a.obj", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ("a.ply", square_ply("ascii", [[[0, 1, 4]]]), "out of range"),
    ("a.ply", square_ply(PLY_FORMS[1], [[[0, 1, -1]]]), "out of range"),
    ("a.ply", square_ply(PLY_FORMS[1], [[[0, 1, 2]]] * 2)[:-3], "1 of its 2"),
    ("a.ply", square_ply("ascii", []).replace(b"float y", b"real y"), "property real y"),
    ("a.ply", square_ply("ascii", []).replace(b"face 0", b"face 20000001"), "20 million"),
    ("a.stl", bytes(80) + struct.pack("<I", 2) + bytes(70), "cut off"),
    ("a.stl", bytes(80) + struct.pack("<I", 20_000_001), "20 million"),
    ("a.xyz", "1 2 3\n4 5", "differ in length"),
    ("a.xyz", "n/a,2.5,3.5\n4,5,6", "first point"),
    ("a.pts", "3\n1 2 3\n4 5 6", "2 of its 3 points"),
    ("a.glb", glb()[:-20], "cut off"),
    ("a.gltf", gltf_with(nodes=[{"children": [0]}]), "loop"),
    ("a.gltf", gltf_with(nodes=[{"mesh": -1}]), "out of range"),
    ("a.gltf", gltf_with(meshes=[{}]), "not valid glTF"),
    ("a.gltf", gltf_with(extensionsRequired=["KHR_draco_mesh_compression"]), "compressed"),
    ("a.gltf", gltf_with().replace('"count": 6', '"count": 60000003'), "20 million"),
    ("a.fbx", "Kaydara", "export it as OBJ"),
]


@pytest.mark.parametrize("name, content, reason", BAD, ids=[f"{b[0]} {b[2]}" for b in BAD])
def test_a_bad_file_is_refused_with_its_name_and_the_reason(tmp_path, name, content, reason):
    with pytest.raises(InputError, match=f"^{name}: .*{reason}"):
        read_scan(write(tmp_path, {name: content}))


def test_an_obj_with_too_many_triangles_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRIANGLES", 10)
    assert len(read_scan(write(tmp_path, {"a.obj": SQUARE + "f 1 2 3 4\n" * 5})).triangles) == 10
    path = write(tmp_path, {"a.obj": "v not a number\n" + "f 1 2 3 4\n" * 5 + "f 1 2 3"})
    for reader in (read_scan, scan_dependencies):
        with pytest.raises(InputError, match="above the limit"):
            reader(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*EXPORTS, "textured.obj", "textured.glb", "a.pts"])
def test_random_damage_gives_a_sound_scan_or_an_input_error(tmp_path, name):
    others = {
        "textured.obj": TEXTURED.encode(),
        "textured.glb": glb(),
        "a.pts": CLOUDS["a.pts"].encode(),
    }
    whole, random, refused = others.get(name) or exported(name)[1], np.random.default_rng(0), 0
    write(tmp_path, {"m.mtl": "newmtl skin\nmap_Kd t.png", "t.png": picture()})
    for trial in range(80):
        data = bytearray(whole[: random.integers(len(whole))] if trial % 4 == 0 else whole)
        for place in random.integers(min(len(data), random.choice([300, 10**6])) + 1, size=2):
            data[place : place + 1] = bytes([random.choice(list(b"-0 9\n/.e\xff\x7f"))])
        (tmp_path / name).write_bytes(data)
        try:
            scan_dependencies(tmp_path / name)
            scan = read_scan(tmp_path / name)
        except InputError:
            refused += 1
        else:
            assert np.isfinite(scan.vertices[scan.triangles]).all()
            everywhere = np.arange(len(scan.triangles))
            assert np.isfinite(scan.colour_at(everywhere, np.eye(3)[everywhere % 3])).all()
    assert refused > 5
