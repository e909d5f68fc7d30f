import gc
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from host_tools.cli.main import main

settings.register_profile("owl", derandomize=True, deadline=None, database=None)
settings.load_profile("owl")
gc.set_threshold(50_000)  # at the default, collecting takes a twentieth of the run


@pytest.fixture(scope="session", autouse=True)
def _ledger_apart_from_the_users(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are other people's and not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not beside this checkout")
    return folder


@pytest.fixture
def owl(capsys):
    """Run the `owl` command in this process; gives its exit code and both outputs."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run
