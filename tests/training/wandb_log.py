"""Read back the transaction log that the wandb client writes: LevelDB log blocks of protobuf records."""

import json
import struct
from types import SimpleNamespace

from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32768, 7


def records(path):
    data, position, pending = path.read_bytes(), HEADER, b""
    while position + HEADER <= len(data):
        if (left := BLOCK - position % BLOCK) < HEADER:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + HEADER : position + HEADER + length]
        position += HEADER + length
        if kind in (1, 4):  # a whole record, or its last part
            yield Record.FromString(pending)
            pending = b""


def offline_runs(folder):
    def values(items):
        return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}

    runs = []
    for path in sorted(folder.glob("wandb/offline-run-*/*.wandb")):
        found = SimpleNamespace(history=[], summary={}, exit_code=None, files=path.parent / "files")
        for record in records(path):
            if record.HasField("run"):
                found.id, found.group, found.config = (
                    record.run.run_id,
                    record.run.run_group,
                    values(record.run.config.update),
                )
            elif record.HasField("history"):
                found.history.append(values(record.history.item))
            elif record.HasField("summary"):
                found.summary |= values(record.summary.update)
            elif record.HasField("exit"):
                found.exit_code = record.exit.exit_code
        runs.append(found)
    return runs
