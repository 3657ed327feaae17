"""What each tag method needs of the data, said in words when the data lack it."""

from opmodel.tagging.records.tags import TagData

#: The multi-state model starts every cohort with its step. Releases that are later than that, on
#: average and in years, get a caution past the first of these and are refused past the second.
SLIGHT_DELAY, LONGEST_DELAY = 1 / 365, 1 / 12
#: What the models of one region say of the same wants.
EVEN_THROUGH_YEAR = "there is no effort table, so fishing is taken to be even through each year"
EVEN_THROUGH_STEP = "tags are released within a step, and fishing is taken to be even through it"
NONE_RECOVERED = "no tag was recovered where there was fishing and reporting"


def lacks_efficiency(data: TagData) -> str:
    """Say that the reporting rate is needed, if the data do not give it."""
    if data.efficiency is not None or data.plants is not None:
        return ""
    return (
        "needs the reporting rate: a table named efficiency (or plant_tests with landings), "
        "or --efficiency"
    )


def multi_state_lacks(data: TagData) -> str:
    """Say why the multi-state model cannot be fitted to these data, if it cannot."""
    if not data.effort_known:
        return "needs a table named effort; --method cohort and --simple do not"
    if data.release_delay > LONGEST_DELAY:
        return (
            f"needs releases at the start of a step, and these are {12 * data.release_delay:.1f} "
            "months into theirs on average, which would bias M; give effort and recoveries by "
            "month, or use --method cohort or --simple, which allow for the time of release"
        )
    return lacks_efficiency(data)


def multi_state_cautions(data: TagData) -> list[str]:
    """List the doubts about the data that bear on the multi-state model."""
    cautions = [*data.cautions, *data.m_cautions]
    if data.release_delay > SLIGHT_DELAY:
        cautions.append(
            f"releases are taken to be at the start of their step, {365 * data.release_delay:.0f} "
            "days early on average, which biases M; --method cohort allows for the time of release"
        )
    return cautions
