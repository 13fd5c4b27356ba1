import pytest

from rtcalibrate.recipes.loading import built_in_recipes, load_recipe, recipe_of, recipe_table
from rtdecode._utils.errors import UserError


def written(folder, text, name="mine.toml", encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


@pytest.mark.parametrize("name", built_in_recipes())
def test_a_recipe_survives_being_stored_in_a_model(name):
    recipe = load_recipe(name)
    stored = type("Model", (), {"recipe": recipe_table(recipe)})
    assert recipe.name == name and recipe.description
    assert recipe_table(recipe_of(stored)) == stored.recipe


def test_overrides_lie_over_the_file_and_that_over_its_bases(tmp_path):
    written(tmp_path, 'base = "roving"\n[classes]\nface = 2\n[trial]\nrate = 32', "lab.toml")
    mine = written(tmp_path, 'base = "lab.toml"\n[trial]\nstop = 1.0\n[features.wave]\nhigh = 12')
    recipe = load_recipe(mine, ["trial.stop=0.9", "signal.channels=Pz,Cz"])
    assert (recipe.name, recipe.kind, recipe.classes) == ("mine", "trial", {"face": 2})
    assert (recipe.trial.rate, recipe.trial.stop) == (32, 0.9)
    assert (recipe.features["wave"].high, recipe.features["wave"].filters) == (12, "evoked")
    assert recipe.signal.channels == ("Pz", "Cz")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_as_windows_saves_it(tmp_path, encoding):
    text = 'Base = "Motor"\r\n[Features.Mu]\r\nLow = 8\r\n[Classes]\r\n"öffnen" = "T1"\r\n'
    recipe = load_recipe(written(tmp_path, text, encoding=encoding))
    assert list(recipe.features) == ["mu", "beta", "slow"]
    assert (recipe.features["mu"].low, recipe.classes) == (8, {"öffnen": "T1"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('base = "motor"\n[emissions]\nshrinkge = 0.1', "Did you mean 'shrinkage'"),
        ('base = "motor"\nshrinkage = 0.1', "Did you mean 'emissions.shrinkage'"),
        ('base = "motor"\n[emissions]\nshrinkage = 2', "emissions.shrinkage.*<= 1"),
        ('base = "motor"\n[emissions]\nshrinkage = 0,1', "decimal point"),
        ('base = "motor"\n[phases]\nedges = [1, 0.5]', "rising order"),
        ('base = "motor"\n[features.bta]\nlow = 15', "Did you mean 'beta'"),
        ('base = "motor"\n[trial]\nstop = 2', "trial.*no effect.*phases"),
        ('base = "motr"', "Did you mean 'motor'"),
        ('base = "mine.toml"', "its own base"),
        ('base = "emg"\n[movement]\nstop = 0', "before movement.stop"),
        ('kind = "phases"', "no features"),
        ('base = "motor"\ninputs = ["eeg", "eeg"]', "at most once"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    with pytest.raises(UserError, match=cause):
        load_recipe(written(tmp_path, text))


def test_a_misspelt_band_in_an_override_makes_no_new_band():
    with pytest.raises(UserError, match="Did you mean 'beta'"):
        load_recipe("motor", ["features.bta.count=2"])
    assert load_recipe("motor", {"features.MU.count": 2}).features["mu"].count == 2
    assert "theta" in load_recipe("motor", ["features.theta={low=4, high=7}"]).features


@pytest.mark.parametrize(
    ("recipe", "overrides", "warns"),
    [
        ("erp", ["emissions.weigh=true"], True),
        ("gestures", {"emissions.weigh": True}, True),
        ("motor", ["emissions.weigh=true", "emissions.components=2"], True),
        ({"base": "motor", "emissions": {"weigh": True}}, ["emissions.covariance=full"], True),
        ("motor", ["emissions.covariance=full"], False),
        ({"base": "motor", "emissions": {"components": 2}}, [], False),
        ("motor@1", ["emissions.weigh=true"], False),
        ("erp", ["emissions.weigh=false"], False),
    ],
)
def test_weighing_without_effect_is_named_if_the_user_set_it(recipe, overrides, warns, caplog):
    load_recipe(recipe, overrides)
    assert ("emissions.weigh has no effect" in caplog.text) == warns


def test_weighing_that_the_users_own_base_sets_is_named_too(tmp_path, caplog):
    written(tmp_path, 'base = "erp"\n[Emissions]\nWeigh = true', "lab.toml")
    assert load_recipe(written(tmp_path, 'base = "lab.toml"')).emissions.weigh
    assert "emissions.weigh has no effect" in caplog.text
