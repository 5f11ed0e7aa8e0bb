from pvedge.monitor import Monitor
from pvedge.monitor.settings import MonitorSettings
from pvedge.outputs.prometheus import exposition
from pvedge.outputs.string_metrics import string_metrics
from tests.daemon.plant import day


def test_a_silent_strings_values_leave_the_scrape_and_its_last_time_stays():
    monitor = Monitor(MonitorSettings())
    for reading in day()[:3]:
        monitor.observe(reading)

    def series(silent_s):
        text = exposition(string_metrics([(monitor.status("farm", "east"), silent_s)], {})).decode()
        return dict(line.replace("{", " ").split()[::2] for line in text.splitlines() if line[0] != "#")

    assert float(series(170)["pvedge_dc_current_amperes"]) == reading.values["i_dc"]
    assert float(series(190)["pvedge_last_seen_timestamp_seconds"]) == reading.time
    assert [
        name for name in series(190) if name.endswith(("amperes", "volts", "watts", "celsius", "state"))
    ] == []
