"""How diagnostics become sentences."""

import math

import pytest

from pmwa_dask._diagnostic import Change, Diagnostic, raising, sentence


@pytest.mark.parametrize(
    ("diagnostic", "expected"),
    [
        (Diagnostic("slow"), "slow"),
        (Diagnostic("slow", ("energy", "kinks")), "energy, kinks: slow"),
        (Diagnostic("stuck", whole_chain=True), "nothing is converged: stuck"),
        (Diagnostic("on {size}: {at[e]:.2g}", found={"size": (4, 8), "at": {"e": -1.234}}), "on 4x8: -1.2"),
        (Diagnostic("short", changes=(raising("run.sweeps", to=900),)), "short; raise run.sweeps to 900 or more"),
        (
            Diagnostic("rare", changes=(raising("run.sweeps"), raising("run.eta"), Change("run.beta", "lower {key}"))),
            "rare; raise run.sweeps or run.eta, or lower run.beta",
        ),
    ],
)
def test_a_sentence_has_the_names_the_cause_and_the_changes(diagnostic, expected):
    assert str(diagnostic) == expected


def test_names_are_translated_and_other_words_are_not():
    diagnostic = Diagnostic("{name[density]} waits for {file}, a density", ("density",), found={"file": "density"})
    assert sentence([diagnostic], str.upper) == "DENSITY: DENSITY waits for density, a density"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([12.0, 2.0, 9.5], "[2 to 12]"),
        ([1.001, 1.002], "1"),
        ([math.nan, -3.0, 4.0], "[-3 to 4]"),
        ([math.nan, math.nan], "nan"),
    ],
)
def test_numbers_that_differ_as_shown_become_a_range(values, expected):
    assert sentence([Diagnostic("{tau:.2g}", found={"tau": value}) for value in values]) == expected
