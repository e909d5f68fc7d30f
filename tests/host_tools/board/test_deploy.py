import json
import os
import re
import shutil
import tty
from pathlib import Path

import pytest
import serial
from mpremote.transport_serial import SerialTransport

import device.checks
from host_tools.board import connection, payload
from host_tools.board.configure import checked
from host_tools.board.deploy import deploy
from host_tools.errors import OwlError
from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import files_in, mpremote, running_board, terminal
from tests.runtimes import needs_micropython

pytestmark = needs_micropython

TAG = {"role": "tag", "board": "pico"}
ANCHOR = {"role": "anchor", "board": "pico", "id": 2, "position_mm": [0, 0, 1000]}
AS_TAG = ("--board", "pico", "--tag")
MOUNT_IMAGE = """
import os, vfs
class Image:
    file = open("/image", "r+b")
    def readblocks(self, block, data, offset=0):
        self.file.seek(block * {block_bytes} + offset)
        self.file.readinto(data)
    def writeblocks(self, block, data, offset=0):
        self.file.seek(block * {block_bytes} + offset)
        self.file.write(data)
    def ioctl(self, request, _):
        return {{4: os.stat("/image")[6] // {block_bytes}, 5: {block_bytes}}}.get(request, 0)
try:
    vfs.mount(vfs.{kind}(Image()), "/flash")
except OSError:
    vfs.{kind}.mkfs(Image())
    vfs.mount(vfs.{kind}(Image()), "/flash")
os.chdir("/flash")
"""


def quiet_board(folder, **options):
    return running_board(folder, **{"fault": Fault.EMPTY_ROOM} | options)


@pytest.fixture(scope="module")
def tag_flash(tmp_path_factory):
    with quiet_board(tmp_path_factory.mktemp("tag")) as board:
        deploy(board.port, checked(TAG))
    return board.folder


@pytest.fixture
def tag(tag_flash, tmp_path):
    with quiet_board(shutil.copytree(tag_flash, tmp_path / "flash")) as board:
        yield board


def first_words(board):
    with terminal(board) as person:
        person.reboot()
        return person.line_with("owl: ")


def test_a_role_gets_only_its_own_modules(tag_flash):
    files = files_in(tag_flash)
    assert "device/roles/tag.mpy" in files
    assert not [path for path in files if "anchor.mpy" in path or "sensors" in path]
    anchor = payload.loose_modules(checked(ANCHOR), "armv7emsp")
    assert "device/roles/anchor.mpy" in anchor
    assert not [path for path in anchor if "estimation" in path]


@pytest.mark.parametrize(
    ("options", "counter"),
    [("--imu --mavlink", "imu_errors"), ("--loco --estimator paper-tdoa --height 1", "frames")],
)
def test_each_option_brings_the_modules_that_it_needs(tag, owl, options, counter):
    assert owl("deploy", "--port", tag.port, *AS_TAG, *options.split()).code == 0
    assert counter in mpremote(tag, "resume", "eval", "node.status()")


def test_only_what_differs_is_copied(tag):
    assert deploy(tag.port, checked(TAG)).copied == []
    outcome = deploy(tag.port, checked(TAG | {"network": 9}))
    assert (outcome.copied, outcome.start_up) == (["owl.json"], "tag started on network 9")
    (tag.folder / "device/roles/tag.mpy").write_bytes(b"damaged")
    assert first_words(tag).endswith("the board must be deployed again")
    assert deploy(tag.port, checked(TAG)).copied == ["device/roles/tag.mpy", "owl.json"]


