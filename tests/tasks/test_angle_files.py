"""Angles from text files."""

from pathlib import Path

import pytest

import nltile
from nltile.tasks.angle_files import read_angles


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def angles_in(text):
    Path("angles.csv").write_text(text)
    return read_angles(Path("angles.csv"))


@pytest.mark.parametrize(
    ("title", "row"),
    [
        ("index,angle", "{n},{a:.1f}"),
        ("", "{n},{a:.1f}"),
        ("", "{n},{a:.0f}"),
        ("", "{m}\t{a}"),
        ("", "{m} {a:.0f}"),
        (",0", "{n},{a}"),
        (",value", "{n},{a:.0f}"),
        ('"frame";"Angle (deg)";"exposure"', "{m};{a};0.2"),
        ("file,angle,note", "p{n}.tif,{a},checked"),
        ("n;Winkel (deg)", "{n};{a:.0f},0"),
        ("theta,time", "{a},{n}"),
        ("2026-12-20", "{a}"),
        ("2theta", "{a}°"),
    ],
)
def test_angles_in_a_table(title, row):
    rows = [row.format(n=n, m=n + 1, a=15.0 * n) for n in range(12)]
    assert angles_in("\n".join([title, *rows])) == [15.0 * n for n in range(12)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *[
            (f"angle\n{first}\n15\n30", f"Line 2 .*'{first}'")
            for first in ("O.0", "O", "l.5", "0.0deg", "0..5", "0x", "0deg", "nan")
        ],
        ("0,5\n1,5\n2,5", "decimal point"),
        ("angle\n0,000\n1,006\n2,011", "decimal point"),
        ("0,0\n1,1\n2,0\n3,1\n4,2", "decimal point"),
        ("O,O\n1,15.0\n2,30.0", "Line 1"),
        ("0 0.2\n15 0.2\n30 0.2", "several values"),
        ("0,O.0\n1,15.0", "Line 1"),
        ("index,angle\n0,\n1,", "Line 2"),
        ("angles", "no angles"),
    ],
)
def test_angles_that_could_be_misread_are_refused(text, words):
    with pytest.raises(nltile.InputError, match=words):
        angles_in(text)
