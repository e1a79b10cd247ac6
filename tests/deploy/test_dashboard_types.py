"""The dashboards against the types of the Grafana release that Compose runs."""

import json
import subprocess

import pytest

from tests.deploy.compose import DASHBOARDS, SERVICES
from tests.servers import program

pytestmark = pytest.mark.xdist_group("dashboard types")

GRAFANA = SERVICES["grafana"]["image"].partition(":")[2]
PACKAGES = (f"@grafana/schema@{GRAFANA}", "typescript@5.9.3")

# The schema leaves a panel's options and queries open, so each kind of panel gets its own.
TYPES = """
import type * as schema from '@grafana/schema';
import type * as barGauge from 'RAW/bargauge/panelcfg/x/BarGaugePanelCfg_types.gen';
import type * as stat from 'RAW/stat/panelcfg/x/StatPanelCfg_types.gen';
import type * as series from 'RAW/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen';

// JSON holds the values of enums.
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
type Query = schema.DataQuery & {
  expr: string; legendFormat: string; instant?: boolean; range?: boolean
};
type Panel<Kind, Options, Custom = never> =
  Omit<schema.Panel, 'type' | 'options' | 'targets' | 'fieldConfig'> & {
    type: Kind;
    options: Partial<Options>;
    targets: Query[];
    fieldConfig: Omit<schema.FieldConfigSource, 'defaults'> & {
      defaults: Omit<schema.FieldConfig, 'custom'> & { custom?: Custom };
    };
  };
type Panels =
  | Panel<'bargauge', barGauge.Options>
  | Panel<'stat', stat.Options>
  | Panel<'timeseries', series.Options, series.FieldConfig>;
type Dashboard = Json<Omit<schema.Dashboard, 'panels'> & { panels: Panels[] }>;
""".replace("RAW", "@grafana/schema/dist/esm/raw/composable")

MISTAKES = [
    ('"schemaVersion"', '"schemaVerzion"'),
    ('"w": 6', '"w": "6"'),
    ('"stepAfter"', '"stepLater"'),
    ('"colorMode"', '"colourMode"'),
    ('"legendFormat"', '"legend"'),
    ('"type": "query"', '"type": "question"'),
]


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """The compiler's complaints about each of some dashboards."""
    folder = tmp_path_factory.mktemp("types")
    quietly = ("--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund")
    subprocess.run([program("npm"), "install", "--prefix", folder, *quietly, *PACKAGES], check=True)

    def compile_(texts):
        files = [f"dashboard{number}.ts" for number in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            (folder / file).write_text(f"{TYPES}export const dashboard: Dashboard = {text};\n")
        flags = "--noEmit --strict --skipLibCheck --target es2022 --module preserve"
        command = [folder / "node_modules/.bin/tsc", *flags.split(), *files]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        return [[line for line in done.stdout.splitlines() if file in line] for file in files]

    return compile_


def test_the_dashboards_fit_grafanas_types(errors):
    assert errors([json.dumps(each, indent=1) for each in DASHBOARDS.values()]) == [[], []]


def test_a_dashboard_with_one_mistake_does_not(errors):
    text = json.dumps(DASHBOARDS["volatility"], indent=1)
    found = errors([text.replace(right, wrong, 1) for right, wrong in MISTAKES])
    assert [mistake for mistake, lines in zip(MISTAKES, found, strict=True) if not lines] == []
