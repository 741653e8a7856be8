"""The fresh process of one task. The harness starts it."""

import json
import resource
import sys
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name

from benchmarks.harness import peak_mb, save_row, saved_rows

if __name__ == "__main__":
    function, arguments, wanted, path = (
        sys.argv[1],
        json.loads(sys.argv[2]),
        int(sys.argv[3]),
        Path(sys.argv[4]),
    )
    saved = saved_rows(path)
    for row in islice(resolve_name(function)(saved, **arguments), wanted - len(saved)):
        save_row(path, {"peak_mb": peak_mb(resource.getrusage(resource.RUSAGE_SELF))} | row)
