"""``metricwb demo``: handwritten digits with ink blots, solved with and without an outlier budget."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import metricwb as mwb
from metricwb.base.interrupts import interruptible
from metricwb.cli.console import number, print_table, progress, say, shows_progress

if TYPE_CHECKING:
    from metricwb.measure import Measure
    from metricwb.result import Result

_DIGIT = 3
_IMAGES = 20
_ATOMS = 24
_BLOT_SHARE = 0.1
_SIDE = 16
_MARGIN = 4
_CREDIT = "Digits: Alpaydin and Kaynak, UCI Machine Learning Repository, as shipped with scikit-learn."


@click.command()
@click.option(
    "--picture", "path", type=click.Path(path_type=Path), metavar="FILE", help="Also draw both answers."
)
def demo(path: Path | None) -> None:
    """Solve an example that needs no files and no network."""
    from metricwb.cli.writing import can_draw, check_picture, picture, write_all

    path = path if path and can_draw() else None
    if path:
        check_picture(path, [])
    click.echo(
        f"{_IMAGES} handwritten {_DIGIT}s, each with {_BLOT_SHARE:.0%} of its ink in a blot, "
        f"summarised by {_ATOMS} weighted points.\n"
    )
    with progress("starting"):
        clean, blotted = _digits()
        solve = partial(mwb.barycenter, blotted, _ATOMS, progress=shows_progress())
        results = {
            "no outlier budget": interruptible(solve),
            f"{_BLOT_SHARE:.0%} outlier budget": interruptible(partial(solve, outliers=_BLOT_SHARE)),
        }
        rows = [
            (
                title,
                number(result.cost, 3),
                number(_cost_on_clean(result, clean), 3),
                f"{_blots_left_out(result):.0%}",
            )
            for title, result in results.items()
        ]

    sketches = zip(*([title, *_sketch(result)] for title, result in results.items()), strict=True)
    lines = ("".join(part.ljust(2 * _SIDE + 4) for part in line).rstrip() for line in sketches)
    click.echo("\n".join(filter(None, lines)))
    click.echo()
    print_table(("", "cost", "cost on the clean digits", "blots left out"), rows, text_columns=[0])
    click.echo(f"\n{_CREDIT}\nOn your own data: metricwb fit FILE --group COLUMN --k 10 --outliers 0.05")
    if path:
        write_all({path: picture(partial(_draw, results), (9, 5))})
        say(f"wrote {path}")


def _digits() -> "tuple[list[Measure], list[Measure]]":
    """Return the images as measures, and the same with a blot in the margin as their last point."""
    import numpy as np
    from sklearn.datasets import load_digits

    digits = load_digits()
    rng = np.random.default_rng(0)
    corners = np.array([[1, 1], [1, _SIDE - 2], [_SIDE - 2, 1], [_SIDE - 2, _SIDE - 2]])
    clean, blotted = [], []
    for image in digits.images[digits.target == _DIGIT][:_IMAGES]:
        pixels = np.argwhere(image) + _MARGIN
        ink = image[image > 0] / image.sum()
        blot = rng.choice(corners) + rng.integers(-1, 2, 2)
        clean.append(mwb.Measure(pixels, ink))
        blotted.append(
            mwb.Measure(np.vstack([pixels, blot]), np.append(ink * (1 - _BLOT_SHARE), _BLOT_SHARE))
        )
    return clean, blotted


def _cost_on_clean(result: "Result", clean: "list[Measure]") -> float:
    """Return the mean cost of moving the clean digits onto a barycenter, nothing left out."""
    summary = mwb.Measure(result.support, result.weights)
    return sum(mwb.transport(digit, summary).cost for digit in clean) / len(clean)


def _blots_left_out(result: "Result") -> float:
    return sum(float(mass[-1]) for mass in result.outlier_mass) / (_BLOT_SHARE * len(result.names))


def _sketch(result: "Result") -> list[str]:
    """Draw the atoms in characters, heavier ones darker."""
    import numpy as np

    mass = np.zeros((_SIDE, _SIDE))
    np.add.at(mass, tuple(np.rint(result.support).astype(int).T), result.weights)
    shades = np.array(["  ", "..", "++", "##"])[np.ceil(3 * mass / mass.max()).astype(int).clip(0, 3)]
    return ["".join(row) for row in shades]


def _draw(results: "dict[str, Result]", figure: Any) -> None:
    for ax, (title, result) in zip(figure.subplots(1, 2), results.items(), strict=True):
        mwb.plots.plot_image(result, (_SIDE, _SIDE), ax=ax).set_title(f"{title}: cost {result.cost:.2f}")
    figure.supxlabel(_CREDIT, fontsize=8)
