"""Gmsh scripts, meshed in a process of their own: Gmsh has one global session, resets signal handlers and may exit."""

import codecs
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from ...errors import InputError
from .elements import DIMENSIONS, ElementList
from .msh import read_msh
from .msh_stream import UTF_16, decoded

MESHER = Path(__file__).with_name("geo_mesher.py")


def read_geo(path: Path) -> ElementList:
    with tempfile.TemporaryDirectory(prefix="forchpetsc-") as scratch:
        script, mesh = Path(scratch, "script.geo"), Path(scratch, "mesh.msh")
        source = _plain_script(path.absolute(), Path(scratch, "copy"))
        # Opened directly, a script would bring in any .opt file beside it.
        script.write_bytes(b'Include "%s";\n' % bytes(source))
        done = subprocess.run([sys.executable, "-P", MESHER, script, mesh], input=b"", capture_output=True)
        if done.returncode or not mesh.exists():
            errors = re.findall(r"^Error\s*: (.*)", decoded(done.stderr + done.stdout), re.MULTILINE)
            cause = errors[0].replace(f"'{source}', ", "") if errors else _silent_end(done.returncode)
            raise InputError(f"Gmsh could not mesh it: {cause}")
        listed = read_msh(mesh)
    dimension = listed.dimension()
    if any(key.dimension == dimension for key in listed.groups) and not _all_grouped(listed, dimension):
        listed.notices.append("Cells in no physical group are kept, though Gmsh would leave them out of a .msh file.")
    return listed


def _silent_end(status: int) -> str:
    return f"it stopped with status {status}" if status else "the script ends the program. Remove its Exit command"


def _all_grouped(listed: ElementList, dimension: int) -> bool:
    # Groups are made of whole entities, so an entity's first element speaks for the rest.
    grouped = {int(places[0]) for members in listed.groups.values() for places in members if len(places)}
    cells = (run for run in listed.elements if DIMENSIONS[run.shape] == dimension and len(run.places))
    return all(int(run.places[0]) in grouped for run in cells)


def _plain_script(path: Path, spare: Path) -> Path:
    """The script, or else a copy that Gmsh can parse, among links to the files that it may include."""
    text = path.read_bytes()
    if text.endswith(b"\n") and b"\r" not in text and not text.startswith((codecs.BOM_UTF8, *UTF_16)):
        return path
    folder = spare / path.parent.name
    folder.mkdir(parents=True)
    for copy, original in ((folder, path.parent), (spare, path.parent.parent)):
        for neighbour in original.glob("*"):
            if neighbour != path and not (copy / neighbour.name).exists():
                (copy / neighbour.name).symlink_to(neighbour)
    (folder / path.name).write_text(re.sub(r"\r\n?", "\n", decoded(text)) + "\n", encoding="utf-8")
    return folder / path.name
