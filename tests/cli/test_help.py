from importlib import import_module

import pytest
import typer

from rtcalibrate.recipes.loading import built_in_recipes
from rtdecode.cli import ANALYSES, COMMANDS, main
from rtdecode.simulation import PARADIGMS


def help_texts(name):
    application = typer.Typer(add_completion=False)
    application.command()(import_module(f"rtdecode.cli.commands.{name}").command)
    return {option.name: option.help for option in typer.main.get_command(application).params}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_argument_and_flag_has_help(name):
    assert [option for option, text in help_texts(name).items() if not text] == []


@pytest.mark.parametrize(
    ("name", "option", "choices"),
    [
        ("calibrate", "recipe", built_in_recipes()),
        ("guide", "recipe", built_in_recipes()),
        ("simulate", "paradigm", PARADIGMS),
        ("demo", "paradigm", PARADIGMS),
    ],
)
def test_help_lists_what_the_folders_hold(name, option, choices):
    assert all(choice in help_texts(name)[option] for choice in choices)


@pytest.mark.parametrize("name", [*COMMANDS, *(f"analyze {name}" for name in ANALYSES)])
def test_usage_marks_a_repeated_or_optional_argument_once(name, capsys):
    with pytest.raises(SystemExit):
        main([*name.split(), "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert usage.startswith(f"Usage: rtdecode {name} ")
    assert usage.count("...") <= 1 and "[[" not in usage
