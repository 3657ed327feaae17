"""Write and report a study's results at full size, without the time of computing them.

One chunk of each scenario is computed, and stands in for all its others. Memory does not depend on
the numbers. The arguments are a study file, and ``--no-report`` for the tables alone.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from studies.errors import InputError
from studies.simulation.design.study_file import load_study
from studies.simulation.report.page import write_outputs
from studies.simulation.results import layout
from studies.simulation.results.results import Results
from studies.simulation.run import examples
from studies.simulation.run.chunks import Block, Chunk
from studies.simulation.run.cube import write_cube
from studies.simulation.run.runner import work_for

_CHUNK = 2000


def main(path: str, *flags: str) -> None:
    study = load_study(path)

    def blocks() -> Iterator[tuple[Chunk, Block]]:
        for position, name in enumerate(study.scenarios):
            block = work_for(study, name).compute(range(min(_CHUNK, study.replicates)))
            for start in range(0, study.replicates, _CHUNK):
                yield Chunk(position, start, start + _CHUNK), block

    write_cube(Path(layout.CUBE), study, blocks())
    results = Results(Path(layout.CUBE), lambda: examples.collect(study))
    write_outputs(results, Path(), "--no-report" not in flags)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
