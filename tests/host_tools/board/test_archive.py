"""The packed form of the modules, and the small flash that it is for."""

import shutil
from zlib import crc32

import pytest
from mpremote.transport_serial import SerialTransport

import device
from host_tools.board import archive, connection, fat, payload
from host_tools.board.configure import checked
from host_tools.board.deploy import deploy
from host_tools.errors import OwlError
from host_tools.runtimes import unix
from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import files_in, mpremote, run_node_until, running_board, terminal
from tests.runtimes import needs_micropython

pytestmark = needs_micropython

TAG = {"role": "tag", "board": "pico"}
ANCHOR = {"role": "anchor", "board": "pico", "id": 2, "position_mm": [0, 0, 1000]}
STARTED = "tag started on network 1"
PACKED_FILES = {"boot.py", "main.py", "owl.json", "owl-files.json", "device/__init__.mpy"} | {
    archive.PATH
}


def quiet_board(folder, **options):
    return running_board(folder, fault=Fault.EMPTY_ROOM, **options)


def first_words(board):
    with terminal(board) as person:
        person.reboot()
        return person.line_with("owl: ")


def always_pack(monkeypatch):
    monkeypatch.setattr(payload, "PACKED_ARCHITECTURE", unix.architecture())
    monkeypatch.setattr(payload, "ROOMY_FLASH_BYTES", 2**30)


@pytest.fixture(scope="module")
def packed_flash(tmp_path_factory):
    """The loose modules do not fit in it. The virtual board's x64 code is larger than ARM code."""
    with quiet_board(tmp_path_factory.mktemp("packed"), flash_kb=120) as board:
        assert deploy(board.port, checked(TAG)).start_up == STARTED
    assert set(files_in(board.folder)) == PACKED_FILES
    return board.folder


@pytest.fixture
def flash(packed_flash, tmp_path):
    return shutil.copytree(packed_flash, tmp_path / "flash")


@pytest.mark.parametrize("config", [TAG, ANCHOR], ids=["tag", "anchor"])
def test_a_role_fits_the_flash_of_the_papers_board(config, tmp_path, monkeypatch):
    """Its FAT has 190 blocks, and the firmware's own files take 8."""
    firmware = connection.Firmware((1, 24, 0), "STM32F4DISC", "armv7emsp")
    monkeypatch.setattr(connection.Connection, "firmware", lambda _: firmware)
    # The virtual board holds the files, and cannot run their machine code.
    monkeypatch.setattr(connection.Connection, "start_up_line", lambda _: "")
    config = checked(config | {"board": "stm32f4discovery"})
    with quiet_board(tmp_path, flash_kb=(190 - 8) // 2) as board:
        deploy(board.port, config)
    assert payload.modules(config, "armv7emsp").items() < files_in(tmp_path).items()


def test_a_roomy_flash_keeps_loose_files():
    assert archive.PATH not in payload.modules(checked(TAG), "armv7emsp", 3 * 2**20)


def test_a_packed_tag_finds_itself_and_is_not_copied_twice(flash):
    with running_board(flash, flash_kb=120) as board:
        assert deploy(board.port, checked(TAG)).copied == []
        run_node_until(board, "node.fix.valid")
        assert mpremote(board, "resume", "eval", "bool(node.fix.valid)") == "True\n"


def test_every_module_reads_back_as_it_was_compiled(flash):
    modules = payload.loose_modules(checked(TAG), unix.architecture())
    del modules["device/__init__.mpy"]
    with quiet_board(flash) as board, connection.connect(board.port) as link:
        for path, data in modules.items():
            inside = f"device.__path__ + {path.removeprefix('device')!r}"
            assert link.evaluate(
                f"binascii.crc32(open({inside}, 'rb').read())", "binascii, device"
            ) == crc32(data)


def test_programs_import_as_from_loose_files(flash):
    (flash / "device/wheels.py").write_text("count = 4")
    with quiet_board(flash) as board, connection.connect(board.port) as link:
        assert link.evaluate("(device.VERSION, device.wheels.count)", "device.wheels") == (
            device.VERSION,
            4,
        )
        with pytest.raises(OwlError, match="no module named 'device.absent'"):
            link.run("import device.absent")
        link.run(
            "import sys\n[sys.modules.pop(name) for name in list(sys.modules) if 'dev' in name]"
        )
        link.run("import device, os\nos.chdir('device')\nimport device.tether")


def test_importing_again_and_again_takes_no_heap_and_no_files(flash):
    program = """
import gc, os
from device.unloading import unload
def after(rounds):
    for _ in range(rounds):
        __import__("device.start.presets")
        unload("start.presets")
    with open("boot.py") as file:
        lowest_free_descriptor = file.fileno()
    gc.collect()
    return gc.mem_alloc(), lowest_free_descriptor
"""
    with quiet_board(flash) as board, connection.connect(board.port) as link:
        link.run(program)
        before, later = link.evaluate("[after(1), after(100)]")
    assert later[0] - before[0] < 100 * 16  # the smallest allocation
    assert later[1] == before[1]


def test_mpremote_still_lists_copies_and_clears_the_flash(flash, tmp_path):
    (tmp_path / "copy").mkdir()
    with quiet_board(flash) as board:
        mpremote(board, "df", "+", "cp", "-r", ":/", tmp_path / "copy")
        assert sorted(files_in(tmp_path / "copy").values()) == sorted(files_in(flash).values())
        mpremote(board, "rm", "-r", ":/.owl", ":/device")
    assert not (flash / "device").exists()


def test_a_damaged_or_missing_archive_asks_for_a_deploy(flash):
    file = flash / archive.PATH
    whole = file.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 2]) + whole[at + 1 :] for at in (3, 8, 20, 9000)]
    with quiet_board(flash, flash_kb=120) as board:
        for data in (None, b"", whole[:-1], *flipped):
            file.unlink() if data is None else file.write_bytes(data)
            assert first_words(board).endswith("damaged: the board must be deployed again")
        (flash / "owl-files.json").write_text("damaged too")
        assert deploy(board.port, checked(TAG)).copied == [archive.PATH, "owl.json"]


