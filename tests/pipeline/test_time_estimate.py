"""What a long run says before it starts."""

import pytest
from support.cubes import AS_DESI, FILES, QUICK, SIGNED, D, joined
from support.helpers import cartesian

import astro_xi as ax
from astro_xi.pipeline import time_estimate


def test_a_long_run_says_first_how_long_and_a_cached_one_does_not(monkeypatch, capsys, tmp_path):
    options = {
        "bins": SIGNED,
        "window": joined(FILES),
        "method": AS_DESI,
        "progress": True,
        **QUICK,
    }
    ax.correlate(cartesian(D), **options)
    assert "should take" not in capsys.readouterr().err
    monkeypatch.setattr(time_estimate, "LONG_SECONDS", 1e-9)
    for is_cached in (False, True):
        ax.correlate(cartesian(D), cache=tmp_path, **options)
        assert capsys.readouterr().err.startswith("counting should take about") != is_cached
    monkeypatch.setattr(time_estimate, "_seconds_per_pair", lambda count, pairs: 1.0)
    result = ax.correlate(cartesian(D), **options)
    counted = [result.counts[name] for name in ("DD", "DR", "RR")]  # RD comes with DR
    pairs = sum(x.counts.sum() / (1 if x.cross else 2) for x in counted)
    hours = float(capsys.readouterr().err.split()[4])
    assert hours == pytest.approx(pairs / 3600, rel=0.15)
