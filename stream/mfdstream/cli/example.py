"""Print a file of `deploy/`, for someone who has only the installed package."""

import sys
from pathlib import Path

import click

# Each name's file, and what it is. pyproject.toml lists the same files for the wheel.
EXAMPLES = {
    "prometheus-rules": ("prometheus/rules.yml", "Alerting rules for Prometheus"),
    "grafana-dashboard": ("grafana-dashboard.json", "A dashboard to import into Grafana"),
    "controller": ("gating_controller.py", "A program that applies a region's limits to its gates"),
}
_PACKAGE = Path(__file__).parents[1]


@click.command()
@click.argument("name", type=click.Choice(EXAMPLES), required=False, metavar="[NAME]")
def example(name: str | None) -> None:
    """With no NAME, it lists them."""
    if name is None:
        for known, (_, about) in EXAMPLES.items():
            print(f"{known:<{max(map(len, EXAMPLES))}}  {about}")
        return
    # A wheel has the folder inside the package. An editable install runs from the source.
    top = _PACKAGE if (_PACKAGE / "deploy").is_dir() else _PACKAGE.parents[1]
    sys.stdout.buffer.write((top / "deploy" / EXAMPLES[name][0]).read_bytes())
    sys.stdout.buffer.flush()
