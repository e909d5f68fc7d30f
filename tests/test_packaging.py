"""What an installation gets, in which no checkout lies beside the code."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("device", "host_tools")
SCRIPTS = ("boot.py", "main.py")


def test_the_wheel_holds_every_file_of_the_packages_and_the_boards_scripts(tmp_path):
    for name in PACKAGES:
        ignored = shutil.ignore_patterns("__pycache__", ".*", "*~", "*.mpy")
        shutil.copytree(ROOT / name, tmp_path / name, ignore=ignored)
    wanted = {p.relative_to(tmp_path).as_posix() for p in tmp_path.rglob("*") if p.is_file()}
    for name in (*SCRIPTS, "setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True)
    (wheel,) = (tmp_path / "dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        held = set(archive.namelist())
    assert {name for name in held if not name.startswith("owl_uwb-")} == wanted
    assert set(SCRIPTS) == {Path(name).name for name in held if "/share/owl-uwb/" in name}
