"""M at age as the natural mortality block of a Stock Synthesis control file."""

import numpy as np

from estimators.results import separated
from studies.errors import note
from studies.io.groups import title_of
from studies.life_history.caution_tables import sentences
from studies.life_history.stock_errors import INTERVALS
from studies.life_history.stock_groups import Block
from studies.printable import one_line


def control_block(block: Block, sexes: int) -> str:
    """Write one group's lines of a control file. All but M itself are comments."""
    table = block.table
    lines = [f"#_{' '.join(title_of(block.labels).split())}"] if block.labels else []
    if "M" in table:
        ages = table["age"]
        if np.any(ages % 1) or np.any(np.diff(ages) != 1):
            raise ValueError(
                "Stock Synthesis takes one M for each whole age, and these ages are not those: "
                "give --ages as in 0-10, or use --format csv"
            )
        if ages.iloc[0] != 0:
            raise ValueError(
                "Stock Synthesis needs M from age 0: start --ages and any --at-age file there, and "
                "if the growth curve gives no size at that age, give --time-of-year 0.5"
            )
        lines += [
            "3 #_natM_type: age-specific",
            f"#_M at ages 0 to {ages.iloc[-1]:g} (the last is a plus group); "
            "a row a sex and growth pattern",
        ]
        for name in ("M", "M_low", "M_high", *INTERVALS):
            if name in table and table[name].notna().any():
                row = " ".join(f"{value:.6g}" for value in table[name])
                lines += [row] * sexes if name == "M" else [f"#_{name}: {row}"]
        lines.append(
            "#_Delete the NatM parameter lines further down the control file: "
            "type 3 does not read them"
        )
    else:
        lines.append("#_This group has NO ROW of M, for the reason below")
        note(f"{title_of(block.labels)} has no row of M: {separated(table['reason'].iloc[0])[0]}")
    lines += [f"#_{one_line(sentence)}" for sentence in sentences(table, ["age"])]
    return "\n".join(lines) + "\n"
