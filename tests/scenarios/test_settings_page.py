"""The reference of settings, which is made from the fields' docstrings."""

import re
from pathlib import Path

import pytest

from tmasim.scenarios.settings.reference import settings_tables
from tmasim.scenarios.settings.scenario import Scenario

ROOT = Path(__file__).parents[2]
MEANINGS = dict(re.findall(r"^\| `(\S+)` \| .* \| (.*) \|$", settings_tables(), re.MULTILINE))


def test_every_field_of_the_schema_has_a_row_with_its_meaning():
    schema = Scenario.model_json_schema()
    fields = {name for one in (schema, *schema["$defs"].values()) for name in one.get("properties", ())}
    missing = fields - {part for key in MEANINGS for part in key.split(".")}
    assert all(name in MEANINGS["descent.profiles_file"] for name in missing)  # the columns of a profile
    assert [key for key, meaning in MEANINGS.items() if not meaning] == []


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_the_settings_that_a_page_names_exist(page):
    sections = "|".join({key.partition(".")[0] for key in MEANINGS if "." in key})
    named = re.findall(rf"(?:`|--set |--vary )((?:{sections})\.[a-z_.]*[a-z])", page.read_text("utf-8"))
    keys = [name for name in named if not re.search(r"\.(csv|json|toml|png|md|py)$", name)]
    assert [key for key in keys if not any(f"{known}.".startswith(f"{key}.") for known in MEANINGS)] == []
