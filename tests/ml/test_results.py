"""How a pass's results are added up and reach the driver."""

import pickle
import pickletools
import subprocess
import sys
import tracemalloc
from contextlib import closing
from functools import reduce
from itertools import permutations

import numpy as np
import pytest
from pyspark import RDD, cloudpickle

from sdr_spark import InputError, PrincipalSVM
from sdr_spark._engines.spark import classic, connect
from sdr_spark._engines.spark.choice import open_engine
from sdr_spark._engines.spark.connect import ConnectEngine
from sdr_spark._engines.spark.transport import messages, partial_sums, pickling, shuffle, tree
from sdr_spark._engines.sums import total_in_place
from tests.ml.support import DISTRIBUTED, FEATURES

MB = 2**20


def ones(spark, partitions):
    return spark.range(0, 12, 1, partitions).selectExpr("id", "1d AS label", "1d AS x0")


def ramp(numbers):
    return lambda block: (len(block), len(block) * np.arange(numbers, dtype=float))


@pytest.fixture
def depths(monkeypatch):
    """The depth of each call of `treeAggregate`, which runs as it always does."""
    seen, original = [], RDD.treeAggregate

    def spy(rdd, zeroValue, seqOp, combOp, depth):
        seen.append(depth)
        return original(rdd, zeroValue, seqOp, combOp, depth)

    monkeypatch.setattr(RDD, "treeAggregate", spy)
    return seen


@pytest.mark.classic
def test_a_refined_fit_is_added_up_by_tree_aggregate_as_by_chunks(plain_table, depths, monkeypatch):
    estimator = PrincipalSVM(
        k=2, featuresCols=FEATURES, method="refined", aggregationDepth=3, **DISTRIBUTED
    )
    found = estimator.fit(plain_table).reduction
    assert found.num_passes > 1
    assert depths == [3] * found.num_passes

    monkeypatch.setattr(partial_sums, "size_limit", lambda *_: 0)
    in_chunks = estimator.fit(plain_table).reduction
    assert len(depths) == found.num_passes
    np.testing.assert_array_equal(found.coefficients, in_chunks.coefficients)


@pytest.mark.classic
def test_a_large_result_avoids_tree_aggregate_once_its_size_is_known(spark, depths, monkeypatch):
    monkeypatch.setattr(shuffle, "FETCH_BYTES", MB)
    table, numbers = ones(spark, 2), 150_000
    with open_engine(table, 1, 2, table) as engine:
        for estimate, attempts in [(MB, 0), (8, 1), (8, 1)]:
            _, sums = engine.add_up(ramp(numbers), name="ramp", size=estimate)
            np.testing.assert_array_equal(sums, 12 * np.arange(numbers))
            assert len(depths) == attempts


@pytest.mark.classic
@pytest.mark.parametrize(("tasks", "stages"), [(5, [5]), (6, [6, 2])])
def test_tree_aggregate_shuffles_from_six_tasks_on(spark, monkeypatch, tasks, stages):
    monkeypatch.setattr(classic, "cluster_slots", lambda _: tasks)
    context, table = spark.sparkContext, ones(spark, tasks).where("id >= 2")  # one task is idle
    context.setJobGroup(group := f"{tasks} tasks", "count")
    try:
        with open_engine(table, 1, 2, table) as engine:
            assert engine.add_up(len, name="count", size=8) == 10
    finally:
        context._jsc.clearJobGroup()
    context._jsc.sc().listenerBus().waitUntilEmpty()
    tracker = context.statusTracker()
    (job,) = tracker.getJobIdsForGroup(group)
    ids = sorted(tracker.getJobInfo(job).stageIds)
    assert [tracker.getStageInfo(stage).numTasks for stage in ids] == stages


