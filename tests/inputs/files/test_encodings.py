"""Bytes become the text that their writer meant, or a note says what was guessed."""

import pytest

from shiftwatch_agents.config import load_config
from shiftwatch_agents.inputs.files import text
from tests.inputs.files.samples import on_table, write

WORDS = "Größe São_João Ærø ação Ñandú créée ÄÖÜ 20°C € “x” Århus Café"


def read(folder, content, **settings):
    def words(table):
        found = [word for rows in table.read(["w"]) for word in rows.columns["w"].to_strings()]
        return found, table.settings.notes.get("encoding", "")

    return on_table(folder, content, words, ["w"], **settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_one_accent_is_enough_even_late_in_the_file(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(text, "BLOCK_BYTES", 3000)
    for word in WORDS.split():
        words = [*["plain"] * 1000, word]
        found, note = read(tmp_path, "\n".join(["w", *words]).encode(encoding))
        assert found == words
        assert (word in note and "--encoding" in note) if encoding == "cp1252" else not note


def test_the_first_accent_may_lie_across_two_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", len("w\nCaf") + 1)
    assert read(tmp_path, "w\nCafé\n".encode()) == (["Café"], "")


def test_another_code_page_is_noted_and_then_named_by_its_flag(tmp_path):
    content = "w\nМосква\n".encode("cp1251")
    assert "read as cp1252: 'Ìîñêâà'" in read(tmp_path, content)[1]
    assert read(tmp_path, content, encoding="cp1251") == (["Москва"], "")


def test_a_broken_character_in_utf8_mars_only_its_cell(tmp_path):
    found, note = read(tmp_path, ("w\n" + "Café\n" * 500).encode() + b"Caf\xc3\n")
    assert found == [*["Café"] * 500, "Caf\ufffd"] and "'Caf\ufffd'" in note


def test_a_config_in_cp1252_is_read_with_a_warning(tmp_path, caplog):
    load_config(write(tmp_path, "monitors: {m: {kind: volume}}"), on_kafka=False)
    assert not caplog.text
    content = "monitors: {m: {kind: volume, where: {city: München}}}".encode("cp1252")
    [monitor] = load_config(write(tmp_path, content), on_kafka=False).monitors
    assert monitor.config.where == {"city": "München"} and "read as cp1252" in caplog.text
