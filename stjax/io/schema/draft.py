"""A `Schema` says what each of a table's columns is for. A `Draft` is one in the making."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

from stjax.errors import StjaxError
from stjax.io.options import Options
from stjax.io.parsing.stamps import Spelling
from stjax.io.parsing.vocabulary import is_row_number
from stjax.io.schema.columns import Column, Roles, as_option, columns_of, its_columns
from stjax.io.schema.evidence import FILE, Evidence, Rows
from stjax.io.summary import ReadSummary
from stjax.io.tables.table import Table

_UNUSED = {
    "trips": "not needed to count trips",
    "trajectories": "not needed to follow vehicles",
    "readings": "not among the values",
}


@dataclasses.dataclass(frozen=True)
class Schema:
    """`kind` is trips, trajectories or readings. Readings with no `place` have one column a place."""

    kind: str
    roles: Roles
    spelling: Spelling = dataclasses.field(default_factory=Spelling)
    duration_unit: float = 1  # In seconds.
    prepared: bool = False  # Our own long table, whose ids need no cleaning.
    times_across: bool = False  # The header names each value column's time, or time of day.
    slots: tuple[int, ...] = ()  # Those times of day, or months of the year, in seconds.
    reasons: Mapping[int, str] = dataclasses.field(default_factory=dict)  # For each role, or for none.

    @property
    def is_wide(self) -> bool:
        return self.kind == "readings" and not {"place", "lat"} & self.roles.keys() and not self.times_across

    @property
    def names_channels(self) -> bool:
        """Whether the value columns are channels, rather than places or times, which come and go."""
        return not self.is_wide and not self.times_across

    def why_unused(self, position: int) -> str:
        return self.reasons.get(position, _UNUSED[self.kind])


class Draft:
    """The roles found so far for tables with the same columns, beginning with those that were given.

    `settled` roles are a stored run's, which are kept whatever these rows suggest.
    """

    def __init__(
        self, tables: Sequence[Table], given: Roles, options: Options, report: ReadSummary, settled: bool
    ) -> None:
        self.table = max(tables, key=lambda table: len(table.sample))
        self.evidence = Evidence(tables)
        self.roles, self.given = dict(given), set(given) - {"ignore"}
        self.options, self.report, self.settled = options, report, settled
        self.columns = columns_of(self.table)
        self.spelling = Spelling()
        self.reasons = dict.fromkeys(self.roles.get("ignore", ()), "as --columns says")
        self.reasons |= {c.position: "a row number" for c in self.columns if is_row_number(c.name)}
        self.left_out = set(self.reasons)
        self.file: Column | None = None  # Which of several files each row is from, after the last column.

    def free(self, test: Callable[[Column], object] = lambda _: True) -> list[Column]:
        """The columns that have neither a role nor a reason for having none."""
        taken = self.left_out.union(*self.roles.values())
        return [column for column in self.columns if column.position not in taken and test(column)]

    def of_role(self, role: str) -> list[Column]:
        known = [*self.columns, *([self.file] if self.file else [])]
        return [known[position] for position in self.roles.get(role, ())]

    def has(self, *roles: str) -> bool:
        return all(role in self.roles for role in roles)

    def assign(self, role: str, *columns: Column | None, why: str = "") -> None:
        """Gives these columns a role, unless it is taken."""
        if (found := tuple(column.position for column in columns if column)) and not self.has(role):
            self.roles[role] = found
            self.reasons |= dict.fromkeys(found if why else (), why)

    def leave_out(self, column: Column, why: str) -> None:
        self.left_out.add(column.position)
        self.reasons[column.position] = why

    def look_at(self, rows: Rows) -> None:
        """From now on, judges the columns by these rows instead of by the table's first few."""
        self.columns = columns_of(self.table, rows.cells)
        self.file = None if rows.files is None else Column(self.table.width, FILE, rows.files)

    def option(self, **roles: Sequence[int]) -> str:
        """The --columns that gives these roles."""
        return as_option(self.table.with_column(FILE, "") if self.file else self.table, **roles)

    def error(self, message: str) -> StjaxError:
        return StjaxError(f"{self.table.name}: {message}")

    def require_time(self, role: str) -> None:
        if not self.has(role):
            raise self.error(
                f"found no column of times. Name it with --columns {role}=NAME, in which a + may join a "
                f"date and an hour. {its_columns(self.table)}"
            )

    def schema(self, kind: str, *roles: str) -> Schema:
        """The schema with these of the roles."""
        if unused := sorted(self.given - {*roles, "time"}):
            raise StjaxError(
                f"{self.table.name} reads as {kind}, which have no use for --columns {unused[0]}=. Leave it "
                f"out, or also give the roles that go with it. {its_columns(self.table)}"
            )
        found = {role: self.roles[role] for role in roles if role in self.roles}
        why = "as when the run was trained" if self.settled else "as --columns says"
        reasons = self.reasons | {at: "holds times" for role in found if "time" in role for at in found[role]}
        reasons |= {at: why for role in self.given & found.keys() for at in found[role]}
        return Schema(kind, found, self.spelling, reasons=reasons)
