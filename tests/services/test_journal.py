"""Request ids on disk."""

import errno
import os
import shutil

import pytest

from bellroute_services.router import retries
from bellroute_services.router.retries import Retries
from bellroute_services.serving.errors import ServiceError


def opened(folder):
    kept = Retries(folder.name)
    kept.keep_in(folder)
    return kept


def restarted(folder):
    """A copy, since this process still holds the lock that a dead router would have lost."""
    return opened(shutil.copytree(folder, folder.with_name(folder.name + "+")))


def send(kept, key, server=1):
    attempt = kept.begin(key, 0.5)
    kept.sending(attempt, server, "epoch")
    return attempt


async def test_a_restart_keeps_where_each_id_went_last(tmp_path):
    kept, odd = opened(tmp_path / "a"), 'run "é"\n 😀'
    first = send(kept, odd)
    kept.sending(send(kept, "moved"), 0, "other")
    kept.forget("refused", send(kept, "refused"))
    again = restarted(tmp_path / "a")
    assert (await again.find(odd, 0.5)).retry_key == first.retry_key
    moved = await again.find("moved", 0.5)
    assert (moved.server, moved.server_epoch) == (0, "other")
    assert await again.find("refused", 0.5) is None
    with pytest.raises(ServiceError, match="another service_time"):
        await again.find("moved", 0.6)


async def test_the_files_hold_the_window_and_little_more(tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "RETRY_WINDOW_IDS", 10)
    folder = tmp_path / "a"
    kept = opened(folder)
    for number in range(1, 60):
        send(kept, str(number))
        if number % 7 == 0:
            kept, folder = restarted(folder), folder.with_name(folder.name + "+")
            known = [n for n in range(60) if await kept.find(str(n), 0.5)]
            assert known == list(range(max(number - 9, 1), number + 1))
    assert sum(path.read_text().count("\n") for path in folder.iterdir()) <= 20
    monkeypatch.setattr(retries, "RETRY_WINDOW_S", 0)
    assert await restarted(folder).find("59", 0.5) is None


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
    found = [bool(await again.find(key, 0.5)) for key in ("before", "during", "after")]
    assert found == [True, False, True]


def test_two_routers_cannot_share_a_folder(tmp_path):
    opened(tmp_path)
    with pytest.raises(OSError, match="another router"):
        opened(tmp_path)
