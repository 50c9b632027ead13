"""What people type and save, without running anything."""

import codecs
import re
from pathlib import Path

import pytest
import yaml

STUDY = """\
# Poutre à âme pleine
name: café
grid:
  beta: [3, 0.5, 3]
  n: 1_001
  curvature: 2e-2
methods: [Exact, hohenbichler-rackwitz, short]
options:
  short: {method: power_series, terms: 3}
"""


@pytest.fixture
def config(cli):
    def call(*arguments):
        result = cli("run", "--cfg", "job", "--resolve", *arguments)
        assert result.code == 0, result.err
        return yaml.safe_load(result.out)

    return call


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("gird.n=3", "did you mean 'grid'"),
        ("+grid.betta=3", "did you mean 'beta'"),
        ("methods=[brietung]", "did you mean 'breitung'"),
        ("options.monte_carlo.sampels=10", "did you mean 'samples'"),
        ("options.monte_karlo.samples=10", "did you mean 'monte_carlo'"),
        ("options.exact.method=form", "cannot be the label"),
        ("grid.spectrum=cubik", "did you mean 'cubic'"),
        ("study=dmeo", "did you mean 'demo'"),
        ("cluster=slrum", "did you mean 'slurm'"),
        ("cluster.queue=long", "unknown cluster=local key 'queue'"),
        ("cluster=scheduler", "needs cluster.address"),
        ("cluster.workers=0", "cluster.workers must be at least 1"),
        ("grid.n=1", "grid.n must be at least 2"),
        ("grid.n=[5,7.5,9]", "grid.n must be a whole number, not 7.5"),
        ("grid.n=1e8", "limited to 10,000,000"),
        ("grid.n=true", "grid.n must be a number"),
        ("grid.beta=nan", "grid.beta must be"),
        ("grid.trace=[1,inf]", "grid.trace must be finite"),
        ("grid.beta=[]", "grid.beta is empty"),
        ("methods=[]", "methods is empty"),
        ("grid.beta=0:6:0.5", "linspace"),
        ("grid.beta=1,5", "add -m"),
        ("grid.beta=[0,5, 1,5]", "decimal commas"),
        ("grid.beta=[1,2", "check its brackets"),
        ("grid.beta=${linspace:0,6}", "takes start, stop and count"),
        ("grid.beta=${linspace:0,6,1e12}", "limited to 10,000,000"),
        ("grid.beta=${geomspace:0,6,3}", "one sign"),
        ("grid.beta=${linspac:0,6,3}", "grid.beta"),
        ("grid.replicates=1e6", "the limit is 1,000,000,000"),
        ("grid=3", "grid must hold"),
        ("options.monte_carlo.samples=1e14", "limited to 10,000,000,000,000"),
        ("options.monte_carlo.samples=10.5", "whole number"),
        ("seed=-1", "seed must be at least 0"),
        ("sweep.load=3", "study of a problem"),
        ("store=s3://key:hunter2@bucket/a.zarr", "takes no credentials"),
        ("store=v.zarr#2", "whose path holds '#'"),
        ("problem.parameters.load=3", "sweep.NAME=VALUE"),
        ("missing.yaml", "cannot read missing.yaml"),
        ("nonsense", "not an override"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, override, message):
    result = cli("run", override)
    assert result.code == 2
    assert message in result.err
    assert result.err.count("\n") == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ("options.monte_carlo.samples=1_000_000", "options.monte_carlo.samples=1e6"),
        ("options.Monte-Carlo.Samples=2e3", "options.monte_carlo.samples=2000"),
        ("grid.n=[51,11,11.0,5e1]", "grid.n=[11,50,51]"),
        ("+grid.trace=5", "grid.trace=[5.0]"),
        ("grid.spectrum=[Uniform,Cubic,cubic]", "grid.spectrum=[cubic,uniform]"),
        ("methods=Hohenbichler-Rackwitz", "methods=[hohenbichler_rackwitz]"),
        ("grid.beta=${linspace:-0.3,0.3,7}", "grid.beta=[−0.3, -0.2, -0.1, -0.0, 0.1, 0.2, 0.3]"),
        ("grid.trace=${geomspace:1e-30,1e30,3}", "grid.trace=[1e-30,1,1e30]"),
    ],
)
def test_ordinary_spellings_name_the_same_store(config, typed, clean):
    assert config(typed) == config(clean)


def test_the_store_is_named_by_what_decides_the_results(config):
    default = config()["store"]
    assert config("cluster.workers=3", "options.power_series.terms=4")["store"] == default
    assert config("seed=1")["store"] != default
    assert Path(config("name=../../x y")["store"]).parent == Path("outputs")