def test_a_deploy_cut_at_any_step_boots_whole_or_asks_for_another(tag, tmp_path, monkeypatch):
    old = files_in(tag.folder)
    cuts = {}
    exec_raw = SerialTransport.exec_raw

    def note_the_flash(*arguments, **options):
        result = exec_raw(*arguments, **options)
        sizes = {str(p): p.name == "owl.part" or p.stat().st_size for p in tag.folder.rglob("*")}
        key = json.dumps(sizes, sort_keys=True)
        if key not in cuts:
            cuts[key] = shutil.copytree(tag.folder, tmp_path / f"cut{len(cuts)}")
        return result

    with monkeypatch.context() as patch:
        patch.setattr(SerialTransport, "exec_raw", note_the_flash)
        copied = deploy(tag.port, checked(ANCHOR)).copied
    new = files_in(tag.folder)
    assert len(cuts) > 2 * len(copied) > 10

    def code(files):
        return {
            path: data for path, data in files.items() if path[:4] != "owl-" and path != "owl.part"
        }

    for number, cut in enumerate(cuts.values()):
        shutil.rmtree(tag.folder / "device")
        for path in tag.folder.iterdir():
            path.unlink()
        shutil.copytree(cut, tag.folder, dirs_exist_ok=True)
        words = first_words(tag)
        if "started" in words:
            assert code(files_in(cut)) == code(old if "tag" in words else new)
        else:
            assert words.endswith("the board must be deployed again")
        if number % 20 == 3 or number == len(cuts) - 2:
            assert deploy(tag.port, checked(ANCHOR)).start_up == "anchor 2 started on network 1"
            assert files_in(tag.folder) == new


def test_a_boards_own_program_is_kept_unless_forced_and_then_backed_up(tag, owl):
    own = b"print('my ' + 'robot')\n"
    (tag.folder / "main.py").write_bytes(own)
    (tag.folder / "main.py.bak").write_bytes(b"older")
    (tag.folder / "device/wheels.py").write_bytes(b"speed = 1\n")
    before = files_in(tag.folder)

    refused = owl("deploy", "--port", tag.port, *AS_TAG)
    assert refused.code == 1
    assert "its own main.py; --force" in refused.err
    assert "kept its own main.py" in owl("deploy", "--port", tag.port, *AS_TAG, "--keep").out
    assert files_in(tag.folder) == before

    assert (
        "main.py is now main.py.bak2" in owl("deploy", "--port", tag.port, *AS_TAG, "--force").out
    )
    assert files_in(tag.folder) == before | {
        "main.py": payload.script("main.py"),
        "main.py.bak2": own,
    }


def test_stock_templates_are_not_a_boards_own_files_but_edited_ones_are(tag):
    stock = b"# boot.py -- run on boot\r\n\r\nimport machine\r\nimport pyb\r\n#pyb.main('x')\r\n"
    (tag.folder / "main.py").write_bytes(b"# main.py -- put your code here!\r\n")
    (tag.folder / "boot.py").write_bytes(stock + b"pyb.usb_mode('VCP')\r\n")
    with pytest.raises(OwlError, match="its own boot.py;"):
        deploy(tag.port, checked(TAG))
    (tag.folder / "boot.py").write_bytes(stock + b"# wheels.start()  # off for now\r\n")
    with pytest.raises(OwlError, match="its own boot.py;"):
        deploy(tag.port, checked(TAG))
    (tag.folder / "boot.py").write_bytes(stock)
    outcome = deploy(tag.port, checked(TAG))
    assert (outcome.copied, outcome.backups) == (["main.py", "boot.py", "owl.json"], {})


def test_sources_that_would_shadow_the_compiled_modules_go(tag):
    shutil.copy(device.checks.__file__, tag.folder / "device")
    (tag.folder / "device/roles/tag.py").write_text("edited = True\n")
    (tag.folder / "owl.json").write_text("edited")
    with pytest.raises(OwlError, match="its own device/roles/tag.py; --force"):
        deploy(tag.port, checked(TAG))
    outcome = deploy(tag.port, checked(TAG), "replace")
    assert outcome.backups == {
        "owl.json": "owl.json.bak",
        "device/roles/tag.py": "device/roles/tag.py.bak",
    }
    assert not list(tag.folder.glob("device/*.py"))


def test_a_boards_own_package_named_device_is_not_taken_for_owls(tmp_path):
    (tmp_path / "device/start").mkdir(parents=True)
    (tmp_path / "device/start/config.mpy").write_bytes(b"compiled by its owner")
    (tmp_path / "device.py").write_bytes(b"wheels = 4")
    refusal = pytest.raises(OwlError, match="its own device/start/config.mpy, device.py; --force")
    with quiet_board(tmp_path) as board, refusal:
        deploy(board.port, checked(TAG))


