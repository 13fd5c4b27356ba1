"""The fitted model and its file format."""

from rtdecode.model.file import load_model, save_model
from rtdecode.model.model import Input, Model

__all__ = ["Input", "Model", "load_model", "save_model"]
