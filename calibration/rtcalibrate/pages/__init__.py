"""Self-contained HTML reports: one page class, one plot style, and scalp maps."""

from rtcalibrate.pages.page import Page
from rtcalibrate.pages.scalp import scalp_map
from rtcalibrate.pages.style import GREY, colour, legend

__all__ = ["GREY", "Page", "colour", "legend", "scalp_map"]
