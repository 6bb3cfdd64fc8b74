"""The alert rules, run by Prometheus's own tool on what the view really serves."""

import shutil
import subprocess
from collections import defaultdict

import pytest
import yaml
from msgspec.structs import replace

from skyseg_daemon.records import WARNING_PROBABILITY
from skyseg_daemon.view.metrics import exposition
from tests.service.rigs import ROOT
from tests.view.imager import FULL_LIGHT, FULL_SKILL, Bench, a_crowded_sky, result_at

pytestmark = pytest.mark.skipif(
    not shutil.which("promtool"), reason="needs promtool, of the package prometheus"
)

RULES = ROOT / "systemd/skyseg-alerts.yml"
TARGET = 'job="skyseg",instance="roof:8556"'
DROP = replace(FULL_LIGHT.forecast["300"], drop_probability=WARNING_PROBABILITY)


def promtool(*words, **options):
    ran = subprocess.run(["promtool", *words], capture_output=True, text=True, timeout=100, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def scrape(state="running", light=FULL_LIGHT, silent_s=0, **status):
    bench = Bench()
    bench.frame(result_at(0, irradiance=light))
    bench.status(state, **status)
    bench.now_s += silent_s
    lines = exposition(bench.monitor.record()).replace("{", f"{{{TARGET},").splitlines()
    return dict(line.rsplit(" ", 1) for line in lines if line[0] != "#") | {f"up{{{TARGET}}}": "1"}


def case(scrapes, alert):
    """One scrape a minute. At the last, that alert and no other must be firing."""
    values = defaultdict(lambda: ["stale"] * len(scrapes))
    for minute, samples in enumerate(scrapes):
        for series, value in samples.items():
            values[series][minute] = value
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{len(scrapes) - 1}m",
        "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
    }
    series = [{"series": name, "values": " ".join(samples)} for name, samples in values.items()]
    return {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}


def test_promtool_accepts_the_rules_and_the_metrics():
    promtool("check", "rules", RULES)
    bench = Bench()
    bench.frame(a_crowded_sky(0))
    bench.status(forecast_skill=FULL_SKILL)
    promtool("check", "metrics", input=exposition(bench.monitor.record()))


def test_each_alert_fires_on_its_trouble_and_none_on_what_passes(tmp_path):
    well, unreachable = scrape(), {f"up{{{TARGET}}}": "0"}
    dirty, blocked = (scrape(flags=(flag,)) for flag in ("dirty_window", "obstructed"))
    stories = [
        ([well] * 5 + [scrape("night")] * 20, None),
        ([well] + [scrape(silent_s=60)] * 3, None),
        ([well] * 30 + [blocked] * 5 + [dirty] * 40, None),
        ([unreachable] * 10, None),
        ([well] + [scrape(silent_s=60)] * 7, "SkysegImagerDown"),
        ([well] + [unreachable] * 7, "SkysegViewDown"),
        ([scrape(faults={"recorder": "Full."})] * 12, "SkysegPartFailing"),
        (([dirty] * 9 + [well]) * 13, "SkysegWindowDirty"),
        (([blocked] * 9 + [well]) * 4, "SkysegViewObstructed"),
        ([scrape(faults={"pyranometer": "Double."})] * 17, "SkysegPyranometerDoubted"),
        ([well, scrape(light=replace(FULL_LIGHT, forecast={"300": DROP}))], "SkysegDropLikely"),
    ]
    tests = {"rule_files": [str(RULES)], "tests": [case(*story) for story in stories]}
    (tmp_path / "tests.yml").write_text(yaml.safe_dump(tests))
    promtool("test", "rules", tmp_path / "tests.yml")
    [group] = yaml.safe_load(RULES.read_text())["groups"]
    assert {rule["alert"] for rule in group["rules"]} == {alert for _, alert in stories if alert}
