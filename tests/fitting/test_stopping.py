"""The rule for stopping, at the edge of each of its thresholds."""

from dataclasses import replace

import numpy as np
import pytest

import lepisme
from lepisme.fitting.settings import GENERAL_LIKELIHOOD, LEAST_SQUARES
from lepisme.fitting.stopping import Evidence, SearchRecord, is_settled
from tests.problems import model


@pytest.mark.parametrize(
    ("settings", "quality", "error", "unknowns", "confirmations", "random_starts"),
    [
        (LEAST_SQUARES, "exact", 9e-5, 3, 1, 0),
        (LEAST_SQUARES, "exact", 2e-4, 3, 3, 0),
        (LEAST_SQUARES, "noise", 0.3, 3, 1, 0),
        (LEAST_SQUARES, "noise", 0.4, 3, 4, 0),
        (LEAST_SQUARES, "patternless", 0.3, 3, 2, 0),
        (LEAST_SQUARES, "patternless", 0.4, 3, 5, 14),
        (LEAST_SQUARES, "doubtful", 0.01, 10, 5, 28),
        (GENERAL_LIKELIHOOD, "exact", 9e-5, 3, 1, 0),
        (GENERAL_LIKELIHOOD, "noise", 0.3, 10, 3, 8),
        (GENERAL_LIKELIHOOD, "noise", 0.4, 3, 5, 8),
        (GENERAL_LIKELIHOOD, "patternless", 0.01, 10, 10, 8),
        (GENERAL_LIKELIHOOD, "doubtful", 0.01, 7, 7, 8),
    ],
)
def test_the_least_proof_that_settles(settings, quality, error, unknowns, confirmations, random_starts):
    enough = Evidence(quality, error, confirmations, random_starts, 0, unknowns)
    assert is_settled(enough, settings)
    assert not is_settled(replace(enough, confirmations=confirmations - 1), settings)
    assert not is_settled(replace(enough, random_starts=random_starts - 1), settings)


@pytest.mark.parametrize(
    ("settings", "quality", "fruitless", "settled"),
    [
        (LEAST_SQUARES, "noise", 33, True),
        (LEAST_SQUARES, "noise", 32, False),
        (LEAST_SQUARES, "patternless", 33, True),
        (LEAST_SQUARES, "doubtful", 1000, False),
        (LEAST_SQUARES, "exact", 1000, False),
        (GENERAL_LIKELIHOOD, "noise", 1000, False),
    ],
)
def test_fruitless_starts_settle_only_a_valley_at_the_noise_level(settings, quality, fruitless, settled):
    assert is_settled(Evidence(quality, 5.0, 1, 100, fruitless, 3), settings) == settled


@pytest.mark.parametrize(
    ("quality", "settled", "starts", "hits", "confidence"),
    [
        ("exact", False, 1, 1, "certain"),
        ("noise", True, 1, 1, "high"),
        ("patternless", False, 9, 1, "moderate"),
        ("doubtful", True, 4, 2, "low"),
        ("doubtful", True, 20, 5, "high"),
        ("doubtful", True, 21, 5, "moderate"),
        ("doubtful", False, 4, 3, "moderate"),
    ],
)
def test_confidence(quality, settled, starts, hits, confidence):
    assert SearchRecord.of(quality, settled, starts, hits).confidence == confidence


def test_the_search_does_not_call_patternless_what_the_report_rejects():
    times, verdicts = np.linspace(0, 5, 30), set()
    for seed in range(12):
        x = 5 * np.exp(-times) + 0.07 * np.sin(3 * times) + 0.1 * np.random.default_rng(seed).normal(size=30)
        result = lepisme.fit(model("x' = -k*x"), {"time": times, "x": x}, intervals="quadratic", workers=1)
        verdicts.add(result.adequacy.verdict)
        assert ("no pattern" in result.search.reason) == (result.adequacy.verdict == "consistent")
        assert result.adequacy.verdict == "consistent" or result.search.hits >= 5
    assert verdicts == {"consistent", "rejected"}
