import pickle
import tempfile
import tracemalloc

import pytest

import bayes_mice as bm
from bayes_mice.scoring import spilled


@pytest.fixture(scope="module")
def futures():
    return bm.sample_futures(bm.assume(bm.load("guiana-climate"), spread=0.05), n=4000, years=3)


def test_a_large_outcome_leaves_memory_and_gives_the_same_figures(futures, monkeypatch):
    plain = bm.evaluate(futures, "status-quo")
    monkeypatch.setattr(spilled, "LARGEST_IN_MEMORY", 0)
    tracemalloc.start()
    large = bm.evaluate(futures, "status-quo")
    summary, held = large.summary(), tracemalloc.take_snapshot()
    tracemalloc.stop()
    arrays = held.filter_traces([tracemalloc.Filter(True, "*/scoring/evaluator.py")]).traces
    assert sum(trace.size for trace in arrays) < sum(array.nbytes for array in plain.outcome) / 10
    assert summary == plain.summary() == pickle.loads(pickle.dumps(large)).summary()
    assert large.outcomes.identical(plain.outcomes)


def test_it_stays_in_memory_where_there_is_no_room_on_disk(futures, monkeypatch, tmp_path):
    plain = bm.evaluate(futures, "status-quo")
    monkeypatch.setattr(spilled, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert bm.evaluate(futures, "status-quo").summary() == plain.summary()
