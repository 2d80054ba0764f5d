"""TRANSITIONAL: use `dsel._report.pictures.canvas.check_picture_format`."""

from dsel._report.pictures.canvas import check_picture_format

check_format = check_picture_format
