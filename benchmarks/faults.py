"""No job is served twice, and every error tells the truth, through many random faults.

    python benchmarks/faults.py [--faults 300] [--seed 1]

Services are killed, stopped, frozen and restarted, and backends go away, in a seeded order and
several at a time. Clients retry, and the backends count. Then come the sequences that are hardest
on a router's memory of request ids. Exits with status 1 on a broken promise.
"""

import argparse
import contextlib
import http.client
import itertools
import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import Standing
from bellroute_cli.main import main
from bellroute_proto.addresses import ROUTERS, SERVERS, SERVICES
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import router_pb2, router_pb2_grpc
from bellroute_services.serving.jobs import RETRY_WINDOW_IDS
from bellroute_services.supervisor import LocalStack, free_ports

CLIENTS = 8
TRIES = 6
# Far longer than any fault lasts, so a request that reaches it was left with no answer.
PATIENCE_S = 60
FORKS = multiprocessing.get_context("forkserver")


def serve(kind, settings, log):
    os.dup2(multiprocessing.parent_process().sentinel, 0)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    os.environ["XDG_STATE_HOME"] = str(log.parent)
    os.environ |= {f"BELLROUTE_{k.upper()}": str(v) for k, v in settings.items() if v is not None}
    sys.argv = ["bellroute", "serve", kind]
    main()


class Forked:
    """A service forked from a process that has its modules loaded, which saves it two seconds."""

    stdin = stdout = None

    def __init__(self, *arguments):
        self._process = process = FORKS.Process(target=serve, args=arguments)
        process.start()
        self.pid, self.wait = process.pid, process.join
        self.kill, self.terminate = process.kill, process.terminate

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            if self.poll() is None:
                os.kill(self.pid, number)


class QuickStack(LocalStack):
    host = "127.0.0.1"

    def _spawn(self, name, **changes):
        settings = self._settings_of(name) | {"host": self.host, "state_dir": None} | changes
        return Forked(name.partition("-")[0], settings, self.log_of(name))

    def crash(self, *names, meanwhile=lambda: None):
        for name in names:
            self.children[name].kill()
            self.children[name].wait()
        meanwhile()
        for name in names:
            self.start(name)
        self.wait_ready()


class Backend:
    """Answers with the request's id, and notes it in `served`."""

    def __init__(self, port, served):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                served.append(name := self.headers["x-request-id"])
                self.rfile.read(int(self.headers["content-length"]))
                time.sleep(float(self.headers["x-service-time"]))
                with contextlib.suppress(ConnectionError):
                    self.wfile.write(f"HTTP/1.0 200 OK\r\n\r\n{name}".encode())

        self._address, self._handler = ("127.0.0.1", port), Handler
        self.url = f"http://127.0.0.1:{port}/"
        self.start()

    def start(self):
        self._server = ThreadingHTTPServer(self._address, self._handler)
        self._server.handle_error = lambda *_: None  # A killed server resets its connection.
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()


