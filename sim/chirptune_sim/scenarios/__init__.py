"""The built-in scenarios, and the reader of scenario files."""

from pathlib import Path

from chirptune.errors import InputError
from chirptune.text_files import read_toml
from chirptune_sim.batch.scenario import Scenario

_BUILT_IN = Path(__file__).parent


def scenario_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario by its name, or else the file at this path."""
    names = scenario_names()
    path = _BUILT_IN / f"{name_or_path}.toml" if name_or_path in names else Path(name_or_path)
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise InputError(
            f"unknown scenario {str(name_or_path)!r}; give a TOML file or one of {', '.join(names)}"
        )
    fields = read_toml(path)
    try:
        return Scenario.of(fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
