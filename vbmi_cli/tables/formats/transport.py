"""What pyreadstat drops from a SAS transport file, recovered from its bytes.

Rows follow the OBS header end to end, padded with spaces to a multiple of 80 bytes. A missing number is
one byte, "." or a letter or "_", followed by zeros.
"""

import re
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pyarrow.compute as pc

from vbmi_cli.messages import InputError
from vbmi_cli.tables.formats.letters import LETTERS
from vbmi_cli.tables.table import Table, Tags

_RECORD = 80
_SMALLEST = 16.0**-65  # IBM's smallest number, which is how some readers see zero


def repair_transport(table: Table, content: bytes, name: str, widths: dict[str, int]) -> Table:
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
        raise InputError(
            f"{name} holds more than one data set. Export the one to impute to a file of its own."
        )
    start = content.index(b"HEADER RECORD*******OBS") + _RECORD
    width = sum(widths.values())
    if len(content) % _RECORD or content[start + table.rows * width :].strip(b" \0"):
        raise InputError(f"{name} ends in the middle of a row. Copy it again.")
    rows = np.frombuffer(content, np.uint8, table.rows * width, start).reshape(table.rows, width)
    letter_of_byte = np.full(256, -1, np.int8)
    letter_of_byte[[ord(letter[1].upper()) for letter in LETTERS]] = np.arange(len(LETTERS))
    fields = dict(table.fields)
    for column, offset in zip(widths, accumulate(widths.values(), initial=0), strict=False):
        if column in fields and not fields[column].holds_text:
            data = fields[column].data
            letters = np.where(
                data.is_null().to_numpy(zero_copy_only=False), letter_of_byte[rows[:, offset]], -1
            )
            data = pc.if_else(pc.less_equal(pc.abs(data), _SMALLEST), 0.0, data)
            fields[column] = replace(
                fields[column], data=data, tags=Tags(LETTERS, letters.astype(np.int8)).compact()
            )
    return replace(table, fields=fields)
