"""TRANSITIONAL: use `table_export.csv_report(record)` and `json_export.JSON_FORMAT`."""

from dsel._records import RunRecord
from dsel._report.json_export import JSON_FORMAT
from dsel._report.table_export import csv_report

FORMAT = JSON_FORMAT
csv_text = csv_report


def result_columns(record: RunRecord) -> RunRecord:
    return record
