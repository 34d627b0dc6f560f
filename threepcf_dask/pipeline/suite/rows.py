"""A mock's measured columns as bytes. The keys, which all mocks share, go only into the checksum."""

import zlib

import numpy as np

from ...statistics.protocol import Estimate
from ...statistics.sampled import is_key


class RowLayout:
    """Of any estimate with the same tables and keys as this one."""

    def __init__(self, example: Estimate) -> None:
        self._example, self._measured, self.size = example, [], 0
        self._keys = zlib.crc32(repr(example.keywords).encode())
        for table, columns in example.tables.items():
            for name, column in columns.items():
                self._keys = zlib.crc32(f"{table} {name} {column.dtype} {column.shape}".encode(), self._keys)
                if is_key(name, column):
                    self._keys = zlib.crc32(column.tobytes(), self._keys)
                else:
                    self._measured.append((table, name, column.dtype, len(column), self.size))
                    self.size += column.nbytes

    def row_of(self, estimate: Estimate) -> bytes:
        return b"".join(estimate.tables[table][name].tobytes() for table, name, *_ in self._measured)

    def checksum(self, row: bytes) -> int:
        return zlib.crc32(row, self._keys)

    def estimate_of(self, row: bytes) -> Estimate:
        tables = {table: dict(columns) for table, columns in self._example.tables.items()}
        for table, name, dtype, count, start in self._measured:
            tables[table][name] = np.frombuffer(row, dtype, count, start)
        return Estimate(tables, self._example.keywords, [])
