"""Recipes: the built-in ones are the TOML files of this folder."""