@pytest.mark.classic
@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("tasks", [1, 4, 28, 500])
def test_the_size_limit_allows_for_all_that_spark_collects(spark, monkeypatch, tasks, depth):
    monkeypatch.setattr(RDD, "reduce", lambda last, _: last.getNumPartitions())  # so no job runs
    collected = spark.sparkContext.parallelize([], tasks).treeAggregate(0, max, max, depth)
    assert partial_sums.size_limit(tasks, depth, 0) == min(64 * MB, 128 * MB // collected)


@pytest.mark.parametrize("tasks", [4, 16, 64, 200, 1000])
def test_the_tree_is_deepened_only_for_sums_that_would_crowd_the_driver(tasks):
    assert partial_sums.tree_depth(tasks, 2, MB) == 2
    depth = partial_sums.tree_depth(tasks, 2, 32 * MB)
    assert partial_sums.size_limit(tasks, depth, 0) >= 32 * MB
    assert depth == 2 or partial_sums.size_limit(tasks, depth - 1, 0) < 32 * MB


def test_partial_sums_travel_without_numpy_and_add_up_alike_in_any_order():
    totals = set()
    for order in permutations(enumerate([1e16, 1.0, -1e16, 1.0])):
        parts = (partial_sums.PartialSums(MB, {i: np.array([value])}) for i, value in order)
        sent = pickle.dumps(reduce(partial_sums.merge, parts))
        assert b"numpy." not in sent
        totals.add(pickle.loads(sent).total().item())
    assert totals == {1.0}


def test_a_sum_over_the_limit_is_reported_through_every_level_and_never_sent():
    small, large = (partial_sums.PartialSums(MB, {n: np.ones(n)}) for n in (1, MB))
    merged = partial_sums.merge(small, pickle.loads(first := pickle.dumps(large)))
    assert len(first) < 1000
    assert pickle.loads(pickle.dumps(merged)).oversize > 8 * MB


@pytest.mark.classic
@pytest.mark.parametrize(
    ("engine", "estimate"),
    [("classic", MB + 1), ("classic", 8), ("connect", MB + 1), ("connect without a cache", MB + 1)],
)
def test_no_job_brings_the_driver_a_large_result_whole(spark, monkeypatch, engine, estimate):
    """The bounds are scaled down, and the result is larger than was announced."""
    monkeypatch.setattr(shuffle, "FETCH_BYTES", MB)
    monkeypatch.setattr(connect, "_UNCACHED_FETCH_BYTES", MB)
    if engine.endswith("without a cache"):
        monkeypatch.setattr(connect, "try_to_cache", lambda *_: None)
    context, table, numbers = spark.sparkContext, ones(spark, 2), 300_000
    opened = open_engine(table, 1, 2, table)
    if engine != "classic":
        opened = closing(ConnectEngine(table, 1, 2, table))
    context.setJobGroup(group := f"{engine} {estimate}", "large result")
    try:
        with opened as running:
            count, sums = running.add_up(ramp(numbers), name="ramp", size=estimate)
    finally:
        context._jsc.clearJobGroup()
    assert count == 12
    np.testing.assert_array_equal(sums, 12 * np.arange(numbers))

    context._jsc.sc().listenerBus().waitUntilEmpty()
    tracker, store = context.statusTracker(), context._jsc.sc().statusStore()
    brought = [
        sum(
            store.lastStageAttempt(stage).resultSize() for stage in tracker.getJobInfo(job).stageIds
        )
        for job in tracker.getJobIdsForGroup(group)
    ]
    assert MB / 2 < max(brought) < 1.2 * MB


@pytest.mark.parametrize("size", [8, 10 * MB, 64 * MB, 300 * MB, 1700 * MB])
@pytest.mark.parametrize("tasks", [1, 2, 4, 5, 1000])
def test_the_tree_leaves_the_driver_one_result_or_few_bytes(tasks, size):
    for depth in (1, 2, 9):
        last = [tasks, *tree._levels(tasks, size, depth)][-1]
        assert last == 1 or last * size <= 128 * MB


def test_a_shuffle_may_deliver_chunks_in_any_order():
    sent = [np.arange(100_000.0) + sender for sender in range(3)]
    chunks = [c for sender, a in enumerate(sent) for c in tree._send_total(list, sender, [a])]
    shuffled = [chunks[i] for i in np.random.default_rng(0).permutation(len(chunks))]
    np.testing.assert_array_equal(list(tree._receive(shuffled)), sent)


@pytest.mark.portable
def test_parts_of_different_computations_are_never_joined(spark):
    def changing(batches):
        list(batches)
        return [messages.sealed(np.random.default_rng().random(200))]

    with pytest.raises(InputError, match="came out differently"):
        messages.receive_sealed(messages.send(spark.range(0, 1, 1, 1), changing), 1024)


def test_adding_sending_and_receiving_hold_two_results_at_most():
    def results():
        return (tuple(np.ones(MB // 8) for _ in range(8)) for _ in range(3))

    tracemalloc.start()
    chunks = (chunk for _ in range(2) for chunk in pickling.dump(total_in_place(results()), 2**16))
    count = sum(1 for _ in chunks)
    _, sending = tracemalloc.get_traced_memory()
    stream = list(pickling.dump(next(results()), 2**16))
    tracemalloc.reset_peak()
    held, _ = tracemalloc.get_traced_memory()
    received = total_in_place(pickling.load(3 * stream))
    _, receiving = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (count, received[0][0]) == (2 * len(stream), 3)
    assert max(sending, receiving - held) < 2.2 * 8 * MB


def test_adding_in_place_leaves_a_tasks_own_arrays_alone():
    shared, whole = np.ones(2), np.ones(2, dtype=int)
    results = [(shared, shared, None, whole), None, (shared, 2 * shared, shared, shared / 2)]
    summed = total_in_place(2 * results)
    assert [field[0] for field in summed] == [4, 6, 2, 3]
    assert shared.tolist() == whole.tolist() == [1, 1]


def test_what_travels_names_nothing_of_numpy_so_any_version_reads_it():
    cube = np.arange(24.0).reshape(2, 3, 4)
    sent = [cube, cube.T, cube.transpose(1, 0, 2), cube[:, ::2, 1], cube > 3, cube[:0]]
    sent += [np.array(2), np.float64(0.1), np.int64(3), np.True_]
    chunks = list(pickling.dump(sent, 100))
    assert not any("numpy" in str(name) for _, name, _ in pickletools.genops(b"".join(chunks)))
    (received,) = pickling.load(chunks)
    for one, other in zip(sent, received, strict=True):
        assert (type(one), one.dtype, one.shape) == (type(other), other.dtype, other.shape)
        np.testing.assert_array_equal(one, other)
    task = cloudpickle.dumps(pickling.portable(lambda factor: factor * cube))
    assert b"numpy." not in task
    np.testing.assert_array_equal(pickle.loads(task)(2), 2 * cube)


def test_a_pyarrow_built_for_another_numpy_is_told_with_its_remedy(tmp_path):
    (tmp_path / "pyarrow.py").write_text("raise ImportError('requires NumPy 2')")
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import sdr_spark._engines.spark"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install 'pyarrow<26'" in done.stderr.splitlines()[-1]
