import pytest
import yaml

from host_tools.errors import OwlWarning
from host_tools.recordings.formats import open_recording
from tests.loco_air import broadcasts, sniffer_table

pytestmark = pytest.mark.filterwarnings("error")
FRAMES = list(broadcasts(3, 0.6, lambda t_s: (1, 1, 1)))[-60:]  # the 40-bit counter wraps in these


def document(frame, **more):
    raw = {"ts": frame.stamp_ticks, "from": frame.data[13], "to": 255, "data": frame.data[21:]}
    return "---\n" + yaml.dump(raw | more) + "\n"


def table_row(frame):
    return sniffer_table([frame])


FORMS = {
    "yaml": lambda f: document(f, rxSys=1.7e9 + f.t_us / 1e6),
    "decoded": lambda f: document(f, tof={1: 2.5}, remoteAnchorData=[{"id": 1, "ts": 5}], seq=3),
    "csv": table_row,
    "annotated": lambda f: table_row(f).replace(" ", "\xa0").replace("\n", ",a note\n"),
    "spreadsheet": lambda f: '"' + table_row(f).strip().replace(", ", '";"').upper() + '"\r\n',
    "human": lambda f: f"@{f.stamp_ticks:010x} from {f.data[13]} to 255: {f.data[21:].hex()}\n",
    "console": lambda f: (
        f"From {f.data[13]:02x} to ff @{f.stamp_ticks:010x}: {f.data[21:].hex()}\r\n"
    ),
}


def read(text, folder, encoding="utf-8"):
    (folder / "sniffed").write_bytes(text.encode(encoding))
    return list(open_recording(folder / "sniffed").events())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_frames_that_were_on_the_air(tmp_path, form, encoding):
    assert FRAMES[0].stamp_ticks > FRAMES[-1].stamp_ticks
    events = read("".join(map(FORMS[form], FRAMES)), tmp_path, encoding)
    assert [event[1:] for event in events] == [frame[1:] for frame in FRAMES]
    assert events[-1].t_us - events[0].t_us == pytest.approx(
        FRAMES[-1].t_us - FRAMES[0].t_us, abs=2
    )


def test_the_hosts_clock_tells_how_often_the_counter_wrapped_in_a_silence(tmp_path):
    later = FRAMES[0]._replace(stamp_ticks=(FRAMES[0].stamp_ticks + 40 * 63_897_600_000) % 2**40)
    first, second = read(document(FRAMES[0], rxSys=100.0) + document(later, rxSys=140.3), tmp_path)
    assert second.t_us - first.t_us == 40_000_000


def test_the_scripts_own_complaint_between_documents_costs_nothing(tmp_path):
    assert len(read("Out of sync!\n".join(map(document, FRAMES)), tmp_path)) == len(FRAMES)


@pytest.mark.parametrize("cut", [4, 14, 60])
def test_a_cut_off_document_is_left_out_with_a_warning(tmp_path, cut):
    with pytest.warns(OwlWarning, match="skipped 1 entries .* line"):
        assert len(read("".join(map(document, FRAMES))[:-cut], tmp_path)) == len(FRAMES) - 1


def test_a_damaged_row_is_named_by_its_line(tmp_path):
    rows = ["ts,from,to,data\n", *map(table_row, FRAMES)]
    rows[4] = rows[4][:15] + "?" + rows[4][16:]
    with pytest.warns(OwlWarning, match="the first on line 5"):
        assert len(read("".join(rows), tmp_path)) == len(FRAMES) - 1


def test_yaml_is_data_and_never_code(tmp_path):
    made = tmp_path / "made"
    text = f"---\ndata: !!python/object/apply:os.mkdir [{made}]\nfrom: 1\nto: 255\nts: 5\n"
    with pytest.warns(OwlWarning, match="lack a readable"):
        assert read(text, tmp_path) == []
    assert not made.exists()
