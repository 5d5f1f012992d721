"""Benchmark results as Markdown tables."""

import re

import pandas as pd


def publish(made, page):
    """Rewrite whatever stands between ``<!-- table: NAME -->`` and ``<!-- end -->``.

    A table that has no such place, as a comparison with an earlier release, is only printed.
    """
    text = page.read_text(encoding="utf-8")
    for name, table in made.items():
        text = re.sub(f"(<!-- table: {name} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", text, flags=re.S)
    page.write_text(text, encoding="utf-8")


def under(results, title):
    return {
        name.removeprefix(f"{title}/"): row for name, row in results.items() if name.startswith(f"{title}/")
    }


def markdown(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def _by_case(own):
    """Group jobs named CASE/SEED/SIDE. Each case gets a frame by seed, with columns such as "auto cost"."""
    cases = {}
    for name, row in own.items():
        case, seed, side = name.rsplit("/", 2)
        cases.setdefault(case, {}).setdefault(seed, {}).update({f"{side} {key}": row[key] for key in row})
    optional = [f"{side} {key}" for side in ("release", "peer") for key in ("seconds", "cost")]
    blank = dict.fromkeys(optional, float("nan"))
    return {case: pd.DataFrame(blank | row for row in seeds.values()) for case, seeds in cases.items()}


def _span(values, form, unit=""):
    """The least and the greatest of some values, or nothing if none was measured."""
    if values.isna().all():
        return ""
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max()))) + unit


def against_release(title, own):
    """Compare the side "auto" with the package in METRICWB_RELEASE, if that was run too."""
    rows = [
        [
            case,
            _span(runs["auto seconds"] / runs["release seconds"], ".2f"),
            _span(runs["auto cost"] / runs["release cost"] - 1, "+z.2%"),
            f"{(runs['auto cost'] / runs['release cost']).mean() - 1:+z.2%}",
        ]
        for case, runs in _by_case(own).items()
        if runs["release cost"].notna().any()
    ]
    header = ["Case", "Time over the release's", "Cost against it", "Its mean"]
    return {f"{title} against the release": markdown(header, rows)} if rows else {}
