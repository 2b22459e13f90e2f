"""Progress shows on a terminal, and nowhere else."""

import io
import sys
import threading

import pytest

from precompute.commands import console


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "[counting]" in text:
            self.drawn.set()
        return super().write(text)


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    return Terminal()


def test_long_work_shows_on_a_terminal(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    with console.progress_bar() as progress:
        progress("[counting]", 3, 7)
        assert terminal.drawn.wait(60)
    assert "3/7" in terminal.getvalue()


def test_quick_work_shows_nothing(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(console, "_QUIET_SECONDS", 3600)
    with console.progress_bar() as progress:
        progress("[counting]", 3, 7)
    assert terminal.getvalue() == ""


def test_a_pipe_gets_no_progress(monkeypatch, capsys):
    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    with console.progress_bar() as progress:
        progress("[counting]", 3, 7)
    assert capsys.readouterr() == ("", "")
