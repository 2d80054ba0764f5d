"""The public function `dsel.read`."""

import dataclasses
import functools
import os
from collections.abc import Iterable
from typing import Literal

from dsel._input.dataset import Dataset
from dsel._input.join.covariates import join_covariates, split_covariates
from dsel._input.read_options import ReadOptions
from dsel._input.reading import read_dataset
from dsel._kernel.false_alarms import without_false_alarms
from dsel._options import ColumnsLike, CovariatesLike, MemoryLike, Options, TableLike, check_flag


def read(
    path: TableLike,
    *,
    target: str | int | None = None,
    target_file: str | os.PathLike[str] | None = None,
    covariates: CovariatesLike = None,
    id: str | Literal[False] | None = None,
    transpose: bool = False,
    header: bool | None = None,
    header_rows: int | None = None,
    skip_rows: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    not_missing: str | float | Iterable[str | float] = (),
    sheet: str | None = None,
    layer: str | None = None,
    categorical: ColumnsLike = (),
    memory: MemoryLike = None,
    chr: str | int | Iterable[str | int] | None = None,
    region: str | Iterable[str] | None = None,
    extract: str | os.PathLike[str] | Iterable[str] | None = None,
    maf: float | None = None,
) -> Dataset:
    """Read a table from a file, with its class and its covariates, as the command does.

    Each argument is the command's flag of the same name. You need this function if a file needs one of them, or to read
    a file once for several runs. Otherwise you can give the path straight to `select`.

    Parameters
    ----------
    path : str, path-like or table
        The file that holds the table. Its format is told from its content. You can also give a frame or an AnnData, to
        use `target_file`, `missing` or `layer` with it.
    target : str, int or None, default None
        The name or index of the column that holds the class. With `target_file`, it is a column of that file. With
        None, the class is the file's own, or else you give it later as `y`.
    target_file : str, path-like or None, default None
        A second file that holds the class. Its rows are matched to those of the table by their IDs. You can name its
        other columns in `groups`, `include` and `given`.
    covariates : frame, path or None, default None
        Values to adjust for, such as age, sex or principal components, that are not in `X`. Give any table, a single
        vector, or the path of a file such as PLINK's `.eigenvec`. Its rows are matched to those of `X` by their IDs,
        and all its other columns are included. Rows that lack a covariate are left out. You can also give a list
        of several paths or frames.
    id : str, False or None, default None
        The ID by which rows are matched, if dsel does not find it: "sample", "FID,IID", or "ours=theirs" if the two
        files call it differently. False matches the rows by position, as `--no-id` does.
    transpose : bool, default False
        Whether the file has a column for each sample, as tables of genes often do.
    header : bool or None, default None
        Whether the first row holds the names of the columns. None judges by the file, as for the next five.
    header_rows : int or None, default None
        The number of rows of names, wording or units above the data.
    skip_rows : int or None, default None
        The number of lines above the table.
    delimiter : str or None, default None
        What separates the fields: one character, "tab" or "space".
    encoding : str or None, default None
        The encoding of the text, such as "utf-8" or "cp1251".
    decimal : {".", ","} or None, default None
        The decimal mark.
    missing : value or list of values, default ()
        Further values that stand for a missing one, such as -999. A number matches however it is written.
    not_missing : value or list of values, default ()
        Values that dsel would read as missing, but that are a class or a level, such as "NA" for North America.
    sheet : str or None, default None
        The sheet of a workbook. None takes the first that holds the target.
    layer : str or None, default None
        The layer of an AnnData, or "raw". None takes its `X`.
    categorical : column or list of columns, default ()
        Columns whose values are mere labels. They keep their spelling, so "1.1" and "1.10" stay apart, and they count
        as categorical in every run on the dataset.
    memory : int, str or None, default None
        A size such as "8GB" that raises the limits on what a compressed file or a workbook may unpack to.
    chr : str, int, list or None, default None
        The chromosomes to keep from a genotype file, such as "1-4,22,X". "chr1" and "1" are the same.
    region : str, list of str or None, default None
        The regions to keep from a genotype file, such as "1:1000-2000". Both ends belong to a region.
    extract : path, list of str or None, default None
        The IDs of the variants to keep from a genotype file, or a text file that lists them.
    maf : float or None, default None
        The lowest frequency of the minor allele with which a variant of a genotype file is kept, such as 0.01.

    Returns
    -------
    Dataset
        The table, to be passed as `X`. Print it to see what was read.

    Raises
    ------
    ValueError
        If a file cannot be read, or its rows cannot be matched. The message says what to change.
    ImportError
        If the file's format needs a library that is not installed.

    Examples
    --------
    The table has a row for each gene, and the classes are in a second file, in another order.

    >>> import pathlib
    >>> import dsel
    >>> _ = pathlib.Path("counts.csv").write_text("gene,s1,s2,s3,s4\\nTP53,5,9,4,8\\nMYC,7,7,6,6\\n")
    >>> _ = pathlib.Path("samples.csv").write_text("sample,group\\ns4,ill\\ns2,ill\\ns1,well\\ns3,well\\n")
    >>> data = dsel.read("counts.csv", transpose=True, target_file="samples.csv", target="group")
    >>> dsel.rank(data, top=1).names
    ['TP53']
    """
    checked = Options.from_user(categorical=categorical, memory=memory)
    options = ReadOptions(
        target=None if target is None else str(target),
        header=None if header is None else check_flag("header", header),
        skip_rows=skip_rows,
        delimiter=delimiter,
        encoding=encoding,
        decimal=decimal,
        missing=_as_spellings(missing),
        not_missing=_as_spellings(not_missing),
        sheet=sheet,
        layer=layer,
        categorical=checked.categorical,
        header_rows=header_rows,
        transpose=check_flag("transpose", transpose),
        id=id if id is None or id is False or isinstance(id, str) else ",".join(id),
        memory=checked.memory,
        chr=None if chr is None else _as_spellings(chr),
        region=None if region is None else _as_spellings(region),
        extract=_as_path_or_ids(extract),
        maf=maf,
    )
    with without_false_alarms():
        dataset = read_dataset(path, options, None if target_file is None else os.fspath(target_file))
        table = functools.reduce(join_covariates, split_covariates(dataset._table, covariates), dataset._table)
    return dataclasses.replace(dataset, _table=table, _categorical=checked.categorical)


def _as_path_or_ids(extract: str | os.PathLike[str] | Iterable[str] | None) -> str | list[str] | None:
    if isinstance(extract, str | os.PathLike):
        return os.fspath(extract)
    return None if extract is None else _as_spellings(extract)


def _as_spellings(values: str | float | Iterable[str | float] | None) -> list[str]:
    if values is None:
        return []
    several = [values] if isinstance(values, str) or not isinstance(values, Iterable) else values
    return [value if isinstance(value, str) else str(value).removesuffix(".0") for value in several]
