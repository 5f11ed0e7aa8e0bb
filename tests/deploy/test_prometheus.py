import json
import re
import shutil
import subprocess

from pvedge.causes import CAUSES
from tests.daemon.plant import PHYSICS, into_the_outage, wait_taken
from tests.harness import ROOT, Prometheus, http_get, tool, wait_for

FILES = ROOT / "deploy/prometheus"
VARIABLES = {"$site": ".+", "$string": ".+", "$__range": "1h", "$__rate_interval": "1m"}


def test_the_alert_rules():
    command = [tool("promtool"), "test", "rules", FILES / "alerts_test.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    alerts = set(re.findall(r"- alert: (\w+)", (FILES / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (FILES / "alerts_test.yml").read_text()))


def dashboard_queries():
    dashboard = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            queries.append(f'{series} and on ({label}) {{__name__="pvedge_open_alarms", {label}!=""}}')
    return [re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query) for query in queries]


def test_one_prometheus_over_two_daemons_answers_every_query_of_the_dashboard(
    client, start_daemon, tmp_path, cleanup
):
    daemons = [start_daemon(f'{PHYSICS}own_sites = ["{site}"]', name=site) for site in ("farm", "roof")]
    targets = '", "'.join(f"127.0.0.1:{daemon.http_port}" for daemon in daemons)
    config = (FILES / "prometheus.yml").read_text().replace("127.0.0.1:9478", targets).replace("15s", "500ms")
    prometheus = cleanup.enter_context(Prometheus(tmp_path / "prometheus", config))
    shutil.copy(FILES / "alerts.yml", prometheus.folder)
    prometheus.start()
    wait_for(lambda: len(prometheus.query("pvedge_broker_connected == 1")) == 2)

    farm, roof = into_the_outage()[0], into_the_outage("roof")[0][:200]
    client.send(farm + into_the_outage(string="west")[0] + roof)  # two strings, and one alert
    client.publish("pvedge/farm/east/reading", b"not JSON")
    wait_taken(daemons[0], farm)
    queries = dashboard_queries()
    assert len(queries) > 20
    for query in queries:
        wait_for(lambda query=query: [r for r in prometheus.query(query) if r["value"][1] != "NaN"], query)
    wait_for(lambda: len(prometheus.query("pvedge_energy_joules_total > 0")) == 3)
    wait_for(lambda: len(prometheus.query('pvedge_alarm{kind="outage"}')) == 2)
    (firing,) = wait_for(lambda: prometheus.query('ALERTS{alertstate="firing"}'))
    assert {"alertname": "StringFault", "site": "farm", "kind": "outage"}.items() <= firing["metric"].items()
    assert firing["metric"]["cause"] in CAUSES

    used = set(re.findall(r"pvedge_\w+", (FILES / "alerts.yml").read_text() + " ".join(queries)))
    assert used <= set(re.findall(r"pvedge_\w+", http_get(daemons[0].http_port, "/metrics")))
