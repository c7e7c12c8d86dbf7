"""Request ids on disk, and at the servers."""

import errno
import os
import random
import shutil

import pytest

from bellroute_proto.v1 import server_pb2
from bellroute_services.router import retries
from bellroute_services.router.retries import Retries
from bellroute_services.server import retry_cache
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import digest_of

WINDOW = 10


@pytest.fixture(autouse=True)
def small_window(monkeypatch):
    for module in (retries, retry_cache):
        monkeypatch.setattr(module, "RETRY_WINDOW_IDS", WINDOW)


def opened(folder):
    kept = Retries(folder.name)
    kept.keep_in(folder)
    return kept


def restarted(folder):
    """A copy, since this process still holds the lock that a dead router would have lost."""
    return opened(shutil.copytree(folder, folder.with_name(folder.name + "+")))


def send(kept, key):
    attempt = kept.begin(key, 0.5, "digest")
    kept.sending(attempt, 1, "epoch")
    return attempt


async def find(kept, key):
    return await kept.find(key, 0.5, "digest")


async def test_a_restart_keeps_where_each_id_went_last(tmp_path):
    kept, odd = opened(tmp_path / "a"), 'run "é"\n 😀'
    first = send(kept, odd)
    kept.sending(send(kept, "moved"), 0, "other")
    kept.forget(send(kept, "refused"))
    again = restarted(tmp_path / "a")
    assert again.journal.name == kept.journal.name != opened(tmp_path / "b").journal.name
    assert (await find(again, odd)).retry_key == first.retry_key
    moved = await find(again, "moved")
    assert (moved.server, moved.server_epoch) == (0, "other")
    assert await find(again, "refused") is None
    for other in ((0.6, "digest"), (0.5, "another payload")):
        with pytest.raises(ServiceError, match="another request"):
            await again.find("moved", *other)


async def test_a_journal_of_the_first_release_is_read(tmp_path):
    (tmp_path / "ids-v1.jsonl").write_text('\n["ab.0 standing job",4e9,0.5,1,"epoch"]')
    assert (await find(opened(tmp_path), "standing job")).server == 1


@pytest.mark.parametrize("seed", range(10))
async def test_no_mix_of_refusals_long_jobs_and_restarts_loses_an_id(tmp_path, seed):
    draw, folder = random.Random(seed), tmp_path / "a"
    kept, ended, running = opened(folder), [], []
    refused = draw.choice([0, 0.5, 0.95])
    for key in map(str, range(400)):
        attempt = send(kept, key)
        if draw.random() < refused:
            kept.forget(attempt)
        elif draw.random() < 0.03:
            running.append(key)
        else:
            kept.end(attempt)
            ended.append(key)
        if draw.random() < 0.03:
            kept, folder = restarted(folder), folder.with_name(folder.name + "+")
            known = {str(n) for n in range(400) if await find(kept, str(n))}
            assert known == {*ended[-WINDOW:], *running}
    lines = sum(path.read_text().count("\n") for path in folder.iterdir())
    assert lines <= 2 * (3 * WINDOW + len(running))


async def test_time_closes_the_window_of_an_ended_job_alone(tmp_path, monkeypatch):
    kept = opened(tmp_path)
    monkeypatch.setattr(retries, "RETRY_WINDOW_S", 0)
    kept.end(send(kept, "ended"))
    send(kept, "running")
    assert await find(kept, "ended") is None
    assert await find(kept, "running")


async def test_a_deleted_folder_is_written_again(tmp_path):
    kept = opened(tmp_path / "a")
    kept.end(send(kept, "before"))
    shutil.rmtree(tmp_path / "a")
    send(kept, "after")
    again = restarted(tmp_path / "a")
    assert await find(again, "before") and await find(again, "after")
    assert again.journal.name == kept.journal.name


async def test_a_full_disk_refuses_the_job_and_spoils_no_other_id(tmp_path, monkeypatch):
    kept, write = opened(tmp_path / "a"), os.write

    def cut_short(file, text):
        write(file, text[:9])
        raise OSError(errno.ENOSPC, "No space left on device")

    send(kept, "before")
    with monkeypatch.context() as patch, pytest.raises(ServiceError, match="No space") as refusal:
        patch.setattr(os, "write", cut_short)
        send(kept, "during")
    assert refusal.value.body.retry_safe
    send(kept, "after")
    again = restarted(tmp_path / "a")
    found = [bool(await find(again, key)) for key in ("before", "during", "after")]
    assert found == [True, False, True]


def test_two_routers_cannot_share_a_folder(tmp_path):
    opened(tmp_path)
    with pytest.raises(OSError, match="another router"):
        opened(tmp_path)


def test_a_server_serves_no_retry_of_a_job_that_it_runs_or_may_have_forgotten():
    cache, replies = retry_cache.RetryCache(), []

    def retry(key):
        return cache.repeat(server_pb2.Job(retry_key=key, retry=True), replies.append)

    assert not retry("never arrived")
    cache.begin("long")
    for key in map(str, range(WINDOW + 1)):
        cache.begin(key)
        cache.finish(key, server_pb2.Completion(start=1))
    assert retry("long") and retry("0") and "long" in cache.keys()  # noqa: SIM118
    cache.finish("long", server_pb2.Completion(start=2))
    assert [(each.error.code, each.start) for each in replies] == [("outcome_unknown", 0), ("", 2)]


def test_a_key_opens_its_answer_only_with_the_job_that_it_was_made_for():
    cache, replies = retry_cache.RetryCache(), []
    key = f"epoch.0/{digest_of(0.5, '1')} standing job"
    cache.begin(key)
    cache.finish(key, server_pb2.Completion(start=1))
    for payload in "12":
        job = server_pb2.Job(retry_key=key, service_time=0.5, payload_json=payload)
        assert cache.repeat(job, replies.append)
    assert [(each.error.code, each.start) for each in replies] == [("", 1), ("conflict", 0)]