@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode(),
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        codecs.BOM_UTF16_BE + STUDY.encode("utf-16-be"),
        STUDY.encode("utf-16-le"),
        STUDY.replace("\n", "\r\n").encode("cp1252"),
        STUDY.replace("grid", "Grid").replace("  n:", "\xa0\xa0N:").replace("\n", " \t\n").encode(),
    ],
)
def test_a_study_file_however_it_was_saved(config, content):
    Path("my study.yaml").write_bytes(content)
    stored = config("my study.yaml", "seed=4")
    assert (stored["name"], stored["seed"]) == ("café", 4)
    assert stored["grid"] == {
        "beta": [0.5, 3],
        "n": [1001],
        "curvature": [0.02],
        "spectrum": ["cubic", "uniform"],
        "replicates": 1,
    }
    assert stored["methods"] == ["exact", "hohenbichler_rackwitz", "short"]
    assert stored["options"] == {"short": {"method": "power_series", "terms": 3}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("grid:\n\tn: 3", "line 2: indented with a tab"),
        ("seed: 1\nname: a\nseed: 2", "line 3: the key 'seed' is repeated from line 1"),
        ("grid:\n  trace: 1,5", "line 2: '1,5' looks like a decimal comma"),
        ("# é\ngrid:\n  trace: [0,5, 1,5]", "line 3: '[0,5, 1,5]' looks like a decimal comma"),
        ("grid: {trace: 1,5}", "decimal comma"),
        ("seed: 1\nmetods: exact", "line 2: unknown key 'metods'; did you mean 'methods'"),
        ("grid: {trace: 1, curvature: 1}", "not both"),
        ("grid: {beta: ${linspace:0,1,2}}", "in quotes"),
        ("name: !!python/object/apply:os.getcwd []", "tags"),
        ("", "is empty"),
        ("defaults: nothing", "cannot compose"),
        ("a: " + "[" * 50 + "]" * 50, "nested deeper"),
        ("#" * 2**21, "larger than the limit"),
        ("a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)), "aliases"),
    ],
    ids=lambda value: value[:25],
)
def test_a_broken_study_file(cli, content, message):
    Path("study.yaml").write_text(content, encoding="utf-8")
    result = cli("run", "study.yaml")
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert message in result.err


def test_a_stray_byte_does_not_garble_a_utf_8_file(cli):
    Path("study.yaml").write_bytes("name: café\n".encode() + b"# \xe9")
    assert "line 2: mixes UTF-8" in cli("run", "study.yaml").err


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("study/demo.yaml", ["-cd", "mine", "study=demo"]),
        ("study/étude.yml", ["study=étude", "-cd", "mine"]),
        ("demo.yaml", ["-cd", "mine", "study=demo"]),
        ("config.yaml", ["-cd", "mine"]),
        ("config.yaml", ["-cd", "mine", "-cn", "config"]),
        ("other.yaml", ["-cd", "mine", "-cn", "other"]),
        ("demo.yaml", ["-cn", "mine/demo.yaml"]),
        ("config.yaml", ["mine/config.yaml"]),
    ],
)
def test_a_users_file_wins_over_a_shipped_one(config, file, arguments):
    path = Path("mine", file)
    path.parent.mkdir(parents=True)
    path.write_text("seed: 77")
    stored = config(*arguments)
    assert (stored["seed"], stored["grid"]["n"]) == (77, [11, 51, 201])


def test_a_study_chooses_its_cluster_and_the_command_line_overrules_it(config):
    Path("a.yaml").write_text("defaults:\n  - override /cluster: pbs\ncluster: {jobs: 7}")
    Path("b.yaml").write_text("cluster: slurm")
    assert config("a.yaml")["cluster"].items() >= {"kind": "pbs", "jobs": 7}.items()
    assert config("b.yaml")["cluster"]["kind"] == "slurm"
    assert config("b.yaml", "cluster=local")["cluster"]["kind"] == "local"


def test_a_users_cluster_file_takes_its_kind_from_its_name(config):
    Path("mine/cluster").mkdir(parents=True)
    Path("mine/cluster/slurm.yaml").write_text("defaults: [slurm, _self_]\nqueue: long")
    assert config("-cd", "mine", "cluster=slurm")["cluster"] == {"kind": "slurm", "queue": "long"}


def test_a_sweep_may_not_share_a_store(cli):
    result = cli("run", "seed=0,1", "-m", "store=a.zarr")
    assert (result.code, list(Path().iterdir())) == (2, [])
    assert "would share the store" in result.err


def test_a_glob_of_studies_and_a_sweep_with_no_jobs(cli):
    printed = cli("run", "-m", "study=glob(adhikari2004_case*)", "--cfg", "job").out
    assert re.findall("^name: (.*)", printed, re.M) == ["adhikari2004_case1", "adhikari2004_case2"]
    for sweep, message in [
        ("study=glob(x*)", "no jobs"),
        ("seed=range(0,0)", "no jobs"),
        ("seed=glob(*)", "only study"),
    ]:
        result = cli("run", "-m", sweep)
        assert (result.code, message in result.err) == (2, True)


def test_the_date_needs_no_study(cli):
    assert re.search(
        r"store: 2\d{3}\.zarr", cli("run", "store=${now:%Y}.zarr", "--cfg", "job", "--resolve").out
    )


@pytest.mark.parametrize("name", ["2024_001", "007", "1e5", "1.10"])
def test_an_account_that_looks_like_a_number_stays_as_it_is(cli, name):
    Path("own.yaml").write_text(f"kind: slurm\nqueue: {name}")
    cluster = yaml.safe_load(cli("run", "cluster=own.yaml", f"cluster.account={name}", "--cfg", "job").out)[
        "cluster"
    ]
    assert (cluster["account"], cluster["queue"]) == (name, name)