def call(url, name, **fields):
    """One try: the router's reply, or the error that the client can tell for itself."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)
    with contextlib.closing(connection):
        try:
            connection.connect()
        except OSError:
            return {"code": "unreachable", "retry_safe": True}
        try:
            body = json.dumps({"service_time": 0.02, "request_id": name} | fields)
            connection.request("POST", "/v1/route", body, {"content-type": "application/json"})
            return json.loads(connection.getresponse().read())
        except (OSError, http.client.HTTPException) as error:
            code = "hung" if isinstance(error, TimeoutError) else "cut_off"
            return {"code": code, "retry_safe": False}


def client(number, seed, urls, tries, done):
    """Retry each job, at either router for as long as it is certainly not served."""
    draw, router_of = random.Random(f"{seed}/{number}"), {}
    for serial in itertools.count():
        if done.is_set():
            return
        # A third of the time the answer is lost, and asked for again some faults later.
        again = router_of and draw.random() < 1 / 3
        name = draw.choice(list(router_of)[-30:]) if again else f"job-{number}-{serial}"
        history = tries.setdefault(name, [])
        for _ in range(TRIES):
            if all(each.get("retry_safe") for each in history):
                router_of[name] = draw.choice(urls)
            history.append(call(router_of[name], name))
            if "code" not in history[-1] or history[-1]["code"] == "outcome_unknown":
                break
            time.sleep(0.05)
        time.sleep(0.02)


def cause_faults(local, backends, count, seed):
    draw, mend, caused = random.Random(seed), {}, Counter()

    def restart(name):
        local.children[name].wait(PATIENCE_S)
        local.start(name)

    while caused.total() < count:
        name = draw.choice([*SERVICES, *backends])
        if name in mend or len(mend) >= 2:
            mend.pop(name if name in mend else next(iter(mend)))()
        elif name in backends:
            backends[name].stop()
            mend[name] = backends[name].start
            caused["backend down"] += 1
        else:
            number = draw.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
            child = local.children[name]
            child.send_signal(number)
            caused[number.name] += 1
            if number == signal.SIGSTOP:
                mend[name] = lambda child=child: child.send_signal(signal.SIGCONT)
            else:
                mend[name] = lambda name=name: restart(name)
        time.sleep(draw.uniform(0, 0.4))
    for each in mend.values():
        each()
    return caused


def broken_promises(tries, served):
    for name, history in tries.items():
        answers = [each for each in history if "code" not in each]
        if served[name] > 1 or sum(not each["duplicate"] for each in answers) > 1:
            yield f"{name} was served twice: {history}"
        if answers and not (served[name] and {a["upstream"]["body"] for a in answers} == {name}):
            yield f"{name} got an answer that its backend did not give: {history}"
        if served[name] and all(each.get("retry_safe") for each in history):
            yield f"{name} was served, though every error said that it was not: {history}"
        if any(each.get("code") == "hung" for each in history):
            yield f"{name} was left with no answer: {history}"


def flood(local, count, service_time):
    """Send router A this many jobs with new ids, and count the replies by their error's code."""
    codes, batch = Counter(), 500
    with open_blocking_channel(local.stack.services["router-a"].grpc) as channel:
        for start in range(0, count, batch):
            jobs = [
                {"service_time": service_time, "request_id": f"flood-{n}", "pair_index": n}
                for n in range(start, start + batch)
            ]
            requests = iter([router_pb2.RouteRequests(requests=jobs)])
            for answer in router_pb2_grpc.RouterStub(channel).RouteStream(requests, timeout=60):
                codes.update(reply.error.code for reply in answer.replies)
    return codes


def delete_state(local):
    shutil.rmtree(local.log_of("router-a").parent / "bellroute")


# Each sequence sends a job by `send`, and returns the changes for its retry. The servers crash
# too wherever their own memory of the job would hide a fault of the router's.
def many_refused_tries(local, send):
    send()
    assert set(flood(local, 3 * RETRY_WINDOW_IDS, 200)) == {"invalid"}
    local.crash("router-a", *SERVERS)


def routers_overlap(local, send):
    send()
    old = local.children["router-a"]
    # It takes the same folder, since it has the same HTTP port.
    early = local._spawn("router-a", host="127.0.0.2")
    early.wait(PATIENCE_S)
    assert early.poll(), "two routers share the request ids"
    old.terminate()
    local.crash(*SERVERS, meanwhile=lambda: local.start("router-a"))


def job_outlasts_the_window(local, send):
    threading.Thread(target=send, kwargs={"service_time": 20}, daemon=True).start()
    time.sleep(0.5)
    assert set(flood(local, RETRY_WINDOW_IDS + 1000, 0)) == {""}
    return {"service_time": 20}


def folder_deleted_under_the_router(local, send):
    send()
    delete_state(local)
    time.sleep(2)
    local.crash("router-a", *SERVERS)


