"""Finding a recipe by name or path, and laying it over its base."""

import logging
import os
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from rtcalibrate.recipes.kinds import KINDS
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.recipes.sections import FeatureSettings
from rtdecode._utils.errors import UserError, suggestion
from rtdecode._utils.settings import build_settings, conform, merged, overridden, read_toml
from rtdecode.model import Model

Overrides = Iterable[str] | Mapping[str, Any]
RecipeSource = str | Path | Mapping[str, Any]

_FOLDER = Path(__file__).parent
_DICT = Path("custom")  # stands for the file of a recipe that is given as a dict
_VERSION = 2  # of the built-in recipes. Earlier ones are kept unchanged in `v1/`.

log = logging.getLogger(__name__)


class _Layer(NamedTuple):
    """The settings that one file or dict gives, without those of its base."""

    table: dict[str, Any]
    path: Path


def built_in_recipes() -> dict[str, Path]:
    """The file of each built-in recipe, by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def load_recipe(recipe: RecipeSource = "motor", overrides: Overrides = ()) -> Recipe:
    """Read a recipe and its bases, and apply overrides.

    Parameters
    ----------
    recipe : str | Path | dict
        The name of a built-in recipe, which may have a version as in `motor@1`, a TOML file, or a
        dict that is laid out like one.
    overrides : iterable of str | mapping
        Changes, as ``"section.key=value"`` or ``{"section.key": value}``.

    Returns
    -------
    recipe : Recipe
        The checked settings.
    """
    overrides = [overrides] if isinstance(overrides, str) else overrides
    changes = overridden({}, Recipe, overrides)
    if isinstance(recipe, Mapping):
        layers = _with_bases(_as_toml(recipe), _DICT, (), oldest=False)
    else:
        layers = _read(_locate(str(recipe), Path()), ())
    table: dict[str, Any] = {}
    for own, path in layers:
        if "classes" in own:  # A recipe's classes replace those of its base.
            table.pop("classes", None)
        table = _merge_checked(table | {"name": path.stem}, own, _title(path))
    title = _title(layers[-1].path)
    loaded = build_settings(_merge_checked(table, changes, "--set"), Recipe, (), title)
    by_user = [own for own, path in layers if not path.is_relative_to(_FOLDER)]
    _warn_if_not_weighed(loaded, [*by_user, changes])
    for name, group in loaded.active_features.items():
        # EEG groups are exempt, since a recipe without EEG may inherit them from its base.
        if group.input not in ("eeg", *loaded.inputs):
            raise UserError(
                f"{title}: features.{name} has no effect. Add {group.input} to `inputs`."
            )
    return loaded


def recipe_table(recipe: Recipe) -> dict[str, Any]:
    """Every setting, as plain JSON values."""
    table = msgspec.json.decode(msgspec.json.encode(recipe))
    # Newer keys are left out at their defaults, so that releases without them read the recipe.
    if recipe.emissions.family == "gaussian":
        del table["emissions"]["family"]
    for kind in {"speller", "ssvep"} - {recipe.kind}:
        del table[kind]
    if not recipe.trial.roving:
        del table["trial"]["roving"]
    if recipe.guard.most_bridged == 1:
        del table["guard"]["most_bridged"]
    for section, key in (("guard", "fit"), ("guard", "follow"), ("emissions", "weigh")):
        if not table[section][key]:
            del table[section][key]
    for group in table["features"].values():
        if group["input"] == "eeg":
            del group["input"]
        if not group["recentre"]:
            del group["recentre"]
    return table


def recipe_of(model: Model) -> Recipe:
    """The recipe stored in a model, or a default of the right kind if it has none."""
    if "kind" in model.recipe:
        return build_settings(model.recipe, Recipe, (), "The model's recipe")
    return Recipe(kind="trial" if model.trials else "phases", features={"all": FeatureSettings()})


def _versions(name: str) -> dict[str, Path]:
    """A built-in recipe's file in each version that has it, oldest first."""
    paths = {str(n): _FOLDER / f"v{n}" / f"{name}.toml" for n in range(1, _VERSION)}
    older = {version: path for version, path in paths.items() if path.is_file()}
    return older | {str(_VERSION): built_in_recipes()[name]}


