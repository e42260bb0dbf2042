import subprocess
from types import SimpleNamespace

import pytest
from helpers import needs_posix

from kaurysohn import errors


@needs_posix
@pytest.mark.parametrize("text", ["runs/a-1", "my runs/a", "it's", '$HOME `x` "q" \\', "#N/A", ""])
def test_a_shell_gives_back_the_word(text):
    command = f"printf %s {errors.shell_word(text)}"
    assert subprocess.check_output(["sh", "-c", command], text=True) == text


def test_cmd_exe_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(errors, "os", SimpleNamespace(name="nt"))
    assert errors.shell_word(r"results\my runs\a") == r'"results\my runs\a"'
