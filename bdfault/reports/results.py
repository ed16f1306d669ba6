"""What a campaign returns."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bdfault.campaigns.case import Case
from bdfault.campaigns.chunks import notes_of
from bdfault.campaigns.outcome import Outcome
from bdfault.campaigns.store import Store
from bdfault.core.numerics import arguments
from bdfault.engines.single import Run, run
from bdfault.engines.watching import Watch, by_name
from bdfault.files import write_atomically
from bdfault.reports import frames
from bdfault.reports.answer import answer
from bdfault.reports.tables import summary_table
from bdfault.reports.wording import grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACROSS = 120  # characters of a terminal


class Results:
    """The outcomes of a campaign's cases. Print it for a table and the answer; a notebook shows the whole report."""

    def __init__(self, store: Store, manifest: dict[str, Any], cases: Sequence[Case]) -> None:
        self._cases = cases
        self.seed: int = manifest["seed"]
        self.runs: int = manifest["runs"]
        #: Where the report is: ``out``, or a subfolder if that held another campaign. ``None`` without ``out``.
        self.folder: Path | None = store.folder and store.folder.parent
        self._outcomes = [Outcome(store, i, self.runs, case) for i, case in enumerate(manifest["cases"])]
        #: For each case, what the comparison with bdsim's engine found, or ``None`` if there was none.
        self.self_check: list[dict[str, Any] | None] = [case.get("check") for case in manifest["cases"]]
        self._notes = notes_of(manifest)
        self._version: str = manifest["bdfault"]

    def __iter__(self) -> Iterator[Outcome]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    def case(self, *values: Any, **labels: Any) -> Outcome:
        """The one case with these labels, such as ``case("shear", "kalman")`` or ``case(estimator="kalman")``."""
        found = [
            outcome
            for outcome in self
            if all(value in outcome.labels.values() for value in values)
            and all(outcome.labels.get(key) == value for key, value in labels.items())
        ]
        if len(found) != 1:
            cases = "; ".join(str(outcome.labels) for outcome in self._outcomes[:20])
            raise ValueError(f"{len(found)} cases match, and exactly one must. The cases are: {cases}")
        return found[0]

    def summary(self) -> list[dict[str, Any]]:
        """Each case's summary, ready for JSON or ``pandas.DataFrame``."""
        return [outcome.summary for outcome in self]

    def rerun(self, number: int, *values: Any, watch: Watch = None, **labels: Any) -> Run:
        """Run one run of one case again, alone, on bdsim's engine, with the diagram's scopes if it has any."""
        if not self._cases:
            raise ValueError("a folder holds results, not the diagram: call campaign() again, which resumes at once")
        case = self._cases[self._outcomes.index(self.case(*values, **labels))]
        number = arguments.whole(number, "the run's number", 0, self.runs - 1)
        return run(case.diagram(number), case.T, by_name(watch), seed=self.seed, run=number)

    def answer(self) -> str:
        """In plain sentences: which estimator was safest and most accurate, where each failed, and what is noise."""
        return "\n".join(answer(self._outcomes))

    def plot(self) -> "Figure":
        """The report's main figure: each case's risk, and its error in each state."""
        from bdfault.reports import overview, style

        if (figure := overview.main_figure(grouped(self._outcomes))) is None:
            raise ValueError(
                "there is nothing to plot, with no estimator and no watched signal: give watch= or limits="
            )
        return style.adopted(figure)

    def to_dataframe(self, table: str = "runs") -> Any:
        """A pandas table with a row for each of the ``"runs"`` of each case, or for each of the ``"cases"``."""
        return frames.of_campaign(self._outcomes, table)

    def to_csv(self, path: str | Path) -> None:
        """Write a row for each run of each case."""
        from bdfault.reports.export import write_runs

        write_runs(self._outcomes, Path(path))

    def to_html(self, path: str | Path) -> None:
        """Write the report, a single file that needs no network."""
        write_atomically(Path(path), self._page().encode())

    def _page(self) -> str:
        from bdfault.reports.page import campaign_page

        return campaign_page(self._outcomes, self.seed, self._version, self._notes)

    def _repr_html_(self) -> str:
        from bdfault.reports.page import inline

        return inline(self._page())

    def __repr__(self) -> str:
        parts = [part.text() for part in summary_table(self._outcomes).parts(_ACROSS)]
        said = (textwrap.fill(text, _ACROSS, subsequent_indent="  ") for text in answer(self._outcomes))
        return "\n\n".join([*parts, "\n".join(said), "\n".join(self._notes)])