def _locate(name: str, folder: Path, *, is_base: bool = False) -> Path:
    """Without a version, a base is the oldest, so that a recipe file keeps giving its values."""
    known = built_in_recipes()
    stem, _, version = name.strip().casefold().replace("_", "-").partition("@")
    if stem in known and not version.endswith(".toml"):
        versions = _versions(stem)
        if version and version not in versions:
            choices = " or ".join(f"{stem}@{number}" for number in versions)
            raise UserError(f"There is no recipe '{name}'. Use {choices}.")
        return versions[version or list(versions)[0 if is_base else -1]]
    path = folder / name
    if path.suffix or os.path.isfile(path):  # noqa: PTH113 (Path raises on a very long name)
        return path
    raise UserError(
        f"There is no recipe '{name}'. {suggestion(name, known)} A TOML file will also do."
    )


def _title(path: Path) -> str:
    if path is _DICT:
        return "The recipe"
    return f"The recipe {path.stem}" if path.is_relative_to(_FOLDER) else str(path)


def _read(path: Path, children: tuple[Path, ...]) -> list[_Layer]:
    if path.resolve() in children:
        raise UserError(f"{path} is its own base. Point `base` at another recipe.")
    return _with_bases(read_toml(path), path, (*children, path.resolve()))


def _as_toml(value: Any) -> Any:
    """A copy with only the types that a TOML file gives."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _with_bases(
    table: dict[str, Any], path: Path, children: tuple[Path, ...], oldest: bool = True
) -> list[_Layer]:
    """The layers of a recipe's bases, and last its own."""
    bases = [table.pop(key) for key in list(table) if key.casefold() == "base"]
    layers = _read(_locate(str(bases[0]), path.parent, is_base=oldest), children) if bases else []
    table = conform(table, Recipe, _title(path))
    for name, key, no_file in (("spatial", "dipoles", "paper"), ("gaze", "regions", "")):
        section = table.get(name)
        if isinstance(section, dict) and section.get(key, no_file) != no_file:
            section[key] = str(path.parent / str(section[key]))
    return [*layers, _Layer(table, path)]


def _warn_if_not_weighed(recipe: Recipe, by_user: Iterable[dict[str, Any]]) -> None:
    """A built-in recipe's `weigh` passes in silence, since the user did not ask for it."""
    if not recipe.emissions.weigh or recipe.is_weighed:
        return
    if any("weigh" in table.get("emissions", ()) for table in by_user):
        log.warning(
            "emissions.weigh has no effect here. It needs the kind 'phases' with one shared "
            "Gaussian per state (emissions.covariance = 'shared', emissions.components = 1)."
        )


def _merge_checked(base: dict[str, Any], changes: dict[str, Any], source: str) -> dict[str, Any]:
    """Apply changes to a base, and refuse those that would have no effect."""
    kind = changes.get("kind", base.get("kind", "phases"))
    for section in changes:
        readers = [name for name, other in KINDS.items() if section in other.sections]
        if readers and kind not in readers:
            raise UserError(
                f"{source}: [{section}] has no effect on a recipe of the kind '{kind}'. Leave it "
                "out, or choose another recipe."
            )
    if isinstance(bands := changes.get("features"), dict) and isinstance(
        base.get("features"), dict
    ):
        known = list(base["features"])
        bands = {_band_name(name, band, known, source): band for name, band in bands.items()}
        changes = changes | {"features": bands}
    return merged(base, changes, source)


def _band_name(name: str, band: Any, known: list[str], source: str) -> str:
    """Refuse a misspelt band name, which would otherwise add a new band unnoticed."""
    by_folded = {band_name.casefold(): band_name for band_name in known}
    if name.casefold() in by_folded:
        return by_folded[name.casefold()]
    is_whole = isinstance(band, dict) and {"low", "high"} <= set(band)
    if not is_whole and get_close_matches(name.casefold(), by_folded):
        raise UserError(
            f"{source}: there is no band 'features.{name}'. {suggestion(name, known)} For a new "
            "band, give both low and high."
        )
    return name
