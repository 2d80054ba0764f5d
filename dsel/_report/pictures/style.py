"""The colours and text styles that the pictures share."""

from typing import Any

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY_BLUE = "#56B4E9"
VERMILION = "#D55E00"
YELLOW = "#F0E442"
CHARCOAL = "#555555"
CLASS_COLOURS = [BLUE, ORANGE, GREEN, PURPLE, SKY_BLUE, VERMILION, YELLOW, CHARCOAL]

# Matplotlib reads a number in quotes as a grey, from "0" for black to "1" for white.
DARK_GREY = "0.35"
GREY = "0.55"
LIGHT_GREY = "0.75"

ENTROPY_AXIS_LABEL = "H(class | columns), bits"
LOG_P_AXIS_LABEL = "-log10(nominal p)"

# Keyword arguments for any text that holds a user's name. Without them, Matplotlib would read "$a$" as a formula.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

# Keyword arguments for slanted tick labels that end at their ticks. They go with a `rotation`.
END_AT_TICK: dict[str, Any] = {"horizontalalignment": "right", "rotation_mode": "anchor"}
