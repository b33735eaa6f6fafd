from pathlib import Path

import pytest

from opmd.journal import JournalError, read_journal

SAMPLE = Path(__file__).parent / "service/samples/journal-v1.jsonl"


def test_a_version_1_journal_opens():
    solved, refused = (record.result for record in read_journal(SAMPLE).records)
    assert (solved.offset_north_arcsec, solved.start.year) == (719.95, 2025)
    assert (refused.status, refused.offset_north_arcsec) == ("no_stars", None)


def test_a_state_folder_gives_every_night_and_counts_damage(tmp_path):
    (tmp_path / "journal").mkdir()
    (tmp_path / "journal/2025-03-01.jsonl").write_bytes(SAMPLE.read_bytes() + b"\0\xff\n\n")
    (tmp_path / "journal/2025-03-02.jsonl").write_bytes(SAMPLE.read_bytes()[:-9])
    journal = read_journal(tmp_path)
    assert (len(journal.records), journal.damaged_lines) == (3, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b'{"journal": 2}\n', "version 2.*upgrade"), (b"x,y\n1,2\n", "not an opmd journal")],
)
def test_what_cannot_be_read_is_named(tmp_path, content, cause):
    (tmp_path / "night").write_bytes(content)
    with pytest.raises(JournalError, match=cause):
        read_journal(tmp_path / "night")
