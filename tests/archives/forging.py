"""Archives that are altered inside a sound zip. Run it to load many: `forging.py COUNT [SEED]`."""

import hashlib
import json
import random
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import pomprs as pp

ODD = [None, True, -1, 0, 10**12, 1e308, "", "model", "../x", [], [[]], {}, {"type": "tuple"}]
ODD += [
    {"type": "set", "items": {"type": "range", "items": [0, 10**12, 1]}},
    {"type": "float", "value": "nan"},
]


def read_members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_members(path, members, *, sealed=True, method=zipfile.ZIP_STORED):
    """With `sealed`, the checksums are put right, as only a forger would."""
    if sealed:
        lines = [f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in members.items()]
        members = members | {"SHA256SUMS": "".join(lines)}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def rewrite(path, members=(), **changes):
    found = read_members(path)
    manifest = json.dumps(json.loads(found["manifest.json"]) | changes).encode()
    write_members(path, found | {"manifest.json": manifest} | dict(members))


def _slots(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _slots(node[key])


def mutated(members, rng, endings=(".npy", ".parquet")):
    """With one node of the JSON changed, moved or removed, or some bytes of an array or a frame."""
    bulk = [name for name in members if name.endswith(endings)]
    if bulk and rng.random() < 0.4:
        data = bytearray(members[name := rng.choice(bulk)])
        for _ in range(rng.choice([1, 1, 4])):
            data[rng.randrange(len(data))] ^= rng.choice([1, 128, rng.randrange(1, 256)])
        return members | {name: bytes(data)}
    manifest = json.loads(members["manifest.json"])
    slots = list(_slots(manifest))
    (parent, key), (other, other_key) = rng.choice(slots), rng.choice(slots)
    if (kind := rng.random()) < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(ODD) if kind < 0.7 else json.loads(json.dumps(other[other_key]))
    return members | {"manifest.json": json.dumps(manifest).encode()}


def load_forgeries(count, seed=0):
    """Each is loaded or refused with one of our errors. A model that loads must not crash the engine.

    Frames are left alone: only their checksums guard them, since polars aborts on some forged Parquet.
    """
    from archives.make_version1 import CALLBACKS, FOLDER

    warnings.simplefilter("ignore")
    rng, originals, refused = random.Random(seed), list(map(read_members, sorted(FOLDER.glob("*.pomp")))), 0
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(count):
            write_members(
                path := Path(folder) / "forged.pomp", mutated(rng.choice(originals), rng, (".npy",))
            )
            try:
                thing = pp.load(path, callbacks=CALLBACKS, max_bytes=10**8)
            except pp.PompError:
                refused += 1
                continue
            try:
                pp.simulate(getattr(thing, "model", thing), seed=1, threads=1)
            except Exception as error:
                assert "internal fault" not in str(error)  # noqa: PT017
    assert 0 < refused < count
    return refused


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    print(load_forgeries(*map(int, sys.argv[1:])), "were refused")
