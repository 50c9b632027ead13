"""Decisions about late and lost workers, on a clock that the test holds."""

from dataclasses import replace

import pytest

from pipeline.cluster.placement import Placement, Task
from pipeline.cluster.pool import Term, Worker
from pipeline.messages.errors import Lost


class Cluster:
    def __init__(self, *names, **options):
        self.placement, self.now, self.workers, self.silent = Placement(), 0.0, {}, set()
        self.join(*names, **options)

    def join(self, *names, threads=1, wall=None):
        term = Term(self.now, self.now + wall) if wall else Term()
        self.workers |= {name: Worker(name, name, threads, 0.0, term=term) for name in names}

    def add(self, count=1, **options):
        tasks = [Task(int, **options) for _ in range(count)]
        self.placement.waiting.extend(tasks)
        return tasks

    def wait(self, seconds=0.0):
        """Gives the copies that are sent after that time."""
        self.now += seconds
        for name in self.workers.keys() - self.silent:
            self.workers[name] = replace(self.workers[name], heartbeat=self.now)
        self.placement.review(list(self.workers.values()), self.now)
        return list(self.placement.place(self.now))

    def finish(self, copy):
        self.placement.finish(copy, self.now)
        copy.task.future.set_result(0)

    def timed(self, seconds):
        """Every worker does one task of that length."""
        self.add(len(self.workers))
        copies = self.wait()
        self.wait(seconds)
        for copy in copies:
            self.finish(copy)


def places(copies):
    return [copy.address for copy in copies]


@pytest.mark.parametrize(
    ("took", "seconds", "expected"), [(60, None, "ab"), (0.1, None, "abab"), (60, 5, "abab")]
)
def test_only_a_task_of_unknown_length_never_waits_behind_a_slow_one(took, seconds, expected):
    cluster = Cluster("a", "b")
    cluster.timed(took)
    cluster.add(9, seconds=seconds)
    assert places(cluster.wait()) == list(expected)


def test_a_late_task_of_known_length_goes_ahead_of_new_ones():
    cluster = Cluster("a", "b")
    cluster.timed(5)
    cluster.add(9, seconds=5)
    copies = cluster.wait()
    cluster.wait(14)
    cluster.finish(copies[1])
    cluster.finish(copies[3])
    sent = cluster.wait(2)
    assert [(copy.task, copy.address) for copy in sent] == [(copies[0].task, "b"), (copies[2].task, "b")]


def test_a_slow_call_is_copied_once_and_only_to_an_idle_worker():
    cluster = Cluster("a", "b", "c")
    cluster.timed(100)
    (slow,) = cluster.add()
    cluster.wait()
    assert cluster.wait(290) == []
    fresh = cluster.add(2)
    copies = cluster.wait(20)
    assert [copy.task for copy in copies] == fresh
    for copy in copies:
        cluster.finish(copy)
    assert [copy.task for copy in cluster.wait()] == [slow]
    assert cluster.wait(1e5) == []


def test_a_first_call_is_copied_only_if_its_worker_falls_silent():
    cluster = Cluster("a", "b", "c")
    cluster.add()
    assert places(cluster.wait()) == ["a"]
    assert cluster.wait(3600) == []
    cluster.silent = {"a", "b"}
    assert places(cluster.wait(30)) == ["c"]


def test_a_model_that_holds_the_interpreter_does_not_spread_over_the_fleet():
    cluster = Cluster(*"abcdefg")
    (task,) = cluster.add()
    for _ in range(20):
        cluster.silent |= set(places(cluster.wait(30)))
    assert len(task.copies) == 3


@pytest.mark.parametrize("change", [{"paused": True}, {"term": Term(suspended=True)}])
def test_work_leaves_a_paused_or_suspended_worker_at_once(change):
    cluster = Cluster("a", "b")
    cluster.add()
    cluster.wait()
    cluster.workers["a"], cluster.silent = replace(cluster.workers["a"], **change), {"a"}
    assert places(cluster.wait(1)) == ["b"]


def test_a_task_that_outlasts_a_fresh_job_is_given_up_at_once():
    cluster = Cluster("a", wall=3600)
    (task,) = cluster.add()
    cluster.wait()
    cluster.workers.clear()
    cluster.wait(3610)
    with pytest.raises(Lost, match=r"ran for 1:00:10.*cluster\.walltime"):
        task.future.result(0)


def test_a_worker_that_was_silent_until_its_wall_time_earns_one_more_try():
    cluster = Cluster()
    (task,) = cluster.add()
    for name in "ab":
        cluster.join(name, wall=3600)
        assert places(cluster.wait()) == [name]
        cluster.silent.add(name)
        cluster.wait(3000)
        cluster.workers.clear()
        cluster.wait(610)
    with pytest.raises(Lost, match="walltime"):
        task.future.result(0)


def test_one_that_began_late_waits_for_a_job_with_time_and_holds_up_no_other():
    cluster = Cluster("a", wall=3600)
    cluster.wait(2000)
    (long,) = cluster.add()
    cluster.join("b", wall=3600)
    assert places(cluster.wait()) == ["a"]
    del cluster.workers["a"]
    (other,) = cluster.add()
    assert [copy.task for copy in cluster.wait(1610)] == [other]
    cluster.join("c", wall=3600)
    assert [(copy.task, copy.address) for copy in cluster.wait()] == [(long, "c")]


def test_the_ends_of_jobs_are_never_blamed_on_a_short_task():
    cluster = Cluster()
    (task,) = cluster.add(seconds=10)
    for name in "abcdefg":
        cluster.workers = {name: Worker(name, name, 1, 0, term=Term(cluster.now - 3000, cluster.now + 100))}
        assert places(cluster.wait()) == [name]
        cluster.workers[name] = replace(cluster.workers[name], term=Term(cluster.now - 3000, cluster.now))
        cluster.wait(1)
    assert not task.future.done()


def test_only_the_task_that_kills_workers_is_blamed_and_the_others_keep_working():
    cluster = Cluster("a", "b", threads=2)
    guilty, *innocent = cluster.add(200, seconds=1)
    out, deaths = [], 0
    while not guilty.future.done():
        out += cluster.wait(0.5)
        assert {copy.address for copy in out} == set(cluster.workers)
        if fatal := next((copy.address for copy in out if copy.task is guilty), None):
            del cluster.workers[fatal]
            out, deaths = [copy for copy in out if copy.address != fatal], deaths + 1
            cluster.join(f"new{deaths}", threads=2)
        cluster.finish(out.pop(0))
    assert deaths == 4
    assert "killing its worker" in str(guilty.future.exception())
    assert not any(task.future.done() and task.future.exception() for task in innocent)
