import sys

import pytest

from cli.main import main


@pytest.fixture
def flexbid(monkeypatch, capsys, tmp_path):
    """Run a command; return its exit code, stdout and stderr. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["flexbid", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
