"""An output that the daemon does not know, added through the registry alone."""

from tests.daemon.plant import EVENT, PHYSICS, into_the_outage
from tests.harness import Daemon, http_get, patched, wait_for

ADD_AN_OUTPUT = """
from pvedge.outputs import registry
from pvedge.outputs.output import Output

class Recorder(Output):
    samples = ticks = 0
    def __init__(self, context):
        self.monitor = context.durable.monitor
        context.http.app.add_url_rule("/counts", "counts", lambda: f"{self.samples} {self.ticks}")
    def on_sample(self, sample):
        self.samples += self.monitor.status(sample.site, sample.string).sample is sample
    def tick(self, now):
        self.ticks += 1
    def on_event(self, event):
        print("output: event", event.id, "open" if event.end is None else "ended", flush=True)
    def on_forget(self, key):
        print("output: forget", *key, flush=True)
    def close(self):
        print("output: close", flush=True)

built_in = registry.start_outputs
registry.start_outputs = lambda context: [*built_in(context), Recorder(context)]
"""


def test_a_new_output_gets_samples_events_ticks_and_close(broker, client, tmp_path, cleanup):
    daemon = cleanup.enter_context(Daemon(tmp_path / "daemon", broker.port, PHYSICS))
    daemon.start(command=patched(ADD_AN_OUTPUT))
    first, _ = into_the_outage()
    client.send(first)

    def counts():
        return [int(count) for count in http_get(daemon.http_port, "/counts").split()]

    wait_for(lambda: counts()[0] == len(first))
    ticks = counts()[1]
    wait_for(lambda: counts()[1] > ticks)
    client.publish("pvedge/farm/east/forget", "{}")
    wait_for(lambda: any(event["end"] for event in client.json(EVENT)))
    assert daemon.stop() == 0
    calls = [line.removeprefix("output: ") for line in daemon.log().splitlines() if "output: " in line]
    *opened, ended = (f"event {e['id']} {'ended' if e['end'] else 'open'}" for e in client.json(EVENT))
    assert opened and calls == [*opened, "forget farm east", ended, "close"]
