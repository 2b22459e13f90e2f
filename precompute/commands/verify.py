"""`dadmpc verify`: run the certificates again on an artifact, as it is stored."""

from dataclasses import replace
from pathlib import Path

import click

from online.design import Design
from precompute.commands.console import progress_bar
from precompute.commands.outputs import ARTIFACT, refuse_overwriting
from precompute.commands.summary import show_summary
from precompute.errors import CertificateError, ProblemError

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command(short_help="Check an artifact and certify its sets again.")
@click.argument("artifact", metavar="ARTIFACT.h5", type=_FILE)
@click.option("--exact", is_flag=True, help="Check in rational arithmetic too, however long it takes.")
@click.option("-o", "--output", type=_FILE, help="Write a copy that records the checks which passed.")
def verify(artifact: Path, exact: bool, output: Path | None) -> None:
    """Check the artifact's checksum, its plant and its sets.

    The plant must cover the problem as it was written, and the sets must have the inclusions on which the
    guarantee rests. Only the checks of this run are shown, whatever the artifact says of itself. It is not
    changed.
    """
    from online.storage.artifact import load, save
    from precompute.sets.certificate import certify

    if output:
        refuse_overwriting(output, artifact, kind=ARTIFACT)
    design = load(artifact)
    if exact and (design.sets is None or design.sets.method != "explicit"):
        raise CertificateError(
            f"{artifact}: it has no explicit sets, and rational arithmetic certifies no others. "
            'Leave out --exact, or build it with method = "explicit" under [sets].'
        )
    findings = _check_plant(design, artifact)
    if design.sets is not None:
        with progress_bar() as progress:
            progress("Certifying", 0, None)
            try:
                passed = certify(design.plant, design.sets, True if exact else None)
            except CertificateError as error:
                raise CertificateError(f"{artifact}: {error}") from error
        design = replace(design, sets=replace(design.sets, certificates=passed))
    if output:
        save(design, output)
    show_summary(design, output or artifact, findings=findings)


def _check_plant(design: Design, artifact: Path) -> dict[str, str]:
    """The lines that say what was checked of the stored plant, and what was not."""
    from precompute.problem.reader import parse_written
    from precompute.sets.certificate.written import check_plant

    unchecked = (
        "The plant is taken as stored. Build the artifact again with `dadmpc sets` to have it checked."
    )
    if not design.problem_text.strip():
        return {"Plant": f"NOT checked: the artifact holds no problem text. {unchecked}"}
    try:
        written = parse_written(design.problem_text, "its problem text cannot be read")
    except ProblemError as error:
        return {"Plant": f"NOT checked, since {error} {unchecked}"}
    try:
        W_checked, given = check_plant(written, design)
    except CertificateError as error:
        raise CertificateError(
            f"{artifact}: {error} Do not use it; build it again with `dadmpc sets`."
        ) from error
    parts = ["model", "limits"] if design.plant.observer is None else ["model", "observer", "limits"]
    if W_checked:
        folded = written.errors is not None and design.plant.A_corners is None
        parts.append("W, with the model's error in it" if folded else "W")
    lines = {"Plant": f"covers the problem as written in its {', '.join(parts[:-1])} and {parts[-1]}"}
    return lines | ({"Assumed": "; ".join(given)} if given else {})
