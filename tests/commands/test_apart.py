"""A second division's runs in a process of their own."""

import os
from functools import partial

import pytest

from charges.commands import calculate
from margin_admin._apart import apart
from margin_admin.cli import main
from tests.books import CASES


def test_work_is_done_in_another_process():
    with apart(os.getpid) as result:
        assert result() != os.getpid()


def test_work_that_fails_there_fails_here():
    with apart(partial(int, "no number")) as result, pytest.raises(ValueError, match="no number"):
        result()


def test_two_divisions_give_the_same_files_and_words_in_one_process_or_two(tmp_path, monkeypatch, capsys):
    def results():
        assert main(["calculate", str(CASES / "resources"), "--out", str(tmp_path)]) == 0
        return capsys.readouterr(), {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    alone = results()
    started = []
    monkeypatch.setattr(calculate, "_LONG", 1)
    monkeypatch.setattr(calculate, "has_a_core_to_spare", lambda: True)
    monkeypatch.setattr(calculate, "apart", lambda work: started.append(work) or apart(work))
    assert results() == alone
    assert len(started) == 1