def folder_lost_with_the_router(local, send):
    server = SERVERS[send()["server"]]
    local.crash("router-a", server, meanwhile=lambda: delete_state(local))


def host_changed(local, send):
    send()
    local.host = "localhost"
    local.crash("router-a", *SERVERS)


def another_payload(_, send):
    send(payload="mine")
    return {"payload": "theirs"}


SEQUENCES = [
    many_refused_tries,
    routers_overlap,
    job_outlasts_the_window,
    folder_deleted_under_the_router,
    folder_lost_with_the_router,
    host_changed,
    another_payload,
]


def served_once(sequence):
    """Whether no server takes the retry that follows a sequence."""
    settings = {"all": {"drain_s": 1}, "server": {"max_service_s": 100}}
    with QuickStack(standing(policies="random", slots=2), settings) as local:
        send = partial(call, local.stack.services["router-a"].http, "the-job")

        def accepted():
            urls = [local.stack.services[name].http + "/v1/stats" for name in SERVERS]
            return sum(httpx.get(url, trust_env=False).json()["accepted"] for url in urls)

        changes = sequence(local, send) or {}
        before, reply = accepted(), send(**changes)
        again = accepted() - before
    said = reply.get("code") or ("duplicate" if reply["duplicate"] else "served")
    print(f"{sequence.__name__.replace('_', ' ')}: the retry got {said}, {again} served twice")
    if "payload" in changes:
        return not again and said == "conflict"
    return not again and said != "served" and not reply.get("retry_safe")


def standing(**options):
    # Not at the top, which every forked service runs again.
    from bellroute.solver.planning import make_plan, make_strategy

    experiment = Experiment(mean_service_ms=20, **options)
    return Standing(make_strategy(experiment, make_plan(experiment).rules, options["policies"]))


def preload():
    modules = [f"bellroute_services.{kind}.api" for kind in ("broker", "router", "server")]
    FORKS.set_forkserver_preload(
        [
            LocalStack.__module__,
            Experiment.__module__,
            "bellroute_cli.serve",
            "bellroute_services.server.upstream",
            *modules,
        ]
    )


def run(faults, seed):
    served, tries, done = [], {}, threading.Event()
    backends = {f"backend-{n}": Backend(port, served) for n, port in enumerate(free_ports(2))}
    settings = {
        "all": {"drain_s": 1},
        # Short, so that a freeze can outlast them.
        "router": {"server_silence_s": 0.4, "server_give_up_s": 0.8},
        **{name: {"upstream": b.url} for name, b in zip(SERVERS, backends.values(), strict=True)},
    }
    began = time.monotonic()
    with (
        QuickStack(standing(policies="entangled"), settings) as local,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        urls = [local.stack.services[name].http for name in ROUTERS]
        clients = [pool.submit(client, n, seed, urls, tries, done) for n in range(CLIENTS)]
        try:
            caused = cause_faults(local, backends, faults, seed)
            local.wait_ready()
        finally:
            done.set()
        for each in clients:
            each.result()
        last = [call(url, f"last-{number}") for number, url in enumerate(urls)]
        logs = "".join(local.log_of(name).read_text() for name in SERVICES).splitlines()
    broken = list(broken_promises(tries, Counter(served)))
    broken += [f"the stack did not recover: {each}" for each in last if "code" in each]
    broken += [f"a service logged {line}" for line in logs if '"level": "error"' in line]
    replies = Counter(
        each.get("code") or ("duplicate" if each["duplicate"] else "served")
        for history in tries.values()
        for each in history
    )
    print(f"{len(broken)} broken promises in {len(tries):,} jobs", *broken[:10], sep="\n")
    print(f"{faults} faults in {time.monotonic() - began:.0f} s: {dict(caused)}")
    print(f"{replies.total():,} tries: {dict(replies.most_common())}")
    return not broken and replies["served"] > 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    preload()
    kept = [run(given.faults, given.seed), *map(served_once, SEQUENCES)]
    sys.exit(0 if all(kept) else 1)
