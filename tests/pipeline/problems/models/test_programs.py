import codecs
from pathlib import Path

import pytest
from harness import wait_for
from solvers import PF, PROBLEM, SOLVE, note_pid, read, runs, solved, sorm_of, survivors, write_problem

from pipeline.problems.models import program
from pipeline.problems.models.templates import Template


def test_a_program_as_the_model(cli):
    write_problem("test ! -e result.dat || exit 9")  # the folder is fresh
    Path("result.dat").write_text("w = 99")
    answer, result = solved(cli, "--no-verify")
    assert answer["pf"] == sorm_of(PF)
    assert len(runs()) == len(set(runs())) <= answer["calls"]
    assert "first calls, 0 calls" in result.err
    assert not Path("outputs/failed-calls").exists()


def test_numbers_in_the_command_definitions_files_and_standard_output(cli):
    Path("data").mkdir()
    Path("data/factor.txt").write_text("2")
    Path("double.awk").write_text('{printf "%.15e\\n", $1 * x}')
    Path("p.yaml").write_text("""
variables: {e: {distribution: normal, mean: 2.5, std: 0.5 / sqrt(2), size: 2}}
define: {total: sum(e), margin: 12.5 - w}
model:
  command: awk -v x={{ total + 0 * e[1] :.17g }} -f double.awk data/factor.txt
  files: [data]
  outputs: {w: {pattern: '^\\S+$'}}
limit_state: margin
""")
    assert solved(cli, "--no-verify")[0]["pf"] == pytest.approx(PF, rel=1e-4)


def test_no_shell_is_involved(cli):
    planted = Path("planted").absolute()
    write_problem(
        problem=PROBLEM.replace("./solver.sh", f"echo $(touch {planted}) ; touch {planted} > result.dat")
    )
    assert "No shell is involved" in solved(cli)[0]["warnings"][0]
    assert not planted.exists()


