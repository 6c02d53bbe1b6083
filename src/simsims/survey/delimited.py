"""Plain-text tables as people save them: any usual separator, with titles, comments and blank rows.

astropy's readers report no line numbers and guess where we must not, so this builds on `csv`.
"""

import csv
import re
from pathlib import Path

from simsims.errors import SimsimsError
from simsims.survey.aliases import TEXT_COLUMNS, meaning
from simsims.survey.limits import check_counts
from simsims.survey.rows import Rows

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 1000  # lines
_RULE = re.compile(r"[-=+|:\s]+")


def read_delimited(text: str, path: Path) -> Rows:
    """The rows under the line that looks most like a header."""
    lines = text.split("\n")
    start, separator, header = _find_header(lines[:_HEADER_WITHIN], path)
    if separator == " ":
        lines = [" ".join(re.split(r"\s#", line)[0].split()) if line.lstrip()[:1] != "#" else "" for line in lines]
    needed = max(at for at, spelling in enumerate(header) if spelling) + 1
    cells, numbers = [], []
    position = start + 1
    while position < len(lines):
        line, number = lines[position], position + 1
        position += 1
        if line.lstrip(' \t"').startswith("#") or _RULE.fullmatch(line):
            continue
        row = _split(line, separator)
        while row is None and '"' in line and position < min(len(lines), number + 20):  # a cell of several lines
            line += "\n" + lines[position]
            position += 1
            row = _split(line, separator)
        if row is None:
            raise SimsimsError(
                f"{path}, line {number}: a quotation mark is not closed, or a cell is too long. Correct it."
            )
        if not any(row) or row == header:
            continue
        extra = next((cell for cell in row[len(header) :] if cell), "#")
        if len(row) < needed or not extra.startswith("#") or any(row[needed : len(header)]):
            raise SimsimsError(
                f"{path}, line {number}: {len(row)} values, where the header on line {start + 1} names {needed}. "
                "Correct the line (a remark must begin with #), or copy the file again if it was cut off."
            )
        row[needed - 1] = re.split(r"\s#", row[needed - 1])[0].rstrip() if line[-1] != '"' else row[needed - 1]
        cells.append(row)
        numbers.append(number)
        check_counts(path, observations=len(cells))
    rows = Rows(path, header, f"{path}, line {start + 1}", cells, numbers)
    if numbers[-1:] == [len(lines)] and _last_number_is_short(rows, needed - 1):
        rows.notes.append(f"{rows.where(-1)}: the file ends in a number shorter than those above. Is it cut off?")
    return rows


def _split(line: str, separator: str) -> list[str] | None:
    try:
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True, strict=line.count('"') % 2 == 1)
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return None


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """Line index, separator and names. Of equal candidates a plain line beats a comment, and the first wins."""
    best: tuple[int, bool] = (1, True)
    found = None
    for index, line in enumerate(lines):
        commented = line.lstrip().startswith("#")
        for separator in _SEPARATORS:
            bare = line.lstrip().lstrip("#") if commented else line
            bare = " ".join(re.split(r"\s#", bare)[0].split()) if separator == " " else bare
            names = _split(bare, separator) if len(bare) < 50_000 and separator in bare else None
            quantities = {known[0] for name in names or [] if name[:1] not in "0123456789" and (known := meaning(name))}
            if names and (score := (len(quantities), not commented)) > best:
                best, found = score, (index, separator, names)
    if found is None:
        raise SimsimsError(
            f"{path}: there is no header line with known column names, such as name,mjd,band,flux,flux_err. Add one; "
            "read SNANA files with data=snana."
        )
    return found


def _last_number_is_short(rows: Rows, column: int) -> bool:
    if not any(at == column and quantity not in TEXT_COLUMNS for quantity, at in rows.columns.items()):
        return False
    *above, last = (len(re.sub(r"^[^.,]*", "", row[column])) for row in rows.cells[-200:])
    return len(above) > 2 and last < min(above)
