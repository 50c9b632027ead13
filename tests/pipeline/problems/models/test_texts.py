"""Parameters that are text."""

from pathlib import Path

import pytest
from scipy.special import ndtr
from solvers import PROBLEM, runs, solved, sorm_of, write_problem

import pipeline
import sormcore as sc

WITH_TEXT = PROBLEM.replace("{limit: 12.5}", "{limit: 12.5, element: C3D8}")
AWKWARD = "a b; touch ran $(touch ran) 'é' {{ load }}"
FUNCTION = """
def g(x, grade):
    return {"S235": 2, "S355": 3}[grade] - x
"""
OF_A_FUNCTION = "parameters: {grade: S235}\nvariables: {x: {distribution: normal, mean: 0, std: 1}}\n"


def write_deck(field, problem=WITH_TEXT, before=""):
    write_problem(before, problem)
    Path("deck.inp").write_text(f"load {{{{ load }}}}\ntype={field}|\n", encoding="utf-8")


@pytest.mark.parametrize(
    ("field", "given", "written"),
    [("{{ element }}", [], "C3D8"), ("{{ element :8s }}", ["element=007"], "007     ")],
)
def test_a_template_gets_the_text(cli, field, given, written):
    write_deck(field)
    assert solved(cli, "--no-verify", *given)[0]["pf"] == sorm_of(ndtr(-2.5))
    assert set(runs()[1::2]) == {f"type={written}|"}


def test_a_command_gets_it_as_one_argument_and_the_journal_tells_texts_apart(cli):
    seen = Path("seen").absolute()
    problem = WITH_TEXT.replace("./solver.sh", "./solver.sh {{ element }}")
    write_deck("{{ element }}", problem, f'printf "%s\\n" "$#:$1" >> {seen}; [ ! -e ran ] || exit 1')
    solved(cli, "--no-verify")
    solved(cli, "--no-verify", f"element={AWKWARD}")
    assert set(seen.read_text(encoding="utf-8").splitlines()) == {"1:C3D8", f"1:{AWKWARD}"}
    assert f"type={AWKWARD}|" in Path("runs.log").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "rest",
    [
        'limit_state: {python: "m.py:g"}',
        'define: {twice: 2 * x}\nlimit_state: {python: "m.py:g"}',
        'model: {python: "m.py:g", outputs: [y]}\nlimit_state: y',
    ],
)
def test_a_python_function_gets_the_text(cli, rest):
    Path("m.py").write_text(FUNCTION)
    Path("p.yaml").write_text(OF_A_FUNCTION + rest)
    assert solved(cli, "--no-verify")[0]["pf"] == sorm_of(ndtr(-2))
    assert sc.solve(pipeline.load_problem("p.yaml", grade="S355"), verify=False).pf == sorm_of(ndtr(-3))


@pytest.mark.parametrize(
    ("field", "old", "new", "message"),
    [
        ("{{ 2 * element }}", "", "", "element is text, so it must stand alone"),
        ("{{ element :.3f }}", "", "", "is text, so its format must be"),
        ("{{ limit :8s }}", "", "", "is a number, and the format s is for text"),
        ("x", "limit - w", "limit - w * element", "'element' must be a number here, not 'C3D8'"),
        ("x", "mean: 5", "mean: element", "'element' must be a number here"),
        *(
            ("{{ element }}", "C3D8", typed, f"must be a number, not {typed!r}")
            for typed in ("50 kN", "5O000", "limit / 2", "limit", "-limit", "2*pi", ".inf", "n/a")
        ),
    ],
)
def test_a_text_is_never_taken_for_a_number_nor_the_reverse(cli, field, old, new, message):
    write_deck(field, WITH_TEXT.replace(old, new))
    result = cli("solve", "p.yaml")
    assert (result.code, runs()) == (2, [])
    assert message in result.err


@pytest.mark.parametrize("typed", ['"50 kN"', "1940_el-centro.txt", "records/kobe", "plane strain"])
def test_what_is_clearly_text_is_accepted(cli, typed):
    write_deck("{{ element }}", WITH_TEXT.replace("C3D8", typed))
    solved(cli, "--no-verify")
    assert runs()[1] == "type=" + typed.strip('"') + "|"


def test_a_text_cannot_be_sized(cli):
    write_deck("{{ element }}")
    assert "'element' is text" in cli("design", "p.yaml", "--vary", "element", "--index", 3).err


def test_no_shell_gets_to_interpret_a_text(cli):
    write_deck(
        "x", WITH_TEXT.replace("./solver.sh", "sh -c './solver.sh {{ element }}'\n  files: [solver.sh]")
    )
    solved(cli, "--no-verify", "element=records/a-1.txt")
    assert "stands inside a script" in cli("solve", "p.yaml", f"element={AWKWARD}").err

    write_deck("x", WITH_TEXT.replace("[deck.inp]", "[deck.inp, solver.sh]"), before="echo {{ element }}")
    assert "stands inside a script" in cli("solve", "p.yaml", "element=$HOME").err


def test_a_file_that_the_program_will_lack_is_named(cli):
    Path("kobe.txt").write_text("0.1")
    write_deck("{{ element }}", WITH_TEXT.replace("C3D8", "kobe.txt"))
    assert "element names the file kobe.txt" in cli("solve", "p.yaml", "--no-verify").err
    write_deck(
        "{{ element }}", Path("p.yaml").read_text().replace("  outputs", "  files: [kobe.txt]\n  outputs")
    )
    assert "names the file" not in cli("solve", "p.yaml", "--no-verify").err
