from pathlib import Path

import pytest

from obnshear import ObnshearError, ObnshearWarning, SubtractSettings
from obnshear.cli.arguments import parse_arguments


def test_last_value_wins_and_par_files_count_in_place():
    Path("p").write_bytes('# niter=1\r\nniter=2 x="a b.rsf" other=1\r\n'.encode("utf-16"))
    words, _ = parse_arguments(["niter=9", "eps=1", "par=p", "eps=2", "--out=b@"], ["niter", "eps", "out", "x"])
    assert words == {"niter": "2", "x": "a b.rsf", "eps": "2", "out": "b@"}


def test_unknown_key_names_the_nearest():
    with pytest.warns(ObnshearWarning, match="nitr=.*niter="):
        parse_arguments(["nitr=5"], ["niter", "eps"])


@pytest.mark.parametrize("word", ["niter=many", "niter=0", "niter=1.5", "eps=nan", "method=best", "device=gpu"])
def test_bad_words(word):
    with pytest.raises(ObnshearError, match=word):
        SubtractSettings._from_words(dict([word.split("=")]))


@pytest.mark.parametrize("bad", [{"niter": 1.5}, {"width": None}, {"lr": -1}, {"order": "z"}])
def test_the_api_checks_the_same_declaration(bad):
    with pytest.raises(ObnshearError, match=next(iter(bad))):
        SubtractSettings(**bad)