def test_a_source_that_would_shadow_a_packed_module_is_noticed(flash):
    (flash / "device/checks.py").write_text("edited = True")
    refusal = pytest.raises(OwlError, match="its own device/checks.py")
    with quiet_board(flash, flash_kb=120) as board, refusal:
        deploy(board.port, checked(TAG))


def test_firmware_without_deflate_gets_no_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "BOARD_NEEDS", "import absent")
    with quiet_board(tmp_path, flash_kb=91) as board, pytest.raises(OwlError, match="too full"):
        deploy(board.port, checked(TAG))


@pytest.mark.parametrize("stride", [12, pytest.param(1, marks=pytest.mark.sweep)])
def test_a_change_of_form_cut_at_any_step_boots_or_asks_for_a_deploy(
    flash, packed_flash, tmp_path, monkeypatch, stride
):
    cuts = {}
    exec_raw = SerialTransport.exec_raw

    def note_the_flash(*arguments, **options):
        result = exec_raw(*arguments, **options)
        files = {path: data for path, data in files_in(flash).items() if path != "owl.part"}
        cuts[frozenset(files.items())] = files
        return result

    with quiet_board(flash) as board:
        with monkeypatch.context() as patch:
            patch.setattr(SerialTransport, "exec_raw", note_the_flash)
            assert deploy(board.port, checked(TAG)).start_up == STARTED
            loose = files_in(flash)
            always_pack(monkeypatch)
            assert deploy(board.port, checked(TAG)).start_up == STARTED
        assert archive.PATH not in loose
        assert files_in(flash) == files_in(packed_flash)

        def code(files):
            return {path: data for path, data in files.items() if path.endswith(".mpy")}

        for number, files in enumerate(list(cuts.values())[::stride]):
            for path in files_in(flash):
                (flash / path).unlink()
            for path, data in files.items():
                (flash / path).parent.mkdir(exist_ok=True)
                (flash / path).write_bytes(data)
            if "owl.json" in files:
                assert code(files) in (code(loose), code(files_in(packed_flash)))
            ending = STARTED if "owl.json" in files else "the board must be deployed again"
            assert first_words(board).endswith(ending)
            if number % 10 == 2:
                assert deploy(board.port, checked(TAG)).start_up == STARTED
                assert files_in(flash) == files_in(packed_flash)


def test_folders_are_counted_as_a_real_fat_does():
    files = [f"device/{name}.mpy" for name in ("a", "tag_status", "a_name_of_three_entries")]
    files += [f"device/many/{number}.mpy" for number in range(15)]
    files += [f"device/full/{number}.mpy" for number in range(14)]
    files += [f"device/long/long_name_{number}.mpy" for number in range(5)]
    script = f"""
import os, vfs
class Disk:
    data = bytearray(190 * 512)
    def readblocks(self, block, into): into[:] = self.data[512 * block : 512 * block + len(into)]
    def writeblocks(self, block, data): self.data[512 * block : 512 * block + len(data)] = data
    def ioctl(self, request, _): return {{4: 190, 5: 512}}.get(request, 0)
vfs.VfsFat.mkfs(Disk())
disk = vfs.VfsFat(Disk())
free = disk.statvfs("/")[3]
for folder in ("device", "device/many", "device/full", "device/long"):
    disk.mkdir(folder)
for path in {files}:
    disk.open(path, "w").close()
print(free - disk.statvfs("/")[3])
"""
    assert fat.folder_blocks(files, 512).total() == int(unix.run(script)) == 6


@pytest.mark.sweep
def test_the_tools_work_with_a_packed_tag(flash, tmp_path, owl):
    trace = tmp_path / "flight.owl"
    with running_board(flash) as board:
        assert first_words(board).endswith(STARTED)
        capture = ("capture", "--out", trace, "--seconds", 0.3)
        for command in (capture, ("monitor", "--seconds", 0), ("selftest", "--radio-only")):
            result = owl(*command, "--port", board.port)
            assert result.code == 0, result.err
    assert trace.stat().st_size > 4000