def test_a_boot_py_that_never_ends_is_interrupted(tag, monkeypatch):
    monkeypatch.setattr(connection, "_BOOT_S", 0.5)
    (tag.folder / "boot.py").write_text("import time\nwhile True: time.sleep(0.1)\n")
    outcome = deploy(tag.port, checked(TAG), "replace")
    assert outcome.backups == {"boot.py": "boot.py.bak"}
    assert outcome.start_up == "tag started on network 1"


@pytest.mark.parametrize(
    ("kind", "block_bytes", "own_main"), [("VfsFat", 512, "MAIN.PY"), ("VfsLfs2", 4096, "main.py")]
)
def test_a_deploy_on_the_file_systems_of_real_boards(tag, kind, block_bytes, own_main):
    """As on an STM32, the files are under /flash."""
    (tag.folder / "image").write_bytes(bytes(512 * 1024))
    (tag.folder / "boot.py").write_text(MOUNT_IMAGE.format(kind=kind, block_bytes=block_bytes))
    with connection.connect(tag.port) as board:
        board.transport.fs_writefile(own_main, b"print('mine')")
    outcome = deploy(tag.port, checked(ANCHOR), "replace")
    assert outcome.backups == {"main.py": "main.py.bak"}
    assert outcome.start_up == "anchor 2 started on network 1"
    assert deploy(tag.port, checked(ANCHOR | {"id": 4})).start_up.startswith("anchor 4 started")
    with connection.connect(tag.port) as board:
        assert board.transport.fs_readfile("/flash/main.py.bak") == b"print('mine')"


def test_all_that_the_manual_imports_on_a_board_is_deployed(tag):
    root = Path(device.__file__).parent.parent
    pages = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("examples/board/*.py")]
    pages.remove(root / "docs/kernels.md")  # its example is a part of `device`
    lines = re.findall("^from device.*", "".join(page.read_text() for page in pages), re.MULTILINE)
    assert len(lines) > 5
    with connection.connect(tag.port) as board:
        board.run("\n".join(lines))


def test_a_flash_that_is_too_small_is_left_as_it_was(tmp_path, owl):
    with quiet_board(tmp_path, flash_kb=40) as board:
        result = owl("deploy", "--port", board.port, *AS_TAG)
    assert "the flash is too full" in result.err
    assert "40 KB are free" in result.err
    assert files_in(tmp_path) == {}


def test_a_flash_that_fills_on_the_way_is_reported(tmp_path):
    with quiet_board(tmp_path, flash_kb=400) as board:

        def fill(_share):
            (tmp_path / "log").write_bytes(bytes(390 * 1024))

        with pytest.raises(OwlError, match="the flash is full at device/"):
            deploy(board.port, checked(TAG), on_progress=fill)
        assert first_words(board).endswith("the board must be deployed again")
    assert not (tmp_path / "owl.part").exists()


def test_old_firmware_is_refused(tmp_path, owl):
    with quiet_board(tmp_path, version=(1, 22, 2)) as board:
        result = owl("deploy", "--port", board.port, *AS_TAG)
    assert "MicroPython 1.22.2 is too old; install 1.24 or later" in result.err
    assert files_in(tmp_path) == {}


def test_each_bad_port_has_its_message(tag, tmp_path, owl, monkeypatch):
    def complaint(port):
        result = owl("deploy", "--port", port, *AS_TAG)
        assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
        return result.err

    assert "no such port" in complaint(tmp_path / "ttyACM0")
    assert "no such port" in complaint("id:0123")
    assert "is not a serial port" in complaint(tag.folder / "main.py")
    with serial.Serial(tag.port, exclusive=True):
        assert "is busy" in complaint(tag.port)
    near, far = os.openpty()
    tty.setraw(far)
    monkeypatch.setattr(connection, "_ATTEMPTS", 1)
    monkeypatch.setattr(connection, "_ATTEMPT_S", 0.1)
    assert "no MicroPython prompt answers" in complaint(os.ttyname(far))
    os.close(near)
    os.close(far)


