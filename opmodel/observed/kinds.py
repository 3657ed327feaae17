"""Every kind of data, by the name that an estimator asks for it by."""

from opmodel.core.subclasses import find_subclasses
from opmodel.observed.record import Record

RECORDS: dict[str, type[Record]] = {
    kind.argument: kind
    for kind in sorted(find_subclasses("records", Record), key=lambda kind: kind.argument)
}
