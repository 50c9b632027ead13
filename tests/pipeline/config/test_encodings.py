"""Files that are not UTF-8, and a locale that is not."""

import json
from pathlib import Path

import pytest
import yaml
from harness import run_process

PROBLEM = "variables:\n  {0}: {{distribution: norm}}  # {1}\nlimit_state: 3 - {0}\n"
LOCAL = [
    ("gbk", "钢材强度"),
    ("gbk", "强度"),
    ("shift_jis", "鋼材の強度、表"),
    ("euc_kr", "강재 강도"),
    ("cp1251", "прочность"),
]


@pytest.mark.parametrize(("encoding", "words"), LOCAL)
def test_comments_in_a_local_encoding_change_nothing(cli, encoding, words):
    Path(f"{encoding}{len(words)}.yaml").write_bytes(PROBLEM.format("x", words).encode(encoding))
    result = cli("solve", f"{encoding}{len(words)}.yaml", "--no-verify", "--json")
    assert json.loads(result.out)["reliability_index"] == pytest.approx(3)
    assert "is not UTF-8, and was read as " in result.err


@pytest.mark.parametrize(("encoding", "words"), LOCAL[:3])
def test_names_in_a_two_byte_encoding_get_the_true_reason(cli, encoding, words):
    Path("p.yaml").write_bytes(PROBLEM.format(words[:4], "").encode(encoding))
    result = cli("solve", "p.yaml")
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert "p.yaml, line 2: is not UTF-8, but in a local encoding such as GBK or Shift-JIS" in result.err


def test_the_assumed_encoding_is_named_once(cli):
    Path("балка.yaml").write_bytes("name: балка".encode("cp1251"))
    assert cli("run", "балка.yaml", "--cfg", "job").err.count("was read as Windows-1252") == 1


def test_a_mistake_beside_such_a_comment_is_named_as_itself(cli):
    Path("s.yaml").write_bytes("seed: 1  # 强度\nseed: 2".encode("gbk"))
    assert "line 2" in cli("run", "s.yaml").err.splitlines()[-1]


def test_eigenvalues_under_such_a_title_are_read_but_not_beside_such_a_sign(cli):
    Path("a.txt").write_bytes("钢材强度\n0.5\n-0.25".encode("gbk"))
    shown = cli("run", "grid.eigenvalues=a.txt", "--cfg", "job", "--resolve").out
    assert yaml.safe_load(shown)["grid"]["eigenvalues"] in ([0.5, -0.25], [-0.25, 0.5])
    Path("a.txt").write_bytes("# 强度\n－0.5\n0.25".encode("gbk"))
    assert "is not UTF-8, but" in cli("run", "grid.eigenvalues=a.txt", "--cfg", "job", "--resolve").err


def test_python_is_read_in_the_encoding_that_it_names(cli):
    source = "# coding: gbk\ndef g(x):\n    return len('钢材强度') - x"
    Path("m.py").write_bytes(source.encode("gbk"))
    Path("p.yaml").write_text("variables: {x: {distribution: norm}}\nlimit_state: {python: 'm.py:g'}")
    answer = json.loads(cli("solve", "p.yaml", "--no-verify", "--json").out)
    assert answer["reliability_index"] == pytest.approx(4)


@pytest.mark.slow
def test_an_ascii_locale(cli):
    Path("träger.yaml").write_text(
        "name: Träger\nparameters: {größe: 1}\n" + PROBLEM.format("σ", "").replace("3", "größe"),
        encoding="utf-8",
    )
    ascii_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    result = run_process("solve", "träger.yaml", "größe=2", "--no-verify", "--json", env=ascii_locale)
    assert json.loads(result.out)["design_points"][0]["x"] == {"σ": pytest.approx(2)}
    study = "name=Träger", "grid.n=3", "methods=form", "cluster.workers=1"
    assert run_process("run", *study, env=ascii_locale).code == 0
    assert list(Path("outputs").glob("Träger-*.zarr"))
