"""The rules and the dashboard in deploy/, with Prometheus's own programs."""

import asyncio
import re
import subprocess
from pathlib import Path

import aiohttp
import orjson
import yaml

from mfdstream.services.embedded import LOOPBACK, free_port, server
from mfdstream.web.metrics import METRICS, PREFIX
from rig.command import running

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = DEPLOY / "prometheus/rules.yml"
TOKEN = "a-token-for-these-tests"
VARIABLES = {"$job": "mfdstream", "$region": ".*", "$__rate_interval": "1m"}


def test_every_rule_has_a_test_and_passes_it(tool):
    tests = RULES.with_name("rules_test.yml")
    done = subprocess.run([tool("promtool"), "test", "rules", tests], capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert set(re.findall(r"- alert: (\w+)", RULES.read_text())) == set(
        re.findall(r"alertname: (\w+)\n", tests.read_text())
    )


def test_they_name_only_metrics_that_exist():
    text = RULES.read_text() + (DEPLOY / "grafana-dashboard.json").read_text()
    assert set(re.findall(rf"{PREFIX}(\w+)", text)) <= set(METRICS)


async def test_the_dashboard_and_the_rules_see_the_demo_s_rush_hour(tool, tmp_path):
    panels = orjson.loads((DEPLOY / "grafana-dashboard.json").read_bytes())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    queries = [re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query) for query in queries]
    # The demo's state reaches 4, which the dashboard shows as oversaturated.
    queries += [f"({queries[0]}) == 4", 'ALERTS{alertname="RegionOversaturated", region="city"}']

    with running("demo", "--seconds", 30, env={"MFDSTREAM_HTTP_TOKEN": TOKEN}) as demo:
        address = next(filter(None, (re.search(r"http://(\S+)", line) for line in demo.stderr)))[1]
        scrape = {"job_name": "mfdstream", "static_configs": [{"targets": [address]}]}
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(RULES)],
            "scrape_configs": [scrape | {"authorization": {"credentials": TOKEN}}],
        }
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        port = free_port()
        command = [tool("prometheus"), f"--config.file={tmp_path}/prometheus.yml"]
        command += [f"--storage.tsdb.path={tmp_path}", f"--web.listen-address={LOOPBACK}:{port}"]
        with server("Prometheus", command, port):
            async with aiohttp.ClientSession() as session:

                async def answered(query):
                    url = f"http://{LOOPBACK}:{port}/api/v1/query"
                    async with session.get(url, params={"query": query}) as response:
                        assert response.status in (200, 503), await response.text()
                        return response.ok and (await response.json())["data"]["result"]

                while queries and demo.poll() is None:
                    queries = [query for query in queries if not await answered(query)]
                    await asyncio.sleep(0.2)
                assert queries == []
                async with session.get(f"http://{address}/metrics?token={TOKEN}") as response:
                    metrics = await response.read()
    check = [tool("promtool"), "check", "metrics"]
    linted = await asyncio.to_thread(subprocess.run, check, input=metrics, capture_output=True)
    assert (linted.returncode, linted.stderr) == (0, b"")