def test_a_missing_radio_or_bad_config_is_one_line_and_a_prompt(tag_flash, tmp_path, owl):
    with quiet_board(shutil.copytree(tag_flash, tmp_path / "flash"), fault=Fault.ABSENT) as board:
        result = owl("deploy", "--port", board.port, *AS_TAG, "--watchdog-ms", 2000)
        assert "Owl is installed, but cannot start: no DW1000 found" in result.err
        assert result.err.endswith("; it keeps trying\n")
        asking = "import time; time.sleep(2.5); print(node.status()['radio'])"
        assert mpremote(board, "resume", "exec", asking) == "down\n"
        (board.folder / "owl.json").write_text('{"role": "tug"}')
        with terminal(board) as person:
            person.reboot()
            lines = person.type("").splitlines()
    assert lines[0] == "owl: cannot start: owl.json: role must be one of anchor, tag, not 'tug'"
    assert lines[1].startswith("MicroPython v")
    assert board.hard_resets == 0


def test_the_watchdog_spares_the_prompt_but_not_a_hung_loop(tag):
    deploy(tag.port, checked(TAG | {"watchdog_ms": 2000}))
    mpremote(tag, "resume", "exec", "import time; node.run(lambda: True); time.sleep(2.5)")
    assert tag.hard_resets == 0
    with terminal(tag) as person:
        person.line_with(
            "owl: ", "node.run(lambda: time.sleep_ms(30 if node.watchdog._resting else 2500))\r"
        )
    assert tag.hard_resets == 1


def test_a_site_deploys_in_one_command_and_goes_on_past_a_failure(tag, tmp_path, owl):
    site = tmp_path / "site.toml"
    with quiet_board(tmp_path / "anchor") as anchor:
        site.write_text(f"""
            version = 1
            network = 5
            board = "esp32-uwb"
            [[anchor]]
            id = 0
            position_m = [0, 0, 0]
            serial = "unplugged"
            [[anchor]]
            id = 1
            position_m = [4, 0, 2]
            port = "{anchor.port}"
            antenna_delay_ticks = 16450
            [[anchor]]
            id = 2
            position_m = [0, 4, 2]
            [tag]
            port = "{tag.port}"
            barometer = {{ address = 0x77 }}
        """)
        result = owl("deploy", "--site", site, "--barometer")
    assert f"{anchor.port}: anchor 1 started on network 5" in result.out
    assert f"{tag.port}: tag started on network 5" in result.out
    assert "left out: 2" in result.err
    assert "barometer: at I2C address 0x77 nothing answers" in result.err
    assert result.err.endswith("1 of 3 boards failed: id:unplugged\n")
    config = json.loads((anchor.folder / "owl.json").read_text())
    assert (config["position_mm"], config["radio"]["tx_antenna_delay_ticks"]) == (
        [4000, 0, 2000],
        16450,
    )


def test_a_second_deploy_keeps_the_boards_preset_and_pins(tag, owl):
    def deployed(*options):
        assert owl("deploy", "--port", tag.port, "--tag", *options).code == 0
        config = json.loads((tag.folder / "owl.json").read_text())
        return config["board"], config["pins"]["irq"], config["pins"]["rst"], config["radio"]

    assert deployed() == ("pico", 20, 22, {})
    deployed("--board", "esp32-uwb-pro", "--pins", "irq=35")
    assert deployed("--pins", "rst=33") == ("esp32-uwb-pro", 35, 33, {"amplifier_db": 13})
    (tag.folder / "owl.json").unlink()
    assert "name a board preset with --board" in owl("deploy", "--port", tag.port, "--tag").err


def test_a_dead_irq_line_is_named_without_transmitting(tag_flash, tmp_path, owl):
    with running_board(shutil.copytree(tag_flash, tmp_path / "flash"), fault=Fault.NO_IRQ) as board:
        result = owl("deploy", "--port", board.port, *AS_TAG)
    assert result.code == 1
    assert "Owl is installed, but the IRQ line is dead: pin 20 stays low" in result.err
    assert board.hardware.board.chip.transmitter.sent == 0
