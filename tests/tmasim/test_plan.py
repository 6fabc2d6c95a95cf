import json
from pathlib import Path

import pytest

import tmasim

CASES = Path(__file__).parents[1] / "cases"
SOLVABLE = CASES / "arlanda-0530-medium-shift7-carried-change12.json"
UNSOLVABLE = CASES / "arlanda-0500-mixed-shift2.json"


def edited(tmp_path, change):
    document = json.loads(SOLVABLE.read_text())
    change(document)
    (path := tmp_path / "window.json").write_text(json.dumps(document))
    return path


def test_json_has_the_plan(cli):
    result = cli("plan", SOLVABLE, "--json")
    answer = json.loads(result.out)
    assert (result.status, answer["status"], answer["total_shift_s"]) == (0, "optimal", 4680)
    assert answer["objective_nm"] == pytest.approx(1241.1991, abs=1e-4)
    assert answer["changed_edges"] <= 12
    assert answer["tree"]["HMR"][0] == [8, 14] and answer["tree"]["HMR"][-2:] == [[5, 7], [5, 8]]
    assert sum(map(abs, answer["shifts_s"].values())) == 4680


def test_a_proof_that_there_is_no_plan_is_a_success(cli):
    result = cli("plan", UNSOLVABLE, "--json")
    assert result.status == 0
    assert json.loads(result.out).keys() == {"status", "solve_s"}
    assert "infeasible" in cli("plan", UNSOLVABLE).out


def test_the_expected_answer_in_a_file_is_not_read(tmp_path):
    path = edited(tmp_path, lambda window: window.update(expected={"status": "infeasible"}))
    assert tmasim.plan(path)["status"] == "optimal"


def test_flights_can_be_left_to_the_controller():
    answer = tmasim.plan(json.loads(UNSOLVABLE.read_text()), overload="leave")
    assert len(answer["shifts_s"]) + len(answer["left_out"]) == 16
    assert max(map(abs, answer["shifts_s"].values())) <= 120
    assert 1 <= answer["left_out_bound"] <= len(answer["left_out"])


def test_names_are_printed_as_they_are(cli, tmp_path):
    path = edited(tmp_path, lambda window: window["flights"][0].update(id="[bold]x[/red]"))
    assert "[bold]x[/red]" in cli("plan", path).out


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_reads_the_same_in_any_encoding(tmp_path, encoding):
    text = SOLVABLE.read_text().replace("HMR", "Hämmar").replace("\n", "\r\n")
    (path := tmp_path / "window.json").write_bytes(text.encode(encoding))
    answer = tmasim.plan(path)
    assert "Hämmar" in answer["tree"] and answer["total_shift_s"] == 4680


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda w: w["rules"].update(max_shift=60),
            "rules: unknown key 'max_shift'; did you mean 'max_shift_s'",
        ),
        (lambda w: w["rules"].update(step_s=0), "rules.step_s: input should be greater than 0"),
        (lambda w: w.pop("flights"), "flights: this is required"),
        (
            lambda w: w["flights"][2].update(entry="HRM"),
            "flights[2]: unknown entry 'HRM'; did you mean 'HMR'",
        ),
        (lambda w: w["flights"][2].update(profile="x"), "flights[2]: unknown profile 'x'"),
        (lambda w: w["flights"][2].update(wake="J"), "separation_s has no value for 'J' (flight 30)"),
        (lambda w: w["flights"][2].update(id="12"), "flight id '12' is used 2 times"),
        (lambda w: w["profiles"]["fast"]["3"].pop(), "profiles.fast.3: 2 times for 3 edges"),
        (lambda w: w["profiles"].update(fast={"2": [60, 60]}), "with profile 'fast' can fly no route from"),
        (lambda w: w["grid"].update(final=[5, 5]), "[5, 5] and [5, 8] are not neighbours"),
        (lambda w: w["grid"].update(max_edges=4), "has no route to the runway"),
        (
            lambda w: w["grid"]["entries"].update(HMR=[8, 15]),
            "entry HMR [8, 15] is outside the 11 by 15 grid",
        ),
        (lambda w: w["in_flight"][0]["times_s"].reverse(), "in_flight[0]: times_s must rise"),
        (lambda w: w["previous_tree"]["HMR"].pop(3), "previous_tree.HMR: [6, 13] and [6, 11] are not"),
        (lambda w: w.update(format_version=2), "format_version 2 needs a newer tmasim"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(cli, tmp_path, change, message):
    result = cli("plan", edited(tmp_path, change))
    assert result.status == 2
    assert "window.json: " in result.err and message in result.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot be read"),
        ('{"grid": \n{', "line 2, column 2: not JSON"),
        ("[]", "a window is one JSON object"),
        ('{"grid": 1, "grid": 2}', "the key 'grid' stands 2 times"),
    ],
)
def test_a_file_that_is_no_window_is_refused(cli, tmp_path, text, message):
    if text is not None:
        (tmp_path / "window.json").write_text(text)
    result = cli("plan", tmp_path / "window.json")
    assert result.status == 2 and message in result.err


def test_a_published_model_can_be_exported(cli, tmp_path):
    def shrink(window):
        window.update(flights=window["flights"][:2], in_flight=[], previous_tree=None)
        window["grid"]["max_edges"] = 11

    path = edited(tmp_path, shrink)
    assert cli("plan", path, "--export", tmp_path / "m.lp").status == 2
    assert cli("plan", path, "--planner", "path-model", "--export", tmp_path / "m.lp").status == 0
    assert "binary" in (tmp_path / "m.lp").read_text().lower()
