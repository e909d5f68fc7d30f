from host_tools.replay.grid import RowGrid


def rows(*inputs_us):
    grid = RowGrid()
    return [list(grid.before(t_us)) for t_us in inputs_us] + [list(grid.finish())]


def test_a_row_holds_the_inputs_up_to_its_own_time():
    assert rows(3, 10_000, 10_001, 9_990, 35_000) == [
        [],
        [],
        [10_000],
        [],
        [20_000, 30_000],
        [40_000],
    ]


def test_rows_pause_twenty_seconds_into_a_silence():
    _, silence, last = rows(0, 86_400_000_000)
    assert (silence[0], silence[-1], last) == (0, 19_990_000, [86_400_000_000])


def test_no_input_gives_no_row():
    assert rows() == [[]]