@pytest.mark.parametrize(
    ("encoding", "mark"),
    [
        ("utf-8", b""),
        ("utf-8", codecs.BOM_UTF8),
        ("cp1252", b""),
        ("utf-16-le", codecs.BOM_UTF16_LE),
        ("utf-16-be", b""),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending(encoding, mark, end):
    def saved(text):
        return mark + text.replace("\n", end).encode(encoding)

    template = Template.of_file("a", saved("** é {x} $HOME\n{{ é*2 }}, {{é:10.2e}},{{ é :d}}\n"), ["é"])
    assert template.text({"é": 1.25}).encode(template.encoding) == saved(
        "** é {x} $HOME\n2.5,   1.25e+00,1\n"
    )
    assert read(saved("flèche 1\nflèche 2.5\nfin\n"), pattern=r"^flèche (\S+)$") == 2.5
    assert read(saved("flèche 2.5"), pattern=r"^flèche (\S+)$") == 2.5
    assert read(saved("t;flèche\n0;1\n1;2,5\n"), column="flèche") == 2.5


def test_bytes_of_any_other_encoding_are_left_as_they_are():
    comment = "** 梁のたわみ\n".encode("shift_jis") + b"\x81\x85\xff\n"
    template = Template.of_file("a", comment + b"{{ x }}", ["x"])
    assert template.text({"x": 3.0}).encode(template.encoding) == comment + b"3"


@pytest.mark.parametrize("value", [-1.2345678901234567e-105, -1.2345678901234567e-4, 1.2345678901234567e12])
def test_a_number_fits_in_twenty_characters(value):
    text = Template.of_text("a", "{{ x }}", ["x"]).text({"x": value})
    assert len(text) <= 20
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("deck", "old", "new", "message"),
    [
        ("a\r\nb {{ laod }}", "", "", "deck.inp, line 2: unknown name 'laod'; did you mean 'load'"),
        ("{{ load }}\n\n{{ load }", "", "", "deck.inp, line 3: {{ is not closed"),
        ("{{ load :s }}", "", "", "the format s is for text"),
        ("{{ load :x }}", "", "", "'x' is no format"),
        ("{{ w }}", "", "", "unknown name 'w'"),
        ("{{ load.__class__ }}", "", "", "unexpected '.'"),
        ("load 5", "", "", "deck.inp has no {{ expression }}"),
        (None, "std: 0.5", "std: 0.5, size: 2", "is a vector"),
        (None, "deck.inp", "dek.inp", "dek.inp does not exist"),
        (None, "templates", "template", "did you mean 'templates'"),
        (None, "(\\S+)'", "(\\S+'", "outputs.w: the pattern is no regular expression"),
        (None, "'w =", "'(w) =", "several groups"),
        (None, "file: result", "file: /tmp/result", "not in the call's own folder"),
        (None, "    w:", "    load:", "the name 'load' is taken"),
        (None, "limit - w", "limit - load", "none of the model's outputs"),
        (None, "./solver.sh", "./solver.sh 'a", "command: No closing quotation"),
        (None, "  outputs:", "  timeout: 0\n  outputs:", "timeout must be positive"),
        (None, "  outputs:", "  files: [result.dat]\n  outputs:", "is an output"),
        (None, "  outputs:", "  files: [.]\n  outputs:", "holds the problem itself"),
        (None, "(\\S+)'", "(\\S+)', take: largest", "choose from last, first, min, max, max_abs, all"),
        (None, "(\\S+)'", "(\\S+)', column: 2", "just one of a `pattern`"),
        (None, "(\\S+)'", "(\\S+)', take: all", "it gives a vector"),
        (None, "limit - w", "limit - w[0]", "an output with `take: all`"),
        (None, "  outputs:", "  exit_codes: [0, 256]\n  outputs:", "exit_codes"),
        (None, "  outputs:", "  diverged: {file: log}\n  outputs:", "diverged: it needs a `pattern`"),
        (None, "  outputs:", "  converged: 'done|'\n  outputs:", "matches empty text"),
        ("a\n{% for i in range(2) %}\n{{ load }}", "", "", "line 2: the loop has no {% endfor %}"),
        ("{{ load }}\n{% endfor %}", "", "", "line 2: {% endfor %} has no loop"),
        ("{% for i in range(2) %} {{ load }} {% endfor %}", "", "", "must stand alone"),
        ("{% for x in load %}\n{{ load }}\n{% endfor %}", "", "", "the only tags are a loop's"),
        ("{% for load in range(2) %}\n{{ load }}\n{% endfor %}", "", "", "'load' is taken"),
        ("{% for i in range(1e30) %}\n{{ load }}\n{% endfor %}", "", "", "limit of 1,000,000"),
        ("{% for i in range(len(load)) %}\n{{ load }}\n{% endfor %}", "", "", "len takes a vector"),
        ("{% for i in range(2) %}\n{% endfor %}\n{{ load + i }}", "", "", "unknown name 'i'"),
        ("load {{ load / 2e4 :10.4f }}", "", "", "the format rounds load away"),
        (None, "limit_state", "on_error: fail\nlimit_state", "choose from stop, failure"),
    ],
)
def test_a_mistake_in_the_file_shows_before_any_call(cli, deck, old, new, message):
    write_problem(problem=PROBLEM.replace(old, new))
    if deck:
        Path("deck.inp").write_bytes(deck.encode())
    result = cli("solve", "p.yaml")
    assert (result.code, result.err.count("\n"), runs()) == (2, 1, [])
    assert message in result.err


@pytest.mark.parametrize("on_error", ["stop", "failure"])
@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (SOLVE.replace("w =", "u ="), "the pattern 'w = *(\\S+)' is not in result.dat"),
        ("true", "wrote no result.dat"),
        ("exit 3", "`./solver.sh` ended with status 3"),
    ],
)
def test_a_mistake_in_the_run_shows_at_the_first_call(cli, on_error, solve, message):
    write_problem("seq 100; echo 'no licence' >&2", f"{PROBLEM}on_error: {on_error}", solve)
    answer, result = solved(cli)
    assert (result.code, answer["status"], len(runs())) == (1, "failed", 1)
    (kept,) = Path("outputs/failed-calls").iterdir()
    for text in (message, "at load=5.", str(kept.absolute()), "| 100\n  | no licence"):
        assert text in result.err
    assert "| 50" not in result.err
    assert (kept / "deck.inp").read_text() == "load 5\n"


