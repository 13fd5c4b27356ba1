"""Finding a recipe by name or path, and laying it over its base."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.recipes.sections import FeatureSettings
from rtdecode.errors import UserError, suggestion
from rtdecode.model import Model
from rtdecode.settings import build_settings, conform, merged, read_toml

Overrides = Iterable[str] | Mapping[str, Any]

_FOLDER = Path(__file__).parent


def built_in_recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def load_recipe(recipe: str | Path | Recipe = "motor", overrides: Overrides = ()) -> Recipe:
    """A built-in recipe by name, or a TOML file. Overrides are `section.key=value`."""
    overrides = [overrides] if isinstance(overrides, str) else overrides
    if isinstance(recipe, Recipe):
        return build_settings(recipe_table(recipe), Recipe, overrides, "The recipe")
    path = _locate(str(recipe), Path())
    return build_settings(_read(path, ()), Recipe, overrides, _title(path))


def recipe_table(recipe: Recipe) -> dict[str, Any]:
    """Every setting, as plain JSON values."""
    return msgspec.json.decode(msgspec.json.encode(recipe))


def recipe_of(model: Model) -> Recipe:
    """The recipe that a model records. One that was built without gets the plainest that fits."""
    if "kind" in model.recipe:
        return build_settings(model.recipe, Recipe, (), "The model's recipe")
    return Recipe(kind="trial" if model.trials else "phases", features={"all": FeatureSettings()})


def _locate(name: str, folder: Path) -> Path:
    known = built_in_recipes()
    if found := known.get(name.strip().casefold().replace("_", "-")):
        return found
    path = folder / name
    if path.suffix or path.is_file():
        return path
    raise UserError(
        f"There is no recipe '{name}'. {suggestion(name, known)} A TOML file will also do."
    )


def _title(path: Path) -> str:
    return f"The recipe {path.stem}" if path.parent == _FOLDER else str(path)


def _read(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in children:
        raise UserError(f"{path} is its own base. Point `base` at another recipe.")
    table = read_toml(path)
    bases = [table.pop(key) for key in list(table) if key.casefold() == "base"]
    inherited: dict[str, Any] = {}
    if bases:
        inherited = _read(_locate(str(bases[0]), path.parent), (*children, path.resolve()))
    table = conform(table, Recipe, _title(path))
    spatial = table.get("spatial")
    if isinstance(spatial, dict) and spatial.get("dipoles", "paper") != "paper":
        spatial["dipoles"] = str(path.parent / str(spatial["dipoles"]))
    if "classes" in table:  # A recipe's classes replace those of its base.
        inherited.pop("classes", None)
    return merged(inherited | {"name": path.stem}, table, _title(path))