def test_a_number_too_wide_for_its_columns(cli):
    write_problem()
    Path("deck.inp").write_text("load {{ load :.17g }}\n{{ 1.9 * load :5.3f }}")
    result = cli("solve", "p.yaml")
    assert result.code == 1
    assert "is too wide for {{ 1.9 * load :5.3f }}" in result.err


def test_scripts_that_cannot_start(cli):
    write_problem("no-such-solver || exit", f"{PROBLEM}on_error: failure")
    assert "could not find or start a program (status 127)" in cli("solve", "p.yaml").err
    Path("solver.sh").write_bytes(b"#!/bin/sh\r\n")
    assert "Unix line ends" in cli("solve", "p.yaml").err


def test_a_program_that_is_not_there(cli):
    write_problem(problem=PROBLEM.replace("./solver.sh", "no-such-solver job") + "on_error: failure")
    result = cli("solve", "p.yaml")
    assert result.code == 1
    assert "cannot run `no-such-solver`" in result.err


def test_a_time_out_leaves_no_process(cli, monkeypatch):
    def once_both_run(process, timeout, wait=program._wait):
        wait_for(lambda: Path("pids.log").exists() and len(survivors()) == 2)
        return wait(process, timeout)

    monkeypatch.setattr(program, "_wait", once_both_run)
    slow = f"{note_pid('sleep 100')}\n{note_pid('setsid sleep 100')}\nwait"
    write_problem(slow, PROBLEM.replace("  outputs:", "  timeout: 0.5\n  outputs:"))
    assert "took longer than its timeout of 0.5 s" in solved(cli)[1].err
    wait_for(lambda: not survivors(), 5)


@pytest.mark.parametrize("signal", ["TERM", "XCPU"])
def test_a_solver_that_is_killed_from_outside_has_not_failed(cli, monkeypatch, signal):
    monkeypatch.setattr("pipeline.problems.models.base._PAUSE_SECONDS", 0)
    log = Path("runs.log").absolute()
    write_problem(
        f'ulimit -c 0; test "$(wc -l < {log})" != 3 || kill -{signal} $$', f"{PROBLEM}on_error: failure"
    )
    answer = solved(cli, "--no-verify")[0]
    assert (answer["pf"], len(answer["warnings"])) == (sorm_of(PF), 1)
    write_problem(f"ulimit -c 0; kill -{signal.replace('TERM', 'KILL')} $$", f"{PROBLEM}on_error: failure")
    assert "killed from outside 3 times" in cli("solve", "p.yaml").err


@pytest.mark.slow
def test_a_solver_that_diverges_at_collapse(cli):
    diverges = "awk '$2 > 6.4 {exit 1}' deck.inp || exit 1"
    write_problem(diverges)
    answer, result = solved(cli)
    assert (answer["status"], result.code) == ("failed", 1)
    assert "set on_error to failure" in result.err
    assert len(runs()) < 300

    write_problem(diverges, f"{PROBLEM}on_error: failure")
    answer = solved(cli, "--journal", "new.jsonl")[0]  # with the runs so far, no new one need diverge
    assert abs(answer["pf"] / PF - 1) < 4 * answer["error"]
    assert "count as failures, as on_error says" in str(answer["warnings"])
    answer = solved(cli, "--no-expensive", "--target-error", "0.2", "--max-calls", "600")[0]
    assert abs(answer["pf"] / PF - 1) < 4 * answer["error"]
    assert "as on_error says, and make up" in str(answer["warnings"])
